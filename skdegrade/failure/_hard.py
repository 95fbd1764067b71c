"""When simulated units fail hard: once their cumulative hazard reaches their tolerance.

That tolerance is a standard exponential, which comes from a unit's one normal deviate.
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
_ROUNDS = np.arange(1, 11) / 10, np.arange(1, 17) / 16


@dataclass(frozen=True)
class Course:
    """Exposure columns by age, along some paths, from the age `since` on."""

    since: float
    end: float  # of `table`, whose ages are evenly spaced in the root of the time since
    table: Floats  # (path, knot, column)
    rates: Floats | None  # (path, column), ever after, if known

    @classmethod
    def of(
        cls, basis: Basis | None, future: Future, since: float, until: float
    ) -> "Course":
        """`future` must have its stretches in a list."""
        spans = sum(
            (durations.sum(axis=1) for durations, _ in future.stretches), np.zeros(1)
        )
        end = max(min(spans.max(), until), since)
        ages = (
            since
            + (end - since) * np.linspace(0, 1, _N_KNOTS if end > since else 1) ** 2
        )
        rates = future.rates if end >= spans.max() else None
        return cls(since, end, exposure_by(basis, future, ages), rates)

    @classmethod
    def steady(cls, rates: Floats) -> "Course":
        return cls(0.0, 0.0, 0 * rates[:, None], rates)

    def tau(self, draws: PathDraws, paths: Ints) -> Callable[[Floats], Floats]:
        """Return a map from ages, (..., S, n), to tau, (..., S, J, n)."""
        n_paths, n_knots, n_columns = self.table.shape
        table = draws.exposure(self.table.reshape(-1, n_columns)).mT
        rows = np.arange(table.size // table.shape[2]).reshape(*table.shape[:2], 1)
        tracks, flat = rows * n_paths + paths[:, None], table.ravel()
        rates = (
            0.0 if self.rates is None else draws.exposure(self.rates).mT.take(tracks)
        )
        firsts, span = tracks * n_knots, self.end - self.since

        def at(ages: Floats) -> Floats:
            ages = ages[..., None, :]
            after = rates * np.maximum(ages - self.end, 0)
            if n_knots == 1:
                return flat.take(firsts) + after
            place = np.clip((ages - self.since) / span, 0, 1) * (n_knots - 1) ** 2
            knot = np.minimum(np.sqrt(place).astype(np.intp), n_knots - 2)
            low, high = flat.take(firsts + knot), flat.take(firsts + knot + 1)
            return low + (high - low) * (place - knot**2) / (2 * knot + 1) + after

        return at


@np.errstate(all="ignore")
def hard_failures(
    sample: Sample, course: Course, places: Floats
) -> tuple[Floats, Floats]:
    """Return each unit's age at its hard failure, (S, n), and its levels, (S, n, J).

    It is known to work at the start of the course. `places` are as in `first_passage`.
    """
    since, last = course.since, course.end if course.rates is None else np.inf

    def of_member(
        draws: PathDraws, effects: Floats, tolerance: Floats, paths: Ints
    ) -> Floats:
        curve, tau = draws.curve(effects), course.tau(draws, paths[..., 0])
        typical = float(draws.hazard.reference.age)

        def log_rate(ages: Floats) -> Floats:
            levels = curve.level(curve.damage(tau(ages)))
            return np.asarray(draws.hazard.log_rate(levels, np.log(ages)))

        first = np.full(effects.shape[:2], max(since, NODES[0] * typical))
        spans = typical * _COARSE[:, None, None] + 0 * first
        for steps in (*_ROUNDS, None):
            ages = np.minimum(
                np.vstack([first[None], since + spans]), max(last, first.max())
            )
            lives = _reached(
                log_rate(ages), np.log(ages), tolerance[..., 0], steps is not None
            )
            if steps is not None:
                spans = np.multiply.outer(steps, np.fmin(lives, ages[-1]) - since)
                is_bounded = lives < np.inf
        lives = np.where(is_bounded, np.fmin(lives, ages[-1]), lives)
        levels = draws.value(tau(np.minimum(lives, ages[-1])).mT, effects)
        return np.dstack(
            [np.minimum(lives, np.inf if last == np.inf else BEYOND), levels]
        )

    paths = (
        (places * len(course.table)).astype(np.intp).reshape(-1, places.shape[-1], 1)
    )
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
