"""From a history to the parameters of a seasonal VAR."""

from typing import NamedTuple

import numpy as np

from skdegrade.environment._autoregression import (
    fit_autoregression,
    limit_memory,
    shared_covariance,
)
from skdegrade.environment._records import Floats, Ints
from skdegrade.environment._season import departures, fit_season
from skdegrade.environment._years import Years

_YEARLY_PASSES = 3


class Design(NamedTuple):
    """All that a fit needs but the values."""

    terms: Floats
    varies: list[bool]
    tick: Ints
    rows: Ints  # the records that have their lags
    order: int
    max_radius: float
    years: Years | None


class Parameters(NamedTuple):
    mean: Floats
    spread: Floats
    coef: Floats
    noise_cov: Floats
    yearly_cov: Floats | None = None


class Fit(NamedTuple):
    parameters: Parameters
    shared_cov: Floats
    offsets: Floats  # of each record's year, which the VAR was fitted without
    damped: bool


def estimate(design: Design, values: Floats) -> Fit:
    """Fit the season by maximum likelihood, and then the VAR by least squares."""
    terms, varies, tick, rows, order, max_radius, years = design
    seasons = [fit_season(terms, x, v) for x, v in zip(values.T, varies, strict=True)]
    mean, spread = np.stack(seasons, axis=-1)
    z = departures(terms, values, mean, spread)

    def fit_without(offsets: Floats) -> Fit:
        coef, noise_cov, noise = fit_autoregression(z - offsets, rows, order)
        coef, noise_cov, damped = limit_memory(coef, noise_cov, max_radius)
        shared_cov = shared_covariance(noise, tick[rows], noise_cov)
        parameters = Parameters(mean, spread, coef, noise_cov)
        return Fit(parameters, shared_cov, offsets, damped)

    fit = fit_without(np.zeros_like(z))
    if years is None:
        return fit

    def explained(fit: Fit) -> Floats:
        return years.explained(*fit.parameters[2:4], fit.shared_cov)

    # The VAR would take the slow part for long spells, so each is fitted in turn.
    for _ in range(_YEARLY_PASSES):
        fit = fit_without(years.offsets(z, explained(fit)))
    slow = years.slow_covariance(years.recorded(z), explained(fit))
    return fit._replace(parameters=fit.parameters._replace(yearly_cov=slow))
