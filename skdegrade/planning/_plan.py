"""A plan as shares of units, and the steps that improve it."""

from bisect import bisect_left
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from skdegrade.exceptions import listening
from skdegrade.planning._allocation import Loss, whole_units
from skdegrade.planning._assess import factor_of
from skdegrade.planning._information import (
    RIDGE,
    Design,
    unit_information,
    whole_information,
)
from skdegrade.planning._target import Target
from skdegrade.regression import Logbook

MOST_UNITS, N_SWEEPS = 10_000, 2


@dataclass(frozen=True)
class Plan:
    """The search takes units as independent; `assessed` counts what they share."""

    target: Target
    candidates: pd.DataFrame  # conditions, and the time of the last reading
    times: np.ndarray  # at which every unit is read, unless that destroys it
    n_batches: int
    shares: np.ndarray = field(default_factory=lambda: np.zeros(0))  # by candidate

    def rows(self, units: np.ndarray, times: np.ndarray | None = None) -> pd.DataFrame:
        """Lay out a unit for each of these candidates. `times` is (unit, reading)."""
        values = self.target.values
        ids = values.parts.exposure or values.parts.regressor
        table, number = self.candidates.iloc[units], np.arange(len(units))
        if values.is_destructive:
            times = table[[ids.time]].to_numpy()
        elif times is None:
            times = np.tile(self.times, (len(units), 1))
        own = number.repeat(times.shape[1])
        columns = {ids.unit: own + 1, ids.time: times.ravel()}
        if ids is values.parts.exposure or values.draws.form.batches.effects:
            columns[ids.batch] = own % self.n_batches + 1
        columns |= {n: table[n].to_numpy()[own] for n in table if n != ids.time}
        return pd.DataFrame(
            {name: x for name, x in columns.items() if name is not None}
        )

    def _each(self, units: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """Return the information of each such unit."""
        values, n = self.target.values, len(self.target.values.unknowns)
        with listening(quiet=True):  # only the conditions that are chosen matter
            rows = values.rows(self.rows(units, times))
        book = Logbook.of(rows, np.zeros((len(rows.exposure), 1)))
        places = np.arange(len(book.age)).reshape(len(units), -1)
        each = unit_information(values, book, list(places))
        # No one unit tells the spread of what it shares, so that is taken as known.
        is_shared = [
            name.startswith(("batch", "shared")) for name, _ in values.unknowns
        ]
        return np.array([own[:, :n, :n] for own in each]) + np.diag(is_shared) / RIDGE

    def optimised(
        self, start: np.ndarray | None = None, group: np.ndarray | None = None
    ) -> "Plan":
        """Return the plan with the best shares; see `Loss.best_shares`."""
        count = len(self.candidates)
        start = np.full(count, 1 / count) if start is None else start
        group = np.zeros(count, int) if group is None else group
        each = self._each(np.arange(count))
        shares = Loss.of(self.target, each).best_shares(each, start, group)
        return replace(self, shares=shares)

    def with_best_times(self, count: int) -> "Plan":
        """Keep `count` times: from an even spread, exchange one at a time."""
        used, allowed = np.flatnonzero(self.shares), self.times
        chosen = allowed[np.linspace(len(allowed) - 1, 0, count).round().astype(int)]
        for k in np.tile(np.arange(count), N_SWEEPS * (count < len(allowed))):
            others = np.delete(chosen, k)
            free = np.setdiff1d(allowed, others)
            trials = np.sort([[*others, time] for time in free]).repeat(len(used), 0)
            each = self._each(np.tile(used, len(free)), trials)
            loss = Loss.of(self.target, each)
            found = [loss(own, self.shares[used]) for own in np.split(each, len(free))]
            chosen[k] = free[np.argmin(found)]
        return replace(self, times=np.sort(chosen)).optimised()

    def with_middle(self, share: float) -> "Plan":
        """Hold this share midway between the levels in use, and the rest no nearer."""
        step = self.target.values.parts.exposure
        if step is None or not step.covariates_:
            raise ValueError("The model has no stress, so leave middle_share out.")
        stresses = self.candidates[step.covariates_].to_numpy()
        is_aged = self.candidates[step.time].to_numpy() > 0
        used = stresses[(self.shares > 0) & is_aged]
        low, high = used.min(axis=0), used.max(axis=0)
        is_between = ((low < stresses) & (stresses < high)).any(axis=1) & is_aged
        if not is_between.any():
            raise ValueError(
                f"The best plan runs from {low.tolist()} to {high.tolist()}, and "
                "stresses allows no level between. Allow one, or set middle_share=0."
            )
        offsets = (stresses - (low + high) / 2) / (np.ptp(stresses, axis=0) + 1e-300)
        distances = np.where(is_between, (offsets**2).sum(axis=1), np.inf)
        is_middle = (stresses == stresses[distances.argmin()]).all(axis=1) & is_aged
        is_outer = ~is_between | (self.shares > 0) & ~is_middle
        start = share * is_middle / is_middle.sum()
        start += (1 - share) * is_outer / is_outer.sum()
        return self.optimised(start, is_middle.astype(int))

    def assessed(self, n_units: int) -> tuple[pd.DataFrame, Design, np.ndarray]:
        """Return the rows for so many units, and the SD of the log life by draw."""
        values, used = self.target.values, np.flatnonzero(self.shares)
        X = self.rows(used.repeat(whole_units(self.shares[used], n_units)))
        design = Design.of(values, values.rows(X))
        return X, design, self.target.log_sds(whole_information(values, design)(1))

    def fewest_units(self, factor: float, level: float) -> int:
        def is_enough(n_units: int) -> bool:
            try:
                return factor_of(self.assessed(n_units)[2], level) <= factor
            except ValueError:  # too few to fix the life at all
                return False

        with listening(quiet=True):
            most = 1
            while not is_enough(most) and most < MOST_UNITS:
                most = min(2 * most, MOST_UNITS)
            if (best := factor_of(self.assessed(most)[2], level)) > factor:
                raise ValueError(
                    f"Even {most:,} units fix the life only within a factor of "
                    f"{best:.3g}. Allow other stresses, later times or more batches."
                )
            return bisect_left(range(most), True, most // 2 + 1, key=is_enough)
