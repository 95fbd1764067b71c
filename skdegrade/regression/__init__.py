"""From exposure and readings to a posterior.

The regressor and `Priors` are public. The other names serve the rest of the package.
"""

from skdegrade._model import Priors
from skdegrade._posterior import (
    Logbook,
    PathDraws,
    Rows,
    condition,
    crps,
    draws_of,
    reading_misses,
)
from skdegrade.regression._base import PathRegressor, seed_of
from skdegrade.regression._inputs import (
    as_table,
    read_new_rows,
    read_new_targets,
    read_rows,
    read_targets,
    without_baselines,
)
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
from skdegrade.regression._readings import read_censored, up_to_bounds
from skdegrade.regression._regressor import BayesianGeneralPathRegressor

__all__ = ["BayesianGeneralPathRegressor", "Priors"]
