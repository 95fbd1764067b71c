"""The posterior, and its predictions, summaries, updates and criticism, in NumPy."""

from skdegrade._posterior.arviz import to_inference_data
from skdegrade._posterior.criticism import check_residuals
from skdegrade._posterior.mixture import Mixture
from skdegrade._posterior.off_path import (
    Misfit,
    Stray,
    find_misfits,
    name_misfits,
    name_strays,
)
from skdegrade._posterior.posterior import Member, Posterior
from skdegrade._posterior.predictive import (
    check_sample_size,
    crps,
    predict_median,
    predict_spread,
    sample_readings,
)
from skdegrade._posterior.record import reconcile
from skdegrade._posterior.summary import (
    Diagnostics,
    check_convergence,
    identified_quantities,
    summarise,
    summarise_mixture,
    wants_more,
)
