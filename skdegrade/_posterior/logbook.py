"""The readings that a fit has seen. Forecasts start from them, and updates add more."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdegrade._posterior.description import Rows


class Logbook(NamedTuple):
    """Rows; `sorted` puts them in order of unit and age. A missing id is empty."""

    unit: np.ndarray
    batch: np.ndarray
    age: np.ndarray
    exposure: np.ndarray
    y: np.ndarray  # (row, characteristic), in the user's units; NaN if not measured
    censored: np.ndarray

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
        return cls(unit, batch, age, rows.exposure, y, sides.astype(np.int8))

    @classmethod
    def of_one(
        cls,
        exposure: np.ndarray,
        age: np.ndarray | None,
        y: np.ndarray,
        censored: np.ndarray | None = None,
    ) -> "Logbook":
        return cls.of(Rows(exposure, [], None, None, None, age), y, censored)

    def sorted(self) -> "Logbook":
        """One order whatever the user's, so that it cannot change the draws."""
        keys = [*self.censored.T, self.batch, *self.y.T, *self.exposure.T]
        return self.take(np.lexsort([*keys, self.age, self.unit]))

    def take(self, rows: np.ndarray | slice) -> "Logbook":
        return Logbook._make(part[rows] for part in self)

    def own(self, unit: str | None) -> "Logbook":
        """Return one unit's rows. With no id there are none."""
        # searchsorted would copy all the ids to compare them with a longer one.
        first, end = (
            find(self.unit, unit or "") for find in (bisect_left, bisect_right)
        )
        return self.take(np.s_[first : end if unit else first])

    def joined(self, other: "Logbook") -> "Logbook":
        return Logbook._make(
            map(np.concatenate, zip(self, other, strict=True))
        ).sorted()

    def measured(self) -> "Logbook":
        return self.take(~np.isnan(self.y).all(axis=1))

    def groups(self) -> list["Logbook"]:
        """Split the rows by unit or, if they have none, by batch."""
        keys = pd.DataFrame({"unit": self.unit, "batch": self.batch})
        rows = keys.groupby(["unit", "batch"], sort=False).indices.values()
        return [self.take(own) for own in sorted(rows, key=min)]

    def is_in(self, known: "Logbook") -> np.ndarray:
        """Mark the readings that `known` has: of that unit, at that age, and alike."""
        known = known.take(pd.Index(known.unit).isin(self.unit[self.unit != ""]))
        each = range(self.y.shape[1])
        return np.array(
            [self._identities(j).isin(known._identities(j)) for j in each]
        ).T

    def without(self, known: "Logbook") -> "Logbook":
        return self._replace(y=np.where(self.is_in(known), np.nan, self.y)).measured()

    def _identities(self, j: int) -> pd.MultiIndex:
        # 32 bits forgive the last digits, which a file or a unit of time may change.
        numbers = np.array([self.age, self.y[:, j]], np.float32)
        frame = pd.DataFrame(dict(enumerate([self.unit, *numbers])))
        frame["repeat"] = frame.groupby(list(frame), dropna=False).cumcount()
        return pd.MultiIndex.from_frame(frame)


def occasions(
    batch: np.ndarray | None, age: np.ndarray, exposure: np.ndarray
) -> np.ndarray:
    """Number the rows by batch and age. With no batches, equal exposures make one."""
    group = exposure if batch is None else np.unique(batch, return_inverse=True)[1]
    keys = np.column_stack([age, group])
    keys = np.round(keys / np.maximum(keys.max(axis=0), 1e-300), 7)
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
