"""When a process first reaches a level, on the clock of the mean damage."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import ndimage, special

from skdegrade._model.arrays import TINY, Array

Cdf = Callable[[np.ndarray, np.ndarray], np.ndarray]

# A table's axes, the log of the size and the normal score, have this spacing.
_LEAST, _MOST, _WIDEST, _SPACING = -16.0, 16.0, 6.0, 0.125
# A step of a drifting unit is this share of the time that it has taken or may need.
_STEP, _MAX_STEPS = 0.25, 80


def wiener_has_passed(clock: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The chance of that, for a drift and a variance of 1."""
    root = np.sqrt(clock)
    turned_back = np.exp(2 * distance + special.log_ndtr(-(clock + distance) / root))
    return special.ndtr((clock - distance) / root) + turned_back


def quantile(cdf: Cdf, size: Array, normal: np.ndarray) -> np.ndarray:
    """Find where ``cdf(x, size)`` has the normal score `normal`; 0 if there is no size.

    Millions of lives need this, so it is read from a table of log(x / size).
    """
    size, normal = np.broadcast_arrays(size, normal)
    usable = np.where(size > 0, size, 0.0)
    log_size = np.log(usable + TINY)
    places = np.stack([log_size - _LEAST, normal + _WIDEST]) / _SPACING
    logs = ndimage.map_coordinates(_table(cdf), places, order=1, mode="nearest")
    return np.where(np.isnan(size), np.nan, usable * np.exp(logs))


@cache
def _table(cdf: Cdf) -> np.ndarray:
    size = np.exp(np.arange(_LEAST, _MOST + _SPACING, _SPACING))[:, None]
    shares = special.ndtr(np.arange(-_WIDEST, _WIDEST + _SPACING, _SPACING))
    # Bisect in asinh, as a large size has its quantiles close together.
    close = 1 / np.sqrt(1 + size)
    logs, reach = np.zeros((len(size), len(shares))), np.arcsinh(40 / close)
    for halving in range(1, 19):
        below = cdf(size * np.exp(close * np.sinh(logs)), size) < shares
        logs += np.where(below, reach, -reach) / 2**halving
    return close * np.sinh(logs)


def bridge_crossing(
    before: Array, after: Array, variance: Array, normals: np.ndarray
) -> np.ndarray:
    """Return how far into a step a Brownian bridge first closes its gap, or inf.

    The gap goes from `before` to `after`. `normals` has three on its first axis.
    """
    before, ahead = np.maximum(before, TINY), np.maximum(np.abs(after), TINY)
    volatility = np.minimum(variance / (2 * before * ahead), 1 / TINY)
    crosses = (after <= 0) | (volatility * special.log_ndtr(normals[0]) < -1)
    # The odds of the share are inverse Gaussian: Michael, Schucany and Haas's method.
    stretch = volatility * normals[1] ** 2
    root = 1 + stretch + np.sqrt(stretch * (2 + stretch))
    odds = np.where(special.ndtr(normals[2]) < root / (1 + root), 1 / root, root)
    return np.where(crosses, before / (before + ahead / odds), np.inf)


def drift_passage(
    distance: np.ndarray,
    slope: Array,
    v: Array | float,
    q: Array | float,
    deviates_shape: tuple[int, ...],
    rng: Generator,
) -> np.ndarray:
    """Follow units whose slope wanders. Random numbers broadcast from `deviates_shape`.

    Steps are exact, and a bridge finds a crossing within one, so a few are enough.
    """
    lots = np.arange(np.prod(deviates_shape)).reshape(deviates_shape)
    arrays = np.broadcast_arrays(distance, slope, v, q, lots)
    found = np.where(arrays[0] > 0, np.inf, np.maximum(arrays[0], 0))
    cells: np.ndarray = np.flatnonzero((arrays[0] > 0) & (arrays[0] < np.inf))
    gap, slope, v, q, lot = (array.ravel()[cells] for array in arrays)
    need = np.minimum(gap / np.maximum(slope, TINY), np.cbrt(3 * gap**2 / q))
    clock: np.ndarray = np.zeros(len(cells))
    for _ in range(_MAX_STEPS):
        if not cells.size:
            break
        normals = rng.standard_normal((5, lots.size))[:, lot]
        step = _STEP * np.maximum(need, clock)
        turn = np.sqrt(q * step) * normals[3]
        own = np.sqrt(v * step + q * step**3 / 12) * normals[4]
        after = gap - (slope + turn / 2) * step - own
        # The curve between the ends strays from its chord as far as this bridge does.
        share = bridge_crossing(gap, after, v * step + q * step**3 / 48, normals)
        found.put(cells, clock + share * step)
        left = np.flatnonzero(share > 1)
        cells, gap, slope, v, q, lot, need, clock = (
            x[left] for x in (cells, after, slope + turn, v, q, lot, need, clock + step)
        )
    return found
