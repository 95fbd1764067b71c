"""AR(1) noise, whose correlation decays with the time between a unit's readings."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from skdegrade._model.arrays import Array, namespace
from skdegrade._model.parameters import Parameter
from skdegrade._model.scatter.independent import Scatter
from skdegrade._model.track import Track


@dataclass(frozen=True)
class Autocorrelated(Scatter):
    correlation_time: Annotated[Array, Parameter(lambda s: 3 * s.gap, 1.5, held=True)]
    remembers: ClassVar[bool] = True

    def innovations(
        self, track: Track, residual: Array, damage: Array
    ) -> tuple[Array, Array]:
        kept, fresh = self._carry_over(track.gap, track.follows)
        earlier = track.before(residual) + track.offset
        return residual - kept * earlier, fresh * self.noise.scale(damage)

    def simulate(
        self, age: np.ndarray, damage: np.ndarray, rng: np.random.Generator
    ) -> Array:
        residual = np.asarray(super().simulate(age, damage, rng))
        track = Track.of(np.zeros(len(age)), age, np.zeros((1, len(age))))
        kept, fresh = self._carry_over(track.gap, track.follows)
        for row in np.flatnonzero(track.follows):
            earlier = residual[..., track.earlier[0, row] : age.searchsorted(age[row])]
            residual[..., row] *= fresh[..., row]
            residual[..., row] += kept[..., row] * earlier.mean(axis=-1)
        return residual

    def _carry_over(self, gap: Array, follows: Array) -> tuple[Array, Array]:
        """The share of the earlier residual that remains, and the new noise's scale."""
        xp = namespace(self.correlation_time)
        decay = xp.where(follows, xp.expm1(-gap / self.correlation_time), -1.0)
        return 1 + decay, xp.sqrt(-decay * (2 + decay))
