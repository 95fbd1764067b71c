"""What the last records say of the weather that follows them.

The departures are a sum of independent VARs, each given as (coef, noise_cov). The
state stacks their last values, newest first.
"""

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag

from skdegrade.environment._autoregression import (
    companion,
    square_root,
    state_covariance,
)
from skdegrade.environment._records import Floats, Ints

Parts = list[tuple[Floats, Floats]]


def _dynamics(parts: Parts) -> tuple[Floats, Floats]:
    """The matrix that advances the state, and the state's stationary covariance."""
    return (
        block_diag(*(companion(coef) for coef, _ in parts)),
        block_diag(*(state_covariance(*part) for part in parts)),
    )


def _ahead(
    advance: Floats, stationary: Floats, mean: Floats, cov: Floats, n_steps: int
) -> tuple[Floats, Floats]:
    jump = np.linalg.matrix_power(advance, n_steps)
    return jump @ mean, stationary - jump @ (stationary - cov) @ jump.T


def filter_state(parts: Parts, tick: Ints, z: Floats) -> tuple[Floats, Floats]:
    """The state's mean and covariance at the last of the rising `tick`, by Kalman."""
    advance, stationary = _dynamics(parts)
    n = z.shape[1]
    observe = np.hstack([np.eye(n, n * len(coef)) for coef, _ in parts])
    mean, cov = np.zeros(len(advance)), stationary
    # The ridge allows for covariates that are constant or collinear.
    ridge = 1e-10 * np.eye(n)
    for n_steps, value in zip(np.diff(tick, prepend=tick[0]), z, strict=True):
        mean, cov = _ahead(advance, stationary, mean, cov, n_steps)
        seen = observe @ cov
        gain = np.linalg.solve(seen @ observe.T + ridge, seen).T
        mean, cov = mean + gain @ (value - observe @ mean), cov - gain @ seen
        cov = (cov + cov.T) / 2
    return mean, cov


def draw_states(
    parts: Parts, known: tuple[Floats, Floats], steps_since: Floats, rng: Generator
) -> list[Floats]:
    """Each part's state for each path: stationary if it begins before the `known`."""
    advance, stationary = _dynamics(parts)
    states = rng.standard_normal((len(steps_since), len(advance)))
    gaps = np.maximum(steps_since, -1)
    by_gap = np.argsort(gaps, kind="stable")
    for paths in np.split(by_gap, np.flatnonzero(np.diff(gaps[by_gap])) + 1):
        mean, cov = np.zeros(len(advance)), stationary
        if (gap := int(gaps[paths[0]])) >= 0:
            mean, cov = _ahead(advance, stationary, *known, gap)
        states[paths] = mean + states[paths] @ square_root(cov)
    sizes = [len(coef) * len(noise_cov) for coef, noise_cov in parts]
    return np.split(states, np.cumsum(sizes)[:-1], axis=1)
