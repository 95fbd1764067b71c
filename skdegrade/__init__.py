"""Bayesian degradation models with dynamic covariates, as scikit-learn estimators."""

from skdegrade._auto import AutoPathRegressor
from skdegrade._health import HealthIndex
from skdegrade._report import report
from skdegrade._version import __version__
from skdegrade.environment import BlockBootstrap, SeasonalVAR
from skdegrade.exposure import CumulativeBSplineExposure
from skdegrade.failure import FailureTimeEstimator
from skdegrade.regression import BayesianGeneralPathRegressor, Priors

__all__ = [
    "AutoPathRegressor",
    "BayesianGeneralPathRegressor",
    "BlockBootstrap",
    "CumulativeBSplineExposure",
    "FailureTimeEstimator",
    "HealthIndex",
    "Priors",
    "SeasonalVAR",
    "__version__",
    "report",
]
