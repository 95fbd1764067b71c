"""The warnings that skdegrade gives. Bad input raises ValueError or TypeError."""

from sklearn.exceptions import ConvergenceWarning as _SklearnConvergenceWarning

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "HorizonWarning",
    "ModelWarning",
    "SkdegradeWarning",
]


class SkdegradeWarning(UserWarning):
    """Base of every warning here, for use in a warnings filter."""


class ConvergenceWarning(SkdegradeWarning, _SklearnConvergenceWarning):
    """The draws may not represent the posterior."""


class DataWarning(SkdegradeWarning):
    """The data were used as given, but part of them looks wrong or says too little."""


class ExtrapolationWarning(SkdegradeWarning):
    """An effect was needed well outside the conditions it was fitted to."""


class HorizonWarning(SkdegradeWarning):
    """A life is finite but longer than the simulated future."""


class ModelWarning(SkdegradeWarning):
    """The readings contradict an assumption of the model."""
