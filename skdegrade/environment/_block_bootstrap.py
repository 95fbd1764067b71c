"""Weather pieced together from recorded stretches of the same season."""

import copy
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.linalg import orth

from skdegrade._tables import Floats, check_count, public
from skdegrade.environment._process import MAX_STEPS, Process
from skdegrade.environment._records import Ints, Records, follows_previous, ticks
from skdegrade.environment._season import (
    check_length,
    harmonics,
    phase_of,
    require_season,
)
from skdegrade.exceptions import note

# A bootstrap replicate shifts and scales each of this many parts of the period.
_N_SEASONS = 24


@public
@dataclass(eq=False, repr=False)
class BlockBootstrap(Process):
    """Simulate covariates by joining recorded stretches of the same season.

    A path copies a stretch that began at about the same point of the period, in any
    year and unit, and draws another when the stretch is used up or meets a gap. Every
    draw looks at the path's own clock, so the seasons never drift. Skew, bounds, dry
    spells and the ties between covariates are those of the records.

    A `bootstrap` copy draws the same stretches, with the mean and the spread of each
    part of the season moved by a draw of their sampling error. All units' records of
    one time move together, so shared weather counts once.

    Parameters
    ----------
    period : float or None, default=365.25
        Length of the seasonal cycle, in the history's unit of time (days for dates).
        None is weather with no season: a stretch may begin anywhere.
    block_length : int, optional
        Records in a stretch; make it longer than a spell of weather lasts. By default
        a twelfth of the period, or the cube root of the number of recorded times if
        that is more; with no period, their square root.
    window : float, optional
        How much earlier or later in the season a stretch may begin, in the unit of
        `period`. By default ``period / 52``: a week either way in a year.
    covariates, unit, time
        As for `SeasonalVAR`.

    Attributes
    ----------
    covariates_, step_, dated_, start_, range_
        As for `SeasonalVAR`.
    block_length_ : int
        The length of a stretch in use.
    window_ : float
        The window in use; infinite with no period.

    See Also
    --------
    SeasonalVAR : A Gaussian model, which needs less data and bridges a missing season.

    Examples
    --------
    >>> from skdegrade import BlockBootstrap
    >>> log = {"time": range(1, 71), "load": [9, 9, 9, 9, 9, 0, 0] * 10}
    >>> BlockBootstrap(period=7).fit(log).sample(7, start=3, random_state=0)[0, :, 0]
    array([9., 9., 0., 0., 9., 9., 9.])
    """

    period: float | None = 365.25
    _: KW_ONLY
    block_length: int | None = None
    window: float | None = None
    covariates: Sequence[Hashable] | None = None
    unit: Hashable | None = "unit"
    time: Hashable = "time"

    def _learn(self, records: Records) -> None:
        times, step = records.times, records.step
        n_times = len(np.unique(times))
        if self.period is None:
            if self.window is not None:
                raise ValueError("window needs a period. Give one, or leave it None.")
            period, window, unseen = np.inf, np.inf, 0.0
            length = round(n_times**0.5)
        else:
            period = check_length(self.period, name="period")
            window = period / 52 if self.window is None else self.window
            window = max(check_length(window, name="window"), step / 2)
            remedy = "Or pass period=None for weather with no season."
            unseen = require_season(times, period, 1, remedy)
            length = int(max(period / step / 12, n_times ** (1 / 3)) + 0.49)
        if self.block_length is not None:
            length = check_count(
                self.block_length, name="block_length", low=1, high=MAX_STEPS
            )
        if unseen > 2 * window + step:
            message = (
                f"history leaves a stretch of {unseen:g} in the period of {period:g} "
                "unseen. Paths that reach it get the weather of the nearest recorded "
                "season. Give a longer record, or use SeasonalVAR, which bridges it."
            )
            note("season_unseen", None, message)

        self.block_length_, self.window_ = length, window
        self._period, self._values = period, records.values
        self._phases = phase_of(times, period)
        self._by_phase = np.argsort(self._phases, kind="stable")
        basis = _smooth_basis(times, period)
        centred = records.values - np.median(records.values, axis=0)
        self._departures = centred - basis @ (basis.T @ centred)
        self._shift = self._gain = np.zeros((_N_SEASONS, len(records.covariates)))

    def _replicates(self, count: int, rng: Generator) -> Iterator[Self]:
        season = self._seasons()
        sizes = np.maximum(np.bincount(season, minlength=_N_SEASONS), 1)[:, None]

        def by_season(values: Floats) -> Floats:
            sums = [np.bincount(season, column, _N_SEASONS) for column in values.T]
            return np.column_stack(sums) / sizes

        squares = self._departures**2
        variance = by_season(squares)[season]
        log_sd_error = (squares - variance) / np.where(variance > 0, 2 * variance, 1)
        distinct, slot = np.unique(ticks(self._times, self.step_), return_inverse=True)
        basis = _smooth_basis(self._times, self._period)
        for _ in range(count):
            # A wild bootstrap: one multiplier per block of time keeps the dependence
            # within it, between steps and between units.
            offset = rng.integers(self.block_length_)
            blocks = (distinct + offset) // self.block_length_
            block = np.unique(blocks, return_inverse=True)[1][slot]
            multiplier = rng.standard_normal(block.max() + 1)[block, None]
            new = copy.copy(self)
            new._shift = by_season(multiplier * self._departures)
            new._shift /= np.sqrt(_share_left(basis, block))
            new._gain = np.expm1(by_season(multiplier * log_sd_error))
            yield new

    def _seasons(self) -> Ints:
        return (self._phases * _N_SEASONS).astype(np.intp)

    def _simulate(self, starts: Floats, n_steps: int, rng: Generator) -> Floats:
        follows = follows_previous(self._series, self._times, self.step_)
        is_last = ~np.append(follows[1:], False)
        # Three turns of the circle, so that a window can reach over the new year.
        phases = self._phases[self._by_phase]
        circle = np.concatenate([phases - 1, phases, phases + 1])
        reach = self.window_ / self._period + 1e-8 if self._period < np.inf else 0.5

        # A number for every step, used or not, so that a longer sample extends a
        # shorter one.
        uniform = rng.random((n_steps, len(starts)))
        rows = np.zeros((n_steps, len(starts)), dtype=np.intp)
        everyone = np.arange(len(starts))
        for k in range(n_steps):
            paths = everyone
            if k % self.block_length_:
                rows[k] = rows[k - 1] + 1
                paths = everyone[is_last[rows[k - 1]]]
            if len(paths):
                wanted = phase_of(starts[paths] + (k + 1) * self.step_, self._period)
                place = _draw_near(circle, wanted, reach, uniform[k, paths])
                rows[k, paths] = self._by_phase[place % len(phases)]

        season = self._seasons()
        moved = self._shift[season] + self._gain[season] * self._departures
        return (self._values + moved).take(rows, axis=0)


def _draw_near(circle: Floats, wanted: Floats, reach: float, uniform: Floats) -> Ints:
    """Pick a place in the sorted `circle` within `reach` of each wanted phase."""
    after = np.searchsorted(circle, wanted)
    nearest = np.minimum(circle[after] - wanted, wanted - circle[after - 1])
    # In a season with no record, the window begins at the nearest one.
    radius = np.minimum(np.where(nearest < reach, reach, nearest + reach), 0.5)
    low = np.searchsorted(circle, wanted - radius)
    high = np.searchsorted(circle, wanted + radius)
    return low + (uniform * (high - low)).astype(np.intp)


def _smooth_basis(times: Floats, period: float) -> Floats:
    """Orthonormal columns that span a smooth seasonal mean at `times`."""
    n_harmonics = min(3, len(times) // 12) if period < np.inf else 0
    return orth(harmonics(times, period, n_harmonics), rcond=1e-8)


def _share_left(basis: Floats, block: Ints) -> float:
    """The share of the variance of block totals that survives removing `basis`.

    A short record has few blocks, and the fitted season absorbs most of their error.
    """
    absorbed = sum(np.sum(np.bincount(block, column) ** 2) for column in basis.T)
    return max(1 - float(absorbed) / len(basis), 0.1)
