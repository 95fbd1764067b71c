"""From a posterior and possible futures to failure times.

Only the estimator is public. The other names serve the scorers and the plots.
"""

from skdegrade.failure._arguments import Times as Times
from skdegrade.failure._arguments import read_times as read_times
from skdegrade.failure._environments import is_fitted_process as is_fitted_process
from skdegrade.failure._environments import is_process as is_process
from skdegrade.failure._estimator import Conditions as Conditions
from skdegrade.failure._estimator import FailureTimeEstimator
from skdegrade.failure._forecast import read_fleet as read_fleet
from skdegrade.failure._forecast import unit_paths as unit_paths
from skdegrade.failure._units import Evidence as Evidence
from skdegrade.failure._units import Units as Units

__all__ = ["FailureTimeEstimator"]
