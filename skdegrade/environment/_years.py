"""Whole years that run warm or cold: a slow part of the departures.

It is an AR(1) whose correlation falls by a factor of e in a year (one period). Its
covariance is what the recorded yearly means vary by, beyond what the VAR explains.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve

from skdegrade.environment._autoregression import autocovariances, draw_covariance
from skdegrade.environment._records import Floats, ticks
from skdegrade.exceptions import note

_FEWEST_YEARS, _ENOUGH_YEARS = 3, 10
_MEMORY = 30  # years, after which the correlation is negligible


def slow_autoregression(
    covariance: Floats, steps_a_year: float
) -> tuple[Floats, Floats]:
    """The slow part as a VAR: its coefficients, and the covariance of its noise."""
    memory = np.exp(-1 / steps_a_year)
    return memory * np.eye(len(covariance))[None], (1 - memory**2) * covariance


def _slow_means(numbers: Floats) -> tuple[float, float, float]:
    """Describe the means, in the years `numbers`, of a slow part of variance 1.

    Return their expected sample variance, the variance of their mean, and
    Satterthwaite's degrees of freedom for the sample variance.
    """
    apart = np.abs(np.arange(-_MEMORY, _MEMORY + 1))
    cov = np.where(apart, 2 * (np.cosh(1) - 1) * np.exp(-apart), 2 / math.e)
    places = np.diff(numbers, prepend=numbers[0]).clip(max=_MEMORY + 1).cumsum()
    recorded, n = np.bincount(places.astype(np.intp)), len(numbers)
    sums, squares = (
        np.convolve(recorded, c)[_MEMORY:-_MEMORY][recorded > 0] for c in (cov, cov**2)
    )
    total = n * cov[_MEMORY] - sums.mean()
    total_of_squares = squares.sum() - 2 * np.mean(sums**2) + sums.mean() ** 2
    return total / (n - 1), sums.mean() / n, total**2 / total_of_squares


class Years:
    """The years, counted back from the last record, that are at least half recorded."""

    def __init__(self, times: Floats, step: float, period: float) -> None:
        ago = times.max() - times
        numbers, year = np.unique((ago + step / 2) // period, return_inverse=True)
        place = ticks(ago - numbers[year] * period, step)
        counts = np.zeros((len(numbers), place.max() + 1))
        np.add.at(counts, (year, place), 1)
        full = np.count_nonzero(counts, axis=1) >= period / step / 2
        self.count = int(full.sum())
        if self.count < _FEWEST_YEARS:
            raise ValueError(
                f"yearly=True needs {_FEWEST_YEARS} periods of {period:g} that are at "
                f"least half recorded, and history has {self.count}. Give a longer "
                "record, such as a nearby station's, or set yearly=False."
            )
        self._year, self._full = year, full

        # How much of a yearly mean's variance comes from records 0, 1, ... steps apart.
        weights = counts[full] / counts[full].sum(axis=1, keepdims=True)
        pairs = fftconvolve(weights, weights[:, ::-1], axes=1).mean(axis=0)
        self._pairs = pairs[len(pairs) // 2 :]
        self._n_series = counts.sum() / np.count_nonzero(counts)

        found = _slow_means(numbers[full])
        self._share_seen, self._share_in_mean, self._degrees = found

    def warn_if_few(self) -> None:
        if self.count < _ENOUGH_YEARS:
            message = (
                f"history has only {self.count} years to show how years differ, so "
                f"their spread is uncertain by about {(2 * self._degrees) ** -0.5:.0%}"
                f" and often comes out low. Give {_ENOUGH_YEARS} or more, such as a "
                "nearby station's."
            )
            note("few_years", None, message)

    def recorded(self, z: Floats) -> Floats:
        """The covariance of the yearly means of `z`."""
        return np.atleast_2d(np.cov(self._means(z)[self._full].T))

    def explained(self, coef: Floats, noise_cov: Floats, shared_cov: Floats) -> Floats:
        """The covariance of the yearly means that a VAR alone gives."""
        noise_cov = shared_cov + (noise_cov - shared_cov) / self._n_series
        by_lag = autocovariances(coef, noise_cov, len(self._pairs))
        one_side = np.tensordot(self._pairs, by_lag, 1)
        return one_side + one_side.T - self._pairs[0] * by_lag[0]

    def offsets(self, z: Floats, explained: Floats) -> Floats:
        """What to take from each record, to leave years that vary as `explained`."""
        recorded, wanted = np.diag(self.recorded(z)), np.diag(explained).clip(0)
        kept = np.sqrt(wanted / np.maximum(recorded, wanted + 1e-300))
        return ((1 - kept) * self._means(z) * self._full[:, None])[self._year]

    def slow_covariance(self, recorded: Floats, explained: Floats) -> Floats:
        variances, axes = np.linalg.eigh((recorded - explained) / self._share_seen)
        return axes * np.maximum(variances, 0) @ axes.T

    def draw(
        self, recorded: Floats, explained: Floats, rng: Generator
    ) -> tuple[Floats, Floats]:
        """Draw the slow covariance, and the error that it leaves in the mean of `z`.

        The prior is worth one year with no slow part.
        """
        scatter = explained + self._degrees * recorded
        total = draw_covariance(scatter, len(scatter) + self._degrees, rng)
        slow = self.slow_covariance(total, explained)
        error = rng.multivariate_normal(
            np.zeros(len(slow)), self._share_in_mean * slow, method="eigh"
        )
        return slow, error

    def _means(self, z: Floats) -> Floats:
        totals = np.column_stack([np.bincount(self._year, column) for column in z.T])
        return totals / np.bincount(self._year)[:, None]
