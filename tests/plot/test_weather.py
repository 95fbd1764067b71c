import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.frozen import FrozenEstimator

from skdegrade import BlockBootstrap, FailureTimeEstimator, SeasonalVAR, plot


def test_weather_shows_a_process_that_does_not_match_the_record(outdoors, drawn, edges):
    history = outdoors.history
    warmer = SeasonalVAR(365).fit(history.assign(x1=history["x1"] + 10))
    life = FailureTimeEstimator(
        FrozenEstimator(outdoors.model),
        {"_gloss": -0.2},
        environment=warmer,
        random_state=0,
    ).fit(outdoors.X)
    axes = plot.weather(life)
    for (by_time, overall), name, shift in zip(
        axes, ["x1", "$rh_$"], [10, 0], strict=True
    ):
        days, lower, upper = edges(drawn(by_time, "band")[0])
        assert_array_equal(days, np.arange(1, 301))
        day = history["time"].to_numpy(int) - 1
        covered = (history[name] + shift).between(lower[day], upper[day]).mean()
        assert covered == pytest.approx(0.95, abs=0.03)

        points = pd.DataFrame(drawn(by_time, "recorded")[0].get_xydata()).dropna()
        assert len(points) == 900
        assert set(map(tuple, points.values)) < set(
            map(tuple, history[["time", name]].values)
        )
        for role, offset in [("recorded", 0), ("simulated", shift)]:
            density, bins, _ = drawn(overall, role)[0].get_data()
            mean = density * np.diff(bins) @ (bins[1:] + bins[:-1]) / 2
            assert mean == pytest.approx(history[name].mean() + offset, abs=0.3)


def test_weather_with_dates_and_a_gap(drawn):
    days = pd.date_range("2020-01-01", periods=800).delete(slice(100, 130))
    values = np.random.default_rng(0).normal(size=len(days))
    record = pd.DataFrame({"day": days, "uv": values})
    process = BlockBootstrap(time="day").fit(record)
    ((by_time, _),) = plot.weather(process, record)
    by_time.figure.draw_without_rendering()
    x, y = drawn(by_time, "recorded")[0].get_data()
    assert by_time.get_xlabel() == "day"
    assert_array_equal(x[~np.isnan(y)], days)
    assert_array_equal(y[1:], np.insert(values, 100, np.nan))

    with pytest.raises(ValueError, match="Pass it as history"):
        plot.weather(process)
    with pytest.raises(ValueError, match="seasons cannot be matched"):
        plot.weather(process, record.assign(day=np.arange(len(days))))
