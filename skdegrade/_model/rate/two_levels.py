"""A history of changing stress, summed up as the time spent at two levels.

A bend, or a factor's shift of a law, acts on each moment's stress, which a row of
exposure does not keep. But its columns are the transform of its stresses, and four
values of that fix two levels and their times, by Prony's method. This is exact for a
unit that was moved once, and Gauss's two-point rule for any other.
"""

from collections.abc import Callable

import numpy as np

_STEADY = 1e-7  # a relative variance of the rate, below which the stress was constant
_LEAST = 1e-9  # keeps the logs finite
_ENDS = [0, 1], [-1, -2]  # of a grid: the outermost nodes, and those next to them


def two_levels(
    log_exposure: Callable[[np.ndarray], np.ndarray], nodes: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the stresses, (2, law, row), and the log odds of the second, by time.

    `log_exposure` maps the laws' parameters, (point, law), to (point, row), and
    `nodes` has each one's grid. Return None if no row's stress has changed.
    """
    moves = np.diag([own[len(own) // 2 + 1] for own in nodes])
    each = [_along(log_exposure, move, moves) for move in moves]
    variance, stresses, log_odds = map(np.array, zip(*each, strict=True))
    if variance.max(initial=0) <= _STEADY:
        return None
    # The stress that changed most tells the levels apart.
    law, row = variance.argmax(axis=0), np.arange(variance.shape[1])
    stresses = np.moveaxis(stresses[law, ..., row], 0, -1)
    # Coarse grids can put a level far outside the history, whose ends the slopes show.
    lowest, highest = (
        (log_exposure(np.diag(outer)) - log_exposure(np.diag(inner)))
        / (outer - inner)[:, None]
        for outer, inner in (np.array([own[k] for own in nodes]).T for k in _ENDS)
    )
    return stresses.clip(lowest, highest), log_odds[law, row]


def _along(
    log_exposure: Callable[[np.ndarray], np.ndarray],
    move: np.ndarray,
    moves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the levels from the moments of z, a rate under the parameters `move`.

    The moments weigh time by 1 / z, so that they are read at the grid's middle, and z
    is scaled to have a mean of 1.
    """
    logs = log_exposure(np.outer([-1, 0, 1, 2], move))
    second, third = (
        np.expm1(logs[k] - k * logs[1] + (k - 1) * logs[0]) for k in (2, 3)
    )
    variance = np.maximum(second, _STEADY)
    middle = np.where(second > _STEADY, third - 3 * second, 0) / (2 * variance)
    offsets = middle + np.array([[-1], [1]]) * np.sqrt(middle**2 + variance)
    weights = np.abs(offsets[::-1]) / (offsets[1] - offsets[0])
    log_times = np.log(np.maximum(weights * (1 + offsets), _LEAST**2))

    # Each stress at the two levels: the line through its own rate against z.
    means = log_exposure(moves - move) - logs[0]
    slopes = np.expm1(log_exposure(moves) - logs[1] - means) / variance
    rates = np.maximum(1 + slopes * offsets[:, None], _LEAST)
    stresses = (means + np.log(rates)) / moves.diagonal()[:, None]
    return second, stresses, log_times[1] - log_times[0]
