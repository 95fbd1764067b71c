import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skdegrade.datasets import make_weathering


def climate(day):
    turn = 2 * np.pi / 365
    return (
        25 + 16 * np.sin(turn * (day - 103)),
        25 + 18 * np.cos(turn * (day - 103)),
        np.sqrt(4) * (1 + 0.31 * np.sin(turn * (day - 33))),
    )


def daily_effect(x1, x2):
    return x1**2 / 1000 + 0.01 + (x2 - 30) ** 2 / 15000 + 0.01


def path(tau, w):
    logit = np.log(tau)[:, None] / [1, 1.1]
    return -np.array([0.3, 0.5]) * np.exp(w) / (1 + np.exp(-logit))


@given(st.integers(1, 4), st.integers(2, 300), st.integers(0, 1000))
def test_paths_follow_from_the_history(n_units, n_readings, seed):
    study = make_weathering(n_units, n_readings, random_state=seed)
    log = study.history
    log = log.assign(tau=daily_effect(log.x1, log.x2).groupby(log.unit).cumsum())
    rows = study.data.merge(log, on=["unit", "time"], validate="1:1")
    expected = path(rows.tau.to_numpy(), study.truth.unit_effect[rows.unit])
    assert_allclose(study.truth.paths, expected, rtol=1e-12)
    days = study.data.time[study.data.unit == 0]
    assert np.abs(days - np.linspace(1, 300, n_readings)).max() <= 0.5 + 1e-9


def test_layout_and_seed():
    study, again = make_weathering(random_state=3), make_weathering(random_state=3)
    assert list(study.data) == ["unit", "time"]
    assert list(study.target) == ["y1", "y2"]
    assert list(study.history) == ["unit", "time", "x1", "x2"]
    assert study.thresholds == {"y1": -0.2, "y2": -0.45}
    pd.testing.assert_frame_equal(study.target, again.target)
    assert not study.target.equals(make_weathering(random_state=4).target)


def test_weather_unit_effects_and_noise_have_the_stated_distributions():
    study = make_weathering(2000, correlation=0.9, random_state=0)
    mean1, mean2, sd = climate(study.history.time)
    w = study.truth.unit_effect / 0.1
    noise = (study.target - study.truth.paths) / 0.01
    for z in [
        (study.history.x1 - mean1) / sd,
        (study.history.x2 - mean2) / sd,
        w[:, 0],
        (w[:, 1] - 0.9 * w[:, 0]) / np.sqrt(1 - 0.9**2),
        noise.y1,
        noise.y2,
    ]:
        assert abs(z.mean()) < 4 / np.sqrt(len(z))
        assert abs(z.std() - 1) < 4 / np.sqrt(2 * len(z))


@pytest.mark.parametrize(
    ("thresholds", "correlation", "times"),
    [
        ((-0.2, -0.45), 0.5, [12, 15.5, 18, 22, 30, 50]),
        ((-0.2, -0.326), 0.9, [12, 15.5, 18, 22, 30]),
        ((-0.2, -0.326), -0.5, [12, 15.5, 18, 22]),
        ((-0.03, -0.07), 0.2, [0.6, 1, 1.5, 2]),
        ({"y2": -0.5}, 0.5, [60, 100, 380]),
    ],
)
def test_failure_cdf_agrees_with_simulated_units(thresholds, correlation, times):
    study = make_weathering(1, 1, correlation, thresholds)
    rng, n = np.random.default_rng(0), 50_000
    covariance = 0.01 * np.array([[1, correlation], [correlation, 1]])
    w = rng.multivariate_normal([0, 0], covariance, n)
    limits = [study.thresholds.get(name, -np.inf) for name in ("y1", "y2")]
    tau, failed = np.zeros(n), []
    for day in range(1, int(max(times)) + 1):
        mean1, mean2, sd = climate(day)
        rate = daily_effect(rng.normal(mean1, sd, n), rng.normal(mean2, sd, n))
        for time in (t for t in times if day - 1 < t <= day):
            paths = path(tau + (time - day + 1) * rate, w)
            failed.append((paths <= limits).any(axis=1).mean())
        tau += rate
    cdf = study.truth.failure_cdf(times)
    assert np.all(np.abs(cdf - failed) < 4 * np.sqrt(cdf * (1 - cdf) / n))


def test_failure_cdf_rises_from_zero_to_the_share_that_can_fail():
    truth = make_weathering(1, 1, thresholds={"y1": -0.3}).truth
    cdf = truth.failure_cdf([-1, 0, *np.geomspace(0.01, 1e9, 40)])
    assert_array_equal(cdf[:2], 0)
    assert np.all(np.diff(cdf) >= 0)
    assert cdf[-1] == pytest.approx(0.5, abs=1e-6)
    assert truth.failure_cdf(20).shape == ()
    with pytest.raises(ValueError, match="finite"):
        truth.failure_cdf([np.nan])


def test_truth_survives_pickling():
    truth = make_weathering(2, 2).truth
    copy = pickle.loads(pickle.dumps(truth))
    assert copy.failure_cdf(20) == truth.failure_cdf(20)
    total = copy.effects["x1"](12.0) + copy.effects["x2"](7.0)
    assert total == pytest.approx(daily_effect(12.0, 7.0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_units": 0}, "n_units"),
        ({"n_readings": 301}, "n_readings"),
        ({"correlation": 1.0}, "between -1 and 1"),
        ({"correlation": np.nan}, "between -1 and 1"),
        ({"thresholds": -0.2}, "two numbers"),
        ({"thresholds": {"Y1": -0.2}}, "'y1', 'y2'"),
        ({"thresholds": (-0.2, 0.45)}, "'y2' is 0.45.*negative"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_weathering(**arguments)
