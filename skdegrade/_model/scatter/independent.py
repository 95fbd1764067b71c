"""Readings with no memory of one another, from which the other kinds depart."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from skdegrade._model.arrays import Array, namespace
from skdegrade._model.noise import Noise
from skdegrade._model.parameters import Part
from skdegrade._model.track import Track


@dataclass(frozen=True)
class Scatter(Part):
    """Arrays are (..., characteristic, row). A residual is a reading less its path."""

    noise: Noise
    remembers: ClassVar[bool] = False  # if so, it needs each row's unit and time

    def innovations(
        self, track: Track, residual: Array, damage: Array
    ) -> tuple[Array, Array]:
        """Return what the earlier residuals do not foretell of each, and its scale."""
        return residual, self.noise.scale(damage)

    def log_density(self, track: Track, residual: Array, damage: Array) -> Array:
        """Return that of each reading, given its unit's earlier ones."""
        new, scale = self.innovations(track, residual, damage)
        return self.noise.log_density(new / scale) - namespace(scale).log(scale)

    def level(self, damage: Array) -> Array:
        """Roughly, the independent noise that would hide a path as well as this."""
        return self.noise.scale(damage)

    def simulate(
        self, age: np.ndarray, damage: np.ndarray, rng: np.random.Generator
    ) -> Array:
        """Return one unit's residuals at sorted ages."""
        return self.noise.draw(rng, damage.mT.shape).mT * self.noise.scale(damage)
