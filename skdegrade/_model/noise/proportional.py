"""Normal noise that grows with the damage."""

from dataclasses import dataclass
from typing import Annotated

from skdegrade._model.arrays import Array
from skdegrade._model.noise.normal import Noise
from skdegrade._model.parameters import Parameter


@dataclass(frozen=True)
class Proportional(Noise):
    """Its SD is a floor, sigma, plus a share of the damage."""

    noise_share: Annotated[Array, Parameter(lambda s: 0.03, 1.5, held=True)]

    def scale(self, damage: Array) -> Array:
        return self.sigma + self.noise_share * damage
