"""Structured correlations, against dense matrices and a simulated truth."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skdegrade import Priors
from skdegrade._model import Exchangeable, Factor, Full, aligned
from skdegrade._sampling import numerics
from tests.regression.simulate import design, linear, problem_of

LOADINGS = np.array([0.9, 0.8, -0.7, 0.8, 0.6, 0.0, 0.7, -0.9])


def wear(loadings, n_units):
    rng, X = np.random.default_rng(0), design(n_units, 4)
    shared, own = (
        rng.normal(size=(n_units, 1)),
        rng.normal(size=(n_units, len(loadings))),
    )
    effects = 0.2 * (shared * loadings + own * np.sqrt(1 - loadings**2))
    y = np.exp(effects)[X["unit"]] * X[["time"]].to_numpy()
    return X, y + rng.normal(0, 0.05, y.shape)


@pytest.mark.parametrize(
    ("part", "site"),
    [
        (Exchangeable(5), np.array([0.7])),
        (Exchangeable(5), np.array([-0.24])),
        (Factor(5, 1), np.array([1.0, -3.0, 0.0, 0.4, 2.0])),
        (Factor(5, 3), np.random.default_rng(0).normal(size=12)),
        (Full(4), np.linalg.cholesky(0.4 * np.eye(4) + 0.6)),
        (Full(5), np.linalg.cholesky(1.2 * np.eye(5) - 0.2)),
    ],
)
def test_the_linear_algebra_is_that_of_the_dense_matrix(part, site):
    sd = np.arange(part.size) + 1.0
    w = np.random.default_rng(1).normal(size=(7, part.size))

    def all_of(site):
        normal = part.normal(site, sd)
        draws = normal.sample(jax.random.key(0), (20_000,))
        matrix = part.report(site, tuple(range(part.size)))["correlation"]
        return matrix, part.root(site), normal.log_prob(w), draws

    with numerics():
        matrix, root, log_density, draws = jax.device_get(jax.jit(all_of)(site))
    assert_allclose(np.diag(matrix), 1)
    whole = np.tril(root.left @ root.right.T, -1) + np.diag(root.diagonal)
    assert_allclose(whole, np.linalg.cholesky(matrix), atol=1e-9)
    expected = stats.multivariate_normal(cov=np.outer(sd, sd) * matrix).logpdf(w)
    assert_allclose(log_density, expected)
    assert_allclose(np.cov((draws / sd).T), matrix, atol=0.05)


def test_loadings_have_one_sign_and_order_however_the_draws_turn():
    truth = np.array([[0.8, 0.3], [0.8, 0.3], [0.6, -0.5], [-0.36, 0.5]])
    turns = stats.ortho_group.rvs(2, size=50, random_state=0)
    found = aligned(truth @ turns)
    assert np.ptp(found, axis=0).max() < 1e-9
    assert_allclose(found[0] @ found[0].T, truth @ truth.T, atol=1e-12)
    (first, cross), (_, second) = found[0].T @ found[0]
    assert first > second
    assert cross == pytest.approx(0, abs=1e-9)
    assert (found[0].max(axis=0) == np.abs(found[0]).max(axis=0)).all()


def test_loadings_are_recovered_and_reach_new_units():
    X, y = wear(LOADINGS, 32)
    model = linear(correlation="factor", n_chains=2).fit(X, y)
    table = model.summary().filter(like="loading", axis=0)
    assert list(table.index) == [f"loading[{j}, 1]" for j in range(8)]
    assert table["estimate"][table["estimate"].abs().idxmax()] > 0
    truth = LOADINGS * np.sign(table["estimate"].iloc[0])
    assert (np.abs(table["estimate"] - truth) < 3 * table["sd"]).all()
    assert table["sd"].max() < 0.25
    new = design(1, 4)[-1:].assign(unit="new")
    found = np.corrcoef(model.sample_y(new, 4000, random_state=0)[:, 0].T)
    assert_allclose(found, model.posterior_["correlation"].mean((0, 1)), atol=0.12)


# The residual checks have false alarms, and these readings raise one.
@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
def test_a_common_correlation_is_recovered_under_a_prior_of_ones_own():
    priors = Priors(correlation=dist.Beta(1.0, 1.0))
    model = linear(correlation="exchangeable", priors=priors, inference="laplace")
    row = model.fit(*wear(np.full(3, 0.8), 32)).summary().loc["correlation"]
    assert abs(row["estimate"] - 0.64) < 3 * row["sd"] < 0.4
    assert model.posterior_["correlation"][0, 0, 0, 2] == pytest.approx(
        model.posterior_["common_correlation"][0, 0]
    )


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (21, {}, "'full' is 20. Use 'factor'"),
        (51, {"correlation": "factor"}, "limits are 50"),
        (3, {"correlation": "factors"}, "'factor'"),
        (3, {"correlation": "factor", "n_factors": 0}, "n_factors"),
        (3, {"correlation": "factor", "n_factors": 3}, "below the number"),
        (
            3,
            {"correlation": "factor", "priors": Priors(correlation=dist.Normal())},
            "fixed prior",
        ),
        (
            3,
            {
                "correlation": "exchangeable",
                "priors": Priors(correlation=dist.Uniform(-1.0, 1.0)),
            },
            "within -0.5 to 1",
        ),
    ],
)
def test_bad_options_are_refused(count, options, message):
    with pytest.raises(ValueError, match=message):
        problem_of(*wear(np.zeros(count), 4), **options)


@pytest.mark.parametrize(("name", "n_free"), [("exchangeable", 1), ("factor", 50)])
def test_structures_take_fifty_characteristics(name, n_free):
    problem = problem_of(*wear(np.zeros(50), 4), correlation=name)
    assert problem.structure.units.correlation.n_free == n_free
