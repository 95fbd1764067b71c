"""The warnings that skdegrade gives. Bad input raises ValueError or TypeError."""

import inspect
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, NamedTuple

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


Category = Literal[
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "HorizonWarning",
    "ModelWarning",
]


class Finding(NamedTuple):
    """What a check found. Programs go by its code, and people read its message."""

    code: str
    subject: Hashable  # the characteristic, column or units concerned, or None
    message: str
    category: Category = "DataWarning"


class _Listener(NamedTuple):
    findings: list[Finding]
    warned: set[Finding]  # so far, in the outermost call
    is_quiet: bool


# Unlike the warning filters, this belongs to one thread.
_listener: ContextVar[_Listener] = ContextVar("listener")


@contextmanager
def listening(*, quiet: bool = False) -> Iterator[list[Finding]]:
    """Gather the findings of a block. At its end, warn of each of them once.

    It decorates the public methods. A `quiet` block keeps its findings to itself,
    with those of the public methods that it calls.
    """
    outer = _listener.get(_Listener([], set(), False))
    own = _Listener([], outer.warned, quiet or outer.is_quiet)
    token = _listener.set(own)
    try:
        yield own.findings
    finally:
        _listener.reset(token)
        own.findings[:] = dict.fromkeys(own.findings)
        if not quiet:
            outer.findings.extend(own.findings)
        for finding in [] if own.is_quiet else own.findings:
            if finding not in own.warned:
                own.warned.add(finding)
                warnings.warn(finding.message, globals()[finding.category], _depth())


def relay(findings: Iterable[Finding]) -> None:
    """Hand findings to the public method that is running."""
    if (listener := _listener.get(None)) is not None:
        listener.findings.extend(findings)
        return
    with listening() as heard:
        heard.extend(findings)


def note(
    code: str, subject: Hashable, message: str, category: Category = "DataWarning"
) -> None:
    """Relay one finding, from a function whose result is something else."""
    relay([Finding(code, subject, message, category)])


def note_idle(option: str, value: object, reason: str) -> None:
    """Say that an option asks for what the others, or the data, leave no room for."""
    note("idle_option", option, f"{option}={value!r} has no effect, since {reason}.")


def as_warnings(findings: Iterable[Finding]) -> list[tuple[str, str]]:
    """Return the class and the message of each."""
    return [(finding.category, finding.message) for finding in findings]


def _depth() -> int:
    """Return the stack level of the user's own code, as our caller sees it."""
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith(
        ("skdegrade", "sklearn", "contextlib")
    ):
        frame, depth = frame.f_back, depth + 1
    return depth
