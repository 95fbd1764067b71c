"""A Kalman filter and smoother for a unit's departure from its mean path.

The state has a level and, if they are in use, a slope and AR(1) noise. The clock of the
first two is the mean damage. Vectors and matrices are lists of arrays, or of the
numbers 0 and 1, which cost nothing.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from skdegrade._model.arrays import Array, namespace, scan
from skdegrade._model.track import Past, Track

Vector = Sequence[Any]
Matrix = Sequence[Vector]


class Errors(NamedTuple):
    """A reading is the level, plus `loading` times the AR(1) state, plus noise."""

    variance: Array  # of that noise
    loading: Array | None = None
    kept: Array | None = None  # the AR(1) state's correlation with the row before


class State(NamedTuple):
    """A normal distribution; or, in the smoother's way back, de Jong's r and N."""

    mean: Vector
    covariance: Matrix

    @classmethod
    def zero(cls, size: int, like: Array) -> "State":
        zero = namespace(like).zeros_like(like)
        return cls([zero] * size, [[zero] * size] * size)

    def mapped(self, matrix: Matrix, added: Matrix | None = None) -> "State":
        """Multiply the state by `matrix`, and add to its covariance."""
        half = [[_dot(row, column) for column in self.covariance] for row in matrix]
        covariance = [[0] * len(matrix) for _ in matrix]
        for i, k in _upper(len(matrix)):
            extra = 0 if added is None else added[i][k]
            entry = _dot([*half[i], 1], [*matrix[k], extra])
            covariance[i][k] = covariance[k][i] = entry
        return State([_dot(row, self.mean) for row in matrix], covariance)


class Update(NamedTuple):
    """What one reading does to the state."""

    innovation: Array
    variance: Array
    gain: Vector
    state: State


class System(NamedTuple):
    """The level gains a variance of `v` for each unit of damage, and the slope `q`."""

    v: Array | float
    q: Array | float  # a plain 0 leaves the slope out
    has_ar1: bool

    @property
    def has_slope(self) -> bool:
        return not isinstance(self.q, float)

    @property
    def size(self) -> int:
        return 1 + self.has_slope + self.has_ar1

    def transition(self, step: Array, kept: Any = 1) -> tuple[Matrix, Matrix]:
        """Return the matrices that move the state, and that add to its covariance."""
        each = range(self.size)
        moves: list[list[Any]] = [[int(i == k) for k in each] for i in each]
        adds: list[list[Any]] = [[0 for _ in each] for _ in each]
        adds[0][0] = self.v * step
        if self.has_slope:
            moves[0][1], adds[1][1] = step, self.q * step
            adds[0][1] = adds[1][1] * step / 2
            adds[0][0] = adds[0][0] + adds[0][1] * step / 1.5
        if self.has_ar1:
            moves[-1][-1], adds[-1][-1] = kept, 1 - kept**2
        return moves, adds

    def loadings(self, on_ar1: Any) -> Vector:
        own = [1, 0] if self.has_slope else [1]
        return [*own, on_ar1] if self.has_ar1 else own

    def read(
        self,
        state: State,
        step: Array,
        residual: Array,
        observed: Array,
        errors: Errors,
    ) -> Update:
        """Move on by `step`, and take in a reading."""
        mean, covariance = state.mapped(*self.transition(step, errors.kept))
        loadings = self.loadings(errors.loading)
        shared = [_dot(row, loadings) for row in covariance]
        new = residual - _dot(mean, loadings)
        variance = _dot(shared, loadings) + errors.variance
        precision = observed / variance
        gain = [part * precision for part in shared]
        left = [list(row) for row in covariance]
        for i, k in _upper(len(mean)):
            left[i][k] = left[k][i] = covariance[i][k] - gain[i] * shared[k]
        mean = [own + share * new for own, share in zip(mean, gain, strict=True)]
        return Update(new, variance, gain, State(mean, left))


def _dot(left: Vector, right: Vector) -> Any:
    total: Any = 0
    for a, b in zip(left, right, strict=True):
        if type(a) is int:
            term = b if a else 0
        else:
            term = a * b if type(b) is not int else a if b else 0
        if type(total) is int and not total:
            total = term
        elif type(term) is not int or term:
            total = total + term
    return total


@cache
def _upper(size: int) -> list[tuple[int, int]]:
    return [(i, k) for i in range(size) for k in range(i, size)]


def steps_of(track: Track, damage: Array) -> Array:
    """Return the mean damage since each row's unit was last read, by step."""
    xp, clock = namespace(damage), track.by_step(damage)
    earlier = xp.concatenate([xp.zeros_like(clock[:1]), clock[:-1]])
    return xp.maximum(clock - track.goes_on(clock) * earlier, 0)


def innovations(
    system: System, track: Track, residual: Array, damage: Array, errors: Errors
) -> tuple[Array, Array]:
    """Return each residual less its forecast, and that forecast's variance."""
    xp, upper = namespace(residual, damage), np.triu_indices(system.size)
    place = np.zeros((system.size,) * 2, int)
    place[upper] = place[upper[::-1]] = system.size + np.arange(len(upper[0]))

    def step(flat: tuple, row: tuple) -> tuple[tuple, tuple]:
        goes_on, gone, residual, observed, *errors = row
        if xp is not np or not goes_on.all():
            flat = tuple(goes_on * part for part in flat)
        state = State(flat[: system.size], [[flat[k] for k in own] for own in place])
        found = system.read(state, gone, residual, observed, Errors(*errors))
        mean, covariance = found.state
        return (*mean, *(covariance[i][k] for i, k in _upper(len(mean)))), found[:2]

    residual, damage, *used = xp.broadcast_arrays(
        residual, damage, *(part for part in errors if part is not None)
    )
    steps = steps_of(track, damage)
    rows = map(track.by_step, (residual, track.observed, *used))
    start = (xp.zeros_like(steps[0]),) * (place.max() + 1)
    new, variance = scan(step, start, (track.goes_on(steps), steps, *rows))
    return track.by_row(new), track.by_row(variance)


class Smoother:
    """One unit's state at some ages, given its readings. Arrays are (draw, J, row)."""

    def __init__(
        self, system: System, past: Past, errors: Errors, age: np.ndarray
    ) -> None:
        self.system, self.place = system, past.age.searchsorted(age, side="right")
        shape, count = past.damage.shape, len(past.age)
        none = State.zero(system.size, past.damage[..., :1])
        stretches = [none.mean[0], past.damage, past.damage[..., -1:]]
        self.clock = np.concatenate(stretches, -1)
        steps, wanted = np.maximum(np.diff(self.clock), 0), set(self.place.tolist())

        def errors_at(row: int) -> Errors:
            own = (
                x if x is None else np.broadcast_to(x, shape)[..., row, None]
                for x in errors
            )
            return Errors._make(own)

        # Place i is after i readings, and before the others.
        self.last, self.states, updates = none, {0: none}, {}
        for row in range(count):
            step, residual, observed = (
                x[..., row, None] for x in (steps, past.residual, past.track.observed)
            )
            update = system.read(self.last, step, residual, observed, errors_at(row))
            self.last = update.state
            if row + 1 in wanted:
                self.states[row + 1] = self.last
            if row >= self.place.min(initial=count):
                updates[row] = update[:3]
        # What the later readings say of the state, but for the step to the next.
        later, self.later = none, {count: none}
        for row, (new, variance, gain) in reversed(updates.items()):
            own = errors_at(row)
            precision = past.track.observed[:, row, None] / variance
            loadings = system.loadings(own.loading)
            unread = [
                [_dot([int(i == k), a], [1, -g]) for k, g in enumerate(gain)]
                for i, a in enumerate(loadings)
            ]
            told = State([new * precision], [[precision]])
            told = told.mapped([[a] for a in loadings])
            r, n = later.mapped(unread, told.covariance)
            later = State([a + b for a, b in zip(r, told.mean, strict=True)], n)
            later = self._back(later, 0 * new, own.kept)
            if row in wanted:
                self.later[row] = later
            later = self._back(later, steps[..., row, None], 1)

    def at(self, damage: Array, kept: Any = 1) -> State:
        """Return the state at each age. `kept` is of the AR(1) noise last read."""
        since = np.maximum(damage - self.clock[..., self.place], 0)
        until = np.maximum(self.clock[..., self.place + 1] - damage, 0)
        state = self._taken(self.states).mapped(*self.system.transition(since, kept))
        told = self._back(self._taken(self.later), until, 1).mapped(state.covariance)
        return State(
            [a + b for a, b in zip(state.mean, told.mean, strict=True)],
            [
                [a - b for a, b in zip(*rows, strict=True)]
                for rows in zip(state.covariance, told.covariance, strict=True)
            ],
        )

    def _back(self, later: State, step: Array, kept: Any) -> State:
        moves, _ = self.system.transition(step, kept)
        return later.mapped(list(zip(*moves, strict=True)))

    def _taken(self, states: dict[int, State]) -> State:
        each = zip(*(states[i] for i in self.place), strict=True)
        return State._make(list(np.concatenate(parts, -1)) for parts in each)
