"""Predictions from the near part of a long log, beside those from all of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdegrade._draws import Logbook, Rows
from skdegrade._posterior import Mixture, predict_median, predictive
from tests._posterior.test_conditioning import make_draws

AGES = np.arange(1.0, 2001)
ASKED = [0.5, 900.5, 2000, 2050]


def rows(ages):
    ages, unit = np.array(ages, float), np.full(len(ages), "a")
    return Rows(ages[:, None], [], unit, None, None, ages)


def mixture(**values):
    """The second characteristic is read rarely, and not at all in the later half."""
    rng = np.random.default_rng(0)
    y = AGES[:, None] + rng.normal(0, 0.1, (2000, 2)).cumsum(axis=0)
    y += rng.normal(0, 0.3, y.shape)
    y[(AGES % 100 > 0) | (AGES > 1000), 1] = np.nan
    draws = make_draws(n_outputs=values.pop("n_outputs", 1), sigma=0.3, **values)
    log = Logbook.of(rows(AGES), y[:, : len(draws.signs)])
    return Mixture.of([draws], [1], log, 1)


def looks_at(draws, age):
    ((piece, _),) = predictive._pieces(draws, rows([age]), np.zeros((1, 0)))
    return len(piece.readings.age)


@pytest.mark.parametrize("variance", [1e-2, 1e-4, 1e-8])
def test_a_wiener_process_matches_its_dense_covariance(variance):
    draws = mixture(scatter="wiener", process_variance=variance, n_outputs=2)
    for j, y in enumerate(draws.logbook.y.T):
        seen = AGES[np.isfinite(y)]
        among = variance * np.minimum.outer(seen, seen) + 0.09 * np.eye(len(seen))
        across = variance * np.minimum.outer(seen, ASKED)
        gains = np.linalg.solve(among, across)
        exact = ASKED + (y[np.isfinite(y)] - seen) @ gains
        sd = np.sqrt(variance * np.array(ASKED) - (gains * across).sum(axis=0))
        found = [predict_median(draws, rows([age]))[0, j] for age in ASKED]
        assert_allclose((found - exact) / sd, 0, atol=2e-3)


@pytest.mark.parametrize(
    "values",
    [
        {"correlation_time": 5.0},
        {"scatter": "wiener", "process_variance": 0.01},
        {"scatter": "gamma", "process_variance": 0.01},
        {"scatter": "wiener+drift", "process_variance": 0.01, "drift_variance": 1e-3},
        {"scatter": "wiener+ar1", "process_variance": 0.01, "correlation_time": 2.0},
    ],
    ids=lambda values: values.get("scatter", "ar1"),
)
def test_a_forecast_needs_only_the_end_of_the_log(values, monkeypatch):
    draws = mixture(**values)
    assert looks_at(draws, 2001) <= 256
    near = predict_median(draws, rows([2001]))
    monkeypatch.setattr(predictive, "LEAST_REACH", 2000)
    assert looks_at(draws, 2001) == 2000
    assert_allclose(near, predict_median(draws, rows([2001])), atol=1e-3, rtol=0)
