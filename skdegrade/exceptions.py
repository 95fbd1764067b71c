"""The warnings that skdegrade gives. Bad input raises ValueError or TypeError."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning as _SklearnConvergenceWarning

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "HorizonWarning",
    "ModelWarning",
    "SkdegradeWarning",
]


_heard: ContextVar[list[tuple[str, str]]] = ContextVar("heard")


class SkdegradeWarning(UserWarning):
    """Base of every warning here, for use in a warnings filter."""

    def __init__(self, /, *args: object, **kwargs: object) -> None:
        super().__init__(*args, **kwargs)
        _heard.get([]).append((type(self).__name__, str(self)))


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


@contextmanager
def listening() -> Iterator[list[tuple[str, str]]]:
    """List this thread's warnings, by class and message, whatever the filters do."""
    token = _heard.set([])
    try:
        yield _heard.get()
    finally:
        _heard.reset(token)
