import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skdegrade import CumulativeBSplineExposure as Exposure
from skdegrade.exceptions import DataWarning, ExtrapolationWarning
from skdegrade.exposure import Basis, _transformer, parse_features


def put(table, column, row, value):
    return table.assign(
        **{column: table[column].astype(object).mask(table.index == row, value)}
    )


def dated(table, start):
    return table.assign(time=start + pd.to_timedelta(table["time"], unit="D"))


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(index=False, **options)), dtype=str)


DISGUISES = {
    "text ids": lambda t: t.assign(unit=" " + t["unit"].astype(str) + " "),
    "float ids": lambda t: t.astype({"unit": float}),
    "categories": lambda t: t.astype("category"),
    "index": lambda t: t.set_index(["unit", "time"]),
    "polars": pl.from_pandas,
    "pyarrow": lambda t: pa.table(t[[*t.columns[1:], "unit"]]),
    "dask": lambda t: dd.from_pandas(t[[*t.columns[1:], "unit"]]),
    "reset index": lambda t: t.reset_index(),
    "row numbers through polars": lambda t: pl.read_csv(io.StringIO(t.to_csv())),
    "dict": lambda t: t.to_dict("list"),
    "array": lambda t: t.to_numpy(),
    "nullable": lambda t: t.convert_dtypes(),
    "arrow": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "column order": lambda t: t[[*t.columns[1:], "unit"]],
    "unused columns": lambda t: t.assign(note="ok", blank=np.nan, on=pd.Timestamp(0)),
    "saved row numbers": lambda t: pd.read_csv(io.StringIO(t.to_csv())),
    "headings": lambda t: t.rename(columns={"unit": "\N{BOM}Unit", "time": " TIME"}),
    "index headings": lambda t: t.set_index("unit").rename_axis("UNIT"),
    "text": through_csv,
    "decimal commas": lambda t: through_csv(t, decimal=","),
    "timedeltas": lambda t: dated(t, pd.Timedelta(0)),
    "timedeltas as text": lambda t: through_csv(dated(t, pd.Timedelta(0))),
}


@pytest.mark.parametrize("disguise", DISGUISES.values(), ids=DISGUISES)
def test_disguised_tables_give_the_clean_result(X, history, disguise):
    clean = Exposure(history).fit_transform(X).iloc[:, 1:]
    for log, readings in [(disguise(history), X), (history, disguise(X))]:
        result = Exposure(log).fit_transform(readings)
        np.testing.assert_array_equal(result.iloc[:, 1:], clean)


def test_order_and_repeats_in_the_history_change_nothing(X, history):
    clean = Exposure(history).fit_transform(X)
    repeated = pd.concat([history, history[::7]]).sample(frac=1, random_state=0)
    for log in (repeated, history.sort_values("time")):
        assert_frame_equal(Exposure(log).fit_transform(X), clean, check_exact=True)


def test_ids_match_across_case_and_come_back_as_given(X, history):
    X = X.assign(unit="G" + X["unit"].astype(str))
    table = Exposure(
        history.assign(unit="g" + history["unit"].astype(str))
    ).fit_transform(X)
    assert table["unit"].equals(X["unit"])


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("form", ["pandas", "text", "polars", "arrow"])
def test_dates_across_a_clock_change(X, history, zone, form):
    start = pd.Timestamp("2024-03-20", tz=zone)
    clean = Exposure(history).fit_transform(X).iloc[:, 1:]
    disguise = DISGUISES.get(form, pd.DataFrame)
    log, readings = dated(history, start), dated(X, start)
    for h, x in [(log, readings), (log, X), (history, readings)]:
        exposure = Exposure(disguise(h), start="on")
        table = exposure.fit_transform(disguise(x.assign(on=start)))
        assert_allclose(table.iloc[:, 1:], clean, atol=1e-9)


def test_the_callers_tables_are_not_touched(X, history):
    log = history.assign(uv=history["uv"].mask(history["time"] == 3))
    X = X.set_index("unit")
    log_before, X_before = log.copy(), X.copy()
    table = Exposure(log, missing="interpolate").fit_transform(X)
    table.iloc[:, :] = 0
    assert_frame_equal(log, log_before)
    assert_frame_equal(X, X_before)


def test_interpolation_is_in_time_and_within_a_unit():
    log = {"unit": [1, 1, 1, 1, 2], "time": [1, 2, 5, 6, 1], "x": [0, "n/a", 8, "", 1]}
    X = {"unit": [1, 2], "time": [6, 1]}
    expected = Exposure(log | {"x": [0, 2, 8, 8, 1]}).fit_transform(X)
    assert_frame_equal(Exposure(log, missing="interpolate").fit_transform(X), expected)
    with pytest.raises(ValueError, match="no value to interpolate from for unit 2"):
        Exposure(log | {"x": [0, 2, 8, 8, None]}, missing="interpolate").fit(X)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("history", "temp", np.inf, r"'temp' of history must be finite.*unit 102"),
        ("history", "temp", "n/a", r"'temp'.*unit 102 at time 6.*'interpolate'"),
        ("history", "temp", "2O.5", r"'temp' of history has '2O.5'.*unit 102"),
        ("history", "time", 5, r"'temp'.*unit 102 at time 5. Repeated"),
        ("history", "time", "03/04/2024", "never guessed"),
        ("history", "unit", None, "'unit' of history has 1 missing"),
        ("X", "unit", 7, "no records of unit 7"),
        ("X", "time", -1, "unit 101 has a reading at -1"),
        ("X", "time", 31.5, r"Unit 101 has a reading at 31.5.*ends at 30"),
        ("X", "time", np.nan, r"'time' of X has 1 missing.*unit 101"),
    ],
)
def test_a_bad_cell_is_named(X, history, table, column, value, message):
    if table == "X":
        X = put(X, column, 3, value)
    else:
        history = put(history, column, 35, value)
    with pytest.raises(ValueError, match=message):
        Exposure(history).fit(X)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"time": "tmie"}, "Did you mean 'time'"),
        ({"covariates": ["tmp"]}, "Did you mean 'temp'"),
        ({"covariates": ["time"]}, "cannot also be a covariate"),
        ({"n_basis": {"UV": 5}}, "Did you mean 'uv'"),
        ({"n_basis": 3}, "from 4 to 200"),
        ({"n_basis": 10**6}, "from 4 to 200"),
        ({"ranges": {"uv": (1, 0)}}, "low then high"),
        ({"ranges": {"uv": (0, 1)}, "laws": {"uv": "power"}}, "follows a law"),
        ({"extrapolation": "const"}, "Did you mean 'constant'"),
        ({"missing": "drop"}, "Unknown 'drop' in missing"),
        ({"start": "strat"}, "not a column of X"),
        ({"start": -5}, "Unit 101 starts at -5"),
        ({"start": "time"}, "Unit 101 has more than one start"),
        ({"batch": "time"}, "Unit 101 has more than one batch"),
    ],
)
def test_a_bad_parameter_is_named(X, history, parameters, message):
    with pytest.raises(ValueError, match=message):
        Exposure(history, **parameters).fit(X)


def test_clocks_that_cannot_be_compared(X, history):
    day = pd.Timestamp("2024-01-01")
    with pytest.raises(ValueError, match="`start` is required"):
        Exposure(dated(history, day)).fit(dated(X, day))
    with pytest.raises(ValueError, match="one clock"):
        Exposure(dated(history, day)).fit(X)
    with pytest.raises(ValueError, match="Give both a time zone"):
        Exposure(dated(history, day.tz_localize("UTC")), start=day).fit(dated(X, day))
    with pytest.raises(ValueError, match="starts at 2023-12-25"):
        Exposure(dated(history, day), start="2023-12-25").fit(dated(X, day))


def test_a_misnamed_unit_column_is_pointed_out(X, history):
    with pytest.raises(ValueError, match="name its unit column as in X"):
        Exposure(history.rename(columns={"unit": "specimen"})).fit(X)


def test_empty_rows(X, history):
    with pytest.warns(DataWarning, match="2 empty row"):
        table = Exposure(history.reindex(range(-1, 121))).fit_transform(X)
    assert_frame_equal(table, Exposure(history).fit_transform(X))
    with pytest.raises(ValueError, match="X has 1 empty row"):
        Exposure(history).fit(X.reindex(range(33)))


def test_sentinels_and_gaps_warn(X, history):
    with pytest.warns(DataWarning, match="'uv' of history has -999"):
        Exposure(put(history, "uv", 3, -999)).fit(X)
    gappy = history.drop(index=range(40, 50))
    with pytest.warns(DataWarning, match=r"from 10 to 21.*unit 102"):
        Exposure(gappy).fit(X)
    Exposure(gappy).fit(X[X["time"] < 10])  # the gap comes after these readings


@pytest.mark.parametrize("value", [0.0, 25.0])
def test_a_constant_covariate_warns_and_stays_finite(X, history, value):
    with pytest.warns(DataWarning, match="'temp' is constant"):
        table = Exposure(history.assign(temp=value)).fit_transform(X)
    assert_allclose(table.filter(like="temp").sum(axis=1), X["time"])


def test_extrapolation_rules(X, history):
    exposure = Exposure(history).fit(X)
    high = exposure.ranges_["temp"][1]

    def transform(value, rule):
        log = put(history, "temp", 35, value)
        return exposure.set_params(history=log, extrapolation=rule).transform(X)

    held = transform(high, "error")
    assert_frame_equal(transform(high + 1, "warn"), held)
    assert_frame_equal(transform(60, "constant"), held)
    with pytest.warns(ExtrapolationWarning, match=r"3.33% .* unit 102.* 60.*laws="):
        assert_frame_equal(transform(60, "warn"), held)
    with pytest.raises(ValueError, match="outside its fitted range"):
        transform(high + 1, "error")


def test_the_rule_applies_to_any_conditions(X, history):
    basis = Basis.of(Exposure(history).fit(X))
    conditions = [[20, 0.5], [80, 0.5]]
    basis.check_range(conditions, [1000, 1], name="the schedule")  # too brief to warn
    with pytest.warns(
        ExtrapolationWarning, match="50% of the exposure of the schedule"
    ):
        basis.check_range(conditions, name="the schedule")


def test_too_large_a_result_is_refused(X, history, monkeypatch):
    monkeypatch.setattr(_transformer, "MAX_OUTPUT_BYTES", 1000)
    with pytest.raises(ValueError, match="32 readings with 40 exposure columns"):
        Exposure(history).fit_transform(X)


def test_a_spreadsheets_serial_dates_are_not_taken_for_ages():
    X = pd.DataFrame({"unit": "a", "time": [45359, 45366]})
    with pytest.raises(ValueError, match="spreadsheet's dates"):
        Exposure(start="2024-03-01").fit(X)
    X["time"] = pd.to_datetime(X["time"], unit="D", origin="1899-12-30")
    assert Exposure(start="2024-03-01").fit_transform(X)["time"].tolist() == [7, 14]


@pytest.mark.parametrize("wear", [[1, 3, 2, 5], ["1,5", "3", "2,25", "5"]])
@pytest.mark.parametrize(
    "form", [pd.Series, pd.DataFrame, np.array, list, lambda y: {"a": list(y)}]
)
def test_readings_left_in_the_table_are_refused(form, wear):
    X = pd.DataFrame({"unit": [1, 1, 2, 2], "time": [1, 2, 1, 2], "wear": wear})
    with pytest.raises(ValueError, match="'wear' of X holds the readings in y"):
        Exposure().fit(X, form(X["wear"]))
    assert Exposure(covariates=[]).fit_transform(X, form(X["wear"])).shape[0] == 4


def test_a_missing_unit_column_names_the_argument():
    with pytest.raises(ValueError, match=r"no column 'unit'.*unit="):
        Exposure().fit(pd.DataFrame({"resistor": [1, 2], "time": [1, 2]}))


PIECES = st.sampled_from(["_", "bs", "0", "x", " ", "\n", "*", "_power(1)", "°", "("])


@given(st.lists(PIECES, max_size=4).map("".join) | st.text(), st.booleans())
@example("temp_", False)
@example("temp_", True)
@example("", False)
@example("", True)
@example("_x", False)
@example("a_power(1)*b", True)
def test_any_name_comes_back_or_is_refused(name, has_law):
    X = pd.DataFrame({"id": [1, 2], "age": 1, name: [1, 2], "other": [3, 4]})
    laws = {name: "power", "other": "power"} if has_law else None
    exposure = Exposure(covariates=[name, "other"], unit="id", time="age", laws=laws)
    try:
        columns, refusal = exposure.fit_transform(X).columns, None
    except ValueError as error:
        refusal = str(error)
    if refusal is not None:
        assert "Rename the covariate" in refusal
        assert not name.isalnum()
        return
    for prefix in ("", "step__"):
        layout = parse_features(prefix + columns)
        assert [*layout.splines, *(law[0] for law in layout.laws)] == [name, "other"]


def test_a_name_given_as_a_number_and_as_text(X):
    with pytest.raises(ValueError, match="more than one column named '340'"):
        Exposure().fit(X.assign(**{"340": 1}).join(X["time"].rename(340)))


def test_a_heading_must_be_the_only_one_that_fits(X):
    with pytest.raises(ValueError, match="no column 'time'"):
        Exposure().fit(X.rename(columns={"time": "Time"}).assign(TIME=1))
    with pytest.raises(ValueError, match="no column 't'"):
        Exposure(time="t").fit(X.rename(columns={"time": "T"}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("unit;time\n1;2", "sep=';'"),
        ("unit;time;x\n1;2,5;3,5", "sep=';'"),
        ("unit\ttime\n1\t2", r"sep='\\t'"),
        ("unit  time\n1  2", "sep="),
        ("sep=;\nunit;time\n1;2", "sep=';', skiprows=1"),
        ("Oven test,,\n,,\nid,hours,x\n1,2,3", "under a title"),
        ("Oven test\nunit,time\n1,2", "under a title"),
        ("1,2.5,60\n1,5,60", "no header row"),
        ("unit,0,100,200\na,1,2,3", "melt"),
        ("unit,time\n1,1\n,2", "ffill"),
        ("unit,time\n,h\n1,2", "units of measure, drop it"),
        ("unit,time\nid,h\n1,2", "units of measure, drop it"),
    ],
)
def test_a_misread_file_is_recognised(text, cause):
    with pytest.raises(ValueError, match=cause):
        Exposure().fit(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize("dtype", [object, "category"])
def test_ids_of_mixed_types_reach_polars(dtype):
    ids = pd.Series([1, "a", 2.5], dtype=dtype)
    exposure = Exposure(batch="lot").set_output(transform="polars")
    table = exposure.fit_transform(pd.DataFrame({"unit": ids, "time": 1, "lot": ids}))
    assert table["unit"].to_list() == table["batch"].to_list() == ["1", "a", "2.5"]
