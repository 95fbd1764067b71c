"""From exposure and readings to a posterior.

The regressor and `Priors` are public. The other names serve the rest of the package.
"""

from skdegrade._draws import Logbook, PathDraws, Rows
from skdegrade._model import Priors
from skdegrade._posterior import Mixture, Posterior, crps, find_misfits
from skdegrade.regression._base import (
    PathRegressor,
    draws_of,
    posterior_of,
    read_events,
    read_rows,
    read_targets,
    seed_of,
    without_baselines,
)
from skdegrade.regression._effort import read_effort
from skdegrade.regression._inputs import (
    as_table,
    read_new_rows,
    read_new_targets,
    warn_of_unseen_levels,
)
from skdegrade.regression._levels import check_laws, level_table, misfits
from skdegrade.regression._options import (
    Direction,
    Each,
    Initial,
    ProcessName,
    Varying,
    by_characteristic,
)
from skdegrade.regression._pipelines import (
    Parts,
    independent_clone,
    split_model,
    thawed,
    wrapped,
)
from skdegrade.regression._problem import MAX_FULLY_CORRELATED, Problem, check_size
from skdegrade.regression._readings import (
    check_censoring,
    check_levels,
    read_censored,
    up_to_bounds,
)
from skdegrade.regression._regressor import BayesianGeneralPathRegressor
from skdegrade.regression._slips import shows_trend

# Names that a release has had.
condition, reading_misses = Posterior.condition, find_misfits

__all__ = ["BayesianGeneralPathRegressor", "Priors"]
