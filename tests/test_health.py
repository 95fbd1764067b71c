import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skdegrade import HealthIndex
from skdegrade.exceptions import DataWarning, ModelWarning

SENSORS = ["a", "b", "c", "ambient"]
RISE, NEW = np.array([1.0, -20.0, 0.5, 0.0]), np.array([5.0, 300.0, 0.0, 20.0])
# The weather disturbs "a", and "ambient" measures it.
WEATHER = np.array([0.3, 0.0, 0.0, 3.0])
NOISE = np.diag([0.05, 2.0, 0.1, 0.3]) ** 2 + np.outer(WEATHER, WEATHER)
BEST = np.linalg.solve(NOISE, RISE) / (RISE @ np.linalg.solve(NOISE, RISE))


def fleet(n_units=60, until=np.inf):
    """Return simulated readings, events, and the true wear, which is 1 at failure."""
    rng = np.random.default_rng(0)
    lives = rng.integers(40, 120, n_units)
    ends = np.minimum(lives, until).astype(int)
    unit = np.repeat(range(n_units), ends + 1)
    time = np.concatenate([np.arange(end + 1) for end in ends])
    wear = (time / lives[unit]) ** 2
    noise = rng.multivariate_normal(np.zeros(4), NOISE, len(unit))
    table = pd.DataFrame(NEW + np.outer(wear, RISE) + noise, columns=SENSORS)
    events = {"unit": range(n_units), "time": ends, "failed": lives <= until}
    return table.assign(unit=unit, time=time), pd.DataFrame(events), wear


TABLE, EVENTS, WEAR = fleet()


def index_of(table=TABLE, events=EVENTS, **options):
    found = HealthIndex(**options).fit_transform(table, events=events)
    return found["health_index"].to_numpy()


@pytest.mark.parametrize(("until", "lost"), [(np.inf, 0), (60, 0), (np.inf, 0.3)])
def test_it_finds_the_least_noisy_sum(until, lost):
    table, events, _ = fleet(200, until)
    gaps = np.random.default_rng(1).random((len(table), 4)) < lost
    table[SENSORS] = table[SENSORS].mask(gaps)
    health = HealthIndex().fit(table, events=events)
    np.testing.assert_allclose(health.weights_, BEST * RISE, atol=0.04)
    assert health.weights_.sum() == pytest.approx(1)
    error = health.transform(TABLE)["health_index"] - WEAR
    assert np.sqrt(np.mean(error**2)) < 1.05 * np.sqrt(BEST @ NOISE @ BEST)


def test_it_is_the_stated_sum_and_runs_from_0_to_1():
    health = HealthIndex().fit(TABLE, events=EVENTS)
    index = health.transform(TABLE.set_axis(TABLE.index + 7))["health_index"]
    assert list(index.index) == list(TABLE.index + 7)
    np.testing.assert_allclose(index, TABLE[SENSORS] @ health.coef_ + health.intercept_)
    assert index[WEAR == 0].mean() == pytest.approx(0, abs=1e-9)
    assert index[WEAR == 1].mean() == pytest.approx(1)


def test_a_sensor_whose_level_differs_by_unit_counts_for_little():
    offsets = np.random.default_rng(1).normal(0, 3, 60)[TABLE["unit"]]
    health = HealthIndex().fit(TABLE.assign(d=WEAR + offsets), events=EVENTS)
    assert abs(health.weights_["d"]) < 0.02


def test_working_units_show_the_noise():
    table, events, _ = fleet(until=60)
    works = ~events["failed"].to_numpy()[table["unit"]]
    table["b"] += works * np.random.default_rng(1).normal(0, 20, len(table))
    assert HealthIndex().fit(table, events=events).weights_["b"] < 0.02
    assert HealthIndex().fit(table[~works], events=events).weights_["b"] > 0.2


def test_absent_events_mean_working_and_absent_units_are_ignored():
    table, events, _ = fleet(until=60)
    failures = events[events["failed"]]
    other = pd.DataFrame({"unit": [999], "time": [3], "failed": [True]})
    found = index_of(table, pd.concat([other, failures]))
    np.testing.assert_array_equal(found, index_of(table, events))


def test_a_failure_between_inspections_is_put_midway():
    between = EVENTS.assign(last_working=EVENTS["time"], time=EVENTS["time"] + 20)
    midway = EVENTS.assign(time=EVENTS["time"] + 10)
    np.testing.assert_allclose(index_of(events=between), index_of(events=midway))


def test_flat_sensors_are_ignored():
    table = TABLE.assign(flat=518.67, lot=TABLE["unit"] % 3, remark="fine")
    health = HealthIndex().fit(table, events=EVENTS)
    assert health.weights_[["flat", "lot"]].tolist() == [0, 0]
    np.testing.assert_allclose(health.transform(TABLE)["health_index"], index_of())


def test_a_lost_sensor_biases_nothing_and_too_few_give_nan():
    health = HealthIndex().fit(TABLE, events=EVENTS)
    error = health.transform(TABLE.assign(a=np.nan))["health_index"] - WEAR
    assert abs(error[WEAR > 0.8].mean()) < 0.02
    assert health.transform(TABLE[:2] * np.nan).isna().all(axis=None)
    with pytest.warns(DataWarning, match="2 row.* lack the sensors"):
        found = health.transform(TABLE[:2].assign(a=np.nan, b=np.nan, c=np.nan))
    assert found.isna().all(axis=None)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(-9, 9))
def test_order_and_units_of_measure_change_nothing(seed, exponent):
    table = TABLE.assign(b=TABLE["b"].mask(TABLE.index % 5 == 0))
    other = table.assign(a=-(10.0**exponent) * (table["a"] + 32))
    other = other.sample(frac=1, random_state=seed).iloc[:, ::-1]
    before = other.copy()
    np.testing.assert_allclose(index_of(other), index_of(table)[other.index], atol=1e-7)
    pd.testing.assert_frame_equal(other, before)


def test_other_names_and_dates():
    def dated(table):
        start = pd.Timestamp("2024-01-01") + pd.to_timedelta(table["unit"], "D")
        date = start + pd.to_timedelta(table["time"], "D")
        renamed = table.rename(columns={"unit": "pump"}).drop(columns="time")
        return renamed.assign(fitted=start, date=date)

    names = {"unit": "pump", "time": "date", "start": "fitted"}
    for events in dated(EVENTS), EVENTS:
        np.testing.assert_allclose(index_of(dated(TABLE), events, **names), index_of())


def test_scikit_learns_conventions():
    health = HealthIndex(["a", "b"])
    with pytest.raises(NotFittedError):
        health.transform(TABLE)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(clone(health)).fit(TABLE, events=EVENTS)
    saved = pickle.dumps(pipeline[0])
    assert b"pandas" not in saved
    assert b"skdegrade._" not in saved
    health = pickle.loads(saved)
    pd.testing.assert_frame_equal(health.transform(TABLE), pipeline.transform(TABLE))
    assert list(health.weights_.index) == ["a", "b"]
    assert list(health.feature_names_in_) == list(TABLE)
    assert list(pipeline.get_feature_names_out()) == ["health_index"]
    array = TABLE[["unit", "time", *SENSORS]].to_numpy()
    np.testing.assert_allclose(index_of(array), index_of())


def test_sensors_that_tell_nothing_are_warned_of():
    with pytest.warns(ModelWarning, match="explains 0%"):
        index_of(sensors=["ambient"])


@pytest.mark.parametrize(
    ("table", "events", "message"),
    [
        (TABLE, None, "events= by name"),
        (TABLE, EVENTS.assign(failed=0), "no failure"),
        (TABLE, EVENTS.assign(unit=EVENTS["unit"] + 100), "ids match"),
        (TABLE, EVENTS.assign(time=EVENTS["time"] - 1), "unit 0, .* after its failure"),
        (TABLE, EVENTS.assign(time=pd.Timestamp("2024-01-01")), "one clock"),
        (TABLE.drop(columns="time"), EVENTS, "no column 'time'"),
        (TABLE[["unit", "time"]], EVENTS, "No sensor changes"),
        (TABLE.groupby("unit").tail(1), EVENTS, "several readings"),
        (TABLE.assign(a=np.inf), EVENTS, "'a' of X must be finite"),
    ],
)
def test_bad_input_is_refused(table, events, message):
    with pytest.raises(ValueError, match=message):
        index_of(table, events)


def test_a_sensor_that_was_fitted_is_required():
    with pytest.raises(ValueError, match="no column 'b'"):
        HealthIndex().fit(TABLE, events=EVENTS).transform(TABLE.drop(columns="b"))
