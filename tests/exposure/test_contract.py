import doctest
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdegrade import CumulativeBSplineExposure
from skdegrade.exposure import parse_features

EXPECTED_FAILURES = {
    "check_estimators_dtypes": "Rounded to integers, a unit has two stresses at once.",
    "check_fit_non_negative": "Its negative number is a unit's id, not a time.",
}


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
@parametrize_with_checks(
    [CumulativeBSplineExposure(), CumulativeBSplineExposure(keep_ids=False)],
    expected_failed_checks=lambda estimator: EXPECTED_FAILURES,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_feeds_ridge_in_a_grid_search(X, history, tmp_path):
    damage = history.assign(y=(history["temp"] / 10) ** 2)
    damage["y"] = damage.groupby("unit")["y"].cumsum()
    y = X.merge(damage, on=["unit", "time"])["y"]
    exposure = CumulativeBSplineExposure(history, degree=2, keep_ids=False)
    exposure.set_params(ranges={"temp": (0, 40), "uv": (0, 1)})
    model = make_pipeline(exposure, Ridge(alpha=1e-8), memory=str(tmp_path))
    grid = {"cumulativebsplineexposure__n_basis": [3, 4]}
    search = GridSearchCV(model, grid, cv=GroupKFold(2)).fit(X, y, groups=X["unit"])
    assert search.best_score_ > 0.9999  # quadratic splines contain the truth


def test_column_transformer_prefixes_are_understood(X, history):
    step = ("step", CumulativeBSplineExposure(history, n_basis=4), ["unit", "time"])
    table = ColumnTransformer([step]).set_output(transform="pandas").fit_transform(X)
    layout = parse_features(table.columns)
    assert layout.splines == {"temp": (2, 3, 4, 5), "uv": (6, 7, 8, 9)}


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_set_output(X, history, container):
    exposure = CumulativeBSplineExposure(history).set_output(transform=container)
    table = clone(exposure).fit_transform(X)
    assert isinstance(table, pl.DataFrame if container == "polars" else pd.DataFrame)
    assert list(table.columns) == list(exposure.fit(X).get_feature_names_out())
    assert list(table["unit"]) == list(X["unit"])


def test_feature_names_check_their_input(X, history):
    exposure = CumulativeBSplineExposure(history)
    with pytest.raises(NotFittedError):
        exposure.get_feature_names_out()
    with pytest.raises(ValueError, match="not equal to feature_names_in_"):
        exposure.fit(X).get_feature_names_out(["a", "b"])


def test_clone_shares_the_history_and_nothing_else(X, history):
    exposure = CumulativeBSplineExposure(history, n_basis={"uv": 5}).fit(X)
    twin = clone(make_pipeline(exposure))[0]
    assert twin.history is history
    assert twin.n_basis == exposure.n_basis
    assert twin.n_basis is not exposure.n_basis
    assert not hasattr(twin, "knots_")


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, dict])
def test_reprs_do_not_grow_with_the_history(kind):
    history = kind({"time": np.arange(100_000), "temp": np.ones(100_000)})
    exposure = CumulativeBSplineExposure(history)
    assert len(repr(exposure)) < 80
    assert len(repr(make_pipeline(exposure, Ridge()))) < 1500
    bare = estimator_html_repr(CumulativeBSplineExposure())
    assert len(estimator_html_repr(exposure)) < len(bare) + 2000


def test_pickle_is_plain_data(X, history):
    exposure = CumulativeBSplineExposure(history, laws={"temp": "arrhenius"}).fit(X)
    saved = pickle.dumps(exposure)
    assert b"pandas" not in saved
    assert b"skdegrade." not in saved
    pd.testing.assert_frame_equal(
        pickle.loads(saved).transform(X), exposure.transform(X)
    )


def test_the_examples_in_the_docs():
    result = doctest.testfile("../../docs/data.md")
    assert result.attempted > 0
    assert result.failed == 0


def test_a_failed_refit_leaves_the_fit(X, history):
    exposure = CumulativeBSplineExposure(history)
    before = exposure.fit_transform(X)
    exposure.set_params(ranges={"temp": (19, 20)}, extrapolation="error")
    with pytest.raises(ValueError, match="outside its fitted range"):
        exposure.fit_transform(X)
    pd.testing.assert_frame_equal(exposure.transform(X), before)
