import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.interpolate import BSpline

from skdegrade import CumulativeBSplineExposure as Exposure
from skdegrade.exposure import Basis, _integration, training_history, unit_logs


def literal_sum(exposure, log, name, start, stop, time="time"):
    """Add up basis times duration, record by record, with SciPy's B-splines."""
    knots, degree = exposure.knots_[name], exposure.degree
    basis = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    total, since = 0.0, -np.inf
    for until, value in zip(log[time], log[name], strict=True):
        duration = max(0, min(until, stop) - max(since, start))
        total = total + duration * basis(np.clip(value, *exposure.ranges_[name]))
        since = until
    return total


@pytest.mark.parametrize("degree", range(6))
def test_equals_the_literal_sum(X, history, degree):
    X = pd.concat([X, X.assign(time=X["time"] - 0.3), X[:1].assign(time=0.0)])
    exposure = Exposure(history, degree=degree, n_basis={"uv": 7})
    table = exposure.fit_transform(X)
    assert table.index.equals(X.index)
    for name in ["temp", "uv"]:
        expected = [
            literal_sum(exposure, history[history["unit"] == unit], name, 0, time)
            for unit, time in X.to_numpy()
        ]
        assert_allclose(table.filter(like=name), expected, rtol=0, atol=1e-10)


@given(seed=st.integers(0, 10**6), chunk=st.integers(1, 40))
def test_a_shared_site_with_uneven_records_in_any_chunks(seed, chunk):
    rng = np.random.default_rng(seed)
    ends = rng.uniform(0.5, 2, 25).cumsum()
    site = pd.DataFrame({"time": ends, "x": rng.normal(size=25)})
    units = rng.integers(0, 4, 12)
    starts = np.array([0, ends[3], *rng.uniform(0, 5, 2)])[units]
    times = np.maximum(starts, rng.choice([*ends, *rng.uniform(0, ends[-1], 25)], 12))
    X = pd.DataFrame({"unit": units, "time": times, "out": starts})
    exposure = Exposure(site.sample(frac=1, random_state=seed), start="out", n_basis=6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_integration, "CHUNK", chunk)
        table = exposure.fit_transform(X)
    spans = zip(starts, times, strict=True)
    expected = [literal_sum(exposure, site, "x", *span) for span in spans]
    assert_allclose(table.filter(like="x_bs"), expected, rtol=0, atol=1e-10)
    assert_allclose(table["time"], times - starts)
    assert (table.filter(like="x_bs") >= 0).all(axis=None)


@given(st.lists(st.tuples(st.floats(-1e3, 1e3), st.integers(1, 9)), min_size=1))
def test_percentiles_are_those_of_the_repeated_values(pairs):
    values, weights = np.array(pairs).T
    repeated = np.sort(np.repeat(values, weights.astype(int)))
    ranks = np.maximum(-(-np.arange(101) * len(repeated) // 100) - 1, 0)
    found = _integration.weighted_percentiles(values, weights / 7)
    np.testing.assert_array_equal(found, repeated[ranks])


def test_rows_stand_alone(X, history):
    exposure = Exposure(history)
    whole = exposure.fit_transform(X)
    part = X.sample(7, random_state=0)
    assert_frame_equal(exposure.transform(part), whole.loc[part.index], rtol=1e-13)


def test_only_the_training_exposure_reaches_the_fit(X, history):
    train = X[(X["unit"] != 104) & (X["time"] <= 22)]
    unseen = (history["unit"] == 104) | (history["time"] > 22)
    exposure = Exposure(history.assign(temp=history["temp"].mask(unseen, 80))).fit(
        train
    )
    seen = history.loc[~unseen, "temp"]
    assert exposure.ranges_["temp"] == (seen.min(), seen.max())
    assert exposure.reference_["temp"] == seen.quantile(0.5, interpolation="lower")


def test_the_median_counts_each_unit_at_a_site():
    site = {"time": [2, 5], "x": [0, 1]}
    X = pd.DataFrame({"unit": ["a", "b"], "time": [5, 2]})
    assert Exposure(site).fit(X[:1]).reference_ == {"x": 1}
    assert Exposure(site).fit(X).reference_ == {"x": 0}


def test_a_new_history_needs_no_refit(X, history):
    exposure = Exposure(history)
    before = exposure.fit_transform(X)
    exposure.set_params(history=history.assign(unit=history["unit"] + 50))
    after = exposure.transform(X.assign(unit=X["unit"] + 50))
    assert_frame_equal(after.drop(columns="unit"), before.drop(columns="unit"))


def test_step_stress_in_X_and_in_an_array():
    rows = np.array([[1, 5, 20], [1, 0, 10], [1, 2, 10], [2, 4, 15], [1, 5, 20]])
    X = pd.DataFrame(rows, columns=["unit", "time", "x2"])
    expected = [[1, 5, 2, 3], [1, 0, 0, 0], [1, 2, 2, 0], [2, 4, 2, 2], [1, 5, 2, 3]]
    for table in (X, rows):
        result = Exposure(n_basis=2, degree=1).fit_transform(table)
        assert list(result) == ["unit", "time", "x2_bs0", "x2_bs1"]
        assert_allclose(result, expected)


def test_ids_get_fixed_names_and_are_never_covariates():
    X = pd.DataFrame({"id": ["A", "B"], "h": [7, 9], "on": [2, 3], "lot": [5, 6]})
    table = Exposure(unit="id", time="h", start="on", batch="lot").fit_transform(X)
    expected = {"unit": ["A", "B"], "time": [5, 6], "batch": [5, 6], "exposure": [5, 6]}
    assert table.to_dict("list") == expected


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_of_measure_do_not_matter(X, history, scale):
    plain = Exposure(history, keep_ids=False).fit_transform(X)
    scaled = Exposure(history * [1, scale, scale, 1 / scale], keep_ids=False)
    assert_allclose(scaled.fit_transform(X * [1, scale]) / scale, plain, atol=1e-11)


@pytest.mark.parametrize("laws", [None, {"temp": "arrhenius"}])
@pytest.mark.parametrize("form", ["per unit", "site", "in X", "age"])
def test_unit_logs_and_basis_reproduce_the_transformer(X, history, form, laws):
    site = history[history["unit"] == 101].drop(columns="unit")
    late = X.assign(on=X["unit"] - 100.5).query("time > on")
    exposure, X = {
        "per unit": (Exposure(history, laws=laws), X.assign(time=X["time"] + 1)),
        "site": (Exposure(site, start="on", laws=laws), late),
        "in X": (Exposure(laws=laws), X.merge(history)),
        "age": (Exposure(), X),
    }[form]
    last = exposure.fit_transform(X).groupby("unit").last().drop(columns="time")
    basis, logs = Basis.of(exposure), unit_logs(exposure, X)
    assert [log.label for log in logs] == list(last.index)
    for log in logs:
        expected = last.loc[log.label]
        assert log.ends[-1] == log.age
        assert_allclose(
            np.diff(log.ends, prepend=0) @ basis.rates(log.values), expected, atol=1e-12
        )
        single = basis.accumulate(
            log.values[None], np.diff(log.ends, prepend=0), dtype=np.float32
        )
        assert single.dtype == np.float32
        assert_allclose(single[0, -1], expected, rtol=1e-5, atol=1e-12)


def test_logs_go_past_the_last_reading_and_hold_no_other_unit(X, history):
    early = X.query("time < 10 and unit != 102")[::-1]
    exposure = Exposure(history[::-1]).fit(early)
    logs = unit_logs(exposure, early)
    assert [(log.key, log.age, log.ends[-1]) for log in logs] == [
        (key, 9, 30) for key in ["104", "103", "101"]
    ]
    expected = history.query("unit != 102").astype({"unit": str}).reset_index(drop=True)
    assert_frame_equal(training_history(exposure, early), expected, check_dtype=False)
    assert not unit_logs(exposure, early, history.assign(uv=0))[0].values[:, 1].any()


def test_logs_on_dates():
    days = pd.date_range("1970-01-11", periods=5, freq="25h")
    site = pd.DataFrame({"time": days, "x": range(5)})
    X = pd.DataFrame({"unit": ["A"], "time": days[3:4], "lot": ["L1"]})
    exposure = Exposure(site, start=days[1], batch="lot").fit(X)
    (log,) = unit_logs(exposure, X)
    assert (log.key, log.batch, log.is_date) == ("a", "l1", True)
    assert log.start == pytest.approx(10 + 25 / 24)
    assert_allclose(log.ends * 24, [25, 50, 75])
    assert_allclose(log.values, [[2], [3], [4]])
    assert_frame_equal(training_history(exposure, X), site, check_dtype=False)


def test_the_basis_of_a_long_history_is_never_formed():
    n_records = 500_000
    values = np.random.default_rng(0).normal(size=(n_records, 3))
    history = pd.DataFrame(values, columns=list("abc"))
    history["unit"], history["time"] = np.divmod(np.arange(n_records), 5000)
    X = history.loc[249::250, ["unit", "time"]]
    tracemalloc.start()
    try:
        table = Exposure(history).fit_transform(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(table.filter(like="c_bs").sum(axis=1), X["time"])
    assert peak < 8 * n_records * 60 / 5


def test_the_coating_data(real_data):
    X = pd.read_csv(real_data / "nist_coating" / "damage.csv")
    history = pd.read_csv(real_data / "nist_coating" / "environment.csv")
    names = {"unit": "SPEC_NUM", "time": "TIME", "batch": "GROUP"}
    exposure = Exposure(history, covariates=["UV", "TEMP", "RH"], **names)
    table = exposure.fit_transform(X)
    assert table.shape == (930, 63)
    assert_allclose(table.filter(like="RH_bs").sum(axis=1), X["TIME"])
    for row in X[X["GROUP"] != "G4"].sample(10, random_state=0).itertuples():
        log = history[history["SPEC_NUM"] == row.SPEC_NUM]
        expected = literal_sum(exposure, log, "UV", 0, row.TIME, time="TIME")
        assert_allclose(table.filter(like="UV_bs").loc[row.Index], expected, atol=1e-10)
