"""Adaptive importance sampling, and the Pareto k that says whether to trust it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from skdegrade._sampling.gauss_newton import Peak
from skdegrade._sampling.interrupts import raise_if_interrupted
from skdegrade._sampling.metric import Floats

MAX_PARETO_K = 0.7  # Vehtari and others (2024)
LEAST_EFFECTIVE = 100
DOF, MAX_COMPONENTS, EM_STEPS = 7.0, 6, 15
GOOD_EFFICIENCY = 0.35  # effective draws for each proposal
MAX_ROUNDS, MAX_REFITS = 20, 8


class Weighted(NamedTuple):
    positions: Floats
    log_weights: Floats
    n_effective: float
    pareto_k: float

    @property
    def is_sound(self) -> bool:
        return self.pareto_k <= MAX_PARETO_K and self.n_effective >= LEAST_EFFECTIVE


class _Mixture(NamedTuple):
    """Of multivariate t distributions."""

    shares: Floats
    centres: Floats
    roots: Floats  # Cholesky factors of the scale matrices

    def draw(self, count: int, rng: Generator) -> Floats:
        own = resample(np.log(self.shares), count, rng)
        z = rng.standard_normal((count, self.centres.shape[1]))
        z *= np.sqrt(DOF / rng.chisquare(DOF, (count, 1)))
        for k, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            z[own == k] = centre + z[own == k] @ root.T
        return z

    def log_parts(self, points: Floats) -> Floats:
        """Return each component's share of the density, up to a constant factor."""
        z = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).mT
        peaks = np.log(self.shares) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        power = (DOF + points.shape[1]) / 2
        return peaks[:, None] - power * np.log1p((z**2).sum(axis=-1) / DOF)

    def log_density(self, points: Floats) -> Floats:
        return np.logaddexp.reduce(self.log_parts(points))


def importance_sample(
    log_density: Callable[[Floats], Floats], peak: Peak, wanted: float, rng: Generator
) -> Weighted:
    """Propose from around a peak, until the draws are worth `wanted` exact ones.

    The proposal is refitted to all draws so far while that helps. Only those of the
    last proposal are returned, so that the fitting cannot flatter their weights.
    """
    n, wanted = len(peak.position), max(wanted, 1.5 * LEAST_EFFECTIVE)
    size = int(np.clip(max(40 * n, wanted / 2), 300, 2000))
    # In SDs from the peak, where that is a standard normal.
    proposals = [_Mixture(np.ones(1), np.zeros((1, n)), np.eye(n)[None])]
    points, logs, proposed = np.empty((0, n)), np.empty(0), []
    first, best = 0, 0.0
    for round_ in range(1, MAX_ROUNDS + int(wanted / size / GOOD_EFFICIENCY)):
        raise_if_interrupted()
        new = proposals[-1].draw(size, rng)
        points = np.vstack([points, new])
        logs = np.append(logs, log_density(peak.position + new @ peak.axes))
        proposed.append(proposals[-1])
        log_weights = logs[first:] - proposals[-1].log_density(points[first:])
        positions = peak.position + points[first:] @ peak.axes
        found = Weighted(
            positions, log_weights, effective_size(log_weights), pareto_k(log_weights)
        )
        is_enough, efficiency = (
            found.n_effective >= wanted,
            found.n_effective / len(positions),
        )
        is_hopeless = efficiency * size * (MAX_ROUNDS - round_) < wanted
        can_refit = len(proposals) <= MAX_REFITS and round_ < MAX_ROUNDS - 4
        if is_enough and (found.is_sound or not can_refit):
            break
        is_improving = (
            len(positions) == size and 1.2 * best < efficiency < GOOD_EFFICIENCY
        )
        if can_refit and (is_enough or is_hopeless or is_improving):
            of_all = np.logaddexp.reduce([own.log_density(points) for own in proposed])
            proposals.append(_refitted(points, logs - of_all, proposals[-1], rng))
            first, best = len(points), max(best, efficiency)
        elif efficiency * size * MAX_ROUNDS < LEAST_EFFECTIVE:
            break
    return found


def _refitted(
    points: Floats, log_weights: Floats, last: _Mixture, rng: Generator
) -> _Mixture:
    """Fit a mixture to weighted points by EM, with as many components as they bear."""
    n = points.shape[1]
    weights = special.softmax(tempered(log_weights, 5 * n + 20))
    worth = 1 / (weights**2).sum()

    def moments(own: Floats, guess: Floats) -> tuple[Floats, Floats]:
        """`guess` counts as n points, which keeps a few from flattening the result."""
        count, own = own.sum() ** 2 / (own**2).sum(), own / own.sum()
        gaps = points - own @ points
        return own @ points, (count * (own * gaps.T) @ gaps + n * guess) / (count + n)

    before = np.einsum("k,kij,klj->il", last.shares, last.roots, last.roots)
    centre, whole = moments(weights, before)
    count = int(np.clip(worth / (10 * n), 1, MAX_COMPONENTS))
    starts = points[rng.choice(len(points), count, replace=False, p=weights)]
    roots = np.linalg.cholesky([whole] * count)
    found = _Mixture(np.full(count, 1 / count), (starts + centre) / 2, roots)
    for _ in range(EM_STEPS if count > 1 else 1):
        belongs = weights * (special.softmax(found.log_parts(points), axis=0) + 1e-9)
        centres, scales = zip(*(moments(own, whole) for own in belongs), strict=True)
        found = _Mixture(
            belongs.sum(axis=1), np.array(centres), np.linalg.cholesky(scales)
        )
    return found


def pareto_k(log_weights: Floats) -> float:
    """Return the shape of the largest weights' tail (Zhang and Stephens, 2009)."""
    count = int(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights))))
    weights = np.sort(special.softmax(log_weights))[-count - 1 :]
    excess = weights[1:] - weights[0]
    if not (quartile := excess[count // 4]) > 1e-100:
        return np.inf
    grid = np.arange(1, 31 + int(np.sqrt(count)))
    rates = 1 / excess[-1] + (1 - np.sqrt(len(grid) / (grid - 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    profile = count * (np.log(-rates / shapes) - shapes - 1)
    return float(np.log1p(-(special.softmax(profile) @ rates) * excess).mean())


def effective_size(log_weights: Floats) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum())


def tempering(log_weights: Floats, wanted: float) -> float:
    """Return the largest power up to 1 of the weights that leaves `wanted` draws."""
    finite = log_weights[np.isfinite(log_weights)]
    wanted = min(wanted, len(finite) / 2)

    def surplus(log_power: float) -> float:
        return effective_size(np.exp(log_power) * (finite - finite.max())) - wanted

    if surplus(0.0) >= 0:
        return 1.0
    return float(np.exp(optimize.brentq(surplus, -np.log(np.ptp(finite)), 0.0)))


def tempered(log_weights: Floats, wanted: float) -> Floats:
    return tempering(log_weights, wanted) * log_weights


def resample(log_weights: Floats, count: int, rng: Generator) -> np.ndarray:
    """Pick positions by systematic resampling, in random order."""
    edges = np.cumsum(special.softmax(log_weights))
    points = (rng.random() + np.arange(count)) / count * edges[-1]
    return rng.permutation(edges[:-1].searchsorted(points, side="right"))
