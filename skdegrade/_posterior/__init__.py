"""From draws to predictions, summaries, updates and criticism, in NumPy."""

from skdegrade._posterior.arviz import to_inference_data
from skdegrade._posterior.conditioning import condition, reading_misses
from skdegrade._posterior.criticism import check_residuals
from skdegrade._posterior.description import Description, Rows
from skdegrade._posterior.draws import PathDraws
from skdegrade._posterior.logbook import Logbook, occasions
from skdegrade._posterior.mixture import draws_of
from skdegrade._posterior.predictive import (
    crps,
    predict_median,
    predict_spread,
    sample_readings,
)
from skdegrade._posterior.summary import (
    Diagnostics,
    check_convergence,
    identified_quantities,
    summarise,
    wants_more,
)
from skdegrade._posterior.updating import update
