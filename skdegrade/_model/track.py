"""Readings, and how each follows its unit's earlier ones."""

from typing import NamedTuple

import numpy as np

from skdegrade._model.arrays import Array, Places, namespace, pick


class Track(NamedTuple):
    """Arrays are (characteristic, row).

    Readings repeated at one time all follow the mean of those at the time before.
    For a process, the rows fill the grid of `opens`, whose columns hold one unit after
    another, each in order of age. A filter then takes all columns in one step.
    """

    y: Array  # 0 where not observed
    observed: Array
    follows: Array  # whether the unit has an earlier reading
    earlier: Array  # the row of one at the time before
    offset: Array  # the mean of all at that time, less that one
    gap: Array  # since that time
    n_repeats: Array  # how many readings its unit has at this time
    censored: Array | None  # 1: at least y; -1: at most y
    opens: Array  # (step, column): whether the row is its unit's first

    @classmethod
    def of(
        cls,
        unit: np.ndarray,
        age: np.ndarray,
        y: np.ndarray,
        censored: np.ndarray | None = None,
        n_columns: int = 1,
    ) -> "Track":
        """Link the readings in `y`, which is NaN where not measured."""
        observed, follows = ~np.isnan(y), np.zeros(y.shape, bool)
        earlier = np.zeros(y.shape, np.int32)
        offset, (gap, n_repeats) = np.zeros(y.shape), np.ones((2, *y.shape))
        for j, readings in enumerate(y):
            rows = np.flatnonzero(observed[j])
            rows = rows[np.lexsort([age[rows], unit[rows]])]
            opens = np.diff(unit[rows], prepend=-1) != 0
            arrives = opens | (np.diff(age[rows], prepend=0) != 0)
            visit, firsts = arrives.cumsum() - 1, rows[arrives]
            means = np.bincount(visit, readings[rows]) / np.bincount(visit)
            n_repeats[j, rows] = np.bincount(visit)[visit]
            linked = ~opens[arrives][visit]
            later, before = rows[linked], visit[linked] - 1
            follows[j, later], earlier[j, later] = True, firsts[before]
            offset[j, later] = means[before] - readings[firsts[before]]
            gap[j, later] = age[later] - age[firsts[before]]
        opens = np.diff(unit.reshape(-1, n_columns), axis=0, prepend=-1) != 0
        if censored is not None:
            censored = censored * observed if (censored * observed).any() else None
        y = np.where(observed, y, 0.0)
        order = follows, earlier, offset, gap, n_repeats
        return cls(y, observed, *order, censored, opens)

    def only(self, members: Places) -> "Track":
        parts = (part if part is None else pick(part, members) for part in self[:-1])
        return Track._make([*parts, self.opens])

    def by_step(self, values: Array) -> Array:
        """Lay out (..., row) as (step, ..., column)."""
        grid = values.reshape(*values.shape[:-1], *self.opens.shape)
        return namespace(values).moveaxis(grid, -2, 0)

    def by_row(self, values: Array) -> Array:
        """Undo `by_step`."""
        grid = namespace(values).moveaxis(values, 0, -2)
        return grid.reshape(*grid.shape[:-2], -1)

    def goes_on(self, like: Array) -> Array:
        """Return 0 where a unit opens and else 1, to broadcast with `like` by step."""
        return 1.0 - self.opens[:, *[None] * (like.ndim - 2)]

    def before(self, values: Array) -> Array:
        """Take `values`, (..., characteristic, row), at each row's earlier reading."""
        places = self.earlier + self.y.shape[1] * np.arange(len(self.y))[:, None]
        return values.reshape(*values.shape[:-2], -1).take(places, -1, mode="clip")


class Past(NamedTuple):
    """One unit's readings in order of age, beside its path. There may be none."""

    track: Track
    age: np.ndarray
    residual: Array  # (draw, characteristic, row)
    damage: Array

    def only(self, members: Places) -> "Past":
        residual, damage = (pick(x, members, -2) for x in (self.residual, self.damage))
        return Past(self.track.only(members), self.age, residual, damage)
