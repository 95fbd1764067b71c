"""The estimators inside scikit-learn's tools, with real fits."""

import numpy as np
import pytest
import sklearn
from distributed import Client, LocalCluster
from joblib import parallel_config
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import mean_absolute_error
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    cross_val_predict,
    cross_validate,
    learning_curve,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, MaxAbsScaler
from sklearn.utils import estimator_html_repr

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)
from tests.regression.simulate import design

RNG = np.random.default_rng(0)
HISTORY = design(8, 40).assign(load=RNG.random(320))
TAU = (0.1 + HISTORY["load"]).groupby(HISTORY["unit"]).cumsum()
X = HISTORY.loc[HISTORY["time"] % 5 == 0, ["unit", "time"]]
Y = (TAU * RNG.lognormal(0, 0.05, 8)[HISTORY["unit"]] + RNG.normal(0, 0.1, 320))[
    X.index
]
FOLDS = {"groups": X["unit"], "cv": GroupKFold(2)}


def model(**options):
    regressor = BayesianGeneralPathRegressor(
        **{"path": "linear", "inference": "laplace", "n_draws": 50, "random_state": 0}
        | options
    )
    return Pipeline(
        [
            ("exposure", CumulativeBSplineExposure(HISTORY, n_basis=4)),
            ("paths", regressor),
        ]
    )


@pytest.fixture(scope="module")
def fitted():
    return model().fit(X, Y)


def test_memory_slicing_freezing_and_steps_before_ours(fitted, tmp_path):
    expected = fitted.predict(X)
    rename = FunctionTransformer(lambda table: table.rename(columns={"day": "time"}))
    cached = Pipeline(model().steps, memory=str(tmp_path))
    for _ in range(2):
        np.testing.assert_array_equal(clone(cached).fit(X, Y).predict(X), expected)
    days = X.rename(columns={"time": "day"})
    longer = Pipeline([("rename", rename), *model().steps]).fit(days, Y)
    np.testing.assert_array_equal(longer[1:].predict(X), expected)
    np.testing.assert_array_equal(
        fitted[-1].predict(fitted[:-1].transform(X)), expected
    )
    np.testing.assert_array_equal(
        clone(FrozenEstimator(fitted)).fit(X, -Y).predict(X), expected
    )


def test_a_column_transformers_prefixes_are_understood(fitted):
    (_, exposure), regressor = model().steps
    columns = ColumnTransformer([("weather", exposure, ["unit", "time"])])
    pipeline = Pipeline([("columns", columns), regressor]).set_output(
        transform="pandas"
    )
    np.testing.assert_allclose(pipeline.fit(X, Y).predict(X), fitted.predict(X))
    assert pipeline[-1].exposure_names_[0] == "weather__load_bs0"


def test_a_step_that_loses_the_names_is_an_error():
    first, last = model().steps
    with pytest.raises(ValueError, match="no column 'unit'"):
        Pipeline([first, ("scale", MaxAbsScaler()), last]).fit(X, Y)


def test_cross_validation_with_built_in_scorers():
    scores = cross_validate(
        model(), X, Y, scoring=["r2", "neg_mean_absolute_error"], **FOLDS
    )
    predicted = cross_val_predict(model(), X, Y, **FOLDS)
    assert scores["test_r2"].min() > 0.9
    assert -scores["test_neg_mean_absolute_error"].mean() == pytest.approx(
        mean_absolute_error(Y, predicted)
    )
    _, train, test = learning_curve(model(), X, Y, train_sizes=[0.75, 1.0], **FOLDS)
    assert train.min() > 0.99
    np.testing.assert_allclose(test[-1], scores["test_r2"])


def test_nothing_of_a_held_out_unit_reaches_the_fit():
    train = X["unit"] < 6
    other = HISTORY.assign(load=HISTORY["load"].mask(HISTORY["unit"] >= 6, 50.0))
    other = other.sample(frac=1, random_state=0)
    one, two = (
        model().set_params(exposure__history=h).fit(X[train], Y[train])
        for h in (HISTORY, other)
    )
    np.testing.assert_array_equal(
        one[-1].posterior_["coef"], two[-1].posterior_["coef"]
    )


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
def test_a_grid_search_finds_the_simulated_model():
    grid = [
        {"paths__shapes": [{"load": "decreasing"}, {"load": "increasing"}]},
        {"paths__path": ["exponential"], "paths__direction": ["decreasing"]},
        {"exposure__n_basis": [5], "paths__shapes": [{"load": "decreasing"}]},
    ]
    later = [(np.flatnonzero(X["time"] <= 30), np.flatnonzero(X["time"] > 30))]
    search = GridSearchCV(model(), grid, cv=later, error_score="raise").fit(X, Y)
    assert search.best_params_ == {"paths__shapes": {"load": "increasing"}}


@pytest.mark.parametrize("routing", [False, True])
def test_metadata_routing(fitted, routing):
    weights = np.arange(len(X))
    exposures = fitted[0].transform(X)
    with sklearn.config_context(enable_metadata_routing=routing):
        assert fitted.score(X, Y) == fitted[-1].score(exposures, Y)
        assert fitted.score(X, Y, sample_weight=weights) == fitted[-1].score(
            exposures, Y, weights
        )
        assert fitted.predict(X, quantiles=[0.1, 0.9]).shape == (len(X), 2)
        assert len(fitted.predict(X, return_std=True, include_noise=False)) == 2
        groups = {"groups": X["unit"]}
        given = {"params": groups} if routing else groups
        scores = cross_validate(model(), X, Y, cv=GroupKFold(2), **given)["test_score"]
    assert scores.min() > 0.9


def test_reprs_stay_short_with_a_large_history():
    large = model().set_params(exposure__history=design(1000, 500).assign(load=1.0))
    for wrap in (lambda m: m, lambda m: FailureTimeEstimator(m, 10)):
        assert len(repr(wrap(large))) < 2000
        assert len(estimator_html_repr(wrap(large))) < 1.1 * len(
            estimator_html_repr(wrap(model()))
        )


def test_processes_and_dask_give_the_same_search():
    def scores(n_jobs):
        life = FailureTimeEstimator(
            model(inference="nuts", n_draws=400), 12, random_state=0
        )
        grid = {"estimator__paths__random_state": [0, 1]}
        search = GridSearchCV(
            life, grid, cv=FOLDS["cv"], n_jobs=n_jobs, refit=False, error_score="raise"
        )
        return search.fit(X, Y, groups=X["unit"]).cv_results_["mean_test_score"]

    expected = scores(None)  # JAX's threads now run in this process
    assert expected[0] != expected[1]
    np.testing.assert_allclose(scores(2), expected, rtol=1e-12)
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), parallel_config(backend="dask"):
        np.testing.assert_allclose(scores(-1), expected, rtol=1e-12)
