"""From a posterior and possible futures to failure times."""

from skdegrade.failure._estimator import FailureTimeEstimator

__all__ = ["FailureTimeEstimator"]
