"""What the data may add to a path's formula: a spline's turns, and a break-in.

The spline is quadratic in the logs of tau and of the damage. Its slope there is the
local exponent of a power law, and is positive, so the path always rises. The knots lie
at levels of damage, which the readings show whatever each unit's pace or stress.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from types import ModuleType
from typing import Any

import numpy as np

from skdegrade._model.arrays import Array

# Logs of shares of the largest change. No reading gets near the last, so the prior
# alone speaks for the turn towards it.
_KNOTS = (2 * np.log(np.array([1, 2, 3, 4, 5, 6, 10]) / 6)).tolist()
_AT_GAMMA, _AT_LARGEST = 3, 5
# Each is the log of the exponent at a knot, over that at the knot before.
TURNS = tuple(f"turn{k}" for k in range(1, len(_KNOTS)))
BREAK_IN = ("break_in", "break_in_damage")


def _pieces(turns: Sequence[Array], xp: ModuleType) -> tuple[list, list, Any]:
    """Return the slope at each knot, the widths between them, and the first's place."""
    logs = [0 * turns[0], *accumulate(turns)]
    slopes = [xp.exp(own - logs[_AT_GAMMA]) for own in logs]
    each = zip(pairwise(_KNOTS), pairwise(slopes), strict=True)
    widths = [2 * (high - low) / (a + b) for (low, high), (a, b) in each]
    return slopes, widths, -sum(widths[:_AT_LARGEST])


def splined(height: Array, turns: Sequence[Array], xp: ModuleType) -> Array:
    """Turn a power of tau. A height of 1 stays, and so does any if the turns are 0."""
    slopes, widths, first = _pieces(turns, xp)
    left = xp.log(height + 1e-30) - first
    total = _KNOTS[0] + slopes[0] * left
    each = zip(pairwise(slopes), widths, strict=True)
    bends = [0, *((b - a) / (2 * width) for (a, b), width in each), 0]
    # Past each knot, a square changes the bend. In place, NumPy is twice as quick.
    for (before, after), width in zip(pairwise(bends), [*widths, 0], strict=True):
        square = left.clip(0, np.inf)
        square *= square
        square *= after - before
        total += square
        left -= width
    return xp.exp(total.clip(-np.inf, 30))


def unsplined(height: np.ndarray, turns: Sequence[Array]) -> np.ndarray:
    slopes, widths, total = _pieces(turns, np)
    level = np.log(np.maximum(height, 0))
    pieces = zip(pairwise(slopes), widths, pairwise(_KNOTS), strict=True)
    for (a, b), width, ends in pieces:
        rise = level.clip(*ends) - ends[0]
        total = total + 2 * rise / (a + np.sqrt(a**2 + 2 * (b - a) / width * rise))
    total += np.minimum(level - _KNOTS[0], 0) / slopes[0]
    return np.exp(total + np.maximum(level - _KNOTS[-1], 0) / slopes[-1])


def before_break_in(change: Array, size: Array, reach: Array) -> np.ndarray:
    """Return the damage m at which m + size (1 - exp(-m / reach)) is `change`."""
    # From here Newton's steps all go one way, whichever the sign of the size.
    found = np.maximum(change - size, 0)
    with np.errstate(all="ignore"):
        for _ in range(12):
            left = size * np.exp(-found / reach)
            found = found - (found + size - left - change) / (1 + left / reach)
    return np.where(change > 0, found, change)
