"""AR(1) noise, whose correlation decays with the time between a unit's readings."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from numpy.random import Generator

from skdegrade._model.arrays import Array, namespace
from skdegrade._model.parameters import Parameter
from skdegrade._model.scatter.independent import Outlook, Scatter
from skdegrade._model.track import Past, Track


@dataclass(frozen=True)
class Autocorrelated(Scatter):
    correlation_time: Annotated[Array, Parameter(lambda s: 3 * s.gap, 1.5, held=True)]
    remembers: ClassVar[bool] = True

    def innovations(
        self, track: Track, residual: Array, damage: Array
    ) -> tuple[Array, Array]:
        share = self._own_share(damage)
        kept, fresh = self._carry_over(track.gap, track.follows, share)
        earlier = track.before(residual) + track.offset
        return residual - kept * earlier, fresh * self.scale(damage)

    def outlook(
        self, past: Past, age: np.ndarray, damage: Array, deviates: np.ndarray | None
    ) -> Outlook:
        """Rows after the last reading carry its noise on. Fitted values have none."""
        if not past.age.size:
            return Outlook(0.0, 0.0, self.scale(damage))
        last = self._last_read(past)
        at_last = past.track.observed & (past.age == last)
        at_last = at_last / np.maximum(at_last.sum(axis=1, keepdims=True), 1)
        residual = (at_last * past.residual).sum(axis=-1, keepdims=True)
        gap = np.maximum(age - last, 0)
        kept, fresh = self._carry_over(gap, gap > 0, self._own_share(damage))
        return Outlook(0.0, kept * residual, fresh * self.scale(damage))

    def simulate(
        self, past: Past, age: np.ndarray, damage: np.ndarray, rng: Generator
    ) -> Array:
        residual = np.asarray(super().simulate(past, age, damage, rng))
        track = Track.of(np.zeros(len(age)), age, np.zeros((1, len(age))))
        kept, fresh = self._carry_over(track.gap, track.follows)
        for row in np.flatnonzero(track.follows):
            earlier = residual[..., track.earlier[0, row] : age.searchsorted(age[row])]
            residual[..., row] *= fresh[..., row]
            residual[..., row] += kept[..., row] * earlier.mean(axis=-1)
        if not past.age.size:
            return residual
        # Later rows give up their share of the noise at the last reading, for its own.
        _, carried, _ = Autocorrelated.outlook(self, past, age, damage, None)
        last = self._last_read(past)
        later = age > last
        first = later.argmax(axis=1)[:, None]
        kept, fresh = self._carry_over(np.maximum(age[first] - last, 0), later.any())
        lasting, _ = self._carry_over(np.maximum(age - age[first], 0), later)
        opening = np.take_along_axis(residual, first[None], -1)
        return residual + carried - (1 - fresh) * lasting * opening

    @staticmethod
    def _last_read(past: Past) -> np.ndarray:
        return np.where(past.track.observed, past.age, -np.inf).max(axis=1)[:, None]

    def _own_share(self, damage: Array) -> Array | float:
        """Of the variance: a shared error is new each time."""
        if self.shared_sd is None:
            return 1.0
        return (self.noise.scale(damage) / self.scale(damage)) ** 2

    def _carry_over(
        self, gap: Array, follows: Array | np.bool_, share: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """The share of the earlier residual that remains, and the new noise's scale."""
        xp = namespace(self.correlation_time)
        decay = xp.where(follows, xp.expm1(-gap / self.correlation_time), -1.0)
        if self.shared_sd is not None:
            decay = decay * share + (share - 1)
        return 1 + decay, xp.sqrt(-decay * (2 + decay))
