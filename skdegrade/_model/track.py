"""Readings, and how each follows its unit's earlier ones."""

from typing import NamedTuple

import numpy as np

from skdegrade._model.arrays import Array, Places, pick


class Track(NamedTuple):
    """Arrays are (characteristic, row).

    Readings repeated at one time all follow the mean of those at the time before.
    """

    y: Array  # 0 where not observed
    observed: Array
    follows: Array  # whether the unit has an earlier reading
    earlier: Array  # the row of one at the time before
    offset: Array  # the mean of all at that time, less that one
    gap: Array  # since that time

    @classmethod
    def of(cls, unit: np.ndarray, age: np.ndarray, y: np.ndarray) -> "Track":
        """Link the readings in `y`, which is NaN where not measured."""
        observed, follows = ~np.isnan(y), np.zeros(y.shape, bool)
        earlier = np.zeros(y.shape, np.int32)
        offset, gap = np.zeros(y.shape), np.ones(y.shape)
        for j, readings in enumerate(y):
            rows = np.flatnonzero(observed[j])
            rows = rows[np.lexsort([age[rows], unit[rows]])]
            opens = np.diff(unit[rows], prepend=-1) != 0
            arrives = opens | (np.diff(age[rows], prepend=0) != 0)
            visit, firsts = arrives.cumsum() - 1, rows[arrives]
            means = np.bincount(visit, readings[rows]) / np.bincount(visit)
            linked = ~opens[arrives][visit]
            later, before = rows[linked], visit[linked] - 1
            follows[j, later], earlier[j, later] = True, firsts[before]
            offset[j, later] = means[before] - readings[firsts[before]]
            gap[j, later] = age[later] - age[firsts[before]]
        return cls(np.where(observed, y, 0.0), observed, follows, earlier, offset, gap)

    def only(self, members: Places) -> "Track":
        return Track._make(pick(part, members) for part in self)

    def before(self, values: Array) -> Array:
        """Take `values`, (..., characteristic, row), at each row's earlier reading."""
        return values[..., np.arange(len(self.y))[:, None], self.earlier]
