"""What a unit's readings say: when it crossed a threshold, and if a path fits them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from skdegrade.failure._passage import Floats
from skdegrade.regression import PathDraws

# A run of readings is off the path if noise of SLACK times the fitted size would miss
# it by as much less often than RARE. Real units differ in how noisy they are.
SLACK, RARE = 1.5, 1e-4
_SCORES = np.linspace(0, 8, 33)


class Crossing(NamedTuple):
    """When a unit's readings went past a threshold, and stayed there."""

    seen: float = np.inf  # the age at the first of them
    age: float = np.inf  # interpolated from the reading before
    lead: int = 0  # from then on, the readings that are past less those that are not
    is_first: bool = False  # no reading came before


def find_crossing(ages: Floats, excess: Floats) -> Crossing:
    """Return the earliest crossing in `excess`, (row, J), how far past each reading is.

    Paths never turn back, so a characteristic crosses where that leaves the fewest
    readings on the wrong side; in a tie, as late as can be. No model has a say.
    """
    found = []
    for column in excess.T[(excess >= 0).any(axis=0)]:
        times, values = ages[~np.isnan(column)], column[~np.isnan(column)]
        if (np.diff(times) == 0).any():
            times, firsts = np.unique(times, return_index=True)
            values = np.array([np.median(v) for v in np.split(values, firsts[1:])])
        leads = np.where(values >= 0, 1, -1)[::-1].cumsum()
        if (lead := int(leads.max())) > 0:
            past = len(times) - 1 - int(leads.argmax())
            pair = slice(max(past - 1, 0), past + 1)
            age = float(np.interp(0, values[pair], times[pair]))
            found.append(Crossing(float(times[past]), age, lead, past == 0))
    if not found:
        return Crossing()
    first = min(found, key=lambda crossing: crossing.age)
    return first._replace(lead=max(crossing.lead for crossing in found))


class Verdict(NamedTuple):
    """How a unit's readings sit with its path."""

    fits: bool = True  # but for any stray
    stray: tuple[int, int] | None = (
        None  # the row and the column of the one that misses
    )
    is_latest: bool = False  # no later reading shows that the stray was one


@dataclass(frozen=True)
class Judge:
    """Tells whether misses, (row, J) in the noise's scales, are more than noise."""

    quantiles: Floats  # (J, score): the misses that are as rare as normal `_SCORES`

    @classmethod
    def of(cls, draws: PathDraws) -> "Judge":
        shares = np.tile(special.ndtr(-_SCORES), (1, len(draws.paths), 1))
        scatter = draws.thin(64).scatter
        (quantiles,) = scatter.each(lambda s, own: (s.noise.quantile(own),), shares)
        return cls(np.median(np.abs(quantiles), axis=0))

    def verdict(
        self,
        y: Floats,
        misses_of: Callable[[Floats], Floats],
        n_fitted: float = np.inf,
    ) -> Verdict:
        """Judge readings in order of age, which a fit of `n_fitted` rows had."""
        misses = misses_of(y)
        # A unit that was in the fit has inflated sigma, and would hide behind it.
        squares, counts = self._scores(misses) ** 2, np.isfinite(y).sum(axis=0)
        excess = (np.nansum(squares, axis=0) - counts) / np.maximum(
            n_fitted - counts, 1
        )
        scale = SLACK * np.sqrt(np.clip(1 - excess, 0.1, 1))
        if self._is_noise(misses / scale):
            return Verdict()
        worst, j = divmod(int(np.nanargmax(self._scores(misses / scale))), y.shape[1])
        # The latest is tried first: a path drawn to it makes earlier ones look stray.
        latest = int(np.flatnonzero(~np.isnan(y[:, j]))[-1])
        for row in dict.fromkeys([latest, worst] if counts[j] > 2 else []):
            others = y.copy()
            others[row, j] = np.nan
            if self._is_noise(misses_of(others) / scale):
                return Verdict(True, (row, j), row == latest)
        return Verdict(fits=False)

    def _scores(self, misses: Floats) -> Floats:
        """Return the normal deviates that are as rare as these misses."""
        return np.column_stack(
            [
                np.interp(own, known, _SCORES) * np.maximum(own / known[-1], 1)
                for own, known in zip(misses.T, self.quantiles, strict=True)
            ]
        )

    def _is_noise(self, misses: Floats) -> bool:
        for scores in self._scores(misses).T:
            totals = np.append(0, (scores[~np.isnan(scores)] ** 2).cumsum())
            for length, limit in _runs(len(totals) - 1):
                if not (totals[length:] - totals[:-length]).max() <= limit:
                    return False
        return True


@cache
def _runs(count: int) -> list[tuple[int, float]]:
    """Return lengths of runs, 1, 2, 4, ..., and the most their squares may add to."""
    lengths = {min(2**k, count) for k in range(count.bit_length() + 1)} - {0}
    return [(length, special.chdtri(length, RARE)) for length in lengths]
