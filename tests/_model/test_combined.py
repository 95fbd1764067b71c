"""A process read with AR(1) noise, against the dense normal distribution."""

import numpy as np
import pytest
from scipy import stats

from skdegrade._model import Choice, Past, Scatters, Track

AGE, LATER = np.array([0.5, 1.0, 2.5, 3.0, 4.5]), np.array([5.0, 7.0])
RESIDUAL = np.array([0.2, -0.1, 0.5, 0.9, 0.4])
NAMES = ["wiener+ar1", "drift+ar1", "wiener+drift+ar1"]


def setting(name, n_draws=1):
    """Return the scatter, a past, and the covariance of all readings."""
    values = {
        "sigma": 0.3,
        "correlation_time": 2.0,
        "process_variance": 0.05,
        "drift_variance": 0.02,
    }
    arrays = {key: np.full((n_draws, 1), value) for key, value in values.items()}
    (scatter,) = Scatters.of([Choice("normal", name)], arrays).groups().values()
    m = np.r_[AGE, LATER]  # the mean damage is the age
    low, high = np.minimum.outer(m, m), np.maximum.outer(m, m)
    covariance = 0.09 * np.exp((low - high) / 2) + 0.05 * low * ("wiener" in name)
    covariance += 0.02 * low**2 * (3 * high - low) / 6 * ("drift" in name)
    track, ones = Track.of(np.zeros(5), AGE, RESIDUAL[None]), np.ones((n_draws, 1, 1))
    return scatter, Past(track, AGE, ones * RESIDUAL, ones * AGE), covariance


@pytest.mark.parametrize("name", NAMES)
def test_the_density_is_the_dense_one(name):
    scatter, past, covariance = setting(name)
    found = scatter.log_density(past.track, past.residual, past.damage).sum()
    assert found == pytest.approx(
        stats.multivariate_normal(cov=covariance[:5, :5]).logpdf(RESIDUAL)
    )


@pytest.mark.parametrize("name", NAMES)
def test_forecasts_and_simulations_are_the_dense_conditional(name):
    count, rng = 40_000, np.random.default_rng(0)
    scatter, past, covariance = setting(name, count)
    gain = covariance[5:, :5] @ np.linalg.inv(covariance[:5, :5])
    sd = np.sqrt(np.diag(covariance[5:, 5:] - gain @ covariance[:5, 5:]))
    damage = np.ones((count, 1, 1)) * LATER
    wander, carried, scale = scatter.outlook(
        past, LATER, damage, rng.standard_normal((2, count, 1, 1))
    )
    forecast = wander + carried + scale * rng.standard_normal(damage.shape)
    for found in (forecast, scatter.simulate(past, LATER, damage, rng)):
        errors = (found[:, 0] - gain @ RESIDUAL) / sd
        np.testing.assert_allclose(errors.mean(axis=0), 0, atol=4 / count**0.5)
        np.testing.assert_allclose(errors.std(axis=0), 1, atol=4 / (2 * count) ** 0.5)


@pytest.mark.parametrize("dof", [2.1, 8.0, 200.0])
def test_student_noise_has_its_own_tail(dof):
    values = {"sigma": np.ones((1, 1)), "dof": np.full((1, 1), dof)}
    (scatter,) = Scatters.of([Choice("student")], values).groups().values()
    z = np.array([[[-30, -2, 0, 0.5, 4, 30, 300]]], float)
    np.testing.assert_allclose(
        scatter.noise.log_share_above(z), stats.t(dof).logsf(z), 1e-4, 1e-6
    )
