"""Student's t noise, which gives outliers little weight."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
import numpyro.distributions as dist
from scipy import special

from skdegrade._model.arrays import Array, namespace, special_functions
from skdegrade._model.noise.normal import Noise
from skdegrade._model.parameters import Parameter, Scales

# The exp-sinh rule for an integral from 0 to infinity.
_EVEN = np.arange(-3, 3.1, 0.2)
_NODES = np.exp(np.pi / 2 * np.sinh(_EVEN))
_WIDTHS = 0.2 * np.pi / 2 * np.cosh(_EVEN) * _NODES


def _prior(scales: Scales) -> dist.Distribution:
    above_two = dist.transforms.AffineTransform(2.0, 1.0, dist.constraints.positive)
    return dist.TransformedDistribution(dist.Gamma(2.0, 0.1), above_two)


@dataclass(frozen=True)
class Student(Noise):
    dof: Annotated[Array, Parameter(lambda s: 8.0, _prior, held=True)]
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
