"""When simulated units first reach a threshold.

A path is monotone in its exposure, so each unit has one critical exposure for each
characteristic. Its life is the age at which the first of them has accumulated.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc

from skdegrade.exposure import Basis
from skdegrade.regression._draws import PathDraws

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

# The life of a unit that will fail, but not within the future that was followed. It
# sorts after every known life and before inf, which is a unit that never fails.
BEYOND = float(np.finfo(np.float64).max)

# Blocks of steps double in length, so that short lives are cheap and long ones too.
_FIRST_BLOCK, _LONGEST_BLOCK = 32, 128
_VALUES_AT_ONCE = 2**23


@dataclass(frozen=True)
class Future:
    """Conditions from age 0 on, along several paths.

    `stretches` yields durations (path, step) and conditions (path, step, covariate),
    and is read only as far as needed. A stretch with one path is common to all.
    `rates`, (path, feature), is the exposure per unit of time ever after, if known.
    """

    n_paths: int
    stretches: Iterable[tuple[Floats, Floats]]
    rates: Floats | None


def sample_units(count: int, n_normals: int, seed: int) -> tuple[Floats, Floats]:
    """Spread `count` units evenly: a place in [0, 1) each, and standard normals."""
    sobol = qmc.Sobol(1 + n_normals, seed=np.random.default_rng(seed))
    # The points are multiples of 2**-30, and 0 has no normal quantile.
    points = sobol.random_base2((count - 1).bit_length())[:count] + 2.0**-31
    return points[:, 0], ndtri(points[:, 1:])


def first_passage(
    draws: PathDraws,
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
    modes = race.ages.argmin(axis=1)
    return race.ages.min(axis=1), modes


class _Race:
    """The ages, (S, J, n), at which characteristics reach their thresholds."""

    def __init__(
        self, draws: PathDraws, critical: Floats, places: Floats, n_paths: int
    ) -> None:
        self.draws = draws
        # Single precision halves the cost of the products, and each block starts
        # from zero, so its error does not grow. Laws span too many orders for it.
        self.dtype = np.float64 if draws.law_columns else np.float32
        self.quick = replace(draws, coef=draws.coef.astype(self.dtype))
        self.critical = np.ascontiguousarray(critical.swapaxes(1, 2))
        self.ages = np.where(self.critical < np.inf, BEYOND, np.inf)
        self.ages[self.critical <= 0] = 0.0
        n_draws, n_characteristics, n_units = self.ages.shape
        self.n_rows = n_draws * n_characteristics
        self.clock = np.zeros(n_paths)
        self.tau = np.zeros((self.n_rows, n_paths))
        paths = np.broadcast_to((places * n_paths).astype(np.intp), (n_draws, n_units))
        self.paths = np.broadcast_to(paths[:, None], self.ages.shape).ravel()
        self._keep_working(np.flatnonzero(self.ages == BEYOND))

    def is_open(self, until: float) -> bool:
        """Tell whether a unit may yet be found to fail by `until`."""
        return len(self.open) > 0 and self.clock.min() < until

    def advance(self, basis: Basis, durations: Floats, conditions: Floats) -> None:
        """Follow every path through a block of steps."""
        n_own, n_steps = conditions.shape[:2]
        columns = basis.accumulate(conditions, durations, self.dtype)
        gain = self._by_row(self.quick, columns[:, -1])
        after = self.tau + gain
        reached = self.critical.take(self.open) <= after.take(self.tracks)
        if reached.any():
            cells, tracks = self.open[reached], self.tracks[reached]
            table = self._by_row(self.quick, columns.reshape(n_own * n_steps, -1))
            needed = self.critical.take(cells) - self.tau.take(tracks)
            paths = self.paths.take(cells)
            rows = tracks if n_own > 1 else tracks // len(self.clock)
            step, share = _search(table.ravel(), rows * n_steps, n_steps, needed)
            step += paths * n_steps if len(durations) > 1 else 0
            within = durations.cumsum(axis=1).take(step)
            within -= (1 - share) * durations.take(step)
            self.ages.put(cells, self.clock.take(paths) + within)
            self._keep_working(self.open[~reached])
        self.tau = after
        self.clock = self.clock + durations.sum(axis=1)

    def finish(self, rates: Floats) -> None:
        """Go on for ever at these rates of exposure."""
        rate = np.broadcast_to(self._by_row(self.draws, rates), self.tau.shape)
        needed = self.critical.take(self.open) - self.tau.take(self.tracks)
        with np.errstate(divide="ignore", over="ignore"):
            left = needed / rate.take(self.tracks)
        self.ages.put(self.open, self.clock.take(self.paths.take(self.open)) + left)

    def _keep_working(self, cells: Ints) -> None:
        """Keep open those of the flat `cells` of `ages` whose unit has not failed."""
        working = self.ages.min(axis=1, keepdims=True) == BEYOND
        self.open = cells[np.broadcast_to(working, self.ages.shape).ravel()[cells]]
        rows = self.open // self.ages.shape[2]
        self.tracks = rows * len(self.clock) + self.paths.take(self.open)

    def _by_row(self, draws: PathDraws, columns: Floats) -> Floats:
        return draws.exposure(columns).swapaxes(1, 2).reshape(self.n_rows, -1)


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
