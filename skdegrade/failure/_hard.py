"""When simulated units fail hard.

A unit does once its cumulative hazard reaches its tolerance. That is a standard
exponential, which comes from the unit's one normal deviate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from skdegrade._model import NODES, mean_rates
from skdegrade.exposure import Basis
from skdegrade.failure._passage import BEYOND, Floats, Future, Ints, exposure_by
from skdegrade.failure._thresholds import Sample
from skdegrade.regression import PathDraws

_N_KNOTS = 128  # ages at which the exposure of a changing future is known
# A life is bounded among these multiples of the typical one, and then sought in two
# rounds of even steps.
_COARSE = 4.0 ** np.arange(-4, 12)
_EVEN, _FINE = np.arange(1, 11) / 10, np.arange(1, 17) / 16


@dataclass(frozen=True)
class Course:
    """Exposure columns by age, along some paths, from the first of `knots` on."""

    knots: Floats
    table: Floats  # (path, knot, column)
    rates: Floats | None  # (path, column), ever after, if known

    @classmethod
    def of(
        cls, basis: Basis | None, future: Future, since: float, until: float
    ) -> "Course":
        """`future` must have its stretches in a list."""
        ends, clock = [np.zeros(1)], np.zeros((1, 1))
        for durations, _ in future.stretches:
            clock = clock[:, -1:] + durations.cumsum(axis=1)
            ends.append(clock.ravel())
        knots = np.unique(np.concatenate(ends).clip(since, max(since, until)))
        if len(knots) > _N_KNOTS:  # the nearest are kept closest together
            kept = (len(knots) - 1) * np.linspace(0, 1, _N_KNOTS) ** 2
            knots = np.unique(knots[kept.astype(int)])
        rates = future.rates if knots[-1] >= clock.max() else None
        return cls(knots, exposure_by(basis, future, knots), rates)

    @classmethod
    def steady(cls, rates: Floats) -> "Course":
        return cls(np.zeros(1), 0 * rates[:, None], rates)

    def tau(self, draws: PathDraws, paths: Ints) -> Callable[[Floats], Floats]:
        """Return a map from ages, (..., S, n), to tau, (..., S, J, n)."""
        n_paths, n_knots, n_columns = self.table.shape
        table = draws.exposure(self.table.reshape(-1, n_columns)).mT
        table = table.reshape(*table.shape[:2], n_paths, n_knots)
        last = (
            0 * table[..., 0] if self.rates is None else draws.exposure(self.rates).mT
        )
        slopes = np.concatenate(
            [np.diff(table) / np.diff(self.knots), last[..., None]], -1
        )
        rows = np.arange(table[..., 0, 0].size).reshape(*table.shape[:2], 1)
        firsts, table = (rows * n_paths + paths[:, None]) * n_knots, table.ravel()

        def at(ages: Floats) -> Floats:
            ages = ages[..., None, :]
            knot = self.knots[1:].searchsorted(ages) if n_knots > 1 else 0
            places = firsts + knot
            return table.take(places) + slopes.take(places) * (ages - self.knots[knot])

        return at


@np.errstate(all="ignore")
def hard_failures(
    sample: Sample, course: Course, places: Floats
) -> tuple[Floats, Floats]:
    """Return each unit's age at its hard failure, (S, n), and its levels, (S, n, J).

    It is known to work at the start of the course. `places` are as in `first_passage`.
    """
    since, last = course.knots[0], course.knots[-1] if course.rates is None else np.inf

    def of_member(
        draws: PathDraws, effects: Floats, tolerance: Floats, paths: Ints
    ) -> Floats:
        curve, tau = draws.curve(effects), course.tau(draws, paths[..., 0])
        typical = float(draws.hazard.reference.age)

        def reached(spans: Floats, at_latest: bool) -> Floats:
            ages = np.vstack([0 * spans[:1], spans]) + since
            ages = ages.clip(None, last).clip(NODES[0] * typical)
            log_age, levels = np.log(ages), curve.level(curve.damage(tau(ages)))
            log_rate = np.asarray(draws.hazard.log_rate(levels, log_age))
            return _reached(log_rate, log_age, tolerance[..., 0], at_latest)

        widest = min(typical * _COARSE[-1], last - since)
        bound = np.full(effects.shape[:2], typical * _COARSE[-1])
        for steps in (_COARSE / _COARSE[-1], _EVEN):
            latest = reached(np.multiply.outer(steps, bound), at_latest=True)
            bound = np.fmin(bound, np.minimum(latest - since, widest))
        lives = reached(np.multiply.outer(_FINE, bound), at_latest=False)
        lives = np.fmin(lives, np.where(bound < widest, since + bound, np.inf))
        levels = draws.value(tau(np.minimum(lives, since + bound)).mT, effects)
        lives = lives if last == np.inf else np.minimum(lives, BEYOND)
        return np.dstack([lives, levels])

    paths = np.atleast_2d(places * len(course.table)).astype(np.intp)[..., None]
    found = sample.draws.each(of_member, sample.effects, _tolerance(sample), paths)
    return found[..., 0], found[..., 1:]


@np.errstate(all="ignore")
def has_failed_hard(sample: Sample, age: float, tau: Floats) -> np.ndarray:
    """Mark the units, (S, n), that fail on a steady way to this tau, (S, 1, J)."""

    def of_member(
        draws: PathDraws, effects: Floats, tolerance: Floats, tau: Floats
    ) -> Floats:
        curve, log_age = draws.curve(effects), np.log(age * NODES)[:, None, None]
        levels = curve.level(curve.damage(np.multiply.outer(NODES, tau.mT)))
        rates = mean_rates(draws.hazard.log_rate(levels, log_age))
        return ~((rates * np.diff(log_age, axis=0)).sum(axis=0) < tolerance[..., 0])

    return sample.draws.each(of_member, sample.effects, _tolerance(sample), tau)


def _tolerance(sample: Sample) -> Floats:
    """Without deviates, each unit has the median."""
    deviates = np.zeros((1, 1, 1)) if sample.deviates is None else sample.deviates
    return -special.log_ndtr(-deviates)


def _reached(
    log_rate: Floats, log_age: Floats, tolerance: Floats, at_latest: bool
) -> Floats:
    """Return the age at which the cumulative hazard gets to `tolerance`, or inf.

    `at_latest` takes each piece at its lower end, which bounds the age from above.
    """
    log_rate, widths = np.fmin(log_rate, 200).clip(-200), np.diff(log_age, axis=0)
    lowest = np.minimum(log_rate[1:], log_rate[:-1])
    pieces = widths * (np.exp(lowest) if at_latest else mean_rates(log_rate))
    totals = np.vstack([0 * pieces[:1], pieces.cumsum(axis=0)])
    piece = (totals[1:-1] < tolerance).sum(axis=0, keepdims=True)

    def ends(values: Floats) -> Floats:
        return np.take_along_axis(values, np.vstack([piece, piece + 1]), 0)

    (before, after), (start, end), (low, high) = map(ends, (totals, log_age, log_rate))
    share, rise = (tolerance - before) / (after - before), high - low + 1e-9
    within = share if at_latest else np.log1p(share * np.expm1(rise)) / rise
    ages = np.exp(start + (end - start) * within.clip(0, 1))
    return np.where(after < tolerance, np.inf, ages)
