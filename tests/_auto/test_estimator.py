"""AutoPathRegressor against simulated truths, and in the regressor's places."""

import pickle

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from joblib import parallel_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdegrade import (
    AutoPathRegressor,
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    inspection,
    metrics,
)
from skdegrade._auto.backtest import Trial, fit_member, make_folds, run_trial, thinned
from skdegrade._auto.candidates import (
    Series,
    direction_after_break_in,
    find_direction,
    find_starts,
    overruled,
)
from skdegrade._auto.search import (
    Search,
    check_search,
    joined,
    pair_up,
    pooled_findings,
)
from skdegrade._posterior import Mixture, predict_spread
from skdegrade.datasets import make_weathering
from skdegrade.exceptions import (
    DataWarning,
    ExtrapolationWarning,
    Finding,
    ModelWarning,
    listening,
)
from skdegrade.regression import Rows, draws_of, read_rows
from tests.regression.simulate import design, wear

LINE, POWER = {"path": "linear"}, {"path": "power"}


def auto(**options):
    return AutoPathRegressor(
        **{"n_jobs": 1, "n_draws": 250, "random_state": 0} | options
    )


def series(X, y):
    unit = X["unit"].to_numpy().astype(str) if "unit" in X else None
    age = X["time"].to_numpy(float)
    rows = Rows(age[:, None], ["time"], unit, unit, None, age)
    return Series.of("y", np.asarray(y, float), np.zeros(len(X), int), rows)


def search_of(*scores, options=None, coverage=0.95, n_lives=0):
    trials = [Trial({"later": s}, coverage, n_lives) for s in scores]
    return Search(options or [{"path": str(s)} for s in scores], trials)


@pytest.fixture(scope="module")
def fitted():
    """Square-root wear, in a search of all but the start and the unit effects."""
    rng, X = np.random.default_rng(0), design()
    y = 3 * rng.lognormal(0, 0.2, 12)[X["unit"]] * X["time"] ** 0.5
    y = (y + rng.normal(0, 0.1, len(X))).rename("wear")
    model = make_pipeline(
        CumulativeBSplineExposure(), auto(initial=0.0, random_effects="amplitude")
    )
    return X, y, model.fit(X, y)


def test_the_search_finds_the_path_and_its_lives(fitted):
    X, _, model = fitted
    table = model[-1].candidates_
    assert table["weight"].sum() == pytest.approx(1)
    assert table.query("path == 'linear'")["weight"].sum() == 0
    assert table.query("path == 'power'")["weight"].sum() > 0.5
    assert set(table["initial"]) == {"0.0"}
    life = FailureTimeEstimator(FrozenEstimator(model), 12.0, random_state=0).fit(X)
    found = life.life_quantile(0.5)
    assert found["lower"].item() < (12 / 3) ** 2 < found["upper"].item()
    assert found.attrs["beyond_data"] == pytest.approx(
        found["estimate"].item() / 10, rel=0.1
    )
    with pytest.warns(ExtrapolationWarning, match="times the most exposure"):
        life.set_params(thresholds=30.0).fit(X).life_quantile(0.5)


def test_the_best_estimator_can_be_pasted(fitted):
    X, y, model = fitted
    best, rows = model[-1].best_estimator_, model[0].transform(X)
    pasted = eval(repr(best), {type(best).__name__: type(best)}).fit(rows, y)
    np.testing.assert_array_equal(pasted.predict(rows), best.predict(rows))


def test_it_is_saved_scored_and_updated_like_the_regressor(fitted):
    X, y, model = fitted
    twin = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(twin.predict(X), model.predict(X))
    pd.testing.assert_frame_equal(twin[-1].candidates_, model[-1].candidates_)
    new, readings = X[:10].assign(unit=99), y[:10] * 1.1
    assert metrics.log_predictive_density(model, new, readings) > 0
    rows = model[0].transform(new)
    updated = model[-1].update(rows, readings)
    assert updated.units_[-1] == 99 and 99 not in model[-1].units_
    assert np.std(updated.predict(rows) - readings) < 0.15
    life = FailureTimeEstimator(FrozenEstimator(model), 14.0, random_state=0).fit(X)
    left = life.remaining_life(new, readings)
    assert left["status"].item() == "working"
    assert (
        left["lower"].item()
        < (14 / readings.iloc[-1]) ** 2 * 10 - 10
        < left["upper"].item()
    )


def test_a_mixture_is_its_members_in_their_shares(fitted):
    """Members differ in path and in scatter; the law of total variance joins them."""
    X, y, model = fitted
    exposed = model[0].transform(X)
    kinds = [
        LINE | {"autocorrelation": "ar1"},
        POWER | {"process": ("wiener", "drift")},
    ]
    members = [
        BayesianGeneralPathRegressor(inference="laplace", random_state=0, **own)
        for own in kinds
    ]
    with pytest.warns(Warning, match="share a sign"):
        draws = [draws_of(member.fit(exposed, y)) for member in members]
    later = model[0].transform(
        pd.DataFrame({"unit": [0, 0, 99], "time": [10.5, 20, 20]})
    )
    rows, weights = read_rows(members[0], later), np.array([0.3, 0.7])
    samples = np.array([member.sample_y(later) for member in members])
    mean = weights @ samples.mean(axis=1)
    variance = weights @ ((samples - mean) ** 2).mean(axis=1)
    both = Mixture.of(
        [own.members[0] for own in draws], weights, draws[0].logbook, 4000
    )
    found = predict_spread(both, rows, None, True, 0)[:, 0]
    np.testing.assert_allclose(found, variance**0.5, rtol=4 / 4000**0.5)


def test_each_characteristic_gets_its_own_path_and_a_failure_is_survived():
    X, y = wear()
    noise = np.random.default_rng(1).normal(0, 0.05, len(y))
    both = pd.DataFrame({"straight": y, "bent": -(y**2) / 40 + noise})
    tried = [LINE, POWER, {"path": "paris"}]
    with pytest.warns(ModelWarning, match="'bent' fan out"):  # as its noise is squared
        model = auto(candidates=tried, path={"straight": "linear"}).fit(X, both)
    assert model.best_estimator_.path == {"straight": "linear", "bent": "power"}
    assert model.best_estimator_.direction == {
        "straight": "increasing",
        "bent": "decreasing",
    }
    assert model.predict(X).shape == both.shape
    table = model.candidates_.set_index(["characteristic", "path"])
    assert len(table.loc["straight"]) == 1
    assert "starting value" in table.loc[("bent", "paris"), "error"]


def test_one_reading_a_unit_is_taken_as_destructive_and_censored_ones_count():
    rng, X = np.random.default_rng(0), design()[["time"]]
    y = 80 * np.exp(rng.normal(-0.2 * X["time"], 0.15))
    tried = [LINE, LINE | {"response": "log"}]
    with pytest.warns(DataWarning, match="destructive test"):
        model = auto(candidates=tried).fit(X, np.maximum(y, 14), censored=-1 * (y < 14))
    assert (model.best_estimator_.response, model.weights_) == ("log", [1.0])
    assert model.predict(X[-1:]).item() == pytest.approx(80 * np.exp(-2), rel=0.1)


@pytest.mark.parametrize(
    ("start", "spread", "first", "expected"),
    [
        (0, 0, 1, [0.0, "per_unit"]),
        (0.9, 0, 0, [0.9]),
        (100, 1, 1, ["per_unit", "fit"]),
        (100, 20, 0, ["per_unit", "per_unit_scaled"]),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_direction_and_the_start_are_found(start, spread, first, expected, sign):
    X = design().assign(time=lambda X: X["time"] - 1 + first)
    own = series(X, start + spread * np.sin(X["unit"]) + sign * X["time"])
    assert find_direction(own) == ("increasing" if sign > 0 else "decreasing")
    assert find_starts(own, find_direction(own)) == expected


@pytest.mark.parametrize("sign", [1, -1])
def test_a_break_in_is_told_from_noise_and_does_not_set_the_direction(sign):
    X, y = wear()
    assert not direction_after_break_in(series(X, sign * y))
    own = series(X, sign * (y - 30 * (X["time"] > 1)))
    assert direction_after_break_in(own) == sign
    assert find_direction(own) == ("increasing" if sign > 0 else "decreasing")


def test_folds_hide_only_later_readings_and_whole_units():
    X, y = wear()
    early, middle, late = make_folds(series(X, y))
    assert list(early) == ["later"] and (early["later"] == (X["time"] > 5.5)).all()
    assert X[late["apart"]].groupby("unit").size().tolist() == [10, 10, 10]
    assert (late["later"] == (X["time"] > 7.5) & ~late["apart"]).all()
    ends = X[middle["lives"]].groupby("unit")["time"].agg(["min", "max"])
    assert sorted(ends["min"]) == [4, 4, 4, 6, 6, 6] and set(ends["max"]) == {10}
    stresses = X["unit"].to_numpy() % 3
    assert (make_folds(series(X, y), stresses)[1]["mildest"] == (stresses == 0)).all()
    assert not make_folds(series(X[X["time"] == 1], y[X["time"] == 1]))


def test_weights_sharpen_with_the_evidence_on_any_scale_but_in_one_direction():
    np.testing.assert_allclose(search_of(3, 3 * 2**0.25, 30).weights, [2 / 3, 1 / 3, 0])
    for n_lives, odds in [(2, 1.1), (40, 1.1**20)]:
        trials = [Trial({"later": 1, "lives": x}, 0.95, n_lives) for x in (1, 1.1)]
        better, worse = Search([{}, {}], trials).weights
        assert better / worse == pytest.approx(odds)
    options = [{"response": "log"}, {}, {"direction": "decreasing"}]
    np.testing.assert_allclose(
        search_of(1, 1, 1, options=options).weights, [0.5, 0.5, 0]
    )


def test_characteristics_are_paired_best_with_best():
    searches = [search_of(1.0, 1.05), search_of(9.0, 1.0)]
    pairings, weights = zip(*pair_up(searches), strict=True)
    assert pairings == ((0, 1), (1, 1))
    np.testing.assert_allclose(weights, searches[0].weights)
    model = joined(BayesianGeneralPathRegressor(), ["a", "b"], searches, (1, 1))
    assert model.path == {"a": "1.05", "b": "1.0"}


def test_the_search_sees_some_units_and_times_with_each_first_and_last():
    X, y = wear(n_units=100, n_readings=60)
    kept = X[thinned(series(X, y))].groupby("unit")["time"].agg(["min", "max", "size"])
    assert len(kept) == 48 and (kept == [1, 60, 13]).all(axis=None)
    assert thinned(series(*wear())).all()


def test_what_is_fixed_is_not_searched():
    ar1 = {"path": "linear", "autocorrelation": "ar1"}
    assert overruled(ar1, {"process": "gamma"}) == LINE | {"process": "gamma"}
    assert overruled(ar1, {"autocorrelation": None, "path": "power"}) == POWER


def test_a_pattern_is_warned_of_only_if_half_of_the_weight_shows_it():
    pattern, stray = Finding("residual_pattern", "y", ""), Finding("stray", "y", "")
    major, minor = pooled_findings([[pattern, stray], [], []], [0.4, 0.3, 0.3])
    assert major == [stray] and [own.code for own in minor] == ["residual_pattern"]
    assert pooled_findings([[pattern], [pattern], []], [0.4, 0.3, 0.3])[0] == [pattern]


def test_weak_evidence_is_named():
    X, y = wear()
    few = X["time"] <= 3
    for own, coverage, message in [
        (series(X, y), 0.5, "held at most 50%"),
        (series(X, y), np.nan, "too few readings"),
        (series(X[few], y[few]), 0.95, "With 3 readings a unit"),
    ]:
        (said,) = check_search(own, search_of(1.0, coverage=coverage))
        assert message in said.message
    assert not check_search(series(X, y), search_of(1.0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "powr"}, "Did you mean 'power'"),
        ({"candidates": {"path": "power"}}, "list of dicts"),
        ({"candidates": [{"pth": "power"}]}, "Invalid parameter 'pth'"),
        ({"path": {"other": "power"}}, "Unknown 'other' in path"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        auto(**options).fit(*wear())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
@parametrize_with_checks([auto(candidates=[LINE], initial="fit", n_draws=25)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
def test_dask_gives_the_same_result_and_a_search_can_hold_it():
    X, y = wear()
    model = auto(candidates=[LINE, POWER])
    local = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with Client(n_workers=1, **local), parallel_config(backend="dask"):
        spread = clone(model).set_params(n_jobs=-1).fit(X, y)
    search = GridSearchCV(
        model, {"initial": [0.0]}, cv=GroupKFold(2), error_score="raise"
    )
    search.fit(X, y, groups=X["unit"])
    pd.testing.assert_frame_equal(
        spread.candidates_, search.best_estimator_.candidates_, check_like=True
    )


def straight_lines(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"unit": np.repeat(range(20), 8), "time": [*range(1, 9)] * 20})
    slopes = 2 * rng.lognormal(0, 0.12, 20)
    return X, 100 - slopes[X["unit"]] * X["time"] + rng.normal(0, 0.3, len(X)), slopes


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
def test_lives_are_right_whatever_the_seed_the_names_and_the_order():
    X, y, slopes = straight_lines(0)
    tried = [LINE, POWER, LINE | {"response": "log"}]
    order = np.random.default_rng(0).permutation(len(X))
    renamed = X.assign(unit=(7 * X["unit"] + 3) % 20).iloc[order]

    def lives(X, y, seed):
        model = auto(candidates=tried, initial="per_unit", random_state=seed)
        life = FailureTimeEstimator(model, 80.0, random_state=0).fit(X, y)
        return life.life_quantile([0.1, 0.9]).to_numpy()

    found = [lives(X, y, seed) for seed in range(3)]
    truth = 20 / np.exp(
        np.log(slopes).mean() + np.log(slopes).std() * np.array([1.28, -1.28])
    )
    for own in found:
        np.testing.assert_allclose(own[:, 0], truth, rtol=0.03)
        np.testing.assert_allclose(own, found[0], rtol=0.03)
    np.testing.assert_allclose(lives(renamed, y.iloc[order], 0), found[0], rtol=1e-9)


def test_a_process_in_its_paths_place_loses_its_weight():
    X = design(12, 16)
    y = np.random.default_rng(0).normal(0.2, 1, (12, 16)).cumsum(axis=1).ravel()
    own, model = (
        series(X, y),
        BayesianGeneralPathRegressor(process="wiener", random_state=0, **LINE),
    )
    trial = run_trial(model, X, own, make_folds(own))
    assert Search([{}, {}], [trial, trial._replace(findings=())]).weights.tolist() == [
        0,
        1,
    ]


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
def test_tables_describe_the_mixture_and_identical_candidates_count_once():
    X, y = wear()
    X = X.assign(celsius=60.0 + 20 * (X["unit"] % 3))
    y = y * np.exp((X["celsius"] - 80) / 200)
    tried = [LINE, LINE | {"noise": "normal"}, POWER]
    exposure = CumulativeBSplineExposure(laws={"celsius": "arrhenius"})
    model = make_pipeline(exposure, auto(candidates=tried, initial=0.0)).fit(X, y)
    fits, weights = model[-1].estimators_, model[-1].weights_
    assert model[-1].candidates_["weight"].tolist() == pytest.approx(weights)
    assert len(fits) == 2
    fits[1].posterior_["law"] += 10  # so that each member's share shows
    law = model[-1].summary().loc["law[0, celsius]"]
    assert law["weight"] == pytest.approx(1)
    assert law["sd"] == pytest.approx(10 * np.sqrt(np.prod(weights)), rel=0.02)
    assert inspection.stress_laws(model)[["lower", "upper"]].iloc[
        0
    ].tolist() == pytest.approx([law["lower"], law["upper"]])
    assert model[-1].summary().loc["log_rate[0]", "weight"] == weights[0]


def test_the_members_findings_are_kept_and_a_far_life_is_named_by_every_question():
    X, y = wear()
    with (
        pytest.warns(ModelWarning, match="share a sign by age"),
        pytest.warns(ModelWarning, match="In the backtests"),
    ):
        model = auto(candidates=[LINE], initial=0.0).fit(X, y + 0.03 * X["time"] ** 2)
    assert "residual_pattern" in [own.code for own in model.diagnostics_["findings"]]
    life = FailureTimeEstimator(FrozenEstimator(model), 300.0, random_state=0).fit(X)
    for ask in (life.failure_cdf, life.failure_modes):
        with pytest.warns(ExtrapolationWarning, match="times the most exposure"):
            ask([100])
    for ask in (life.predict, life.remaining_life):
        with pytest.warns(ExtrapolationWarning, match="times the most exposure"):
            ask(X[-1:])


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
def test_a_member_whose_quick_fit_fails_is_fitted_by_nuts():
    data = make_weathering(random_state=0)
    X = CumulativeBSplineExposure(data.history).fit_transform(data.data)
    regressor = BayesianGeneralPathRegressor(inference="laplace", random_state=0)
    member = fit_member(regressor, X, data.target, None)
    assert member.inference == "nuts" and member.diagnostics_["converged"]


def test_a_log_response_is_never_given_a_start_of_zero():
    X, y = wear()
    model = auto(candidates=[LINE, POWER], response="log")
    with listening(quiet=True):
        model.fit(X, np.exp(y / 10))
    assert model.candidates_["error"].tolist() == ["", ""]


def test_it_says_that_censored_readings_rule_out_a_process():
    one = series(*wear())
    assert not check_search(one, search_of(1.0))
    (found,) = check_search(one._replace(censored=np.eye(120)[7]), search_of(1.0))
    assert found.code == "censored_search"
