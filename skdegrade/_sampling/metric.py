"""A linear change of coordinates under which the posterior is nearly round."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from jax import Array
from jax.tree_util import register_dataclass
from numpy.typing import NDArray
from scipy import linalg

Floats = NDArray[np.float64]
A = TypeVar("A", Floats, Array)

MAX_RANK = 32
# Keeps directions that the draws have not explored at the diagonal's scale.
RIDGE = 1e-2
MANY_COORDINATES = 500
MAX_SPAN = 150


@register_dataclass
@dataclass(frozen=True)
class Metric(Generic[A]):
    """``position = scale * (z + directions.T @ (stretch * (directions @ z)))``.

    A diagonal plus a few directions costs time linear in the number of parameters,
    where a dense matrix would be quadratic in the number of units.
    """

    scale: A
    directions: A
    stretch: A

    @staticmethod
    def diagonal(scale: Floats) -> "Metric[Floats]":
        rank = min(MAX_RANK, scale.size)
        return Metric(scale, np.zeros((rank, scale.size)), np.zeros(rank))

    def to_position(self, z: A) -> A:
        return self.scale * self._stretched(z, self.stretch)

    def to_round(self, position: A) -> A:
        return self._stretched(position / self.scale, 1 / (1 + self.stretch) - 1)

    def to_position_gradient(self, gradient: A) -> A:
        return self._stretched(gradient, 1 / (1 + self.stretch) - 1) / self.scale

    def to_round_gradient(self, gradient: A) -> A:
        return self._stretched(gradient * self.scale, self.stretch)

    def _stretched(self, z: A, stretch: A) -> A:
        return z + ((self.directions @ z.T).T * stretch) @ self.directions


def estimate_metric(draws: Floats, gradients: Floats, ridge: float = RIDGE) -> Metric:
    """The geometric mean of the draws' covariance and the gradients' inverse one.

    For a Gaussian posterior both are its covariance, and their errors cancel, so far
    fewer draws are needed than for the covariance alone. The method is nutpie's
    low-rank adaptation. A version in JAX would compile anew for each number of draws.
    """
    # Chains that run away must end in a warning about them, not in an overflow here.
    draws, gradients = (np.nan_to_num(x).clip(-1e50, 1e50) for x in (draws, gradients))
    draws = draws - draws.mean(axis=0)
    gradients = gradients - gradients.mean(axis=0)
    tiny = np.finfo(float).tiny ** 0.25
    scale = np.sqrt((draws.std(axis=0) + tiny) / (gradients.std(axis=0) + tiny))
    draws, gradients = draws / scale, gradients * scale
    n_draws, size = draws.shape
    if size > MANY_COORDINATES:
        span = _least_round(gradients - draws, min(n_draws // 2, MAX_SPAN))
    elif 2 * n_draws < size:
        span = linalg.qr(np.vstack([draws, gradients]).T, mode="economic")[0]
    else:
        span = np.eye(size)
    draws, gradients = draws @ span, gradients @ span
    floor = ridge * np.eye(draws.shape[1])
    covariance = _geometric_mean(
        (draws.T @ draws + floor) / n_draws, (gradients.T @ gradients + floor) / n_draws
    )
    variances, vectors = linalg.eigh(covariance)
    variances = np.clip(variances, 1e-12, 1e12)
    kept = np.argsort(-np.abs(np.log(variances)))[:MAX_RANK]
    metric = Metric.diagonal(scale)
    metric.directions[: kept.size] = (span @ vectors[:, kept]).T
    metric.stretch[: kept.size] = np.sqrt(variances[kept]) - 1
    return metric


def _least_round(misses: Floats, count: int) -> Floats:
    """The directions in which gradients differ most from those of a round Gaussian.

    Few draws of many coordinates look stretched by chance in most directions that they
    span. In far fewer directions than draws, they do not.
    """
    weights = linalg.eigh(misses @ misses.T)[1][:, -count:]
    return linalg.qr(misses.T @ weights, mode="economic")[0]


def _geometric_mean(covariance: Floats, precision: Floats) -> Floats:
    """The matrix S with ``S @ precision @ S == covariance``."""
    values, vectors = linalg.eigh(precision)
    root = np.sqrt(np.maximum(values, 1e-12 * values[-1]))
    projected = vectors.T @ covariance @ vectors
    inner, rotation = linalg.eigh(root[:, None] * projected * root)
    half = (vectors / root) @ rotation * np.maximum(inner, 0) ** 0.25
    return half @ half.T
