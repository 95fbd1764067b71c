"""How a unit's effects are correlated: freely, all alike, or through a few factors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution, constraints

from skdegrade._model.arrays import Array, Places, pick
from skdegrade._model.parameters import Values

LEAST_UNIQUE = 1e-6  # the share of an effect's variance that no factor explains
FEW_EFFECTS = 4


class Root(NamedTuple):
    """A Cholesky factor. Below the diagonal, entry (i, j) is left[i] @ right[j]."""

    diagonal: Array
    left: Array
    right: Array


@dataclass(frozen=True)
class Correlation(ABC):
    """A family of correlation matrices. A `site` is a value of its parameters."""

    size: int

    @property
    @abstractmethod
    def n_free(self) -> int:
        """The number of its parameters."""

    @abstractmethod
    def prior(self) -> Distribution:
        """The default prior of the site."""

    @abstractmethod
    def check(self, prior: Distribution) -> None:
        """Refuse a prior of the user's that does not suit the site."""

    @abstractmethod
    def root(self, site: Array) -> Root:
        """The matrix's Cholesky factor."""

    @abstractmethod
    def normal(self, site: Array, sd: Array) -> Distribution:
        """The distribution of one unit's effects."""

    @abstractmethod
    def report(self, site: Array, order: Places) -> Values:
        """What the posterior keeps, with the effects in this order."""


class _RootNormal(Distribution):
    """For a few effects: NumPyro's MultivariateNormal would spend longer on calling
    LAPACK than on the sums, and XLA cannot merge a loop that makes such a call.
    """

    support = constraints.real_vector
    pytree_data_fields = ("root",)

    def __init__(self, root: Array) -> None:
        self.root = root
        super().__init__(event_shape=root.shape[1:], validate_args=False)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jax.random.normal(key, self.shape(sample_shape)) @ self.root.T

    def log_prob(self, value: Array) -> Array:
        rest, found = list(jnp.moveaxis(value, -1, 0)), jnp.zeros(())
        for k, column in enumerate(self.root.T):
            z = rest.pop(0) / column[k]
            rest = [x - part * z for x, part in zip(rest, column[k + 1 :], strict=True)]
            found -= z**2 / 2 + jnp.log(np.sqrt(2 * np.pi) * column[k])
        return found


@dataclass(frozen=True)
class Full(Correlation):
    """Any matrix. The site is its Cholesky factor."""

    @property
    def n_free(self) -> int:
        return self.size * (self.size - 1) // 2

    def prior(self) -> Distribution:
        return dist.LKJCholesky(self.size, 1.0)

    def check(self, prior: Distribution) -> None:
        is_root = prior.support == constraints.corr_cholesky
        if not is_root or prior.shape() != (self.size, self.size):
            raise ValueError(
                f"Priors.correlation must be over Cholesky factors for {self.size} "
                f"unit effects, such as LKJCholesky({self.size}, 2.0)."
            )

    def root(self, site: Array) -> Root:
        return Root(jnp.sum(site * np.eye(self.size), axis=1), site, np.eye(self.size))

    def normal(self, site: Array, sd: Array) -> Distribution:
        root = sd[:, None] * site
        if self.size <= FEW_EFFECTS:
            return _RootNormal(root)
        return dist.MultivariateNormal(scale_tril=root, validate_args=False)

    def report(self, site: Array, order: Places) -> Values:
        root = pick(site, order)
        return {"correlation": root @ root.T}


class LowRank(NamedTuple):
    """The matrix diag(unique) + weight loadings loadings'. The weight may be < 0."""

    unique: Array
    loadings: Array  # (effect, factor)
    weight: Array | float

    def matrix(self) -> Array:
        return jnp.diag(self.unique) + self.weight * self.loadings @ self.loadings.T

    def shrinkage(self) -> Array:
        """The share of the factors' variance left by the first 0, 1, ... n effects."""
        own = self.loadings[:, :, None] * self.loadings[:, None]
        told = jnp.cumsum(own * (self.weight / self.unique)[:, None, None], axis=0)
        gain = np.eye(own.shape[1]) + jnp.pad(told, [(1, 0), (0, 0), (0, 0)])
        return 1 / gain if own.shape[1] == 1 else jnp.linalg.inv(gain)

    def root(self) -> Root:
        left = self.loadings
        shared = self.weight * jnp.sum(self.shrinkage()[:-1] * left[:, None], axis=-1)
        diagonal = jnp.sqrt(self.unique + jnp.sum(shared * left, axis=1))
        return Root(diagonal, left, shared / diagonal[:, None])


class _LowRankNormal(Distribution):
    """NumPyro's LowRankMultivariateNormal cannot have a negative weight."""

    support = constraints.real_vector
    pytree_data_fields = ("parts", "sd")

    def __init__(self, parts: LowRank, sd: Array) -> None:
        self.parts, self.sd = parts, sd
        super().__init__(event_shape=sd.shape, validate_args=False)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Array:
        normals = jax.random.normal(key, self.shape(sample_shape))
        return self.sd * (normals @ jnp.linalg.cholesky(self.parts.matrix()).T)

    def log_prob(self, value: Array) -> Array:
        (unique, loadings, weight), z = self.parts, value / self.sd
        # Woodbury's identity, arranged so that no large terms cancel.
        scores = (z / unique) @ loadings @ self.parts.shrinkage()[-1]
        misses = z - weight * scores @ loadings.T
        square = jnp.sum(misses**2 / unique, -1) + weight * jnp.sum(scores**2, -1)
        scales = np.sqrt(2 * np.pi) * self.sd * self.parts.root().diagonal
        return -square / 2 - jnp.sum(jnp.log(scales))


@dataclass(frozen=True)
class _Structured(Correlation):
    """A matrix whose cost is linear in its size."""

    @abstractmethod
    def parts(self, site: Array) -> LowRank: ...

    def root(self, site: Array) -> Root:
        return self.parts(site).root()

    def normal(self, site: Array, sd: Array) -> Distribution:
        return _LowRankNormal(self.parts(site), sd)


@dataclass(frozen=True)
class Exchangeable(_Structured):
    """One correlation for every pair, which is the site."""

    n_free = 1

    @property
    def least(self) -> float:
        return -1 / (self.size - 1)

    def prior(self) -> Distribution:
        return dist.Uniform(self.least, 1.0)

    def check(self, prior: Distribution) -> None:
        low = getattr(prior.support, "lower_bound", -np.inf)
        high = getattr(prior.support, "upper_bound", np.inf)
        if prior.shape() or low < self.least - 1e-6 or high > 1:
            raise ValueError(
                f"With correlation='exchangeable' and {self.size} unit effects, "
                f"Priors.correlation must be scalar and lie within {self.least:.3g} to "
                "1, such as Beta(2, 2)."
            )

    def parts(self, site: Array) -> LowRank:
        ones = jnp.ones(self.size)
        return LowRank((1 - site) * ones, ones[:, None], site.reshape(()))

    def report(self, site: Array, order: Places) -> Values:
        parts = self.parts(site)
        return {"correlation": parts.matrix(), "common_correlation": site.reshape(())}


@dataclass(frozen=True)
class Factor(_Structured):
    """Effects share a few normal factors.

    The site is standard normal. Each effect's row of it is shrunk into the unit ball,
    which makes a single loading about uniform on -1 to 1. Zeros above the diagonal stop
    the factors from turning; `aligned` then gives them their reported sign and order.
    """

    n_factors: int

    @property
    def places(self) -> tuple[np.ndarray, ...]:
        return np.tril_indices(self.size, 0, self.n_factors)

    @property
    def n_free(self) -> int:
        return len(self.places[0])

    def prior(self) -> Distribution:
        return dist.Normal().expand((self.n_free,))

    def check(self, prior: Distribution) -> None:
        raise ValueError(
            "Priors.correlation is given, but the loadings of correlation='factor' "
            "have a fixed prior. Leave it out, or use 'full' or 'exchangeable'."
        )

    def parts(self, site: Array) -> LowRank:
        scaled = site / np.sqrt(np.bincount(self.places[0]))[self.places[0]]
        rows = jnp.zeros((self.size, self.n_factors)).at[self.places].set(scaled)
        square = jnp.sum(rows**2, axis=1) + 1e-20
        shared = -(1 - LEAST_UNIQUE) * jnp.expm1(-square)
        return LowRank(1 - shared, rows * jnp.sqrt(shared / square)[:, None], 1.0)

    def report(self, site: Array, order: Places) -> Values:
        unique, loadings, _ = self.parts(site)
        parts = LowRank(pick(unique, order), pick(loadings, order), 1.0)
        return {"correlation": parts.matrix(), "loadings": parts.loadings}


def aligned(loadings: np.ndarray) -> np.ndarray:
    """Turn each draw, (..., effect, factor), to the draws' common principal axes.

    The factors come by falling variance, and each one's largest loading is positive.
    No correlation changes.
    """
    n_effects, n_factors = loadings.shape[-2:]
    columns = loadings.mT.reshape(-1, n_effects)
    variances, axes = np.linalg.eigh(columns.T @ columns)
    axes = (axes * np.sqrt(np.abs(variances)))[:, ::-1][:, :n_factors]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(n_factors)])
    left, _, right = np.linalg.svd(loadings.mT @ axes)
    return loadings @ left @ right
