"""The ForecastSplit cross-validator."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from skdegrade import _tables
from skdegrade._tables import Table
from skdegrade.exposure._readings import Roles


@dataclass(eq=False, repr=False)
class ForecastSplit(BaseCrossValidator):
    """Train on the earlier part of every unit's path, and test on what follows.

    Shares count a unit's distinct reading times, so repeated readings stay together.
    Its first reading time is always in the training set, and so is the whole of a
    unit with too few times to split.

    Parameters
    ----------
    n_splits : int, default=1
        The last split tests the end of each path. Each earlier one tests the stretch
        before that, and uses nothing later.
    test_size : float, default=0.25
        The share of a unit's reading times in each test set, rounded to whole times.
        `n_splits * test_size` must be below 1.
    unit, time : str, default="unit", "time"
        These columns (or index levels) of X. In an array they are columns 0 and 1.
        With `unit=None`, as in a destructive test, all rows make one path.

    Notes
    -----
    Give conditions that vary in time to the transformer as its `history`. As columns
    of X, those of the training rows would be missing from the test rows' exposure.

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"unit": list("aaaabbbb"), "time": [1, 2, 3, 4, 8, 6, 4, 2]})
    >>> for train, test in ForecastSplit(n_splits=2).split(X):
    ...     print(train, test)
    [0 1 6 7] [2 5]
    [0 1 2 5 6 7] [3 4]
    """

    n_splits: int = 1
    _: KW_ONLY
    test_size: float = 0.25
    unit: str | None = "unit"
    time: str = "time"

    def get_n_splits(
        self, X: object = None, y: object = None, groups: object = None
    ) -> int:
        """Return the number of splits. The arguments are ignored."""
        return _tables.check_count(self.n_splits, name="n_splits", low=1, high=1000)

    def split(
        self, X: Table, y: object = None, groups: object = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the positions of the training rows and the test rows, from X alone."""
        n_splits, share = self.get_n_splits(), self.test_size
        if not (isinstance(share, Real) and 0 < n_splits * share < 1):
            raise ValueError(
                f"test_size must be a share above 0 and below 1 / n_splits, "
                f"{1 / n_splits:.3g}, so that some readings are left to train on; got "
                f"{share!r}."
            )
        frame = Roles(self.unit, self.time, start=None, batch=None).named(X, "X")
        _tables.require_columns(frame, [self.time], name="X")
        ids, name = frame.get(self.unit), f"Column {self.time!r} of X"
        units = np.zeros(len(frame), dtype=np.int32)
        if self.unit is not None:
            remedy = "Name your own with unit=, or set unit=None if there are no ids."
            _tables.require_columns(frame, [self.unit], name="X", remedy=remedy)
            units, _ = _tables.unit_codes(ids, name=f"Column {self.unit!r} of X")
        times, _ = _tables.read_clock(frame[self.time], name=name, units=ids)
        splits = []
        for left in range(n_splits, 0, -1):
            train = ~is_later(units, times, left * share)
            test = ~train & ~is_later(units, times, (left - 1) * share)
            if not test.any():
                most = pd.Series(times).groupby(units).nunique().max()
                raise ValueError(
                    f"Split {len(splits) + 1} of {n_splits} has nothing to test: no "
                    f"unit has more than {most} reading time(s). Raise "
                    "test_size, lower n_splits, or hold out units with GroupKFold."
                )
            splits.append((np.flatnonzero(train), np.flatnonzero(test)))
        yield from splits


def is_later(units: np.ndarray, times: np.ndarray, share: float) -> np.ndarray:
    """Mark the last `share` of each unit's distinct times, but never its first.

    Every backtest holds readings out by this rule.
    """
    rank = pd.Series(times).groupby(units).rank(method="dense")
    n_times = rank.groupby(units).transform("max")
    return (rank > np.maximum(n_times - np.floor(n_times * share + 0.5), 1)).to_numpy()


# A saved search holds its splitter, and must not refer to a private module.
ForecastSplit.__module__ = "skdegrade.metrics"
