"""When simulated units first reach a threshold.

A path is monotone in its exposure, so each unit has one critical exposure for each
characteristic. Its life is the age at which the first of them has accumulated.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.special import ndtri
from scipy.stats import qmc

from skdegrade.exposure import Basis
from skdegrade.regression import Mixture

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

# The life of a unit that will fail, but not within the future that was followed. It
# sorts after every known life and before inf, which is a unit that never fails.
BEYOND = float(np.finfo(np.float64).max)

# Blocks of steps double in length, so that short lives are cheap and long ones too.
_FIRST_BLOCK, _LONGEST_BLOCK = 32, 64
_VALUES_AT_ONCE, _STEPS_AT_ONCE = 2**23, 128


@dataclass(frozen=True)
class Future:
    """Conditions from age 0 on, along several paths.

    `stretches` yields durations (path, step) and conditions (path, step, covariate),
    and is read only as far as needed. A stretch with one path is common to all, and
    steady conditions have ``()``.
    `rates`, (path, feature), is the exposure per unit of time ever after, if known.
    """

    n_paths: int
    stretches: Iterable[tuple[Floats, Floats]]
    rates: Floats | None


@lru_cache(maxsize=4)  # each unit of a fleet asks for the same
def sample_units(count: int, n_normals: int, seed: int) -> tuple[Floats, Floats]:
    """Spread `count` units evenly: a place in [0, 1) each, and standard normals."""
    sobol = qmc.Sobol(1 + n_normals, seed=np.random.default_rng(seed))
    # The points are multiples of 2**-30, and 0 has no normal quantile.
    points = sobol.random_base2((count - 1).bit_length())[:count] + 2.0**-31
    places, normals = points[:, 0], ndtri(points[:, 1:])
    places.flags.writeable = normals.flags.writeable = False
    return places, normals


def first_passage(
    draws: Mixture,
    basis: Basis | None,
    critical: Floats,
    places: Floats,
    future: Future,
    until: float,
) -> tuple[Floats, Ints]:
    """Return each unit's life, (S, n), and the characteristic that ends it.

    `critical` is (S, n, J), and `places`, (n,) or (S, n) in [0, 1), chooses each
    unit's path. Lives after `until` may come back as BEYOND.
    """
    if future.n_paths == 1 and future.stretches == () and future.rates is not None:
        with np.errstate(all="ignore"):
            ages = np.where(critical <= 0, 0, critical / draws.exposure(future.rates))
        ages[np.isnan(ages)] = np.inf
        return _earliest(ages.mT)
    race = _Race(draws, critical, places, future.n_paths)
    for durations, conditions in future.stretches if race.is_open(until) else ():
        assert basis is not None
        width = len(conditions) * max(basis.n_features, race.n_rows)
        longest = int(np.clip(_VALUES_AT_ONCE // width, 1, _LONGEST_BLOCK))
        if len(conditions) == 1:
            longest = max(1, _VALUES_AT_ONCE // width)
        first, size = 0, min(_FIRST_BLOCK, longest)
        while first < conditions.shape[1] and race.is_open(until):
            block = np.s_[:, first : first + size]
            race.advance(basis, durations[block], conditions[block])
            first, size = first + size, min(2 * size, longest)
        if not race.is_open(until):
            break
    else:
        if future.rates is not None and race.is_open(until):
            race.finish(future.rates)
    return _earliest(race.ages)


def _earliest(ages: Floats) -> tuple[Floats, Ints]:
    """Return the least of (S, J, n), and its place. NumPy's argmin is slow for few."""
    least, place = ages[:, 0].copy(), np.zeros(ages[:, 0].shape, np.intp)
    for j in range(1, ages.shape[1]):
        place[ages[:, j] < least] = j
        np.minimum(least, ages[:, j], out=least)
    return least, place


def exposure_by(basis: Basis | None, future: Future, ages: Floats) -> Floats:
    """Return the exposure columns at these rising ages, (path, age, column)."""
    total, clock = np.zeros((future.n_paths, len(ages), 1)), np.zeros((1, 1))
    for durations, conditions in future.stretches:
        assert basis is not None
        for first in range(0, durations.shape[1], _STEPS_AT_ONCE):
            part = np.s_[:, first : first + _STEPS_AT_ONCE]
            steps = durations[part]
            ends = clock + steps.cumsum(axis=1)
            spent = np.clip(ages[:, None] - (ends - steps)[:, None], 0, steps[:, None])
            total, clock = total + spent @ basis.rates(conditions[part]), ends[:, -1:]
            if clock.min() >= ages[-1]:
                return total
    if future.rates is not None:
        total = total + np.maximum(ages - clock, 0)[..., None] * future.rates[:, None]
    return total if basis is None else total + np.zeros(basis.n_features)


class _Race:
    """The ages, (S, J, n), at which characteristics reach their thresholds."""

    def __init__(
        self, draws: Mixture, critical: Floats, places: Floats, n_paths: int
    ) -> None:
        self.draws = draws
        # Single precision halves the cost of the products, and each block starts
        # from zero, so its error does not grow. Laws span too many orders for it.
        self.dtype = np.float64 if draws.members[0].law_columns else np.float32
        critical = np.ascontiguousarray(critical.swapaxes(1, 2))
        n_draws, n_characteristics, n_units = shape = critical.shape
        self.ages = np.where(critical < np.inf, BEYOND, np.inf)
        self.ages[critical <= 0] = 0.0
        self.working = critical.min(axis=1) > 0
        self.n_rows = n_draws * n_characteristics
        self.clock = np.zeros(n_paths)
        self.tau = np.zeros((self.n_rows, n_paths))

        # For each crossing that may yet end a life, its flat place in `ages`, in
        # `working`, in `clock` and in `tau`, and its critical exposure.
        is_open = (self.ages == BEYOND) & self.working[:, None]
        units = np.arange(self.working.size).reshape(n_draws, 1, n_units)
        paths = (places * n_paths).astype(np.intp).reshape(-1, 1, n_units)
        rows = np.arange(self.n_rows).reshape(n_draws, -1, 1)
        self.cells = np.flatnonzero(is_open)
        self.units = np.broadcast_to(units, shape)[is_open]
        self.paths = np.broadcast_to(paths, shape)[is_open]
        self.tracks = (rows * n_paths + paths)[is_open]
        self.critical = critical[is_open]

    def is_open(self, until: float) -> bool:
        """Tell whether a unit may yet be found to fail by `until`."""
        return len(self.cells) > 0 and self.clock.min() < until

    def advance(self, basis: Basis, durations: Floats, conditions: Floats) -> None:
        """Follow, through a block of steps, the paths on which a unit still works."""
        n_paths, n_steps = len(self.clock), conditions.shape[1]
        is_common = len(conditions) == 1
        live = np.flatnonzero(np.bincount(self.paths)) if not is_common else [0]
        steps = np.broadcast_to(durations, conditions.shape[:2])
        columns = _accumulate(basis, conditions[live], steps[live], self.dtype)
        after = self.tau.copy()
        after[:, np.s_[:] if is_common else live] += self._tau(columns[-1])
        reached = self.critical <= after.take(self.tracks)
        if reached.any():
            found = np.flatnonzero(reached)
            tracks, paths = self.tracks.take(found), self.paths.take(found)
            needed = self.critical.take(found) - self.tau.take(tracks)
            # Tabulate tau step by step only on the paths where something happens.
            own = np.zeros_like(paths) if is_common else paths
            is_hit = np.bincount(own, minlength=len(conditions)) > 0
            wanted = columns.swapaxes(0, 1)[is_hit[live]]
            table = self._tau(wanted.reshape(-1, wanted.shape[-1]))
            runs = tracks // n_paths * len(wanted) + (is_hit.cumsum() - 1).take(own)
            step, share = _search(table.ravel(), runs * n_steps, n_steps, needed)
            step += own * n_steps
            within = steps.cumsum(axis=1).take(step) - (1 - share) * steps.take(step)
            cells = self.cells.take(found)
            self.ages.put(cells, self.clock.take(paths) + within)
            self.working.put(self.units.take(found), False)
            self._keep(self.working.take(self.units))
        self.tau = after
        self.clock = self.clock + durations.sum(axis=1)

    def finish(self, rates: Floats) -> None:
        """Go on for ever at these rates of exposure."""
        rate = np.broadcast_to(self._tau(rates), self.tau.shape)
        needed = self.critical - self.tau.take(self.tracks)
        with np.errstate(divide="ignore", over="ignore"):
            left = needed / rate.take(self.tracks)
        self.ages.put(self.cells, self.clock.take(self.paths) + left)

    def _keep(self, marked: Bools) -> None:
        kept = np.flatnonzero(marked)
        self.cells, self.units = self.cells.take(kept), self.units.take(kept)
        self.paths, self.tracks = self.paths.take(kept), self.tracks.take(kept)
        self.critical = self.critical.take(kept)

    def _tau(self, columns: Floats) -> Floats:
        return self.draws.exposure(columns).swapaxes(1, 2).reshape(self.n_rows, -1)


def _accumulate(
    basis: Basis, conditions: Floats, steps: Floats, dtype: DTypeLike
) -> Floats:
    """Return cumulative exposure as (step, path, feature)."""
    if len(conditions) < 8:
        return basis.accumulate(conditions, steps, dtype).swapaxes(0, 1)
    # Adding whole rows is several times quicker than cumsum, which strides.
    by_step = basis.checked(conditions.swapaxes(0, 1))
    columns = basis.weighted_rates(by_step, steps.T, dtype)
    for earlier, later in pairwise(columns):
        later += earlier
    return columns


def _search(
    table: Floats, firsts: Ints, n_steps: int, needed: Floats
) -> tuple[Ints, Floats]:
    """Bisect rising runs of `table`: the step that reaches `needed`, and how far in."""
    wanted = needed.astype(table.dtype)
    at, size = firsts.copy(), n_steps
    while size > 1:
        half = size // 2
        at += (table[half - 1 :].take(at) < wanted) * half
        size -= half
    before = np.where(at > firsts, table.take(at - 1), 0).astype(np.float64)
    rise = np.maximum(table.take(at) - before, np.finfo(np.float64).tiny)
    return at - firsts, np.clip(needed - before, 0, rise) / rise
