"""A Wiener or drift process that is read with AR(1) noise."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skdegrade._model.arrays import Array, namespace
from skdegrade._model.scatter.autocorrelated import Autocorrelated
from skdegrade._model.scatter.independent import Outlook
from skdegrade._model.scatter.kalman import Errors, System
from skdegrade._model.scatter.wandering import Drift, Process, Wiener, WienerAndDrift
from skdegrade._model.track import Past, Track


@dataclass(frozen=True)
class WithAR1(Process, Autocorrelated):
    """Readings repeated at one time have independent errors instead."""

    @property
    def system(self) -> System:
        return System(self.v, self.q, has_ar1=True)

    def errors(self, track: Track, damage: Array) -> Errors:
        xp = namespace(self.correlation_time)
        kept, _ = self._carry_over(track.gap / track.n_repeats, track.follows)
        loading = self.noise.scale(damage) * (track.n_repeats == 1)
        variance = self.scale(damage) ** 2 - loading**2
        carried = xp.where(track.observed, kept.astype(float), 1)
        return Errors(variance, loading, carried)

    def outlook(
        self, past: Past, age: np.ndarray, damage: Array, deviates: np.ndarray | None
    ) -> Outlook:
        if not past.age.size:
            return super().outlook(past, age, damage, deviates)
        gap = np.maximum(age - self._last_read(past), 0)
        kept, _ = self._carry_over(gap, gap > 0)
        mean, covariance = self._smoother(past, age).at(damage, kept)
        loading = self.noise.scale(damage) * (gap > 0)
        z = 0 if deviates is None else deviates[0]
        # The readings fix the sum of level and noise better than either.
        sd = np.sqrt(np.maximum(covariance[0][0], 0))
        along = covariance[0][-1] / np.where(sd > 0, sd, 1)
        known = loading**2 * (1 - covariance[-1][-1] + along**2)
        scale = np.sqrt(np.maximum(self.scale(damage) ** 2 - known, 0))
        return Outlook(mean[0] + sd * z, loading * (mean[-1] + along * z), scale)

    def simulate(
        self, past: Past, age: np.ndarray, damage: np.ndarray, rng: Generator
    ) -> Array:
        levels, _ = self._given(past, age, damage, rng, of_readings=True)
        at_readings, level = np.split(levels, [len(past.age)], axis=-1)
        noise = past._replace(residual=past.residual - at_readings)
        return level + Autocorrelated.simulate(self, noise, age, damage, rng)

    def _draw_errors(self, past: Past, rng: Generator) -> Array:
        variance, loading, kept = self.errors(past.track, past.damage)
        assert loading is not None and kept is not None
        state, own = rng.standard_normal((2, *past.damage.shape))
        state *= np.sqrt(1 - kept**2)
        for row in range(1, len(past.age)):
            state[..., row] += kept[..., row] * state[..., row - 1]
        return loading * state + np.sqrt(variance) * own


@dataclass(frozen=True)
class WienerWithAR1(WithAR1, Wiener): ...


@dataclass(frozen=True)
class DriftWithAR1(WithAR1, Drift): ...


@dataclass(frozen=True)
class WienerAndDriftWithAR1(WithAR1, WienerAndDrift): ...
