"""From a log density to draws. Nothing here knows of degradation."""

from skdegrade._sampling.compilation import Program, compiled
from skdegrade._sampling.convergence import MIN_DRAWS, bulk_ess, r_hat
from skdegrade._sampling.density import Density
from skdegrade._sampling.gauss_newton import LeastSquares, Peak, climb
from skdegrade._sampling.importance import (
    LEAST_EFFECTIVE,
    MAX_PARETO_K,
    Weighted,
    effective_size,
    importance_sample,
    resample,
    tempered,
    tempering,
)
from skdegrade._sampling.mode import find_mode
from skdegrade._sampling.nuts import Chains, Effort, nuts_kernel, run_nuts
from skdegrade._sampling.runtime import (
    Advance,
    array_work,
    numerics,
    progress_bar,
    thread_count,
    workers,
)
