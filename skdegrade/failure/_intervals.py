"""Intervals with two ends, or with one."""

from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from skdegrade._tables import check_keys, read_level

Side = Literal["both", "lower", "upper"]


class Interval(NamedTuple):
    level: float
    side: Side

    @classmethod
    def of(cls, level: object, side: Side) -> "Interval":
        check_keys([side], get_args(Side), name="side")
        if side != "both" and read_level(level) <= 0.5:
            raise ValueError(f"A one-sided level must be above 0.5, got {level!r}.")
        return cls(read_level(level), side)

    @property
    def central(self) -> float:
        """The level of the two-sided interval that has the same bound."""
        return self.level if self.side == "both" else 2 * self.level - 1

    def opened(self, table: pd.DataFrame, most: float = np.inf) -> pd.DataFrame:
        """Move the end that was not asked for as far as it can go."""
        if self.side != "both":
            other, end = ("upper", most) if self.side == "lower" else ("lower", 0.0)
            table[other] = end
        table.attrs["level"] = self.level
        return table
