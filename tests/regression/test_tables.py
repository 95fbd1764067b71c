"""Tables as people have them give the clean table's draws, or a clear error."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skdegrade.exceptions import DataWarning, ModelWarning

from .simulate import linear, wear


@pytest.fixture(scope="module")
def clean():
    return linear().fit(*wear()).posterior_["coef"]


def shuffled(X, y):
    order = np.random.default_rng(0).permutation(len(X))
    return X.iloc[order], y.iloc[order]


def indexed(X, y):
    X = X.set_index(["unit", "time"])
    return X, y.set_axis(X.index)


FORMS = {
    "float ids": lambda X, y: (X.astype({"unit": float}), y),
    "padded ids": lambda X, y: (X.assign(unit=" " + X["unit"].astype(str)), y),
    "categorical ids": lambda X, y: (X.astype({"unit": "category"}), y),
    "ids in the index": indexed,
    "polars": lambda X, y: (pl.from_pandas(X), pl.from_pandas(y)),
    "nullable": lambda X, y: (X.convert_dtypes(), y.convert_dtypes()),
    "arrow": lambda X, y: (
        X.convert_dtypes(dtype_backend="pyarrow"),
        y.astype("double[pyarrow]"),
    ),
    "columns reversed": lambda X, y: (X[["time", "unit"]], y),
    "durations": lambda X, y: (X.assign(time=pd.to_timedelta(X["time"], "D")), y),
    "decimal commas": lambda X, y: (X, y.map(repr).str.replace(".", ",")),
    "unsorted": shuffled,
    "lists": lambda X, y: (X.to_dict("list"), y.tolist()),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_same_draws(clean, form):
    X, y = FORMS[form](*wear())
    model = linear().fit(X, y)
    np.testing.assert_array_equal(model.posterior_["coef"], clean)
    assert model.score(X, y) > 0.99


def test_text_for_a_missing_reading_is_nan():
    X, y = wear()
    text = y.map(repr).mask(y.index == 4, "n/a")
    np.testing.assert_array_equal(
        linear().fit(X, text).predict(X),
        linear().fit(X, y.mask(y.index == 4)).predict(X),
    )


def test_the_callers_tables_are_left_alone():
    X, y = wear()
    linear().fit(X, y).score(X, y)
    pd.testing.assert_frame_equal(X, wear()[0])
    pd.testing.assert_series_equal(y, wear()[1])


def test_readings_that_define_the_start_do_not_shrink_the_noise(clean):
    X, y = wear()
    X = pd.concat([X, X[X["time"] == 1].assign(time=0.0)], ignore_index=True)
    exact = linear().fit(X, y.reindex(X.index, fill_value=0.0))
    assert exact.structure_["exact_start"] == [True]
    sigma = linear().fit(*wear()).summary().loc["sigma[wear]"]
    found = exact.summary().loc["sigma[wear]", "estimate"]
    assert found == pytest.approx(sigma["estimate"], abs=0.25 * sigma["sd"])
    assert exact.predict(X)[-1] == 0


@pytest.mark.parametrize("autocorrelation", [None, "ar1"])
def test_repeated_readings_count_in_any_order(autocorrelation):
    X, y = wear(n_readings=5)
    again = y + np.random.default_rng(1).normal(0, 0.3, len(y))
    X, y = (
        pd.concat([X, X], ignore_index=True),
        pd.concat([y, again], ignore_index=True),
    )
    if autocorrelation is None:
        y[:] = 2 * X["time"] + np.random.default_rng(2).normal(0, 0.3, len(y))
    models = [
        linear(autocorrelation=autocorrelation).fit(*t)
        for t in ((X, y), shuffled(X, y))
    ]
    np.testing.assert_array_equal(*(model.posterior_["sigma"] for model in models))
    assert models[0].diagnostics_["converged"]


ERRORS = {
    "y in another order": (lambda X, y: (X, y[::-1]), r"y\.loc\[X\.index\]"),
    "y of other rows": (lambda X, y: (X[1:], y[:-1]), "index of y"),
    "y too short": (lambda X, y: (X, y[:-1]), "one row of y for each row"),
    "infinite y": (lambda X, y: (X, y.mask(y.index == 15, np.inf)), r"inf.*unit 1\b"),
    "no readings": (lambda X, y: (X, y * np.nan), "no reading of 'wear'"),
    "before the start": (lambda X, y: (X.assign(time=X["time"] - 2), y), "'time'.* -1"),
    "no unit column": (lambda X, y: (X.to_numpy(), y), "random_effects=None"),
    "dates": (lambda X, y: (X.assign(time="2024-01-01"), y), "needs ages"),
    "text column": (lambda X, y: (X.assign(note="ok"), y), "'note'"),
    "two batches": (lambda X, y: (X.assign(batch=X["time"] > 3), y), "belongs to one"),
    "no exposure": (lambda X, y: (X.assign(time=0), y), "zero exposure"),
}


@pytest.mark.parametrize("case", ERRORS)
def test_an_ambiguous_table_is_refused(case):
    change, message = ERRORS[case]
    with pytest.raises(ValueError, match=message):
        linear().fit(*change(*wear()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": {"waer": "linear"}}, "Did you mean 'wear'"),
        ({"initial": "fitted"}, "Did you mean 'fit'"),
        ({"initial": np.nan}, "finite number"),
        ({"random_effects": "slope"}, "'amplitude', 'rate'"),
        ({"random_effects": True}, "'amplitude', 'rate'"),
        ({"direction": "down"}, "'decreasing'"),
        ({"noise": "t"}, "'student'"),
        ({"path": "paris"}, "starting size"),
        ({"shape_tolerance": -1}, "number >= 0"),
        ({"n_chains": 0}, "from 1 to 64"),
        ({"n_draws": 10**6, "n_chains": 64}, "the limit is 12 GB"),
    ],
)
def test_a_bad_option_is_refused_before_any_sampling(options, message):
    with pytest.raises(ValueError, match=message):
        linear(**options).fit(*wear())


def test_predict_needs_the_columns_of_the_fit():
    X, y = wear()
    model = linear().fit(X, y)
    with pytest.raises(ValueError, match="X lacks 'unit'"):
        model.predict(X[["time"]])
    np.testing.assert_array_equal(model.predict(X.to_numpy()), model.predict(X))


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
def test_a_loggers_code_warns():
    X, y = wear()
    with pytest.warns(DataWarning, match="-999"):
        linear(inference="laplace").fit(X, y.mask(y.index == 3, -999))


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
def test_a_start_far_from_initial_warns():
    X, y = wear()
    with pytest.warns(ModelWarning, match="starts near 10.*initial is 0"):
        linear().fit(X, y + 100)
