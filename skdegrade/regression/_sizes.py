"""Coordinates for the sizes of the parts of the rate.

The data tell a part's share to within some amount, and nothing of a share below that.
On the log scale this is a sharp peak beside a long plateau, which no one step size
suits. So a share is measured linearly above a knee, and by its log below.
"""

from typing import Any, NamedTuple

import numpy as np

# Some of the log scale stays above the knee, for shares that the data leave loose.
STRAIGHT = 0.1


class Warp(NamedTuple):
    """Arrays are (characteristic, part). Shares are relative to the leading part."""

    leading: Any  # 1 for that part
    log_knee: Any
    straight: Any  # 1 for a plain log scale

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Warp":
        return cls(np.zeros(shape), np.zeros(shape), np.ones(shape))

    @classmethod
    def fitted(cls, logs: np.ndarray) -> "Warp":
        """Put each knee at a third of the share's uncertainty, from draws of `logs`."""
        leading = np.eye(logs.shape[-1])[np.median(logs, axis=0).argmax(axis=-1)]
        shares = np.exp(logs - _of(leading, logs))
        middle, high = np.quantile(shares, [0.5, 0.84], axis=0)
        log_knee = np.log((high - middle) / 3 + 1e-12) * (1 - leading)
        return cls(leading, log_knee, np.where(leading, 1.0, STRAIGHT))

    def to_logs(self, z: Any, xp: Any) -> tuple[Any, Any]:
        """Return the log contributions, and the log Jacobian."""
        bent, slope = self._bend(z, xp)
        return bent + (1 - self.leading) * _of(self.leading, z), xp.log(slope).sum()

    def from_logs(self, logs: np.ndarray) -> np.ndarray:
        bent = logs - (1 - self.leading) * _of(self.leading, logs)
        z = np.minimum(bent - self.log_knee, 0)
        for _ in range(40):  # Newton's method climbs a concave curve without fail
            value, slope = self._bend(z, np)
            z = z + (bent - value) / slope
        return z

    def _bend(self, z: Any, xp: Any) -> tuple[Any, Any]:
        soft = xp.logaddexp(z, 0.0) + 1e-300
        curved = 1 - self.straight
        value = self.log_knee + self.straight * z + curved * xp.log(soft)
        return value, self.straight - curved * xp.expm1(-soft) / soft


def _of(leading: Any, values: Any) -> Any:
    return (leading * values).sum(axis=-1, keepdims=True)
