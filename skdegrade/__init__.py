"""Bayesian degradation models with dynamic covariates, as scikit-learn estimators."""

from skdegrade._version import __version__
from skdegrade.environment import BlockBootstrap, SeasonalVAR
from skdegrade.exposure import CumulativeBSplineExposure

__all__ = ["BlockBootstrap", "CumulativeBSplineExposure", "SeasonalVAR", "__version__"]
