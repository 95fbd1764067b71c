import jax
import numpy as np
import pytest
from scipy import integrate, stats

from skdegrade._model.capped import Capped
from tests.regression.simulate import linear, wear


def cdf(x):
    return 1 - stats.lognorm.sf(x, 2, scale=0.03) * stats.weibull_min.sf(
        x, 2, scale=0.5
    )


def test_it_is_the_lesser_of_a_lognormal_and_a_weibull():
    prior, x = Capped(np.array(0.03), 2.0, np.array(0.5)), np.geomspace(1e-3, 0.8, 2000)
    mass = integrate.trapezoid(np.exp(prior.log_prob(x)), x)
    assert mass == pytest.approx(cdf(0.8) - cdf(1e-3), rel=1e-4)
    assert stats.kstest(prior.sample(jax.random.key(0), (20_000,)), cdf).pvalue > 0.001


def test_readings_of_a_process_can_be_drawn_from_the_prior():
    X, y = wear()
    draws = linear(process=("wiener", "drift")).sample_prior(X, y, n_draws=64)
    assert draws.shape == (64, len(X))
    assert np.isfinite(draws).all()
    assert np.median(draws[:, 9]) > 0
