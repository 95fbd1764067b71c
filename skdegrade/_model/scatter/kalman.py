"""A Kalman filter and smoother for a level and a slope that wander.

The clock is the mean damage. On it the level has a variance of `v` a step, and the
slope of `q`.
"""

from typing import NamedTuple

import numpy as np

from skdegrade._model.arrays import Array, namespace, scan
from skdegrade._model.track import Past, Track


class State(NamedTuple):
    """The normal distribution of a unit's departure from its path, and of its slope."""

    level: Array
    variance: Array
    slope: Array
    cross: Array
    slope_variance: Array

    def moved(self, step: Array, v: Array | float, q: Array | float) -> "State":
        cross = self.cross + step * self.slope_variance
        return State(
            self.level + step * self.slope,
            self.variance + step * (self.cross + cross + v + q * step**2 / 3),
            self.slope,
            cross + q * step**2 / 2,
            self.slope_variance + q * step,
        )

    def read(self, new: Array, precision: Array) -> "State":
        """Take in a reading that lies `new` above the level."""
        gain, slope_gain = self.variance * precision, self.cross * precision
        return State(
            self.level + gain * new,
            self.variance * (1 - gain),
            self.slope + slope_gain * new,
            self.cross * (1 - gain),
            self.slope_variance - slope_gain * self.cross,
        )


class Hindsight(NamedTuple):
    """What later readings say of a state: de Jong's r and N, which need no inverse."""

    level: Array
    weight: Array
    slope: Array
    cross: Array
    slope_weight: Array

    def before(self, step: Array) -> "Hindsight":
        cross = self.cross + step * self.weight
        return self._replace(
            slope=self.slope + step * self.level,
            cross=cross,
            slope_weight=self.slope_weight + step * (self.cross + cross),
        )

    def read(self, foreseen: State, new: Array, precision: Array) -> "Hindsight":
        left, turn = 1 - foreseen.variance * precision, foreseen.cross * precision
        cross = left * self.cross - turn * self.slope_weight
        weight = left * (left * self.weight - turn * self.cross) - turn * cross
        level = precision * new + left * self.level - turn * self.slope
        return self._replace(level=level, weight=precision + weight, cross=cross)

    def of(self, state: State) -> tuple[Array, Array]:
        """Return the mean and the variance of the level, given all readings."""
        own, cross = state.variance, state.cross
        known = own**2 * self.weight + 2 * own * cross * self.cross
        known += cross**2 * self.slope_weight
        mean = state.level + own * self.level + cross * self.slope
        return mean, np.maximum(own - known, 0)


def steps_of(track: Track, damage: Array) -> Array:
    """Return the mean damage since each row's unit was last read, by step."""
    xp, clock = namespace(damage), track.by_step(damage)
    earlier = xp.concatenate([xp.zeros_like(clock[:1]), clock[:-1]])
    return xp.maximum(clock - track.goes_on(clock) * earlier, 0)


def innovations(
    track: Track,
    residual: Array,
    damage: Array,
    noise: Array,
    v: Array | float,
    q: Array | float,
) -> tuple[Array, Array]:
    """Return each residual less its forecast, and that forecast's variance."""
    xp = namespace(residual, damage)
    residual, damage, noise = xp.broadcast_arrays(residual, damage, noise)
    # Without drift the slope stays 0, and a loop that leaves it out is much quicker.
    size = len(State._fields) if np.ndim(q) else 2

    def step(kept: tuple, row: tuple) -> tuple[tuple, tuple]:
        goes_on, gone, residual, noise, observed = row
        parts = [goes_on * part for part in kept] + [0.0] * (len(State._fields) - size)
        state = State(*parts).moved(gone, v, q)
        new, variance = residual - state.level, state.variance + noise
        return state.read(new, observed / variance)[:size], (new, variance)

    steps = steps_of(track, damage)
    rows = map(track.by_step, (residual, noise**2, track.observed))
    start = (xp.zeros_like(steps[0]),) * size
    new, variance = scan(step, start, (track.goes_on(steps), steps, *rows))
    return track.by_row(new), track.by_row(variance)


class Smoother:
    """One unit's state at any age, given its readings. Arrays are (draw, J, row)."""

    def __init__(
        self, past: Past, noise: Array, v: Array | float, q: Array | float
    ) -> None:
        self.v, self.q, self.age = v, q, past.age
        residual, damage, noise = np.broadcast_arrays(past.residual, past.damage, noise)
        nothing = np.zeros((*damage.shape[:-1], 1))
        self.clock = np.concatenate([nothing, damage, damage[..., -1:]], -1)
        steps = np.maximum(np.diff(self.clock), 0)
        states, surprises = [State(*[nothing] * 5)], []
        for row in range(len(self.age)):
            at = np.s_[..., row, None]
            foreseen = states[-1].moved(steps[at], v, q)
            precision = past.track.observed[at] / (foreseen.variance + noise[at] ** 2)
            new = residual[at] - foreseen.level
            surprises.append((foreseen, new, precision))
            states.append(foreseen.read(new, precision))
        later = [Hindsight(*[nothing] * 5)]
        for row, surprise in reversed(list(enumerate(surprises))):
            later.append(later[-1].before(steps[..., row + 1, None]).read(*surprise))
        # Place i is after i readings, and before the others.
        self.last, self.states, self.later = states[-1], states, later[::-1]

    def at(self, age: np.ndarray, damage: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of each row's level."""
        place = self.age.searchsorted(age, side="right")

        def taken(records: list) -> list[np.ndarray]:
            columns = zip(*(records[i] for i in place), strict=True)
            return [np.concatenate(column, -1) for column in columns]

        since = np.maximum(damage - self.clock[..., place], 0)
        until = np.maximum(self.clock[..., place + 1] - damage, 0)
        state = State(*taken(self.states)).moved(since, self.v, self.q)
        return Hindsight(*taken(self.later)).before(until).of(state)
