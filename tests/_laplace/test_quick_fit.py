"""The quick fit beside NUTS, and beside simulated truths."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.lives import load
from benchmarks.quick_fit import SETS, compare
from skdegrade import BayesianGeneralPathRegressor, FailureTimeEstimator
from skdegrade._draws import Integral, Logbook, Rows
from skdegrade._laplace.fit import MAX_INTEGRAL_ERROR, _planes, _Target
from skdegrade._model.equation import RATE
from skdegrade.exceptions import ConvergenceWarning
from tests._posterior.test_conditioning import make_draws
from tests.regression.simulate import linear, wear


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("resistor", 0),
        ("gaas_laser", 1),
        ("gaas_laser", 2),
        ("alloy_a", 1),
        ("adhesive_bond_b", 0),
    ],
)
def test_it_agrees_with_nuts_on_real_data(real_data, name, place):
    found = compare(real_data, name, SETS[name].fits[place])
    assert found["NUTS converged"] and not found["warned"]
    assert found["agrees"], found


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
def test_a_foreseen_error_does_not_carry_the_peak_away(real_data, monkeypatch):
    monkeypatch.setattr("skdegrade._laplace.fit.MOST_UNFORESEEN", 0)
    found = compare(real_data, "aids_cd4", SETS["aids_cd4"].fits[0])
    assert found["NUTS converged"]
    assert found["largest shift"] < 1, found


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
def test_an_error_that_no_plane_foretells_leaves_the_lives_among_the_real(real_data):
    table, lives = load(real_data, "isu_ilcc_nmc")
    lives = lives[::2]
    table = table[table["unit"].isin(lives.index)]
    model = BayesianGeneralPathRegressor(
        path="spline",
        initial=1.0,
        random_effects=("amplitude", "rate"),
        autocorrelation="ar1",
        inference="laplace",
        random_state=0,
    )
    life = FailureTimeEstimator(model, 0.7, random_state=0)
    life.fit(table[["unit", "time"]], table["y"])
    median = life.life_quantile(0.5)["estimate"].item()
    assert lives.quantile(0.25) < median < lives.quantile(0.75)


def test_a_plane_is_judged_on_each_point_as_if_fitted_without_it():
    rng = np.random.default_rng(0)
    points, values = rng.normal(size=(12, 3)), rng.normal(5, 1, (12, 2))
    points -= points.mean(axis=0)
    design, misses = np.c_[np.ones(12), points], []
    for others in ~np.eye(12, dtype=bool):
        plane = np.linalg.lstsq(design[others], values[others])[0]
        misses.append(values[~others] - design[~others] @ plane)
    slopes, errors = _planes(points, values)
    np.testing.assert_allclose(slopes, np.linalg.lstsq(design, values)[0][1:])
    np.testing.assert_allclose(errors, np.sqrt(np.mean(np.vstack(misses) ** 2, axis=0)))


def test_a_finer_quadrature_that_favours_one_draw_still_leaves_a_spread(monkeypatch):
    def refine(self, draws):
        return np.random.default_rng(0).normal(0, 1000, draws.n_draws)

    X, y = wear()
    sound = linear(inference="laplace").fit(X, y)
    monkeypatch.setattr(_Target, "refine", refine)
    with pytest.warns(ConvergenceWarning, match="far from Gaussian"):
        failed = linear(inference="laplace").fit(X, y)
    np.testing.assert_allclose(failed.summary()["sd"], sound.summary()["sd"], rtol=0.5)


def test_the_mean_slope_of_thousands_of_units_is_as_sure_as_in_closed_form():
    n_units = 4000
    model = linear(inference="laplace").fit(*wear(n_units=n_units, n_readings=3))
    of_noise = (0.3 / 2) ** 2 / (1 + 4 + 9)
    assert model.diagnostics_["converged"]
    assert model.posterior_["log_rate"].std() == pytest.approx(
        np.sqrt((0.2**2 + of_noise) / n_units), rel=0.1
    )


def test_units_that_start_alike_do_not_lead_it_into_the_funnel():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"unit": np.repeat(range(40), 8), "time": [*range(1, 9)] * 40})
    slopes = 2 * rng.lognormal(0, 0.12, 40)
    y = 100 - slopes[X["unit"]] * X["time"] + rng.normal(0, 0.3, len(X))
    model = linear(initial="per_unit", inference="laplace").fit(X, y)
    assert model.diagnostics_["pareto_k"] < 0.7
    assert np.median(model.posterior_["unit_sd"]) == pytest.approx(
        np.log(slopes).std(), rel=0.1
    )
    assert np.abs(np.median(model.posterior_["correlation"][..., 0, 1])) < 0.9


def test_units_within_batches_agree_with_nuts():
    X, y = wear(n_units=18)
    X = X.assign(batch=X["unit"] // 3)
    y = y * np.random.default_rng(1).lognormal(0, 0.3, 6)[X["batch"]]
    exact, quick = (
        linear(inference=way, n_draws=1000).fit(X, y) for way in ("nuts", "laplace")
    )
    ours, theirs = quick.summary(), exact.summary()
    assert ((ours["estimate"] - theirs["estimate"]).abs() < 0.3 * theirs["sd"]).all()
    for name in ("unit_effect", "batch_effect"):
        ours, theirs = (np.concatenate(own.posterior_[name]) for own in (quick, exact))
        assert (np.abs(ours.mean(0) - theirs.mean(0)) < 0.3 * theirs.std(0)).all()
        np.testing.assert_allclose(ours.std(0), theirs.std(0), rtol=0.2)


@pytest.mark.parametrize("inference", ["laplace", "nuts"])
def test_neither_the_names_of_units_nor_the_order_of_rows_matter(inference):
    X, y = wear()
    order = np.random.default_rng(0).permutation(len(X))
    renamed = X.assign(unit=(5 * X["unit"] + 3) % 12)
    first = linear(inference=inference).fit(X, y)
    second = linear(inference=inference).fit(renamed.iloc[order], y.iloc[order])
    np.testing.assert_array_equal(first.predict(X), second.predict(renamed))


def test_the_check_of_the_integral_does_not_add_up_the_modes_errors():
    """Precise readings leave each effect normal, so Laplace's method is right."""
    n_units, rng = 20_000, np.random.default_rng(0)
    unit, age = np.arange(n_units).repeat(3), np.tile([1.0, 2.0, 3.0], n_units)
    y = rng.lognormal(0, 0.12, n_units)[unit] * age + rng.normal(0, 0.03, len(age))
    rows = Rows(age[:, None], [], unit.astype(str), None, None, age)
    alpha = rng.lognormal(0, 0.12 / np.sqrt(n_units), (20, 1))
    draws = make_draws(sds=[(RATE, 0, 0.12)], n_draws=20, sigma=0.03, alpha=alpha)
    integral = Integral(draws, Logbook.of(rows, y[:, None]).sorted())
    assert integral.tail_error(draws) < MAX_INTEGRAL_ERROR
