"""Coordinates for the sizes of the parts of the rate.

The data tell a part's share to within some amount, and nothing of a share below that.
On the log scale this is a sharp peak beside a long plateau, which no one step size
suits. So a share is measured linearly, and by its log only near 0 and near 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skdegrade._model import Array, namespace

# A share's uncertainty spans this much of its coordinate.
SPAN = 1.5


class Warp(NamedTuple):
    """Arrays are (characteristic, part). A share is of a part and the leading one."""

    leading: Array  # 1 for that part
    warped: Array  # 0 for a plain log scale
    length: Array  # of the linear stretch, from a share of 0 to one of 1

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Warp":
        return cls(np.zeros(shape), np.zeros(shape), np.ones(shape))

    @classmethod
    def fitted(cls, logs: np.ndarray) -> "Warp":
        """Suit draws of the parts' log contributions."""
        leading = np.eye(logs.shape[-1])[np.median(logs, axis=0).argmax(axis=-1)]
        shares = special.expit(logs - _of(leading, logs))
        middle, high = np.quantile(shares, [0.5, 0.84], axis=0)
        length = np.where(leading, 1.0, SPAN / (high - middle + 1e-9))
        return cls(leading, 1 - leading, length)

    def to_logs(self, z: Array) -> tuple[Array, Array]:
        """Return the log contributions, and the log Jacobian."""
        xp = namespace(z)
        odds, slope = self._log_odds(z)
        logs = xp.where(self.warped, odds + _of(self.leading, z), z)
        return logs, xp.sum(self.warped * xp.log(slope))

    def from_logs(self, logs: np.ndarray) -> np.ndarray:
        odds = logs - _of(self.leading, logs)
        low, high = np.minimum(odds, 0) - 1, self.length + np.maximum(odds, 0) + 1
        for _ in range(80):
            middle = (low + high) / 2
            below = self._log_odds(middle)[0] < odds
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.where(self.warped, high, logs)

    def _log_odds(self, z: Array) -> tuple[Array, Array]:
        xp = namespace(z)
        ends = xp.logaddexp(xp.stack([z, self.length - z]), 0.0) + 1e-300
        logs, slopes = xp.log(ends), -xp.expm1(-ends) / ends
        return logs[0] - logs[1], slopes[0] + slopes[1]


def _of(leading: Array, values: Array) -> Array:
    return (leading * values).sum(axis=-1, keepdims=True)
