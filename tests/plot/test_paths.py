import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator

from skdegrade import FailureTimeEstimator, SeasonalVAR, plot
from skdegrade.exceptions import DataWarning


def test_readings_are_each_units_own_in_order_of_age(outdoors, drawn):
    X = outdoors.X.sample(frac=1, random_state=0)
    y = outdoors.y.loc[X.index].copy()
    y.iloc[:15, 0] = np.nan
    axes = plot.readings(outdoors.life, X, y)
    for ax, name in zip(axes, y, strict=True):
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", name)
        for line, unit in zip(drawn(ax, "readings"), X["unit"].unique(), strict=True):
            own = X.join(y)[X["unit"] == unit].sort_values("time")
            assert_array_equal(line.get_xydata(), own[["time", name]].dropna())
    levels = [[line.get_ydata()[0] for line in drawn(ax, "threshold")] for ax in axes]
    assert levels == [[-0.2], [-0.326], []]


def test_a_crowd_is_coloured_by_stress_and_a_choice_of_units_is_named(oven, drawn):
    (ax,) = plot.readings(oven.model, oven.X[::-1], oven.y[::-1])
    colours = [line.get_color() for line in drawn(ax, "readings")][::-1]
    assert (
        colours
        == ([line.get_color() for line in ax.get_legend().legend_handles] * 67)[:200]
    )
    assert len(set(colours)) == 3
    names = [text.get_text() for text in ax.get_legend().texts]
    assert names == ["celsius = 150", "celsius = 175", "celsius = 200"]
    stepped = oven.X.assign(celsius=oven.X["celsius"] + oven.X["hours"] // 400)
    assert plot.readings(oven.model, stepped, oven.y)[0].get_legend() is None
    (ax,) = plot.readings(oven.model, oven.X, oven.y, units=["7", 3])
    names = [text.get_text() for text in ax.get_legend().texts]
    assert names == ["specimen 7, celsius = 175", "specimen 3, celsius = 150"]
    assert_array_equal(drawn(ax, "readings")[0].get_ydata(), oven.y[42:48])


def test_paths_within_the_record_are_the_models_predictions(outdoors, drawn, edges):
    unit = outdoors.X["unit"].iloc[-1]
    axes = plot.paths(outdoors.model, outdoors.X, units=unit, until=250, level=0.8)
    ages = drawn(axes[0], "estimate")[0].get_xdata()
    assert (ages[0], ages[-1]) == (0, 250)
    rows = pd.DataFrame({"unit": unit, "time": ages})
    median = outdoors.model.predict(rows)
    ends = outdoors.model.predict(rows, quantiles=[0.1, 0.9], include_noise=False)
    for j, ax in enumerate(axes):
        assert_allclose(drawn(ax, "estimate")[0].get_ydata(), median[:, j], atol=1e-9)
        _, *band = edges(drawn(ax, "band")[0])
        assert_allclose(np.transpose(band), ends[:, j], atol=1e-9)


def test_paths_go_on_in_the_environment(oven, drawn):
    life = FailureTimeEstimator(
        FrozenEstimator(oven.model), 1.0, environment={"celsius": 200}
    ).fit(oven.X)
    (ax,) = plot.paths(life, oven.X, oven.y, units=1, until=1490)
    ages, path = drawn(ax, "estimate")[0].get_xydata().T
    celsius = np.where(ages <= 600, 175, 200)
    stepped = pd.DataFrame({"specimen": 1, "hours": ages, "celsius": celsius})
    assert_allclose(path, oven.model.predict(stepped), rtol=1e-6)
    assert_array_equal(drawn(ax, "readings")[0].get_ydata(), oven.y[6:12])


def test_a_new_units_readings_update_its_path(oven, drawn, edges):
    X = oven.X[6:12].assign(specimen="new")
    slope = 1.3e-3  # the typical unit's is 1e-3, and a reading's noise is 0.01
    (before,) = plot.paths(oven.model, X, until=1000)
    (after,) = plot.paths(
        oven.model, X, (slope * X["hours"]).rename("wear"), until=1000
    )
    _, lower, upper = edges(drawn(before, "band")[0])
    assert lower[-1] < 0.8 < 1.25 < upper[-1]
    _, lower, upper = edges(drawn(after, "band")[0])
    assert 1.25 < lower[-1] < 1000 * slope < upper[-1] < 1.35


def test_under_weather_a_path_crosses_at_the_predicted_life(outdoors, drawn):
    weather = SeasonalVAR(365).fit(outdoors.history)
    life = FailureTimeEstimator(
        FrozenEstimator(outdoors.model),
        {"_gloss": -0.2},
        environment=weather,
        random_state=0,
    ).fit(outdoors.X)
    X, history = outdoors.X[:1], outdoors.history[outdoors.history["time"] <= 3]
    ax = plot.paths(life, X, until=40, history=history)[0]
    ages, path = drawn(ax, "estimate")[0].get_xydata().T
    expected = life.predict(X, history=history)[0]
    assert expected > 10
    assert np.interp(0.2, -path, ages) == pytest.approx(expected, rel=0.02)


def test_a_regressor_alone_goes_on_at_the_average_rate(oven, drawn):
    exposures = oven.model[0].transform(oven.X)
    (alone,) = plot.paths(oven.model[-1], exposures, units=5)
    (whole,) = plot.paths(oven.model, oven.X, units=5)
    line = drawn(alone, "estimate")[0].get_xydata()
    assert line[-1, 0] == 750
    assert_allclose(line, drawn(whole, "estimate")[0].get_xydata(), rtol=1e-6)


def test_relative_thresholds_are_drawn_for_each_unit(oven, drawn):
    model = copy.deepcopy(oven.model)
    regressor, starts = model[-1], np.linspace(-1, 1, 200)
    regressor.structure_["unit_effects"].append(("unit_initial", "initial", 0))
    regressor.structure_["logbook"]["y"] += 4 + starts.repeat(6)[:, None]
    draws = regressor.posterior_
    draws["initial"] = np.full_like(draws["initial"], 4.0)
    draws["unit_initial_sd"] = np.ones_like(draws["unit_sd"])
    draws["unit_initial_effect"] = 0 * draws["unit_effect"] + starts[:, None]
    own = 4 + starts[np.argsort(regressor.units_)]
    X, y = oven.X[:18], oven.y[:18] + own[:3].repeat(6)
    life = FailureTimeEstimator(FrozenEstimator(model), 1.2, relative=True).fit(oven.X)
    for (ax,) in (plot.readings(life, X, y), plot.paths(life, X, y)):
        levels = [line.get_ydata()[0] for line in drawn(ax, "threshold")]
        assert_allclose(levels, 1.2 * own[:3])
    ax = plot.failure_cdf(life, X, y, times=[100, 600])
    each, hours = y.to_numpy().reshape(3, 6), X["hours"][:6]
    crossed = [np.interp(1.2 * own[unit], each[unit], hours) for unit in (2, 1)]
    assert_allclose(drawn(ax, "crossings")[0].get_xdata(), crossed)


def test_a_stray_reading_does_not_bend_a_new_units_path(oven, drawn):
    X, y = oven.X[:6].assign(specimen="new"), oven.y[:6].to_numpy()
    stray, blank = (np.where(X["hours"] == 300, value, y) for value in (5, np.nan))
    with pytest.warns(DataWarning, match="5 at age 300 in unit 'new'"):
        (ax,) = plot.paths(oven.life, X, stray)
    (expected,) = drawn(plot.paths(oven.life, X, blank)[0], "estimate")
    assert_array_equal(drawn(ax, "estimate")[0].get_ydata(), expected.get_ydata())
