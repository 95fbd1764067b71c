"""A zero-mean vector autoregression: least squares, stability, simulation and filter.

`coef[lag - 1, i, j]` is the weight of variable j, `lag` steps ago, on variable i.
The variables are expected to have a variance of about 1, or of 0.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.linalg import block_diag, solve_discrete_lyapunov
from scipy.stats import invwishart

from skdegrade.environment._records import Floats, Ints

# Directions with less than this relative spread count as exactly collinear.
_RANK_TOLERANCE = 1e-5
# Independent VARs that add up, each as (coef, noise_cov). Their state stacks their last
# values, newest first.
Parts = list[tuple[Floats, Floats]]


def rows_with_lags(follows: NDArray[np.bool_], order: int) -> Ints:
    """The records that have `order` records right before them, with no gap."""
    rows = np.arange(len(follows))
    run_start = np.maximum.accumulate(np.where(follows, 0, rows))
    return rows[rows - run_start >= order]


def lagged_values(z: Floats, rows: Ints, order: int) -> Floats:
    """The `order` records before each of `rows`, side by side and newest first."""
    return z[rows[:, None] - np.arange(1, order + 1)].reshape(len(rows), -1)


def fit_autoregression(
    z: Floats, rows: Ints, order: int
) -> tuple[Floats, Floats, Floats]:
    """Regress `z[rows]` on its lags. Return coef, noise covariance and the noise."""
    n_variables = z.shape[1]
    lagged = lagged_values(z, rows, order)
    weights, _, rank, _ = np.linalg.lstsq(lagged, z[rows], rcond=_RANK_TOLERANCE)
    noise = z[rows] - lagged @ weights
    coef = weights.astype(float).reshape(order, n_variables, n_variables).mT
    return coef, noise.T @ noise / (len(rows) - rank), noise


def companion(coef: Floats) -> Floats:
    """The matrix that advances the stacked last values, newest first, by one step."""
    order, n_variables, _ = coef.shape
    matrix = np.eye(order * n_variables, k=-n_variables)
    matrix[:n_variables] = np.hstack(list(coef))
    return matrix


def state_covariance(coef: Floats, noise_cov: Floats) -> Floats:
    matrix = companion(coef)
    noise = np.pad(noise_cov, (0, len(matrix) - len(noise_cov)))
    return solve_discrete_lyapunov(matrix, noise)


def with_a_lag(coef: Floats) -> Floats:
    """The same process, written with at least one lag so that it has a state."""
    return coef if len(coef) else np.zeros((1, *coef.shape[1:]))


def autocovariances(coef: Floats, noise_cov: Floats, n_lags: int) -> Floats:
    """The covariance of z(t + lag) with z(t), for each lag from 0."""
    coef, n = with_a_lag(coef), len(noise_cov)
    advance, cov = companion(coef), state_covariance(coef, noise_cov)[:, :n]
    found = np.empty((n_lags, n, n))
    for lag in range(n_lags):
        found[lag], cov = cov[:n], advance @ cov
    return found


def limit_memory(
    coef: Floats, noise_cov: Floats, max_radius: float
) -> tuple[Floats, Floats, bool]:
    """Damp a process whose slowest mode exceeds `max_radius`, and say if it did."""
    radius = np.abs(np.linalg.eigvals(companion(coef))).max() if len(coef) else 0
    if radius <= max_radius:
        return coef, noise_cov, False
    lags = np.arange(1, len(coef) + 1)[:, None, None]
    coef = coef * (max_radius / radius) ** lags
    variance = np.diag(state_covariance(coef, noise_cov)).max()
    return coef, noise_cov / max(variance, 1.0), True


def square_root(covariance: Floats) -> Floats:
    # The symmetric root exists for singular matrices and moves smoothly with them, so
    # that nearby parameters turn the same random numbers into nearby paths.
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0)) @ axes.T


def draw_covariance(scatter: Floats, degrees: float, rng: Generator) -> Floats:
    """Draw from the inverse Wishart distribution, whose `scatter` may be singular."""
    root = square_root(scatter)
    standard = invwishart.rvs(degrees, np.eye(len(root)), random_state=rng)
    return root @ np.atleast_2d(standard) @ root


def simulate(
    coef: Floats,
    noise_cov: Floats,
    n_steps: int,
    n_paths: int,
    rng: Generator,
    state: Floats | None = None,
) -> Floats:
    """Paths from each one's `state`, or stationary, as (step, path, variable)."""
    order, n_variables, _ = coef.shape
    # Drawn in the order of time, so that a longer sample extends a shorter one.
    z = rng.standard_normal((order + n_steps, n_paths, n_variables))
    z[order:] = z[order:] @ square_root(noise_cov)
    if order == 0:
        return z
    if state is None:
        root = square_root(state_covariance(coef, noise_cov))
        state = np.hstack(list(z[:order])) @ root
    z[:order] = state.reshape(n_paths, order, n_variables).swapaxes(0, 1)[::-1]
    weights = list(enumerate(np.ascontiguousarray(coef.swapaxes(1, 2)), start=1))
    for step in range(order, len(z)):
        for lag, weight in weights:
            z[step] += z[step - lag] @ weight
    return z[order:]


def shared_covariance(noise: Floats, tick: Ints, noise_cov: Floats) -> Floats:
    """The part of `noise_cov` that different series have in common at one time."""
    _, slot, counts = np.unique(tick, return_inverse=True, return_counts=True)
    n_pairs = np.sum(counts * (counts - 1))
    if n_pairs == 0:
        return np.zeros_like(noise_cov)
    totals = np.column_stack([np.bincount(slot, column) for column in noise.T])
    between = (totals.T @ totals - noise.T @ noise) / n_pairs
    # In every direction the common part lies between none and all of the variance.
    root = square_root(noise_cov)
    whiten = np.linalg.pinv(root, rcond=_RANK_TOLERANCE, hermitian=True)
    shares, axes = np.linalg.eigh(whiten @ between @ whiten)
    return root @ (axes * np.clip(shares, 0, 1)) @ axes.T @ root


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
