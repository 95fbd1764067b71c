"""The readings that a fit has seen. Forecasts start from them, and updates add more."""

from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdegrade._tables import level_keys


class Rows(NamedTuple):
    """The rows of X. An id that X does not have is None."""

    exposure: np.ndarray  # (row, column)
    names: list[str]  # of those columns
    unit: np.ndarray | None  # keys
    label: np.ndarray | None  # the units as the user spells them
    batch: np.ndarray | None
    age: np.ndarray | None
    batch_label: np.ndarray | None = None
    factors: Mapping[str, pd.Series] = {}  # their levels, as the user spells them

    @property
    def level(self) -> np.ndarray:
        """Each row's levels of all factors, as one key."""
        none = np.full(len(self.exposure), "")
        return level_keys(self.factors) if self.factors else none

    @property
    def labels(self) -> dict[str, Hashable]:
        """The units as the user spells them, by key."""
        if self.unit is None or self.label is None:
            return {}
        return dict(zip(self.unit.tolist(), self.label.tolist(), strict=True))


class Logbook(NamedTuple):
    """Rows; `sorted` puts them in order of unit and age. A missing id is empty."""

    unit: np.ndarray
    batch: np.ndarray
    age: np.ndarray
    exposure: np.ndarray
    y: np.ndarray  # (row, characteristic), in the user's units; NaN if not measured
    censored: np.ndarray
    level: np.ndarray

    @classmethod
    def of(
        cls, rows: Rows, y: np.ndarray, censored: np.ndarray | None = None
    ) -> "Logbook":
        unit, batch = (
            np.full(len(y), "") if keys is None else keys.astype(str)
            for keys in (rows.unit, rows.batch)
        )
        age = rows.exposure.sum(axis=1) if rows.age is None else rows.age
        sides = np.zeros(y.shape) if censored is None else censored * ~np.isnan(y)
        sides = sides.astype(np.int8)
        return cls(unit, batch, age, rows.exposure, y, sides, rows.level)

    def order(self) -> np.ndarray:
        """One order whatever the user's, so that it cannot change the draws."""
        keys = [*self.censored.T, *self.y.T, *self.exposure.T]
        return np.lexsort([*keys, self.age, self.level, self.batch, self.unit])

    def sorted(self) -> "Logbook":
        return self.take(self.order())

    def take(self, rows: np.ndarray | slice) -> "Logbook":
        return Logbook._make(part[rows] for part in self)

    def own(self, unit: str | None) -> "Logbook":
        """Return one unit's rows. With no id there are none."""
        # searchsorted would copy all the ids to compare them with a longer one.
        key = unit or ""
        first, end = bisect_left(self.unit, key), bisect_right(self.unit, key)
        return self.take(np.s_[first : end if unit else first])

    def joined(self, other: "Logbook") -> "Logbook":
        return Logbook(*map(np.concatenate, zip(self, other, strict=True))).sorted()

    def matches(self, other: "Logbook") -> bool:
        each = zip(self, other, strict=True)
        return all(np.array_equal(a, b, a.dtype.kind == "f") for a, b in each)

    def measured(self) -> "Logbook":
        return self.take(~np.isnan(self.y).all(axis=1))

    def without_ids(self) -> "Logbook":
        return self._replace(unit=np.full(len(self.age), "")).sorted()

    def of_units(self, units: np.ndarray) -> "Logbook":
        return self.take(pd.Index(self.unit).isin(np.unique(units)))

    def courses(self, by_unit: bool) -> np.ndarray:
        """Number the rows by unit or else, as specimens, by batch, level and stress."""
        keys: dict = {"unit": self.unit}
        if not by_unit:
            rates = self.exposure / np.where(self.age > 0, self.age, np.inf)[:, None]
            logs = np.log(rates + 1e-300).round(4)
            keys = dict(enumerate([self.batch, self.level, *logs.T]))
        return pd.DataFrame(keys).groupby(list(keys)).ngroup().to_numpy()

    def rows_by_unit(self) -> list[np.ndarray]:
        """Split sorted rows by unit or, if they have none, by batch and level.

        The order follows from the readings, so that no answer depends on the names.
        """
        is_first = np.ones(len(self.age), bool)
        ids = self.unit, self.batch, self.level
        is_first[1:] = np.any([own[1:] != own[:-1] for own in ids], axis=0)
        if not len(firsts := np.flatnonzero(is_first)):
            return []
        y = np.nan_to_num(self.y)
        numbers = np.column_stack([y * self.age[:, None], y, self.exposure, self.age])
        order = np.lexsort(np.add.reduceat(numbers, firsts).T)
        each = np.split(np.arange(len(y)), firsts[1:])
        return [each[place] for place in order]


def occasions(
    batch: np.ndarray | None, age: np.ndarray, exposure: np.ndarray
) -> np.ndarray:
    """Number the rows by batch and age. With no batches, equal exposures make one."""
    group = exposure if batch is None else np.unique(batch, return_inverse=True)[1]
    keys = np.column_stack([age, group])
    keys = np.round(keys / np.maximum(keys.max(axis=0), 1e-300), 7)
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
