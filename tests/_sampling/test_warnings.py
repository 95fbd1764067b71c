"""Each warning of the sampler, from a density that really defeats it."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from skdegrade import BayesianGeneralPathRegressor, CumulativeBSplineExposure
from skdegrade._posterior import check_convergence, summarise
from skdegrade._sampling import Density, Effort, numerics, run_nuts
from skdegrade.datasets import make_weathering
from skdegrade.exceptions import ConvergenceWarning
from tests.regression.simulate import linear, wear


def terrain(x, shape):
    """A Gaussian, which may have a cliff and a ridge between two wells."""
    cliff, ridge = shape
    well = 0.5 * jnp.sum(x**2) + ridge * jnp.exp(-(x[0] ** 2) * 8)
    return well + jnp.where(x[1] > cliff, 1e4, 0.0)


def diagnose(cliff=np.inf, ridge=0.0, n_draws=500, n_chains=4, **options):
    with numerics():
        chains = run_nuts(
            Density(terrain, np.array([cliff, ridge]), 2),
            np.zeros(2),
            Effort(n_chains, 100, n_draws, n_threads=1),
            np.random.default_rng(0),
            **options,
        )
    quantities = dict(zip("ab", np.moveaxis(chains.positions, -1, 0), strict=True))
    table = summarise(quantities, 0.95, mixed=True)
    return check_convergence(table, chains.statistics)


def test_good_chains_are_quiet():
    found = diagnose()
    assert found["converged"]
    assert found["divergences"] == found["max_depth_share"] == 0


def test_a_cliff_diverges_at_a_share_that_further_rounds_leave_as_it_is():
    with pytest.warns(ConvergenceWarning, match="of 2000 draws diverged"):
        once = diagnose(cliff=2.0)
    with pytest.warns(ConvergenceWarning, match="of 10000 draws diverged"):
        five = diagnose(cliff=2.0, wants_more=lambda _: True)
    assert not once["converged"]
    assert five["divergences"] == round(10_000 * five["divergent_share"])
    for name in ("divergent_share", "gradients_per_draw"):
        assert five[name] == pytest.approx(once[name], rel=0.35)


def test_chains_in_two_wells_have_a_large_r_hat():
    with pytest.warns(ConvergenceWarning, match=r"R-hat is 1\.[2-9]\d+ for a"):
        assert not diagnose(ridge=40.0, n_chains=12, n_draws=200)["converged"]


def test_few_draws_have_a_small_ess():
    with pytest.warns(ConvergenceWarning, match=r"ESS is \d+ for"):
        assert not diagnose(n_draws=20)["converged"]


def test_a_summary_shows_small_and_large_values_and_keeps_them_whole():
    draws = 1 + 0.1 * np.random.default_rng(0).standard_normal((4, 500))
    table = summarise({"sigma": 2e-7 * draws, "alpha": 54321 * draws}, 0.95, True)
    before, median = table.to_numpy().copy(), np.median(draws)
    with pd.option_context("display.float_format", "{:.3f}".format):
        shown = [repr(table), str(table[["estimate", "ess"]]), table._repr_html_()]
    for text in shown:
        words = text.replace("<td>", " ").replace("</td>", " ").split()
        assert f"{2e-7 * median:.3e}" in words
        assert f"{54321 * median:.0f}" in words
        assert f"{table['ess'].iloc[0]:.0f}" in words
    np.testing.assert_array_equal(table, before)
    assert table.loc["sigma", "estimate"] == pytest.approx(2e-7 * median, rel=1e-12)
    pd.testing.assert_frame_equal(table, pd.DataFrame(table))


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
def test_laplace_warns_of_a_posterior_far_from_gaussian_and_of_no_other():
    X, y = wear()
    for seed in range(8):  # the check is itself random, so no one seed decides
        assert (
            linear(inference="laplace", random_state=seed)
            .fit(X, y)
            .diagnostics_["converged"]
        )
    data = make_weathering(random_state=0)
    exposures = CumulativeBSplineExposure(data.history).fit_transform(data.data)
    with pytest.warns(ConvergenceWarning, match="far from Gaussian.*inference='nuts'"):
        model = BayesianGeneralPathRegressor(inference="laplace", random_state=0)
        model.fit(exposures, data.target)
    assert not model.diagnostics_["converged"]
    assert "quick_fit_failed" in [own.code for own in model.diagnostics_["findings"]]
