import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

from skdegrade import CumulativeBSplineExposure
from skdegrade.failure import FailureTimeEstimator
from skdegrade.regression import BayesianGeneralPathRegressor
from skdegrade.regression._pipelines import split_model

HISTORY = pd.DataFrame({"time": [1, 2, 3], "celsius": [10, 20, 30]})
X = pd.DataFrame({"unit": list("aabb"), "time": [1.5, 3, 1, 2], "cycles": [1, 2, 3, 4]})
Y = np.arange(4.0)


class Recorder(BayesianGeneralPathRegressor):
    """Keeps what the pipeline handed it, in place of sampling."""

    def fit(self, X, y):
        self.posterior_, self.received_ = {}, X
        return self

    def score(self, X, y, sample_weight=None):
        return 0.0


def exposure(history=HISTORY):
    return CumulativeBSplineExposure(
        history, n_basis=2, degree=1, ranges={"celsius": (10, 30)}
    )


def halve_time(table):
    return table.assign(time=table["time"] / 2)


def in_columns(step, **options):
    columns = [("weather", step, ["unit", "time"])]
    transformer = ColumnTransformer(columns, remainder="passthrough", **options)
    return transformer.set_output(transform="pandas")


def search(model, **options):
    rows = np.arange(4)
    return GridSearchCV(model, {}, cv=[(rows, rows)], **options)


def before():
    return FunctionTransformer(halve_time, feature_names_out="one-to-one")


def after():
    return FunctionTransformer(pd.DataFrame.round, feature_names_out="one-to-one")


LAYOUTS = {
    "flat": lambda e, r: make_pipeline(before(), "passthrough", e, after(), r),
    "nested": lambda e, r: make_pipeline(
        make_pipeline(before(), make_pipeline(e)), make_pipeline(after(), r)
    ),
    "frozen step": lambda e, r: make_pipeline(
        FrozenEstimator(make_pipeline(before(), e).fit(X)), after(), r
    ),
    "frozen model": lambda e, r: FrozenEstimator(LAYOUTS["flat"](e, r).fit(X, Y)),
    "columns": lambda e, r: make_pipeline(before(), in_columns(e), after(), r),
    "deep in columns": lambda e, r: make_pipeline(
        in_columns(make_pipeline(before(), e, after())), r
    ),
    "union": lambda e, r: make_pipeline(
        before(), make_union(e).set_output(transform="pandas"), after(), r
    ),
    "search": lambda e, r: search(LAYOUTS["flat"](e, r)),
    "search last": lambda e, r: make_pipeline(before(), e, after(), search(r)),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_inputs_are_what_the_steps_receive(layout, routing):
    hot = HISTORY.assign(celsius=[30, 10, 10])
    with config_context(enable_metadata_routing=routing):
        model = layout(exposure(), Recorder()).fit(X, Y)
        expected = split_model(layout(exposure(hot), Recorder()).fit(X, Y)).regressor
        parts = split_model(model)

        assert_frame_equal(parts.to_regressor_input(X, hot), expected.received_)
        ids = parts.to_exposure_input(X)[["unit", "time"]]
        assert_frame_equal(ids, halve_time(X)[["unit", "time"]])
        # Neither call has changed the model.
        assert_frame_equal(parts.to_regressor_input(X), parts.regressor.received_)

    assert not expected.received_.equals(parts.regressor.received_)
    assert_frame_equal(parts.exposure.history, HISTORY)
    (later,) = parts.steps_after(parts.exposure)
    assert later.func is pd.DataFrame.round


def test_a_failure_time_estimator_is_opened_in_both_forms():
    inner = make_pipeline(exposure(), Recorder()).fit(X, Y)
    whole, last = FailureTimeEstimator(inner, 1.0), FailureTimeEstimator(inner[1], 1.0)
    whole.estimator_, last.estimator_ = FrozenEstimator(inner), inner[1]
    for model in (whole, make_pipeline(inner[0], last)):
        parts = split_model(model)
        assert (parts.exposure, parts.regressor) == (inner[0], inner[1])


def test_a_bare_regressor_has_no_history():
    parts = split_model(pickle.loads(pickle.dumps(make_pipeline(Recorder().fit(X, Y)))))
    assert parts.exposure is None
    assert parts.to_regressor_input(X) is X
    with pytest.raises(ValueError, match="cannot read a history"):
        parts.to_regressor_input(X, HISTORY)


def test_two_transformers_work_until_one_history_is_needed():
    union = make_union(exposure(), exposure()).set_output(transform="pandas")
    parts = split_model(make_pipeline(union, Recorder()).fit(X, Y))
    assert_frame_equal(parts.to_regressor_input(X), parts.regressor.received_)
    with pytest.raises(ValueError, match="2 CumulativeBSplineExposure steps"):
        parts.to_exposure_input(X)


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (make_pipeline(exposure(), Ridge()), TypeError, "ends in 'Ridge'"),
        (make_pipeline(exposure(), "passthrough"), TypeError, "ends in 'passthrough'"),
        (TransformedTargetRegressor(Recorder()), TypeError, "'TransformedTarget"),
        (None, TypeError, "ends in 'NoneType'"),
        (make_pipeline(exposure(), Recorder()), NotFittedError, "Recorder"),
        (search(Recorder()), NotFittedError, "GridSearchCV"),
        (FailureTimeEstimator(Recorder(), 1.0), NotFittedError, "FailureTime"),
        (search(Recorder(), refit=False).fit(X, Y), ValueError, "refit=False"),
    ],
)
def test_other_models_are_refused(model, error, message):
    with pytest.raises(error, match=message):
        split_model(model)
