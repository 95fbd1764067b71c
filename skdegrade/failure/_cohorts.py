"""Simulated new units, before they meet an environment.

Finding the exposure at which each fails is most of a question's work. It is the same
for every environment and age, so questions that come together can share it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from skdegrade.failure._passage import Floats, Ints
from skdegrade.failure._thresholds import Sample


class Cohort(NamedTuple):
    """Units of one level of the factors, under some of one group's draws."""

    seed: int
    replicate: int | None  # of the process's bootstrap
    cells: tuple[Ints, slice]  # their draws and units, among all
    sample: Sample
    places: Floats  # in [0, 1): each unit's among the futures
    critical: Floats  # (draw, unit, J): the exposure at which each limit is reached
    weights: Floats | None  # the share of real units that each stands for, if unequal


Cohorts = dict[tuple, list[Cohort]]
_by_owner: ContextVar[dict[object, Cohorts]] = ContextVar("cohorts")


@contextmanager
def sharing_cohorts() -> Iterator[None]:
    """Keep each estimator's cohorts within a block, which must change no estimator."""
    token = _by_owner.set(_by_owner.get({}))
    try:
        yield
    finally:
        _by_owner.reset(token)


def cohorts_of(owner: object) -> Cohorts:
    """Return those kept so far, to add to. Outside such a block there are none."""
    return _by_owner.get({}).setdefault(owner, {})
