"""Factors, limits on both sides, demonstrations and rare failures, by closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from skdegrade import (
    AutoPathRegressor,
    BayesianGeneralPathRegressor,
    FailureTimeEstimator,
    plot,
    report,
)
from skdegrade import CumulativeBSplineExposure as Exposure
from skdegrade.exceptions import DataWarning, ExtrapolationWarning
from skdegrade.failure._cohorts import cohorts_of, sharing_cohorts
from tests.regression.simulate import design

LINE = BayesianGeneralPathRegressor(
    path="linear", inference="laplace", n_draws=250, random_state=0
)
HEAT = {"celsius": "arrhenius"}


def acceleration(celsius):
    return np.exp(0.7 * 11604.5 * (1 / 378.15 - 1 / (celsius + 273.15)))


def ovens():
    """B wears twice as fast as A, in each of three ovens."""
    rng, X = np.random.default_rng(0), design(36, 4)
    X["celsius"] = 85 + 20 * (X["unit"] % 3)
    X["supplier"] = np.where(X["unit"] % 2, "B", "A")
    slopes = np.exp(0.1 * norm.ppf((np.arange(36) // 6 + 0.5) / 6))[X["unit"]]
    y = slopes * (1 + X["unit"] % 2) * acceleration(X["celsius"]) * X["time"]
    return X, (y + rng.normal(0, 0.05, len(X))).rename("wear")


@pytest.fixture(scope="module")
def life():
    model = make_pipeline(Exposure(laws=HEAT, factors=["supplier"]), LINE)
    use = {"celsius": 70}
    return FailureTimeEstimator(model, 20, environment=use, random_state=0).fit(
        *ovens()
    )


def test_questions_that_share_their_units_answer_as_they_do_alone(life):
    other = clone(life).set_params(estimator=FrozenEstimator(life.estimator_))
    other.set_params(thresholds=10).fit(*ovens())
    places = [{"celsius": 70}, {"celsius": 90}, {"celsius": 90, "supplier": "B"}]

    def answers():
        each = [(own, where) for own in (life, other) for where in places]
        return [own.life_quantile([1e-3, 0.5], environment=e) for own, e in each]

    with sharing_cohorts():
        shared = answers()
        assert len(cohorts_of(life)) == 8  # estimate, band and tails, of two mixes
    assert not cohorts_of(life)
    np.testing.assert_array_equal(shared, answers())


def test_a_level_multiplies_the_rate_under_a_law(life):
    for level, rate in [("A", 1), ("B", 2)]:
        found = life.life_quantile(0.5, environment={"supplier": level}).iloc[0]
        assert found["lower"] < 20 / rate / acceleration(70) < found["upper"]
        assert found["upper"] / found["lower"] < 1.6
    assert life.estimator_[-1].summary().filter(like="acceleration", axis=0).size


def test_compare_gives_the_ratio_of_lives_after_a_pickle_too(life):
    table = life.compare("supplier", environment={"celsius": 105})
    assert table.loc["A"].tolist() == [1, 1, 1, 0.5]
    estimate, lower, upper, longer = table.loc["B"]
    assert 0.44 < lower < 0.5 < upper < 0.57 and longer == 0
    assert estimate == pytest.approx(0.5, rel=0.03)
    twin = pickle.loads(pickle.dumps(life))
    assert twin.compare("supplier").equals(life.compare("supplier"))


def test_with_no_level_given_new_units_are_the_tested_mix(life):
    ages = 20 / acceleration(70) * np.array([0.5, 0.7, 1.0])
    each = [life.failure_cdf(ages, environment={"supplier": own}) for own in "AB"]
    mixed = (each[0]["estimate"] + each[1]["estimate"]) / 2
    assert_allclose(life.failure_cdf(ages)["estimate"], mixed, atol=0.02)


def test_an_unseen_level_gets_the_spread_between_levels(life):
    with pytest.warns(ExtrapolationWarning, match="'C'"):
        _, lower, upper = life.life_quantile(0.5, environment={"supplier": "C"}).iloc[0]
    assert lower < 10 / acceleration(70) and upper > 20 / acceleration(70)


def test_a_new_unit_is_known_by_its_level(life):
    X = pd.DataFrame({"unit": [98, 99], "time": 1, "celsius": 105, "supplier": [*"AB"]})
    assert_allclose(life.estimator_.predict(X), [1, 2], rtol=0.03)
    left = life.remaining_life(X, np.array([1.0, 2.0]), environment={"celsius": 105})
    assert_allclose(left["estimate"], [19, 9], rtol=0.03)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda life: life.compare("suplier"), "Did you mean 'supplier'"),
        (lambda life: life.compare("supplier", [0.1, 0.5]), "one share"),
        (lambda life: life.demonstrate(10, 95), "such as 0.95"),
        (lambda life: life.demonstrate([1, 2], 0.9), "one age"),
        (lambda life: life.failure_cdf(1, side="left"), "side"),
        (lambda life: life.stress_for_life(100, "celsius"), "Give a level"),
        (lambda life: life.predict(ovens()[0].assign(supplier="A")), "has the levels"),
        (
            lambda life: life.estimator_.predict(ovens()[0].assign(supplier="A")),
            "levels",
        ),
        (lambda life: life.predict(ovens()[0].drop(columns="supplier")), "supplier"),
        (lambda life: life.predict(ovens()[0].assign(supplier=None)), "supplier"),
        (lambda life: life.predict(ovens()[0].assign(supplier=[*"AB"] * 72)), "unit"),
    ],
)
def test_bad_questions_are_refused(life, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(life)


def test_levels_show_in_the_plots_and_the_report(life):
    X, y = ovens()
    (ax,) = plot.readings(life, X, y)
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names[:2] == ["celsius = 85, supplier = A", "celsius = 85, supplier = B"]
    ax = plot.life_stress(life, values=[70, 125], conditions={"supplier": "B"})
    (points,) = (line for line in ax.lines if line.get_label() == "_levels")
    assert_allclose(points.get_xdata(), [85, 105, 125])
    assert_allclose(points.get_ydata(), 10 / acceleration(points.get_xdata()), 0.05)
    page = report(life, X, y, backtest=False).html
    assert "Median life over that of A" in page and "tested mix of supplier" in page


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
def test_a_search_over_the_automatic_model_compares_too():
    X, y = ovens()
    X["supplier"] = pd.Categorical(X["supplier"], ["B", "A"])
    auto = AutoPathRegressor(
        candidates=[{"path": "linear"}], n_draws=250, n_jobs=1, random_state=0
    )
    model = make_pipeline(Exposure(laws=HEAT, factors=["supplier"]), auto)
    folds = list(GroupKFold(2).split(X, groups=X["unit"] // 6))[:1]
    grid = {"autopathregressor__initial": [0.0]}
    search = GridSearchCV(model, grid, cv=folds, error_score="raise")
    life = FailureTimeEstimator(search, 20, random_state=0).fit(X, y)
    found = life.compare("supplier", environment={"celsius": 105}).loc["A"]
    assert 1.6 < found["lower"] < 2 < found["upper"] < 2.5


def test_a_factor_with_a_level_for_every_unit_is_refused():
    X = design(201, 2).assign(serial=lambda X: X["unit"])
    with pytest.raises(ValueError, match="200 levels, but 'serial' has 201"):
        make_pipeline(Exposure(factors=["serial"]), LINE).fit(X, X["time"])


def test_a_column_that_tells_units_apart_is_named():
    with pytest.warns(DataWarning, match="'supplier' of X sorts the units into 2"):
        Exposure(laws=HEAT).fit(ovens()[0])


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ConvergenceWarning")
def test_an_effect_that_the_law_does_not_slow_is_named():
    X, y = ovens()
    X["is_b"] = 1 * (X.pop("supplier") == "B")
    model = make_pipeline(Exposure(laws=HEAT, n_basis=2, degree=1), LINE)
    life = FailureTimeEstimator(model, 20, random_state=0).fit(X, y)
    with pytest.warns(ExtrapolationWarning, match="'is_b', which adds.*multiply="):
        life.life_quantile(0.5, environment={"celsius": 40, "is_b": 1})


@pytest.fixture(scope="module")
def lines():
    """Lognormal slopes, and F(t) of each posterior draw in closed form."""
    rng, X = np.random.default_rng(0), design(100, 4)
    y = rng.lognormal(0, 0.3, 100)[X["unit"]] * X["time"] + rng.normal(0, 0.02, 400)
    life = FailureTimeEstimator(LINE, 20, random_state=0).fit(X, y)
    draws = life.estimator_.posterior_
    slope, sd = draws["alpha"] * draws["coef"][..., 0], draws["unit_sd"]
    return life, lambda age: norm.cdf(np.log(slope * age / 20) / sd).ravel()


@pytest.mark.parametrize("share", [1e-6, 1e-4, 1e-2])
def test_rare_failures_are_within_a_tenth_of_the_closed_form(lines, share):
    life, exact = lines
    age = life.life_quantile(share)["estimate"].item()
    assert np.median(exact(age)) == pytest.approx(share, rel=0.1)
    found = life.failure_cdf(age).iloc[0]
    assert_allclose(
        found[["estimate", "upper"]], np.quantile(exact(age), [0.5, 0.975]), 0.1
    )


@pytest.mark.parametrize(("age", "reliability"), [(12, 0.95), (6.5, 0.9999)])
def test_a_demonstration_is_the_share_of_draws_that_meet_it(lines, age, reliability):
    life, exact = lines
    expected = np.mean(exact(age) <= 1 - reliability)
    assert 0.05 < expected < 0.95
    assert life.demonstrate(age, reliability) == pytest.approx(expected, abs=0.03)


def test_a_one_sided_bound_is_an_end_of_a_narrower_interval(lines):
    life = lines[0]
    both, one = (
        life.life_quantile(0.1, level=0.9),
        life.life_quantile(0.1, side="lower"),
    )
    assert one["lower"].equals(both["lower"]) and one["upper"].item() == np.inf
    both, one = life.failure_cdf(15, level=0.9), life.failure_cdf(15, side="upper")
    assert one["upper"].equals(both["upper"]) and one["lower"].item() == 0


def test_units_fail_at_either_of_two_limits():
    rng, X = np.random.default_rng(0), design(100, 4)
    starts = 100 + 2 * norm.ppf((np.arange(100) + 0.5) / 100)
    y = (starts[X["unit"]] - X["time"] + rng.normal(0, 0.05, 400)).rename("assay")
    model = clone(LINE).set_params(initial="per_unit", random_effects=None).fit(X, y)
    life = FailureTimeEstimator(FrozenEstimator(model), {"assay": (90, 102)})
    modes = life.set_params(random_state=0).fit(X).failure_modes([1, 10])
    assert_allclose(modes["assay high"], norm.sf(1), atol=0.015)
    assert_allclose(modes["assay low"], [0, 0.5], atol=0.015)
    shelf = life.shelf_life()["median"].sort_index()
    assert_allclose(shelf, np.where(starts < 102, starts - 90, 0), atol=0.3)


def test_shelf_life_is_by_batch_and_level():
    rng, X = np.random.default_rng(0), design(6, 7)
    X["pack"] = np.where(X["unit"] % 2, "bottle", "blister")
    X["lot"] = X.pop("unit") // 2
    loss = np.where(X["pack"] == "bottle", 0.6, 0.3) * X["time"]
    y = (100 + X["lot"] - loss + rng.normal(0, 0.05, 42)).rename("assay")
    model = make_pipeline(
        Exposure(unit=None, batch="lot", factors=["pack"]),
        clone(LINE).set_params(
            destructive=True, initial="per_unit", random_effects=None
        ),
    )
    life = FailureTimeEstimator(model, {"assay": (95, 105)}, random_state=0).fit(X, y)
    found = life.shelf_life()["median"].unstack("pack")
    assert_allclose(found, np.outer([5, 6, 7], [1 / 0.3, 1 / 0.6]), rtol=0.05)
    assert "<th>Pack</th>" in report(life, X, y, backtest=False).html.replace(
        ' scope="col"', ""
    )
