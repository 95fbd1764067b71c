"""From a posterior and possible futures to failure times.

Only the estimator is public. The other names serve the scorers and the plots.
"""

from skdegrade.failure._cohorts import sharing_cohorts
from skdegrade.failure._environments import is_fitted_process, is_process
from skdegrade.failure._estimator import FailureTimeEstimator
from skdegrade.failure._forecast import read_fleet, unit_paths
from skdegrade.failure._lives import Simulation
from skdegrade.failure._questions import Conditions, Times, read_share, read_times
from skdegrade.failure._readings import find_crossing
from skdegrade.failure._thresholds import Limits, Sample, read_thresholds
from skdegrade.failure._units import Evidence, Units

__all__ = ["FailureTimeEstimator"]
