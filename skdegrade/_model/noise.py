"""The error of one reading. A new kind is a class here, and its name in `NOISES`."""

from dataclasses import dataclass
from math import log, pi
from typing import Annotated, ClassVar, Literal

import numpy as np
import numpyro.distributions as dist
from scipy import special

from skdegrade._model.arrays import Array, namespace, special_functions
from skdegrade._model.parameters import Parameter, Part, Scales

# The least noise, as a share of the largest change. Without it, the posterior of
# noise-free readings has no bottom.
NOISE_FLOOR = 1e-4
# The exp-sinh rule for an integral from 0 to infinity.
_EVEN = np.arange(-3, 3.1, 0.2)
_NODES = np.exp(np.pi / 2 * np.sinh(_EVEN))
_WIDTHS = 0.2 * np.pi / 2 * np.cosh(_EVEN) * _NODES


def _dof_prior(scales: Scales) -> dist.Distribution:
    above_two = dist.transforms.AffineTransform(2.0, 1.0, dist.constraints.positive)
    return dist.TransformedDistribution(dist.Gamma(2.0, 0.1), above_two)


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
        return (z**2 + log(2 * pi)) * -0.5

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


@dataclass(frozen=True)
class Proportional(Noise):
    """Its SD is a floor, sigma, plus a share of the damage."""

    noise_share: Annotated[Array, Parameter(lambda s: 0.03, 1.5, held=True)]

    def scale(self, damage: Array) -> Array:
        return self.sigma + self.noise_share * damage


@dataclass(frozen=True)
class Student(Noise):
    """Student's t, which gives outliers little weight."""

    dof: Annotated[Array, Parameter(lambda s: 8.0, _dof_prior, held=True)]
    is_normal: ClassVar[bool] = False

    def log_density(self, z: Array) -> Array:
        xp, half = namespace(self.dof), self.dof.astype(float) / 2
        gammaln = special_functions(half).gammaln
        peak = gammaln(half + 0.5) - gammaln(half) - xp.log(2 * np.pi * half) / 2
        return peak - (self.dof + 1) / 2 * xp.log1p(z**2 / self.dof)

    def log_share_above(self, z: Array) -> Array:
        """Integrate the tail: JAX's incomplete beta function has no slope in dof."""
        xp, dof = namespace(z, self.dof), self.dof
        size = xp.where(z < 0, -z, z).astype(float)
        reach = (dof + size**2) / (dof * (size + 1))  # over which the density falls
        shape = (-1, *[1] * reach.ndim)
        further = size + reach * _NODES.reshape(shape)
        falls = ((dof + size**2) / (dof + further**2)) ** ((dof + 1) / 2)
        area = reach * xp.sum(falls * _WIDTHS.reshape(shape), axis=0)
        tail = self.log_density(size) + xp.log(area)
        return xp.where(z < 0, xp.log1p(-xp.exp(tail)), tail)

    def weight(self, z: Array) -> Array:
        return (self.dof + 1) / (self.dof + z**2)

    def quantile(self, share: np.ndarray) -> np.ndarray:
        return special.stdtrit(self.dof, share)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_t(self.dof.mT, shape)


NoiseName = Literal["normal", "student", "proportional"] | None
NOISES: dict[NoiseName, type[Noise]] = {
    "normal": Noise,
    "student": Student,
    "proportional": Proportional,
    None: Noise,  # exact readings: sigma is not fitted, and stays at its floor
}
