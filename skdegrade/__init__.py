"""Bayesian degradation models with dynamic covariates, as scikit-learn estimators."""

from skdegrade._version import __version__

__all__ = ["__version__"]
