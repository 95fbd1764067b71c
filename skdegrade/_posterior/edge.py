"""Where the data end, and how each draw departs from its path past there."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skdegrade._draws import Logbook, PathDraws

# Multiples of these spread any run of draws evenly over the unit square.
_STRIDES = np.array([0.7548776662466927, 0.5698402909980532])


class Edge(NamedTuple):
    """Arrays are by characteristic."""

    doubt: float  # the SD of the log of `DoubtfulCurve.stretch`
    readings: Logbook
    furthest: np.ndarray  # the exposure columns of the most exposed reading
    oldest: np.ndarray  # the greatest age that was read

    @classmethod
    def of(cls, doubt: float, draws: PathDraws, readings: Logbook) -> "Edge":
        is_read = ~np.isnan(readings.y)
        tau = np.median(draws.thin(8).exposure(readings.exposure), axis=0)
        furthest = readings.exposure[(tau * is_read).argmax(axis=0)]
        return cls(doubt, readings, furthest, (readings.age * is_read.T).max(axis=1))

    def departures(self, draws: PathDraws, unit: str | None) -> np.ndarray:
        """Return the last three fields of a `DoubtfulCurve`, (S, 1, 3, J).

        The data end at the most exposure that was read. For a unit on record they also
        end at the oldest age, since hotter units speak for it only through a law.
        """

        def tau(rows: np.ndarray) -> np.ndarray:
            return draws.exposure(rows).diagonal(axis1=1, axis2=2)

        edge, own = tau(self.furthest), self.readings.own(unit)
        if len(own.age):
            ages = own.age * ~np.isnan(own.y).T
            last, age = tau(own.exposure[ages.argmax(axis=1)]), ages.max(axis=1)
            as_old = last * self.oldest / np.where(age > 0, age, 1)
            edge = np.where(last * age > 0, np.clip(as_old, None, edge), edge)
            edge = np.maximum(edge, last)
        shares = (0.5 + np.outer(draws.kept + 0.5, _STRIDES)) % 1
        stretch = np.exp(self.doubt * special.ndtri(shares[:, :1]))
        return np.stack(np.broadcast_arrays(edge, stretch, shares[:, 1:]), 1)[:, None]
