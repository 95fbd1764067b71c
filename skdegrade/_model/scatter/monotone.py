"""Processes whose damage never falls: gamma and inverse Gaussian.

Noisy readings hide the increments. A filter integrates each one out by quadrature, and
carries a normal with the damage's mean and variance to the next reading. That is exact
for exact readings. Forecasts use the same moments as for a Wiener process up to the
last reading, and the process's own increments beyond it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Annotated, ClassVar

import jax
import numpy as np
from numpy.random import Generator
from scipy import special

from skdegrade._model.arrays import Array, namespace, scan, special_functions
from skdegrade._model.scatter.kalman import steps_of
from skdegrade._model.scatter.passage import Cdf, quantile, wiener_has_passed
from skdegrade._model.scatter.wandering import VARIANCE, Process
from skdegrade._model.track import Track

# The trapezoid rule in the log of an increment, in SDs from the integrand's mode. It
# reaches further down, where the tail is long.
_EVEN = np.arange(-4.9, 5.0, 0.7)
_NODES = _EVEN - np.exp(-_EVEN / 2 - 0.7)
_WIDTHS = 0.7 + 0.35 * np.exp(-_EVEN / 2 - 0.7)
_LEAST_STEP = 1e-9


@dataclass(frozen=True)
class Monotone(Process, ABC):
    """In units of v, an increment x over a step m has the mean and the variance m."""

    process_variance: Annotated[Array, VARIANCE]
    monotone: ClassVar[bool] = True

    @staticmethod
    @abstractmethod
    def cdf(x: np.ndarray, m: np.ndarray) -> np.ndarray: ...

    @staticmethod
    @abstractmethod
    def terms(m: Array) -> tuple[Array, Array | float, float, Array | float]:
        """Return k, p, r and c of the density of log x: exp(k - r x - c / x) x^p."""

    @staticmethod
    @abstractmethod
    def log_laplace(b: Array) -> Array:
        """Return the log of the mean of exp(-b x), for m = 1."""

    def log_density(self, track: Track, residual: Array, damage: Array) -> Array:
        xp, v = namespace(residual, damage), self.process_variance.astype(float)
        reading, clock, noise = xp.broadcast_arrays(
            (damage + self.sign * residual) / v, damage / v, self.scale(damage) / v
        )

        def step(state: tuple, row: tuple) -> tuple[tuple, tuple]:
            goes_on, gone, reading, noise, observed = row
            level, spread, unread = (goes_on * part for part in state)
            gone, total = gone + unread, spread + noise
            rise = xp.where(observed, reading - level, gone)
            density, mean, variance = self._increment(rise, total, gone)
            share = noise / total
            level = xp.where(observed, reading - share * (rise - mean), level)
            spread = xp.where(observed, share * (spread + share * variance), spread)
            return (level, spread, xp.where(observed, 0.0, gone)), (density,)

        steps = steps_of(track, clock) + _LEAST_STEP
        rows = map(track.by_step, (reading, noise**2, track.observed))
        start = (xp.zeros_like(steps[0]),) * 3
        (density,) = scan(step, start, (track.goes_on(steps), steps, *rows))
        return track.by_row(density) - xp.log(v)

    def _increment(self, rise: Array, noise: Array, m: Array) -> tuple[Array, ...]:
        """Return the log density of `rise`, an increment plus a normal of variance
        `noise`, and the increment's mean and variance given that."""
        xp, (k, p, r, c) = namespace(rise, m), self.terms(m)
        mode, width = _mode(rise / noise - r, noise, p + 1, c, m)
        if xp is not np:  # the integral does not depend on where its nodes lie
            mode, width = jax.lax.stop_gradient((mode, width))
        shape = (-1, *[1] * rise.ndim)
        log_x = xp.log(mode) + width * _NODES.reshape(shape)
        x = xp.exp(log_x)
        log_widths = xp.log(width * _WIDTHS.reshape(shape))
        log_mass = k + p * log_x - r * x - c / x + log_widths
        # A short step has most of its mass next to 0, below the nodes. The closed form
        # of a falling exponential's mean tells how much of that they miss.
        b = 2 / xp.sqrt(noise) + xp.maximum(mode - rise, 0) / noise
        at_zero, whole = -(rise**2) / (2 * noise), m * self.log_laplace(b)
        logs = log_mass - (rise - x) ** 2 / (2 * noise)
        top = xp.maximum(logs.max(0), at_zero + whole)
        weights, seen = xp.exp(logs - top), xp.exp(at_zero + log_mass - b * x - top)
        missed = xp.maximum(xp.exp(at_zero + whole - top) - seen.sum(0), 0)
        total = weights.sum(0) + missed
        mean = (weights * x).sum(0) / total
        variance = ((weights * (x - mean) ** 2).sum(0) + missed * mean**2) / total
        return top + xp.log(total / xp.sqrt(2 * np.pi * noise)), mean, variance

    def _deviation(self, variance: Array, ahead: Array, deviates: np.ndarray) -> Array:
        known = np.sqrt(np.maximum(variance - self.v * ahead, 0)) * deviates[0]
        rise = self.v * quantile(self.cdf, ahead / self.v, deviates[1])
        return known + self.sign * (rise - ahead)

    def _increments(self, steps: np.ndarray, rng: Generator) -> tuple[Array, Array]:
        deviates = rng.standard_normal(steps.shape)
        rises = self.v * quantile(self.cdf, steps / self.v, deviates)
        return self.sign * (rises - steps), np.zeros(steps.shape)

    def _onward(
        self, distance: np.ndarray, slope: Array, deviates: np.ndarray, rng: Generator
    ) -> Array:
        return self.v * quantile(_has_passed(self.cdf), distance / self.v, deviates)


@cache
def _has_passed(cdf: Cdf) -> Cdf:
    return lambda m, distance: 1 - cdf(distance, m)


def _mode(
    pull: Array, noise: Array, p: Array | float, c: Array | float, start: Array
) -> tuple[Array, Array]:
    """Maximise p log x + pull x - x^2 / (2 noise) - c / x. Return x, and log x's SD."""
    xp, x = namespace(pull), start
    for _ in range(5 if np.ndim(c) else 1):
        power = p + c / x
        root = xp.sqrt(pull**2 + 4 * power / noise) + xp.abs(pull)
        solved = xp.where(pull > 0, noise * root / 2, 2 * power / root)
        curvature = power + solved**2 / noise
        x = x * (solved / x) ** (curvature / (curvature + c / x))  # Newton, in logs
    return x, (p + 2 * c / x + x**2 / noise) ** -0.5


@dataclass(frozen=True)
class Gamma(Monotone):
    @staticmethod
    def cdf(x: np.ndarray, m: np.ndarray) -> np.ndarray:
        return special.gammainc(m, x)

    @staticmethod
    def terms(m: Array) -> tuple[Array, Array | float, float, Array | float]:
        return -special_functions(m).gammaln(m), m, 1.0, 0.0

    @staticmethod
    def log_laplace(b: Array) -> Array:
        return -namespace(b).log1p(b)


@dataclass(frozen=True)
class InverseGaussian(Monotone):
    @staticmethod
    def cdf(x: np.ndarray, m: np.ndarray) -> np.ndarray:
        return wiener_has_passed(x, m)

    @staticmethod
    def terms(m: Array) -> tuple[Array, Array | float, float, Array | float]:
        return m + namespace(m).log(m / np.sqrt(2 * np.pi)), -0.5, 0.5, m**2 / 2

    @staticmethod
    def log_laplace(b: Array) -> Array:
        return 1 - (1 + 2 * b) ** 0.5
