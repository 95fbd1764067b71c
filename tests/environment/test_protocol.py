"""What holds for every built-in process."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skdegrade import BlockBootstrap, SeasonalVAR
from skdegrade.exceptions import DataWarning

pytestmark = pytest.mark.parametrize("process", [SeasonalVAR, BlockBootstrap])

PERIOD = 100


def make_history(n_units=2, n_steps=300):
    noise = np.random.default_rng(0).normal(size=(2, n_units, n_steps))
    a, b = lfilter([1], [1, -0.5], noise).reshape(2, -1)
    time = np.tile(np.arange(1, n_steps + 1), n_units)
    return pd.DataFrame(
        {
            "unit": np.repeat(np.arange(n_units) + 101, n_steps),
            "time": time,
            "a": 10 + 5 * np.sin(2 * np.pi * time / PERIOD) + a,
            "b": 50 + b - a,
        }
    )


def futures(model, start=20):
    """Paths of the model and of a replicate: equal ones mean equal fits."""
    models = [model, *model.bootstrap(1, random_state=0)]
    return np.stack(
        [m.sample(60, start=start, n_paths=4, random_state=0) for m in models]
    )


def dates(history):
    return pd.to_datetime(history.time, unit="D")


def changed(history, row, column, value):
    history = history.astype({column: object})
    history.loc[row, column] = value
    return history


SAME_TABLE = {
    "shuffled": lambda h: h.sample(frac=1, random_state=0),
    "renamed units": lambda h: h.assign(unit=h.unit.map({101: "z ", 102: "A"})),
    "categorical units": lambda h: h.astype({"unit": "category"}),
    "in the index": lambda h: h.set_index(["unit", "time"]),
    "polars": lambda h: pl.DataFrame(h.to_dict("list")),
    "dict": lambda h: h.to_dict("list"),
    "nullable": lambda h: h.convert_dtypes(),
    "arrow": lambda h: h.convert_dtypes(dtype_backend="pyarrow"),
    "column order": lambda h: h[["a", "time", "b", "unit"]],
    "unused columns": lambda h: h.assign(note="fine", blank=np.nan, checked=dates(h)),
    "dates": lambda h: h.assign(time=dates(h)),
    "zoned dates": lambda h: h.assign(time=dates(h).dt.tz_localize("UTC")),
    "text dates": lambda h: h.assign(time=dates(h).dt.strftime("%Y-%m-%d")),
    "durations": lambda h: h.assign(time=pd.to_timedelta(h.time, unit="D")),
    "decimal commas": lambda h: h.assign(a=h.a.map(repr).str.replace(".", ",")),
    "empty rows": lambda h: h.reindex(range(-2, len(h) + 2)),
    "repeated records": lambda h: pd.concat([h, h.iloc[5:50]]),
    "copied units": lambda h: pd.concat([h, h.assign(unit=h.unit + 10)]),
    "staggered copies": lambda h: pd.concat(
        [h[h.time <= 200], h[h.time > 120].assign(unit=lambda d: d.unit + 10)]
    ),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_forms_of_one_table_give_one_answer(process, form):
    history = make_history()
    model = process(PERIOD).fit(SAME_TABLE[form](history))
    assert (model.covariates_, model.step_) == (["a", "b"], 1.0)
    assert model.dated_ is form.endswith("dates")
    assert_allclose(futures(model), futures(process(PERIOD).fit(history)), rtol=1e-12)


BAD_TABLE = {
    "no column 'time'. Did you mean 'Times'": lambda h: h.rename(
        columns={"time": "Times"}
    ),
    "two records at time=1.*unit=": lambda h: h.drop(columns="unit"),
    "two records at time=5 of unit 101": lambda h: changed(h, 5, "time", 5),
    "evenly spaced.*time=5.1 of unit 101": lambda h: changed(h, 5, "time", 5.1),
    "'a'.*inf.*unit 101": lambda h: changed(h, 5, "a", np.inf),
    "'a'.*'12 C'": lambda h: changed(h, 5, "a", "12 C"),
    "'time'.*missing": lambda h: changed(h, 5, "time", None),
    "never guessed": lambda h: h.assign(time=dates(h).dt.strftime("%d/%m/%y")),
    "from 1 to 50 covariates": lambda h: h[["unit", "time"]],
    "Every record.*'b'": lambda h: h.assign(a=h.a[:100], b=h.b[100:]),
    "0 record": lambda h: h.iloc[:0],
    "no time step": lambda h: h.assign(unit=h.index),
    "too short": lambda h: h[h.time < 60],
}


@pytest.mark.parametrize("message", BAD_TABLE)
def test_bad_tables_are_refused_and_leave_the_fit(process, message):
    model = process(PERIOD).fit(make_history())
    before = futures(model)
    with pytest.raises(ValueError, match=message):
        model.fit(BAD_TABLE[message](make_history()))
    assert_array_equal(futures(model), before)


def test_missing_values_are_gaps_with_a_warning(process):
    history = make_history()
    table = changed(history, 5, "a", "n/a")
    untouched = table.copy()
    with pytest.warns(DataWarning, match=r"1 record.*'a'.*time=6 of unit 101"):
        model = process(PERIOD).fit(table)
    assert_allclose(futures(model), futures(process(PERIOD).fit(history.drop(5))))
    pd.testing.assert_frame_equal(table, untouched)


def test_a_loggers_code_warns(process):
    with pytest.warns(DataWarning, match="-999"):
        process(PERIOD).fit(changed(make_history(), 5, "a", -999))


def test_named_columns(process):
    history = make_history().rename(columns={"unit": "id", "time": "day"})
    model = process(PERIOD, covariates=["b", "a"], unit="id", time="day").fit(history)
    assert model.covariates_ == ["b", "a"]
    assert futures(model)[..., 0].min() > futures(model)[..., 1].max()
    with pytest.raises(ValueError, match="Did you mean 'id'"):
        model.set_params(unit="ids").fit(history)
    with pytest.raises(ValueError, match="must be distinct"):
        model.set_params(unit="id", covariates=["a", "day"]).fit(history)


@pytest.mark.parametrize(
    ("frequency", "step"), [("D", 1), ("6h", 0.25), ("MS", 365.25 / 12)]
)
def test_calendar_steps_across_clock_changes(process, frequency, step):
    time = pd.date_range("2001-01-01", periods=1500, freq=frequency, tz="Europe/Paris")
    model = process().fit(make_history(1, 1500).assign(time=time))
    assert model.step_ == pytest.approx(step, rel=1e-4)


def test_start_as_dates_or_days(process):
    history = make_history()
    model = process(PERIOD).fit(history.assign(time=dates(history)))
    for start in ["1970-01-21", pd.Timestamp("1970-01-21"), ["1970-01-21"] * 4]:
        assert_array_equal(futures(model, start), futures(model, 20))
    assert_array_equal(futures(model, None), futures(model, 0))
    with pytest.raises(ValueError, match=r"start holds dates.*are numbers"):
        process(PERIOD).fit(history).sample(3, start="1970-01-21")


def test_each_path_has_its_own_start(process):
    model = process(PERIOD).fit(make_history())
    mixed = futures(model, [20, 70, 20, 45])
    assert_allclose(mixed[:, 1], futures(model, 70)[:, 1])
    assert_allclose(mixed[:, 3], futures(model, 45)[:, 3])


@given(st.integers(1, 80), st.integers(1, 5), st.floats(-1e3, 1e3), st.integers(0, 99))
def test_longer_samples_extend_shorter_ones_within_the_range(
    process, n_steps, n_paths, start, seed
):
    history = make_history()
    model = process(PERIOD).fit(history).bootstrap(1, random_state=seed)[0]
    short, long = (
        model.sample(n, start=start, n_paths=n_paths, random_state=seed)
        for n in (n_steps, 500)
    )
    assert short.shape == (n_paths, n_steps, 2)
    assert_allclose(short, long[:, :n_steps], rtol=1e-13)
    values = history[["a", "b"]].to_numpy()
    assert np.all((values.min(axis=0) <= long) & (long <= values.max(axis=0)))


def test_replicates_share_their_random_numbers(process):
    model = process(PERIOD).fit(make_history(20))
    one, two = (
        replicate.sample(200, n_paths=50, random_state=1)[..., 1].ravel()
        for replicate in model.bootstrap(2, random_state=0)
    )
    # Unshared numbers would give a correlation of about 0: b has no season.
    assert 0.95 < np.corrcoef(one, two)[0, 1] < 1 - 1e-9


def test_near_copies_are_not_independent_evidence(process):
    def error_of_the_mean(history):
        replicates = process(PERIOD).fit(history).bootstrap(100, random_state=0)
        return np.std(
            [r.sample(100, random_state=0)[..., 1].mean() for r in replicates]
        )

    site, rng = make_history(1), np.random.default_rng(0)
    sensors = pd.concat(
        site.assign(unit=i, b=site.b + rng.normal(0, 0.05, 300)) for i in range(16)
    )
    # Each SD of 100 replicates has a relative standard error of 0.07.
    ratio = error_of_the_mean(sensors) / error_of_the_mean(site)
    assert abs(np.log(ratio)) < 4 * 0.1


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_rescaling(process, factor):
    history = make_history()
    expected = futures(process(PERIOD).fit(history))
    model = process(PERIOD * factor).fit(history.assign(time=history.time * factor))
    assert_allclose(futures(model, 20 * factor), expected, rtol=1e-7)
    model = process(PERIOD).fit(history.assign(a=history.a * factor))
    assert_allclose(futures(model) / [factor, 1], expected, rtol=1e-7)


def test_constant_collinear_and_discrete_covariates(process):
    history = make_history().assign(
        constant=0.1,
        twin=lambda h: 32 - 1.8 * h.a,
        level=lambda h: np.digitize(h.b, [49, 51]),
        seasonal=lambda h: h.b * (h.time % PERIOD < 30),
    )
    paths = futures(process(PERIOD).fit(history))
    assert np.isfinite(paths).all()
    assert_array_equal(paths[..., 2], 0.1)
    assert_allclose(paths[..., 3], 32 - 1.8 * paths[..., 0], atol=1e-5)
    only_constant = process(PERIOD, covariates=["constant"]).fit(history)
    assert_array_equal(futures(only_constant), 0.1)


def test_scikit_learn_conventions(process):
    model = process(PERIOD).fit(make_history())
    assert repr(model) == f"{process.__name__}(period=100)"
    with pytest.raises(NotFittedError):
        clone(model).sample(3)
    with pytest.raises(NotFittedError):
        clone(model).bootstrap(3)
    before = futures(model)
    assert_array_equal(futures(model.set_params(period=7)), before)


def test_pickle_names_no_private_module(process):
    model = process(PERIOD).fit(make_history())
    saved = pickle.dumps(model)
    assert b"skdegrade." not in saved
    assert b"pandas" not in saved
    assert_array_equal(futures(pickle.loads(saved)), futures(model))


@pytest.mark.parametrize("kind", [np.random.RandomState, np.random.default_rng])
def test_generators_as_seeds(process, kind):
    model, rng = process(PERIOD).fit(make_history()), kind(0)
    first = model.sample(50, random_state=rng)
    assert_array_equal(first, model.sample(50, random_state=kind(0)))
    assert not np.array_equal(first, model.sample(50, random_state=rng))


def test_limits_and_bad_arguments(process):
    model = process(PERIOD).fit(make_history())
    with pytest.raises(ValueError, match=r"16\.0 GB.*limit"):
        model.sample(100_000, n_paths=10_000)
    with pytest.raises(ValueError, match="n_steps must be from 1"):
        model.sample(0)
    with pytest.raises(ValueError, match="2 values for n_paths=3"):
        model.sample(5, start=[1, 2], n_paths=3)
    with pytest.raises(ValueError, match="start has 1 missing"):
        model.sample(5, start=np.nan)
    with pytest.raises(ValueError, match="n_replicates must be from 1 to 10,000"):
        model.bootstrap(10**6)
    with pytest.raises(ValueError, match="period must be a positive number"):
        process(0).fit(make_history())
    with pytest.raises(TypeError, match="in days for dates"):
        process("365D").fit(make_history())
