"""FailureTimeEstimator among scikit-learn's tools, and given bad input."""

import copy
import pickle
import pickletools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    SeasonalVAR,
)

MILD = {"x1": 20.0, "x2": 25.0}


def for_the_checks():
    regressor = BayesianGeneralPathRegressor(
        path="linear",
        direction="increasing",
        random_effects=None,
        inference="laplace",
        n_draws=50,
        random_state=0,
    )
    model = make_pipeline(CumulativeBSplineExposure(covariates=[]), regressor)
    return FailureTimeEstimator(model, 5.0, n_simulations=16, random_state=0)


EXPECTED_FAILURES = {
    "check_fit_non_negative": "Its negative values are in column 0, the unit's id."
}


@parametrize_with_checks(
    [for_the_checks()], expected_failed_checks=lambda _: EXPECTED_FAILURES
)
@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")  # noise
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_a_search_over_nested_parameters(oven):
    X, y, fitted = oven
    life = FailureTimeEstimator(clone(fitted), 1.0, n_simulations=32, random_state=0)
    name = "estimator__bayesiangeneralpathregressor__random_state"
    folds = list(GroupKFold(2).split(X, groups=X["lot"]))
    search = GridSearchCV(life, {name: [1, 2]}, cv=folds, error_score="raise").fit(X, y)
    scores = search.cv_results_["mean_test_score"]
    assert scores[0] != scores[1] and (scores > -0.1).all()
    assert (
        search.best_estimator_.estimator_[-1].random_state == search.best_params_[name]
    )
    assert not hasattr(life.estimator[-1], "posterior_")


class Recorder(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None, note=None):
        self.note_ = note
        return self

    def transform(self, X):
        return X


@pytest.mark.parametrize("routing", [False, True])
def test_metadata_routing(study, model, routing):
    X, y = study.data[:40], study.target[:40]
    settings = {"thresholds": study.thresholds, "n_simulations": 16, "random_state": 0}
    with config_context(enable_metadata_routing=routing):
        first = Recorder().set_fit_request(note=True) if routing else Recorder()
        life = FailureTimeEstimator(
            make_pipeline(first, FrozenEstimator(model)), **settings
        )
        life.fit(X, y, **{"note" if routing else "recorder__note": "seen"})
        assert life.estimator_[0].note_ == "seen"

        outer = make_pipeline(
            Recorder(), FailureTimeEstimator(FrozenEstimator(model), **settings)
        )
        outer.fit(X, y)
        assert outer.score(X, y) == life.score(X, y)
        warm = study.history.assign(x1=study.history["x1"] + 2)
        assert (outer.predict(X, history=warm) < outer.predict(X)).all()
        held_out = cross_val_predict(outer, X, y, cv=2)
        np.testing.assert_array_equal(held_out, life.predict(X))


def test_steps_before_ours_and_a_column_transformer(study, model, regressor, life_of):
    X = study.data.rename(columns={"time": "day"}).assign(remark="none")
    rename = FunctionTransformer(lambda table: table.rename(columns={"day": "time"}))
    columns = ColumnTransformer([("weather", clone(model[0]), ["unit", "time"])])
    columns.set_output(transform="pandas")
    pipeline = make_pipeline(rename, columns, clone(regressor)).fit(X, study.target)
    life, plain = life_of(pipeline, X=X), life_of()
    pd.testing.assert_frame_equal(
        life.life_quantile(0.5, environment=MILD),
        plain.life_quantile(0.5, environment=MILD),
    )
    np.testing.assert_allclose(life.predict(X[:40]), plain.predict(study.data[:40]))


@pytest.mark.filterwarnings("ignore:The model does not reproduce")  # it is edited
def test_columns_reordered_or_rescaled_on_the_way(study, model, life_of):
    def behind(function, regressor):
        step = FunctionTransformer(function).fit(model[0].transform(study.data))
        return life_of(make_pipeline(model[0], step, regressor))

    turned = copy.deepcopy(model[-1])
    turned.posterior_["coef"] = turned.posterior_["coef"][..., ::-1]
    turned.exposure_names_ = turned.exposure_names_[::-1]
    turned.structure_["exposure_names"] = turned.exposure_names_
    pd.testing.assert_frame_equal(
        behind(lambda t: t, turned).life_quantile(0.5, environment=MILD),
        life_of().life_quantile(0.5, environment=MILD),
    )
    scaled = behind(lambda t: t.assign(x1_bs3=2 * t["x1_bs3"]), model[-1])
    with pytest.raises(ValueError, match="rescale none"):
        scaled.failure_cdf(5, environment=MILD)


def test_tables_as_they_come(study, life_of):
    life, X = life_of(n_simulations=16), study.data[:45:5]
    before = X.copy()
    for table in (
        X.to_numpy(),
        X.set_index(["unit", "time"]),
        X.astype({"unit": str})[["time", "unit"]],
        pl.from_pandas(X),
    ):
        np.testing.assert_array_equal(life.predict(table), life.predict(X))
    pd.testing.assert_frame_equal(X, before)


def test_the_seed_fixes_the_numbers(life_of):
    def curve(life):
        return life.failure_cdf([15, 20]).to_numpy()

    lives = [
        life_of(environment=SeasonalVAR(365), random_state=s) for s in (0, 0, None)
    ]
    np.testing.assert_array_equal(curve(lives[0]), curve(lives[1]))
    np.testing.assert_array_equal(curve(lives[2]), curve(lives[2]))
    assert (curve(lives[0]) != curve(lives[2])).any()


def test_the_saved_state_is_plain(study, life_of):
    life = life_of(environment=SeasonalVAR(365), n_simulations=16)
    saved = pickle.dumps(life)
    words = {word for _, word, _ in pickletools.genops(saved) if isinstance(word, str)}
    assert not {word for word in words if word.startswith(("skdegrade.", "pandas"))}
    pd.testing.assert_frame_equal(
        pickle.loads(saved).failure_cdf(20), life.failure_cdf(20)
    )
    assert len(repr(life.set_params(environment=study.history))) < 2000


def test_a_failed_refit_leaves_the_earlier_fit(study, life_of):
    life = life_of(n_simulations=16)
    before = life.failure_cdf(20)
    life.set_params(thresholds=-0.1, environment={"x1": 20}, random_state=5)
    with pytest.raises(ValueError, match="no value for 'x2'"):
        life.fit(study.data[:20])
    pd.testing.assert_frame_equal(life.failure_cdf(20), before)
    with pytest.raises(NotFittedError):
        clone(life).failure_cdf(20)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"thresholds": {"Y1": -0.2}}, "Did you mean 'y1'"),
        ({"thresholds": {"y1": 0.2}}, "wrong side of the start: 'y1' falls from 0"),
        ({"thresholds": [-0.2]}, "1 value.*2 characteristic"),
        ({"thresholds": {}}, "sets no threshold"),
        ({"thresholds": np.nan}, "finite number"),
        ({"thresholds": "-0.2"}, "finite number"),
        ({"n_simulations": 10**6}, "n_simulations must be from 16 to 16,384"),
        ({"horizon": -1}, "horizon must be"),
        ({"environment": {"x1": 1, "x22": 1}}, "Did you mean 'x2'"),
        ({"environment": {"x1": 20, "x2": np.nan}}, r"environment\['x2'\]"),
        ({"environment": "Arizona"}, "environment must be None, a dict"),
        ({"environment": SeasonalVAR}, "must be an instance"),
        ({"environment": SeasonalVAR(365, covariates=["x1"])}, "also needs 'x2'"),
        ({"environment": {"x1": [1], "x2": [1]}}, "no column 'time'"),
        ({"environment": {"time": [1, 1], "x1": [1, 2], "x2": 1}}, "two different"),
        ({"environment": {"time": [-1, 1], **MILD}}, "begins at time 0"),
    ],
)
def test_bad_settings(life_of, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        life_of(**settings)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("failure_cdf", {"times": -1}, "cannot be negative"),
        ("failure_cdf", {"times": [1, np.nan]}, "missing"),
        ("failure_cdf", {"times": "2024-01-01"}, "must be ages"),
        ("failure_cdf", {"times": []}, "1 to 10,000"),
        ("failure_modes", {"times": np.arange(10_001)}, "1 to 10,000"),
        ("failure_cdf", {"times": 1, "level": 95}, "such as 0.95"),
        ("failure_cdf", {"times": 1e6}, "the limit is 100,000"),
        ("life_quantile", {"p": 10}, "pass 0.1"),
        ("life_quantile", {"p": 0.999}, "at least 1,000"),
        ("life_quantile", {"p": 1e-7}, "at least 1e-06"),
        (
            "life_quantile",
            {"p": 0.5, "environment": {"time": [9], **MILD}, "start": 9},
            "start must lie within",
        ),
    ],
)
def test_bad_questions(life_of, method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(life_of(environment=SeasonalVAR(365)), method)(**arguments)


def test_fitted_as_the_last_step(oven, life_of):
    X, y, fitted = oven
    last = FailureTimeEstimator(fitted[-1], 1.0, n_simulations=128, random_state=0)
    pipeline = make_pipeline(clone(fitted[0]), last).fit(X, y)
    # Under constant stress a row's average rate is its unit's true one.
    np.testing.assert_allclose(
        pipeline.predict(X[:18]), life_of(fitted, 1.0, X).predict(X[:18]), rtol=1e-6
    )
    rows = pipeline[0].transform(X[:6])
    assert pipeline[-1].remaining_life(rows, y[:6])["status"].tolist() == ["working"]
    with pytest.raises(ValueError, match="sees exposures only"):
        pipeline[-1].predict(rows, history=X)


@pytest.mark.filterwarnings("ignore:.*fitted to times that are plain numbers")
@pytest.mark.filterwarnings("ignore:The rows of unit 0 end before")
def test_dates_give_the_same_lives_as_days(study, model, life_of):
    def dated(table):
        days = pd.to_timedelta(table["time"], unit="D")
        return table.assign(time=pd.Timestamp("1970-01-01") + days)

    twin = copy.deepcopy(model)
    twin[0].set_params(history=dated(study.history), start="1970-01-01")
    settings = {"environment": SeasonalVAR(365), "n_simulations": 16}
    on_dates, on_days = (
        life_of(twin, X=dated(study.data), **settings),
        life_of(**settings),
    )
    table = on_dates.failure_cdf(18)
    pd.testing.assert_frame_equal(table, on_days.failure_cdf(18))
    assert table.attrs["starts"] == ["1970-01-01"]
    X, early = study.data[:1], study.history.query("time <= 5")
    for ahead in (SeasonalVAR(365), study.history.query("unit == 1")):
        other = dated(ahead) if isinstance(ahead, pd.DataFrame) else ahead
        pd.testing.assert_frame_equal(
            on_dates.remaining_life(dated(X), history=dated(early), environment=other),
            on_days.remaining_life(X, history=early, environment=ahead),
        )
