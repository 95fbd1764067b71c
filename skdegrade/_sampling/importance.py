"""Adaptive importance sampling, and the Pareto k that says whether to trust it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from skdegrade._sampling.gauss_newton import Peak
from skdegrade._sampling.interrupts import raise_if_interrupted
from skdegrade._sampling.metric import Floats
from skdegrade._sampling.proposal import Proposal

MAX_PARETO_K = 0.7  # Vehtari and others (2024)
LEAST_EFFECTIVE = 100
# The proposal is fitted to this power of the density, so that it covers the tails.
WIDENING = 0.85
MAX_ROUNDS = 20
PATIENCE = 4  # rounds, after which a hopeless proposal is given up


class Weighted(NamedTuple):
    positions: Floats
    log_weights: Floats
    n_effective: float
    pareto_k: float
    least_effective: float

    @property
    def is_sound(self) -> bool:
        has_enough = self.n_effective >= self.least_effective
        return self.pareto_k <= MAX_PARETO_K and has_enough


def importance_sample(
    log_density: Callable[[Floats], Floats],
    peak: Peak,
    wanted: float,
    rng: Generator,
    max_rounds: int | None = None,
) -> Weighted:
    """Propose from around a peak, until the draws are worth `wanted` exact ones.

    After each round the proposal is refitted, and all draws are weighed against the
    mixture of all proposals (Cornuet and others, 2012). If the weights end up poor,
    they are flattened, which at least leaves a spread of good fits.
    """
    n, wanted = len(peak.position), max(wanted, 1.5 * LEAST_EFFECTIVE)
    size = int(max(min(40 * n, 1000), wanted / 2, 300))
    proposals, least = [Proposal.around(*peak)], max(LEAST_EFFECTIVE, 0.75 * wanted)
    points, logs, of_all, fresh = np.empty((0, n)), np.empty(0), np.empty(0), 0.0
    while True:
        raise_if_interrupted()
        new = proposals[-1].draw(size, rng)
        own, of_each = log_density(new), [own.log_density(new) for own in proposals]
        of_all = np.logaddexp(of_all, proposals[-1].log_density(points))
        of_all = np.append(of_all, np.logaddexp.reduce(of_each))
        points, logs = np.vstack([points, new]), np.append(logs, own)
        # A proposal flatters the draws that it was fitted to, but not its own.
        fresh = max(fresh, effective_size(own - of_each[-1]))
        log_weights = logs - of_all
        worth = min(effective_size(log_weights), fresh * len(proposals))
        found = Weighted(points, log_weights, worth, pareto_k(log_weights), least)
        is_hopeless = len(proposals) >= PATIENCE and fresh * MAX_ROUNDS < least
        if (
            (worth >= wanted and found.is_sound)
            or is_hopeless
            or len(proposals) == (max_rounds or MAX_ROUNDS)
        ):
            return found._replace(log_weights=tempered(log_weights, LEAST_EFFECTIVE))
        weights = special.softmax(tempered(WIDENING * logs - of_all, 5 * n + 20))
        proposals.append(proposals[-1].refitted(points, weights, rng))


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
