"""Units that wander about their mean path, on the clock of the mean damage m."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from numpy.random import Generator

from skdegrade._model.arrays import Array, namespace
from skdegrade._model.capped import Capped
from skdegrade._model.parameters import Parameter
from skdegrade._model.scatter import kalman
from skdegrade._model.scatter.independent import Outlook, Scatter
from skdegrade._model.scatter.passage import (
    bridge_crossing,
    drift_passage,
    quantile,
    wiener_has_passed,
)
from skdegrade._model.track import Past, Track

# Each typical value has a unit 10% off its path at the largest change.
VARIANCE = Parameter(lambda s: 0.01 * s.change, 2.0, power=1, held=True)
# Uncapped, smooth readings can have the mean path vanish and the drift do its work.
DRIFT = Parameter(
    lambda s: 0.03 / s.change,
    lambda s: Capped(0.03 / s.change, 2.0, 0.5 / s.change),
    power=-1,
    held=True,
)
# Wander outweighs noise of its size, as it does not average out over the readings.
_PERSISTENCE = 4.0


@dataclass(frozen=True)
class Process(Scatter):
    """The damage Z(m) has the mean m, and the variance v m + q m^3 / 3."""

    remembers: ClassVar[bool] = True
    wanders: ClassVar[bool] = True
    spreads_lives: ClassVar[bool] = True

    @property
    def v(self) -> Array | float:
        return getattr(self, "process_variance", 0.0)

    @property
    def q(self) -> Array | float:
        return getattr(self, "drift_variance", 0.0)

    @property
    def system(self) -> kalman.System:
        return kalman.System(self.v, self.q, has_ar1=False)

    def errors(self, track: Track, damage: Array) -> kalman.Errors:
        return kalman.Errors(self.scale(damage) ** 2)

    def variance(self, damage: Array) -> Array:
        return self.v * damage + self.q * damage**3 / 3

    def innovations(
        self, track: Track, residual: Array, damage: Array
    ) -> tuple[Array, Array]:
        errors = self.errors(track, damage)
        residual, damage = (x.astype(float, copy=False) for x in (residual, damage))
        new, variance = kalman.innovations(self.system, track, residual, damage, errors)
        return new, namespace(variance).sqrt(variance)

    def level(self, damage: Array) -> Array:
        return (self.scale(damage) ** 2 + _PERSISTENCE * self.variance(damage)) ** 0.5

    def outlook(
        self, past: Past, age: np.ndarray, damage: Array, deviates: np.ndarray | None
    ) -> Outlook:
        mean: Array = np.zeros(1)
        variance, ahead = self.variance(damage), damage
        if past.age.size:
            state = self._smoother(past, age).at(damage)
            mean, variance = state.mean[0], np.maximum(state.covariance[0][0], 0)
            ahead = np.maximum(damage - past.damage[..., -1:], 0) * (age > past.age[-1])
        if deviates is not None:
            mean = mean + self._deviation(variance, ahead, deviates)
        return Outlook(mean, 0.0, self.scale(damage))

    def simulate(
        self, past: Past, age: np.ndarray, damage: np.ndarray, rng: Generator
    ) -> Array:
        level, _ = self._given(past, age, damage, rng)
        return level + super().simulate(past, age, damage, rng)

    def passage(
        self, past: Past, distance: np.ndarray, deviates: np.ndarray, rng: Generator
    ) -> Array:
        if not past.age.size:
            return self._onward(distance, np.ones(1), deviates, rng)
        level, slope = self._given(past, past.age[:0], past.damage[..., :0], rng, True)
        clock = np.concatenate([0 * past.damage[..., :1], past.damage], -1)
        gaps = distance - clock
        gaps[..., 1:] -= self.sign * level
        steps = np.maximum(np.diff(clock), 0)
        spread = 0 * steps if self.monotone else self.v * steps + self.q * steps**3 / 48
        randoms = rng.standard_normal((3, *steps.shape))
        share = bridge_crossing(gaps[..., :-1], gaps[..., 1:], spread, randoms)
        within = clock[..., :-1] + np.minimum(share, 1) * steps
        crossed = np.where(share <= 1, within, np.inf)
        onward = self._onward(gaps[..., -1:], 1 + self.sign * slope, deviates, rng)
        first = np.minimum(crossed.min(-1, keepdims=True), clock[..., -1:] + onward)
        return np.where(distance > 0, first, distance)

    def _deviation(self, variance: Array, ahead: Array, deviates: np.ndarray) -> Array:
        """A level's distance from its mean. `ahead` is the damage past all readings."""
        return np.sqrt(variance) * deviates[0]

    def _increments(self, steps: np.ndarray, rng: Generator) -> tuple[Array, Array]:
        """Return what each step adds to the level and to the slope, from a flat one."""
        own, turn = rng.standard_normal((2, *steps.shape))
        turn *= np.sqrt(self.q * steps)
        own *= np.sqrt(self.v * steps + self.q * steps**3 / 12)
        return own + turn * steps / 2, turn

    def _onward(
        self, distance: np.ndarray, slope: Array, deviates: np.ndarray, rng: Generator
    ) -> Array:
        """Return the further mean damage until Z has first risen by `distance`."""
        return drift_passage(distance, slope, self.v, self.q, deviates.shape, rng)

    def _smoother(self, past: Past, age: np.ndarray) -> kalman.Smoother:
        errors = self.errors(past.track, past.damage)
        return kalman.Smoother(self.system, past, errors, age)

    def _draw_errors(self, past: Past, rng: Generator) -> Array:
        return self.scale(past.damage) * rng.standard_normal(past.damage.shape)

    def _given(
        self,
        past: Past,
        age: np.ndarray,
        damage: Array,
        rng: Generator,
        of_readings: bool = False,
    ) -> tuple[Array, Array]:
        """Draw the levels at sorted ages, and the slope at the last reading.

        With `of_readings`, the levels at the readings come first. A path is drawn with
        no regard to them, and then moved by the smoothed gap between its readings and
        the real ones.
        """
        ages, count = np.concatenate([past.age, age]), len(past.age)
        clock = np.concatenate([past.damage, damage], -1)
        order = np.argsort(ages, kind="stable")
        steps = np.maximum(np.diff(clock[..., order], prepend=0), 0)
        rises, turns = self._increments(steps, rng)
        slopes = np.cumsum(turns, -1)
        free = np.cumsum(rises + (slopes - turns) * steps, -1)[..., np.argsort(order)]
        if not count:
            return free, slopes[..., -1:]
        noise = self._draw_errors(past, rng)
        gap = past._replace(residual=past.residual - free[..., :count] - noise)
        wanted = np.s_[0 if of_readings else count :]
        smoother = self._smoother(gap, ages[wanted])
        level = free[..., wanted] + smoother.at(clock[..., wanted]).mean[0]
        slope = slopes[..., np.argsort(order)[count - 1], None]
        return level, slope + (smoother.last.mean[1] if np.ndim(self.q) else 0)


@dataclass(frozen=True)
class Wiener(Process):
    process_variance: Annotated[Array, VARIANCE]

    def _onward(
        self, distance: np.ndarray, slope: Array, deviates: np.ndarray, rng: Generator
    ) -> Array:
        return self.v * quantile(wiener_has_passed, distance / self.v, deviates)


@dataclass(frozen=True)
class Drift(Process):
    drift_variance: Annotated[Array, DRIFT]


@dataclass(frozen=True)
class WienerAndDrift(Process):
    process_variance: Annotated[Array, VARIANCE]
    drift_variance: Annotated[Array, DRIFT]
