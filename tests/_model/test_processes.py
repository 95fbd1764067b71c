"""The processes against dense Gaussians, closed forms and brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from skdegrade._model import Choice, Past, Scatters, Track
from tests._model.test_model import dense_covariance

V, Q = 0.3, 0.02
INCREMENTS = {
    "gamma": lambda m: stats.gamma(m / V, scale=V),
    "inverse_gaussian": lambda m: stats.invgauss(V / m, scale=m**2 / V),
}
VARIANCES = {"wiener": (V, 0), "drift": (0, Q), "wiener+drift": (V, Q)}


def process(name, sigma=0.4, count=1, sign=1.0, **others):
    values = {"sigma": sigma, "process_variance": V, "drift_variance": Q} | others
    values = {key: np.full((count, 1), value) for key, value in values.items()}
    return Scatters.of([Choice("normal", name)], values, np.array([sign])).groups()[0,]


def past_of(m, residual, count=1):
    """A unit whose age is its mean damage."""
    m, residual = np.asarray(m, float), np.asarray(residual, float)
    track = Track.of(0 * m, m, residual[None])
    return Past(track, m, *(np.tile(x, (count, 1, 1)) for x in (track.y[0], m)))


def conditional(name, m, residual, asked, sigma=0.4):
    seen = ~np.isnan(residual)
    cov = dense_covariance(np.r_[m[seen], asked], *VARIANCES.get(name, (V, 0)))
    n = seen.sum()
    gain = cov[n:, :n] @ np.linalg.inv(cov[:n, :n] + sigma**2 * np.eye(n))
    return gain @ residual[seen], cov[n:, n:] - gain @ cov[:n, n:]


def assert_shares(samples, points, shares):
    """Within four Monte Carlo standard errors."""
    found = (samples.reshape(-1, 1) <= points).mean(axis=0)
    error = np.sqrt(shares * (1 - shares) / samples.size)
    assert (np.abs(found - shares) <= 4 * error).all(), (found, shares)


@given(st.sampled_from(list(VARIANCES)), st.integers(0, 10**6), st.integers(1, 9))
def test_the_filter_and_the_smoother_are_the_dense_gaussian(name, seed, n):
    rng = np.random.default_rng(seed)
    m = np.cumsum(rng.choice([0, 0.3, 2], n))  # with repeated readings
    residual = np.where(rng.random(n) < 0.8, rng.normal(size=n), np.nan)
    residual[-1], asked = 0.5, np.r_[rng.uniform(0, 1.5 * m[-1], 4), m]
    scatter, past, seen = process(name), past_of(m, residual), ~np.isnan(residual)
    cov = dense_covariance(m[seen], *VARIANCES[name]) + 0.16 * np.eye(seen.sum())
    terms = scatter.log_density(past.track, past.residual, past.damage)[0, 0, seen]
    assert terms.sum() == pytest.approx(
        stats.multivariate_normal(cov=cov).logpdf(residual[seen])
    )

    mean, cov = conditional(name, m, residual, asked)
    for luck, expected in [(None, mean), (np.ones(2), mean + np.diag(cov) ** 0.5)]:
        found = scatter.outlook(past, asked, asked[None, None], luck).wander
        np.testing.assert_allclose(found[0, 0], expected, atol=1e-7)


@pytest.mark.parametrize("name", [*VARIANCES, *INCREMENTS])
def test_simulated_readings_have_the_conditional_mean_and_covariance(name):
    m, residual, asked = (
        np.array([1, 3, 4.0]),
        np.array([0.5, -0.2, 1]),
        np.array([2, 4, 5, 8.0]),
    )
    count, rng = 40_000, np.random.default_rng(0)
    damage, past = np.tile(asked, (count, 1, 1)), past_of(m, residual, count)
    samples = process(name, count=count, sign=-1.0).simulate(past, asked, damage, rng)[
        :, 0
    ]
    mean, cov = conditional(name, m, residual, asked)
    cov += 0.16 * np.eye(4)
    sd = np.diag(cov) ** 0.5
    assert np.abs((samples.mean(axis=0) - mean) / sd).max() < 4 / count**0.5
    assert np.abs((np.cov(samples.T) - cov) / np.outer(sd, sd)).max() < 8 / count**0.5


def test_autocorrelated_noise_goes_on_from_the_last_reading():
    count, asked = 40_000, np.array([2, 5, 6.0])
    scatter = process("ar1", count=count, correlation_time=2.0)
    past, damage = past_of([1, 4], [-1, 0.8], count), np.tile(asked, (count, 1, 1))
    kept = np.r_[0, np.exp(-0.5), np.exp(-1)]
    _, carried, scale = scatter.outlook(past, asked, damage, None)
    np.testing.assert_allclose(carried[0, 0], 0.8 * kept)
    np.testing.assert_allclose(scale[0, 0], 0.4 * np.sqrt(1 - kept**2))
    samples = scatter.simulate(past, asked, damage, np.random.default_rng(0))[:, 0]
    np.testing.assert_allclose(samples.mean(0), carried[0, 0], atol=1.6 / count**0.5)
    np.testing.assert_allclose(samples.std(0), scale[0, 0], rtol=3 / count**0.5)


@pytest.mark.parametrize("name", INCREMENTS)
@pytest.mark.parametrize("step", [0.3, 1.0, 30.0])
def test_exact_readings_have_the_density_of_their_increments(name, step):
    m = step * np.arange(1, 9)
    rises = INCREMENTS[name](step).ppf(np.linspace(0.03, 0.97, 8))
    past = past_of(m, -(rises.cumsum() - m))
    found = process(name, 1e-6, sign=-1.0).log_density(
        past.track, past.residual, past.damage
    )
    np.testing.assert_allclose(
        found[0, 0], INCREMENTS[name](step).logpdf(rises), atol=1e-3
    )


def filtered_on_a_grid(name, step, sigma, readings):
    """The exact log density of noisy readings, slowly."""
    z = np.linspace(0, readings.max() + 6 * sigma, 1500)
    rise = np.diff(INCREMENTS[name](step).cdf(np.r_[0, z + z[1] / 2]))
    mass, total = 1.0 * (z == 0), 0.0
    for reading in readings:
        mass = np.convolve(mass, rise)[: len(z)] * stats.norm.pdf(reading, z, sigma)
        total, mass = total + np.log(mass.sum()), mass / mass.sum()
    return total


@pytest.mark.parametrize("name", INCREMENTS)
@pytest.mark.parametrize(
    ("step", "sigma"), [(0.1, 0.1), (0.3, 0.3), (0.3, 1), (2, 0.5)]
)
def test_noisy_readings_lose_little_by_the_normal_filter(name, step, sigma):
    rng, m, losses = np.random.default_rng(0), step * np.arange(1, 13), []
    for _ in range(20):
        readings = INCREMENTS[name](step).rvs(12, rng).cumsum() + rng.normal(
            0, sigma, 12
        )
        past = past_of(m, readings - m)
        ours = process(name, sigma).log_density(past.track, past.residual, past.damage)
        losses.append(
            (filtered_on_a_grid(name, step, sigma, readings) - ours.sum()) / 12
        )
    assert np.sqrt(np.mean(np.square(losses))) < 0.02  # a reading


@pytest.mark.parametrize("distance", [0.05, 2.0, 400.0])
@pytest.mark.parametrize("name", ["wiener", *INCREMENTS])
def test_first_passage_has_its_closed_form(name, distance):
    shares = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
    luck, rng = special.ndtri(shares)[None, None], np.random.default_rng(0)
    m = process(name).passage(past_of([], []), distance + 0 * luck, luck, rng)[0, 0]
    if name == "wiener":
        found = stats.invgauss.cdf(m, V / distance, scale=distance**2 / V)
    else:
        found = INCREMENTS[name](m).sf(distance)
    np.testing.assert_allclose(special.ndtri(found), luck[0, 0], atol=0.005)


def test_the_steps_of_a_drifting_unit_leave_no_bias():
    """With next to no drift it must be the Wiener process, however coarse the steps."""
    luck, shares = np.zeros((1, 1, 200_000)), np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    scatter = process("wiener+drift", drift_variance=1e-12)
    m = scatter.passage(past_of([], []), luck + 2, luck, np.random.default_rng(0))
    assert_shares(m, stats.invgauss.ppf(shares, V / 2, scale=4 / V), shares)


@pytest.mark.parametrize("name", VARIANCES)
@pytest.mark.parametrize("n_readings", [0, 3])
def test_first_passage_matches_brute_force(name, n_readings):
    """The readings lie near the threshold, so that some units cross among them."""
    m, residual = (
        np.array([1, 2.5, 3.5])[:n_readings],
        np.array([0.3, 0.6, -0.2])[:n_readings],
    )
    rng, grid, count = np.random.default_rng(0), np.arange(1, 801) / 100, 8000
    mean, cov = conditional(name, m, residual, grid)
    root = np.linalg.cholesky(cov + 1e-10 * np.eye(len(grid)))
    paths = grid + mean + rng.standard_normal((count, len(grid))) @ root.T
    # Broadie, Glasserman and Kou's shift allows for crossings between the points.
    crossed = paths >= 3.7 - 0.5826 * np.sqrt(VARIANCES[name][0] / 100)
    brute = np.where(crossed.any(axis=1), grid[crossed.argmax(axis=1)] - 0.005, np.inf)
    luck = rng.standard_normal((count, 1, 1))
    scatter, past = process(name, count=count, sign=-1.0), past_of(m, -residual, count)
    ours = scatter.passage(past, 3.7 + 0 * luck, luck, rng).ravel()
    assert stats.ks_2samp(np.minimum(ours, 8), np.minimum(brute, 8)).pvalue > 0.001


def test_a_specimen_fails_when_its_own_reading_would():
    luck, rng = np.array([[[-2.0, 0.0, 1.5]]]), np.random.default_rng(0)
    values = {"sigma": np.array([[0.4]]), "noise_share": np.array([[0.1]])}
    scatter = Scatters.of([Choice("proportional", "specimen")], values).groups()[0,]
    m = scatter.passage(past_of([], []), 5 + 0 * luck, luck, rng)
    np.testing.assert_allclose(m + luck * (0.4 + 0.1 * m), 5)
