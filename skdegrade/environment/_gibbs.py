"""Posterior draws of a seasonal VAR.

Given the spread, Gibbs steps draw the mean and the VAR, under priors that are flat on
the mean's terms and on the stationary VARs, and Jeffreys's on the noise. The spread is
drawn first, from the large-sample normal around its fit. The joint likelihood would
tune it to the day-to-day changes, which in real weather have another season than the
values do.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy.linalg import cho_solve, solve_triangular

from skdegrade.environment._autoregression import (
    autocovariances,
    draw_covariance,
    lagged_values,
    limit_memory,
    square_root,
)
from skdegrade.environment._estimation import Design, Fit, Parameters, estimate
from skdegrade.environment._records import Floats, Ints
from skdegrade.environment._season import departures, spread_at

_WARMUP, _THINNING = 10, 2
_STATIONARY_TRIES = 50
_LONGEST_LAG = 1000
_MAX_VALUES = 50_000_000


def posterior_draws(
    design: Design, values: Floats, count: int, rng: Generator
) -> Iterator[Parameters]:
    """Draw the season and the VAR, and then the slow part from the yearly means."""
    fit, years = estimate(design, values), design.years
    draws = Gibbs(design, values, fit).draws(count, rng)
    if years is None:
        yield from draws
        return
    recorded = years.recorded(departures(design.terms, values, *fit.parameters[:2]))
    explained = years.explained(*fit.parameters[2:4], fit.shared_cov)
    for mean, spread, coef, noise_cov, _ in draws:
        slow, error = years.draw(recorded, explained, rng)
        yield Parameters(mean + spread * error, spread, coef, noise_cov, slow)


def _record_weights(tick: Ints, noise_cov: Floats, shared_cov: Floats) -> Floats:
    """What each record counts for: 1 alone, and 1 / n among n that share all noise."""
    whiten = np.linalg.pinv(square_root(noise_cov), rcond=1e-5, hermitian=True)
    share = np.linalg.eigvalsh(whiten @ shared_cov @ whiten).max()
    _, slot, counts = np.unique(tick, return_inverse=True, return_counts=True)
    return 1 / (1 + (counts[slot] - 1) * share)


class Gibbs:
    """A chain for the season and the VAR, which starts at their fit."""

    def __init__(self, design: Design, values: Floats, fit: Fit) -> None:
        terms, varies, tick, rows, _, max_radius, _ = design
        mean, spread, coef, noise_cov, _ = self.fitted = fit.parameters
        values = values - spread_at(terms, spread) * fit.offsets
        weights = _record_weights(tick[rows], noise_cov, fit.shared_cov)
        self.free = free = np.flatnonzero(spread[0] > 0)  # the others stay as they are
        self.mean, self.spread = mean[:, free], spread[:, free]
        self.terms, self.values = terms, values[:, free]
        self.rows, self.weights = rows, weights
        self.order, self.max_radius = len(coef), max_radius
        self.degrees = weights.sum() - self.order * len(free)
        self._check()

        squares = autocovariances(coef, noise_cov, min(len(rows), _LONGEST_LAG)) ** 2
        long_run = squares.sum(axis=0) + squares[1:].sum(axis=0).T
        self.error_root = square_root(long_run[free[:, None], free] / 2)
        scales = np.sqrt(weights)[:, None] / spread_at(terms[rows], self.spread)
        self.solvers = {
            j: np.linalg.pinv(terms[rows] * scales[:, [j]])
            for j, covariate in enumerate(free)
            if varies[covariate]
        }

    def draws(self, count: int, rng: Generator) -> Iterator[Parameters]:
        free, n = self.free, self.fitted.mean.shape[1]
        for number in range(count):
            mean, spread = (coef.copy() for coef in self.fitted[:2])
            coef, noise_cov = np.zeros((self.order, n, n)), np.zeros((n, n))
            if len(free):
                self._draw_spread(rng)
                for _ in range(_THINNING if number else _WARMUP):
                    drawn = self._sweep(rng)
                mean[:, free], spread[:, free] = self.mean, self.spread
                coef[:, free[:, None], free], noise_cov[free[:, None], free] = drawn
            yield Parameters(mean, spread, coef, noise_cov)

    def _check(self) -> None:
        n, remedy = len(self.free), "or use inference='bootstrap'."
        if (size := len(self.rows) * n * self.mean.size) > _MAX_VALUES:
            raise ValueError(
                f"inference='bayes' would hold {size:,} values (records x covariates "
                f"squared x seasonal terms), over the limit of {_MAX_VALUES:,}. List "
                f"fewer covariates, lower n_harmonics, {remedy}"
            )
        if self.degrees < n + 2:
            raise ValueError(
                "The units share their weather, which leaves history worth "
                f"{self.weights.sum():.0f} records: too few for inference='bayes'. "
                f"Give a longer record, lower order, {remedy}"
            )
        z = self._departures()[0]
        both = np.hstack([z[self.rows], lagged_values(z, self.rows, self.order)])
        if n and np.linalg.matrix_rank(both, rtol=1e-5) < both.shape[1]:
            raise ValueError(
                "inference='bayes' needs noise in each covariate that varies, but one "
                "follows exactly from the others or from its own past, as °F does "
                f"from °C. Leave it out of covariates=, {remedy}"
            )

    def _departures(self) -> tuple[Floats, Floats]:
        spread = spread_at(self.terms, self.spread)
        return (self.values - self.terms @ self.mean) / spread, spread

    def _sweep(self, rng: Generator) -> tuple[Floats, Floats]:
        coef, noise_cov = self._draw_autoregression(rng)
        # filters[lag] turns the departures of `lag` steps ago into white noise.
        whiten = np.linalg.inv(np.linalg.cholesky(noise_cov))
        filters = whiten @ np.concatenate([np.eye(len(whiten))[None], -coef])
        self._draw_mean(filters, rng)
        return coef, noise_cov

    def _noise(self, z: Floats, filters: Floats) -> Floats:
        now = z[self.rows] @ filters[0].T
        for lag in range(1, len(filters)):
            now += z[self.rows - lag] @ filters[lag].T
        return now * np.sqrt(self.weights)[:, None]

    def _draw_autoregression(self, rng: Generator) -> tuple[Floats, Floats]:
        z, root = self._departures()[0], np.sqrt(self.weights)[:, None]
        now, past = root * z[self.rows], root * lagged_values(z, self.rows, self.order)
        to_error = np.linalg.inv(np.linalg.cholesky(past.T @ past)).T
        best = to_error @ (to_error.T @ (past.T @ now))
        noise, n = now - past @ best, len(self.free)
        scatter = noise.T @ noise
        # If no try is stationary, as under a trend, the last is damped as the fit is.
        for _ in range(_STATIONARY_TRIES):
            noise_cov = draw_covariance(scatter, self.degrees, rng)
            error = to_error @ rng.standard_normal(best.shape) @ square_root(noise_cov)
            coef = (best + error).reshape(self.order, n, n).transpose(0, 2, 1)
            coef, noise_cov, damped = limit_memory(coef, noise_cov, self.max_radius)
            if not damped:
                break
        return coef, noise_cov

    def _draw_mean(self, filters: Floats, rng: Generator) -> None:
        """The noise is linear in the mean's terms, so their posterior is normal."""
        z, spread = self._departures()
        lags = self.rows[:, None] - np.arange(len(filters))
        slopes = np.empty((*self.mean.shape, len(self.rows), len(self.free)))
        for j in range(len(self.free)):
            for k, term in enumerate(self.terms.T):
                slopes[k, j] = (term / spread[:, j])[lags] @ filters[:, :, j]
        slopes *= np.sqrt(self.weights)[:, None]
        design = slopes.reshape(self.mean.size, -1)
        root = np.linalg.cholesky(design @ design.T)
        change = cho_solve((root, True), design @ self._noise(z, filters).ravel())
        change += solve_triangular(root.T, rng.standard_normal(len(root)))
        self.mean = self.mean + change.reshape(self.mean.shape)

    def _draw_spread(self, rng: Generator) -> None:
        """Regress errors like those of the squared departures on the spread's terms."""
        errors = rng.standard_normal((len(self.rows), len(self.free))) @ self.error_root
        self.spread = self.fitted.spread[:, self.free]
        for j, solver in self.solvers.items():
            self.spread[:, j] += solver @ errors[:, j]
