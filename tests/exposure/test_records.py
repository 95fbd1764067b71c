"""Which time a record covers, and what is said of the times that none does."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skdegrade import CumulativeBSplineExposure as Exposure
from skdegrade.exceptions import DataWarning
from skdegrade.exposure import training_history, unit_logs

LINE = {"n_basis": 2, "degree": 1, "ranges": {"x": (0, 1)}}  # x_bs1 is x's integral
PLAN = pd.DataFrame({"time": [0, 50], "x": [0.25, 1]})


def at(*times):
    return pd.DataFrame({"unit": "a", "time": times})


@pytest.mark.filterwarnings("ignore:.*constant")
@given(st.lists(st.tuples(st.integers(1, 4), st.floats(0, 1)), min_size=1, max_size=12))
def test_a_starting_record_holds_until_the_next(steps):
    lengths, values = np.array(steps).T
    starts = lengths.cumsum() - lengths
    X = at(*np.arange(starts[-1] + 2))
    log = pd.DataFrame({"time": starts, "x": values})
    table = Exposure(log[::-1], records="starting", **LINE).fit_transform(X)
    daily = np.repeat(values, lengths.astype(int))
    assert_allclose(table["x_bs1"], np.r_[0, daily.cumsum()][: len(X)], atol=1e-12)


def test_a_plan_holds_on_and_a_log_does_not():
    exposure = Exposure(PLAN, records="starting", **LINE)
    assert exposure.fit_transform(at(1000))["x_bs1"].item() == 12.5 + 950
    (log,) = unit_logs(exposure, at(0), ages=np.array([70]))
    assert log.ends.tolist() == [50, 70, np.inf]
    assert log.values.ravel().tolist() == [0.25, 1, 1]
    exposure.set_params(history={"time": range(10), "x": np.linspace(0, 1, 10)})
    with pytest.raises(ValueError, match="history ends at 10"):
        exposure.transform(at(12))


def test_starting_records_in_x():
    exposure = Exposure(records="starting", **LINE)
    X = pd.DataFrame({"unit": [1, 1, 1, 2], "time": [0, 2, 5, 4], "x": [1, 0.5, 0, 1]})
    assert exposure.fit_transform(X)["x_bs1"].tolist() == [0, 2, 3.5, 4]
    with pytest.raises(ValueError, match=r"Unit 1 starts at 0.*only from 2"):
        exposure.transform(X[1:])
    with pytest.raises(ValueError, match="1 missing"):
        exposure.transform(X.assign(x=[np.nan, 0.5, 0, 1]))
    with pytest.raises(ValueError, match="only from 50"):
        exposure.set_params(history=PLAN[1:]).fit(at(60))


def test_daily_means_dated_by_their_own_day():
    days = pd.date_range("2024-06-01", periods=11)
    log, X = pd.DataFrame({"x": np.linspace(0, 1, 10)}), at(days[4], days[10])
    ending = Exposure(log.assign(time=days[1:]), start=days[0])
    starting = Exposure(log.assign(time=days[:-1]), start=days[0], records="starting")
    assert_frame_equal(starting.fit_transform(X), ending.fit_transform(X))
    assert_frame_equal(training_history(starting, X), training_history(ending, X))


def test_an_ignored_first_record_is_named():
    log = pd.DataFrame({"time": [0, 50, 100], "x": [0.25, 1, 0]})
    with pytest.warns(DataWarning, match="at time 0, where 'x' is 0.25.*'starting'"):
        Exposure(log).fit(at(100))
    Exposure(log.assign(x=[1, 1, 0])).fit(at(100))
    Exposure({"time": range(200), "x": np.sin(range(200))}).fit(at(100))
    shifts = np.r_[0, np.tile([8, 16], 100).cumsum()]
    with pytest.warns(DataWarning, match="was not used"):
        Exposure({"time": shifts, "x": np.arange(201) % 2}).fit(at(100))


@pytest.mark.parametrize(
    ("lost", "share"),
    [(np.s_[200:], "73%"), (np.s_[:73], "10%"), (np.s_[300:372], "10%")],
)
def test_a_long_outage_is_not_filled_in_silence(lost, share):
    values = np.sin(np.arange(730.0))
    log = {"time": np.arange(1, 731), "x": values}
    values[100:110] = values[1::2] = np.nan
    exposure = Exposure(log, missing="interpolate").fit(at(730))
    values[lost] = np.nan
    with pytest.warns(DataWarning, match="long stretches") as caught:
        exposure.fit(at(730))
    said = str(caught[0].message).split("make up ")[1][:2]
    assert abs(int(said) - int(share[:2])) <= 2  # the ten days lost earlier count too


def test_an_outage_after_the_last_reading_is_no_matter():
    log = {"time": np.arange(1, 101), "x": np.r_[np.arange(50), [np.nan] * 50]}
    assert Exposure(log, missing="interpolate").fit(at(50)).ranges_["x"] == (0, 49)


def test_a_clock_change_is_named_and_its_remedy_works():
    zone = "Europe/Berlin"
    hours = pd.date_range("2023-10-28", "2023-10-30", freq="h", tz=zone)
    log = pd.DataFrame({"time": hours.tz_localize(None), "x": np.arange(len(hours))})
    with pytest.raises(ValueError, match=r"clock change.*tz_localize"):
        Exposure(log, start="2023-10-28 01:00").fit(at("2023-10-30"))
    log["time"] = log["time"].dt.tz_localize(zone, ambiguous="infer")
    table = Exposure(log, start=hours[1]).fit_transform(at(hours[-1]))
    assert table["time"].item() == pytest.approx(2)


def test_durations_for_a_model_of_plain_numbers(X, history):
    in_days, log = (
        t.assign(time=pd.to_timedelta(t["time"], "D")) for t in (X, history)
    )
    exposure = Exposure(history).fit(X)
    with pytest.warns(DataWarning, match="of X holds durations.*plain numbers"):
        exposure.transform(in_days)
    with pytest.warns(DataWarning, match="of history holds durations"):
        exposure.set_params(history=log).transform(X)
    assert_frame_equal(exposure.fit(X).transform(in_days), exposure.transform(X))


@pytest.mark.parametrize("noise", [0.05, 1, 100])
def test_ids_reused_in_each_oven(noise):
    rng = np.random.default_rng(0)
    oven = np.repeat([0, 1, 2], 20)
    time = np.tile([10, 20, 30, 45, 60], 12) - oven
    X = pd.DataFrame({"unit": np.arange(60) // 5 % 4, "time": time, "x": oven})
    errors = rng.normal(0, noise, 60)
    # Units that do go round the three ovens add up their damage.
    ordered = X.sort_values("time")
    steps = ordered.groupby("unit")["time"].diff().fillna(8) * 0.1 * 2 ** ordered["x"]
    Exposure().fit(X, steps.groupby(ordered["unit"]).cumsum().sort_index() + errors)
    if noise < 100:
        with pytest.warns(DataWarning, match="give different units different ids"):
            Exposure().fit(X, 0.1 * 2**oven * time + errors)
    with pytest.raises(ValueError, match="each oven numbers its own specimens"):
        Exposure().fit(X.assign(time=time + oven))
