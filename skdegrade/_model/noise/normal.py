"""Normal noise of one size, from which the other kinds depart."""

from dataclasses import dataclass
from math import log, pi
from typing import Annotated, ClassVar

import numpy as np
from scipy import special

from skdegrade._model.arrays import Array, special_functions
from skdegrade._model.parameters import Parameter, Part

# The least noise, as a share of the largest change. Without it, the posterior of
# noise-free readings has no bottom.
NOISE_FLOOR = 1e-4


@dataclass(frozen=True)
class Noise(Part):
    """A reading's error is `scale` times z, which the other methods describe."""

    sigma: Annotated[
        Array, Parameter(lambda s: 0.05 * s.change, 2.0, power=1, floor=NOISE_FLOOR)
    ]

    is_normal: ClassVar[bool] = True  # as processes need

    def scale(self, damage: Array) -> Array:
        return self.sigma

    def log_density(self, z: Array) -> Array:
        return -(z**2 + log(2 * pi)) / 2

    def log_share_above(self, z: Array) -> Array:
        return special_functions(z).log_ndtr(-z)

    def weight(self, z: Array) -> Array | float:
        """The density's pull on z, as a share of a normal's."""
        return 1.0

    def quantile(self, share: np.ndarray) -> np.ndarray:
        return special.ndtri(share)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Return values of z, (draw, row, characteristic)."""
        return rng.standard_normal(shape)
