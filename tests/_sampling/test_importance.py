"""The search for a peak, and importance sampling, on densities that are known."""

import numpy as np
import pytest
from scipy import special, stats

from skdegrade._sampling import LeastSquares, Peak, climb, importance_sample
from skdegrade._sampling.importance import pareto_k
from skdegrade._sampling.proposal import Proposal


def quantiles(found, column, shares):
    weights = special.softmax(found.log_weights)
    return np.quantile(
        found.positions[:, column], shares, weights=weights, method="inverted_cdf"
    )


def test_the_peak_of_a_linear_model_is_its_closed_form():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(30, 4)) * [1, 10, 100, 1000]
    y = design @ rng.normal(size=4) + rng.normal(size=30)

    def log_prior(x):
        return -(x**2).sum(axis=1) / 2

    def probe(x):
        residuals = y - x @ design.T
        return log_prior(x) + log_prior(residuals), residuals

    density = LeastSquares(log_prior, lambda x: probe(x)[0], probe)
    peak = climb(density, Peak(np.zeros(4), 0.01 * np.eye(4)))
    precision = design.T @ design + np.eye(4)
    gap = peak.position - np.linalg.solve(precision, design.T @ y)
    assert gap @ precision @ gap < 0.1
    np.testing.assert_allclose(
        peak.axes @ precision @ peak.axes.T, np.eye(4), atol=1e-5
    )


def skewed(x):
    return (x * [1, 2, 4] - np.exp(x)).sum(axis=1)


def funnel(x):
    return stats.norm.logpdf(x[:, 0]) + stats.norm.logpdf(
        x[:, 1:], 0, np.exp(x[:, :1] / 2)
    ).sum(axis=1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("density", "exact"), [(skewed, stats.loggamma(1)), (funnel, stats.norm())]
)
def test_skew_and_funnels_are_corrected(density, exact, seed):
    found = importance_sample(
        density, Peak(np.zeros(3), np.eye(3)), 4000, np.random.default_rng(seed)
    )
    shares = np.array([0.025, 0.5, 0.975])
    assert found.is_sound and found.n_effective >= 4000
    errors = np.sqrt(shares * (1 - shares) / 4000)
    assert (np.abs(exact.cdf(quantiles(found, 0, shares)) - shares) < 4 * errors).all()


def test_a_thin_shell_in_many_dimensions_is_not_called_sound():
    def shell(x):
        return -(((x**2).sum(axis=1) - 100) ** 2) * 100

    rng = np.random.default_rng(0)
    assert not importance_sample(
        shell, Peak(np.zeros(30), np.eye(30)), 1600, rng
    ).is_sound


@pytest.mark.parametrize("shape", [-0.3, 0.3, 0.9])
def test_pareto_k_is_the_shape_of_the_tail(shape):
    weights = stats.genpareto(shape).rvs(100_000, random_state=0)
    error = (1 + abs(shape)) / np.sqrt(3 * np.sqrt(len(weights)))
    assert pareto_k(np.log(weights)) == pytest.approx(shape, abs=3 * error)


def test_a_proposal_draws_from_the_density_that_it_states():
    rng = np.random.default_rng(0)
    first = Proposal.around(np.zeros(3), 2 * np.eye(3))
    points = first.draw(5000, rng)
    weights = special.softmax(funnel(points) - first.log_density(points))
    second = first.refitted(points, weights, rng)
    means = []
    for proposal in (first, second):
        x = proposal.draw(200_000, rng)
        means.append(
            np.exp(stats.norm.logpdf(x).sum(axis=1) - proposal.log_density(x)).mean()
        )
    assert second.straightening.funnels.any()
    assert means[0] == pytest.approx(means[1], rel=0.02)
