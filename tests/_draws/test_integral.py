"""The integral over many units' effects, against dense closed forms and sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from skdegrade._draws import Integral, Logbook, Rows
from skdegrade._model import AMPLITUDE, INITIAL
from tests._posterior.test_conditioning import make_draws


def readings_of(unit, batch, age, y):
    rows = Rows(age[:, None], [], unit.astype(str), None, batch.astype(str), age)
    return Logbook.of(rows, y[:, None]).sorted()


@given(st.integers(0, 10**6), st.integers(1, 400))
def test_starts_of_units_within_batches_match_the_dense_normal(seed, n_rows):
    rng = np.random.default_rng(seed)
    unit, age = rng.geometric(0.1, n_rows), rng.uniform(0, 3, n_rows)
    batch, y = unit % 4, age + rng.normal(0, 0.3, n_rows)
    draws = make_draws(
        sds=[(INITIAL, 0, 0.2)], batch_sds=[(INITIAL, 0, 0.5)], sigma=0.1
    )
    covariance = 0.01 * np.eye(n_rows) + 0.04 * (unit[:, None] == unit)
    covariance += 0.25 * (batch[:, None] == batch)
    found = Integral(draws, readings_of(unit, batch, age, y)).log_likelihood(draws)
    assert found.item() == pytest.approx(
        stats.multivariate_normal(age, covariance).logpdf(y), abs=1e-5
    )


def test_quadrature_mends_laplace_where_readings_say_little():
    rng, slopes = np.random.default_rng(0), np.linspace(0.5, 1.5, 16)
    unit, age = np.arange(100), np.ones(100)
    y = rng.lognormal(0, 0.8, 100) + rng.normal(0, 1, 100)
    draws = make_draws(
        sds=[(AMPLITUDE, 0, 0.8)], n_draws=16, sigma=1.0, alpha=slopes[:, None]
    )
    z = np.linspace(-7, 7, 2001)
    terms = stats.norm.logpdf(y[:, None] - slopes[:, None, None] * np.exp(0.8 * z))
    exact = special.logsumexp(terms + stats.norm.logpdf(z), -1, z[1] - z[0]).sum(axis=1)
    integral = Integral(draws, readings_of(unit, unit, age, y))
    assert np.std(integral.log_likelihood(draws) - exact) > 0.3
    integral.choose_order(draws)
    assert np.std(integral.log_likelihood(draws) - exact) < 0.1
