import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import r2_score

from skdegrade.exceptions import ConvergenceWarning

from .simulate import linear, wear


@pytest.fixture(scope="module")
def model():
    return linear(n_draws=1000).fit(*wear())


def slopes(model):
    found = model.posterior_
    return (found["alpha"] * found["coef"][..., 0]).ravel()


def test_a_known_unit_gets_its_own_path_and_a_new_one_the_populations(model):
    X = pd.DataFrame({"unit": [3, 77], "time": 20.0})
    own = np.exp(
        model.posterior_["unit_effect"][:, :, model.units_.index(3), 0]
    ).ravel()
    expected = [np.median(20 * slopes(model) * own), np.median(20 * slopes(model))]
    np.testing.assert_allclose(model.predict(X), expected)


@pytest.mark.parametrize("include_noise", [True, False])
def test_spread_for_a_new_unit_matches_a_literal_simulation(model, include_noise):
    rng, found = np.random.default_rng(0), model.posterior_
    normals = rng.normal(size=(2, 200, 4000))
    literal = 1.5 * slopes(model) * np.exp(found["unit_sd"].ravel() * normals[0])
    literal += include_noise * found["sigma"].ravel() * normals[1]
    X = pd.DataFrame({"unit": ["new"], "time": 1.5})
    _, sd = model.predict(X, return_std=True, include_noise=include_noise)
    levels = np.array([0.05, 0.5, 0.95])
    bounds = model.predict(X, quantiles=levels, include_noise=include_noise)[0]
    assert sd[0] == pytest.approx(literal.std(), rel=0.05)
    below = (literal.ravel() < bounds[:, None]).mean(axis=1)
    assert (np.abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / 4000)).all()


def test_posterior_draws_of_readings_agree_with_the_quantiles(model):
    X = pd.DataFrame({"unit": [0, "new", "new"], "time": [5.0, 5.0, 10.0]})
    readings = model.sample_y(X)
    below = (readings < model.predict(X, quantiles=0.9)).mean(axis=0)
    np.testing.assert_allclose(below, 0.9, atol=4 * np.sqrt(2 * 0.09 / 4000))
    assert np.corrcoef(readings[:, 1], readings[:, 2])[0, 1] > 0.95
    assert model.sample_y(X, n_draws=7).shape == (7, 3)


@given(rows=st.lists(st.integers(0, 39), min_size=1, max_size=6))
def test_no_row_depends_on_the_others(model, rows):
    X = wear(n_units=20, n_readings=2)[0]
    for options in ({}, {"quantiles": [0.1, 0.9]}):
        np.testing.assert_allclose(
            model.predict(X.iloc[rows], **options), model.predict(X, **options)[rows]
        )


def test_score_is_r2_over_what_was_measured(model):
    X, y = wear()
    y[::3], weights = np.nan, np.arange(len(y))
    seen = y.notna()
    expected = r2_score(y[seen], model.predict(X)[seen], sample_weight=weights[seen])
    assert model.score(X, y, weights) == pytest.approx(expected)
    assert np.isfinite(model.score(X[1:2], y[1:2]))


def test_results_take_the_shape_of_y():
    X, y = wear()
    model = linear().fit(X, y.to_frame())
    assert model.predict(X).shape == (120, 1)
    assert model.predict(X, quantiles=[0.1, 0.9]).shape == (120, 1, 2)
    assert model.posterior_["unit_effect"].shape == (4, 500, 12, 1)


def test_arviz_gets_labelled_draws(model):
    data = model.to_arviz()
    effect = data.posterior["unit_effect"].sel(unit=11, characteristic="wear")
    place = model.units_.index(11)
    np.testing.assert_array_equal(
        effect, model.posterior_["unit_effect"][..., place, 0]
    )
    assert data.sample_stats["diverging"].shape == (4, 1000)


def test_short_chains_warn_and_say_what_to_try():
    with pytest.warns(ConvergenceWarning, match=r"ESS is \d+ for .*raise n_draws"):
        model = linear(n_warmup=5, n_draws=10).fit(*wear())
    assert not model.diagnostics_["converged"]


def test_laplace_is_close_to_nuts_where_the_posterior_is_near_normal(model):
    exact, quick = model.summary(), linear(inference="laplace").fit(*wear()).summary()
    assert ((quick["estimate"] - exact["estimate"]).abs() < 0.6 * exact["sd"]).all()
    np.testing.assert_allclose(quick["sd"], exact["sd"], rtol=0.35)
    assert "r_hat" not in quick


@pytest.mark.parametrize("quantiles", [[5, 95], [np.nan], [[0.5]]])
def test_bad_quantiles_are_refused(model, quantiles):
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.predict(wear()[0], quantiles=quantiles)
