"""Pictures of censored readings, destructive tests and processes."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdegrade import plot
from tests.plot.shared import life_of
from tests.plot.studies import bonds, wanderers


def points(lines):
    return sorted(map(tuple, np.vstack([line.get_xydata() for line in lines])))


def names(ax):
    return [text.get_text() for text in ax.get_legend().texts]


@pytest.mark.parametrize("picture", [plot.readings, plot.paths])
def test_specimens_are_points_by_stress_and_bounds_are_triangles(picture, drawn):
    s = bonds()
    (ax,) = picture(s.life, s.X, s.y, censored=s.censored)
    levels = ["celsius = 50", "celsius = 60", "celsius = 70", "unaged"]
    assert names(ax)[:4] == levels
    assert {"at least this", "at most this", "threshold"} == set(names(ax)[4:])
    table = np.c_[s.X["hours"], s.y]
    for line, celsius in zip(drawn(ax, "readings"), [50, 60, 70, 0], strict=True):
        own = (s.X["celsius"].fillna(0) == celsius) & (s.censored == 0)
        assert points([line]) == sorted(map(tuple, table[own]))
        assert line.get_linestyle() == "None"
    for side, mark in [(1, "^"), (-1, "v")]:
        lines = [line for line in drawn(ax, "bounds") if line.get_marker() == mark]
        assert points(lines) == sorted(map(tuple, table[s.censored == side]))


def test_a_stress_levels_path_stays_at_that_stress(drawn):
    s = bonds()
    (ax,) = plot.paths(s.life, s.X, until=3000)
    for line, celsius in zip(drawn(ax, "estimate"), [50, 60, 70], strict=True):
        rows = pd.DataFrame({"hours": line.get_xdata(), "celsius": celsius})
        assert_allclose(line.get_ydata(), s.model.predict(rows), rtol=2e-3)
    (alone,) = plot.paths(s.model[-1], s.model[0].transform(s.X), until=3000)
    assert_allclose(
        points(drawn(alone, "estimate")), points(drawn(ax, "estimate")), 2e-3
    )


def test_residuals_are_on_the_scale_of_the_response(drawn):
    s = bonds()
    by_age, _, by_level = plot.residuals(s.life, s.X, s.y, censored=s.censored)[0]
    errors = np.log(s.y / s.model.predict(s.X))
    assert by_age.get_ylabel() == "residual of log strength"
    assert_allclose(drawn(by_age, "residuals")[0].get_ydata(), errors[s.censored == 0])
    for line, side in zip(drawn(by_age, "bounds"), [1, -1], strict=True):
        assert_allclose(line.get_ydata(), errors[s.censored == side])
    assert by_level.get_xticklabels()[1].get_text() == "celsius = 60"


def test_specimens_show_shares_failed_and_have_no_life_left(drawn):
    s = bonds()
    ax = plot.failure_cdf(s.life, s.X, s.y, censored=s.censored, times=[1e3, 1e4])
    shares = (s.y <= 50).groupby([s.X["hours"], s.X["celsius"]]).mean()
    expected = [(age, share) for (age, _), share in shares.items() if share]
    assert points(drawn(ax, "crossings")) == sorted(expected)
    with pytest.raises(ValueError, match="follows no units"):
        plot.remaining_life(s.life, s.X, s.y)


@pytest.mark.parametrize(
    ("last", "side", "crossings"),
    [(1.5, 0, [550]), (3.0, 0, [520]), (3.0, 1, [550]), (3.0, -1, []), (0.9, 1, [])],
)
def test_a_bound_is_no_exact_crossing(oven, drawn, last, side, crossings):
    y, censored = [0.1, 0.2, 0.3, 0.4, 0.5, last], [0] * 5 + [side]
    ax = plot.failure_cdf(oven.life, oven.X[:6], y, censored=censored, times=[1, 700])
    assert_allclose(drawn(ax, "crossings")[0].get_xdata(), crossings)


def test_a_bound_neither_bends_a_path_nor_ends_a_life(oven, drawn):
    X, y = oven.X[6:12].assign(specimen="new"), oven.y[6:12].to_numpy()
    is_late = X["hours"].to_numpy() > 400
    bounded, blank = np.where(is_late, 5, y), np.where(is_late, np.nan, y)
    for picture in (plot.paths, plot.remaining_life):
        (ax,) = np.ravel(picture(oven.life, X, bounded, censored=-1 * is_late))
        (expected,) = np.ravel(picture(oven.life, X, blank))
        found, wanted = (points(drawn(own, "estimate")) for own in (ax, expected))
        assert_allclose(found, wanted, rtol=1e-12)  # the bounds add 0 to a sum
        with pytest.raises(ValueError, match="censored describes y"):
            picture(oven.life, X, censored=is_late)
    ax = plot.remaining_life(life_of(oven, 2.0), X, bounded, censored=is_late)
    assert names(ax) == ["past threshold"]


def test_under_a_process_residuals_are_standardised_increments(drawn):
    s = wanderers()
    X = s.X.sample(frac=1, random_state=0)
    by_age, by_fit, _ = plot.residuals(s.life, X, s.y[X.index])[0]
    before = s.X.assign(y=s.y).groupby("unit").shift(fill_value=0)
    damage = np.median(s.slope) * (s.X["time"] - before["time"])
    forecast = before["y"] + damage
    errors = (s.y - forecast) / np.sqrt(np.median(s.variance) * damage)
    # The picture takes medians of 64 draws.
    assert_allclose(
        drawn(by_age, "residuals")[0].get_ydata(), errors[X.index], 0.05, 0.05
    )
    assert_allclose(drawn(by_fit, "residuals")[0].get_xdata(), forecast[X.index], 0.01)


def test_under_a_process_the_band_opens_from_the_last_reading(drawn, edges):
    s = wanderers()
    (ax,) = plot.paths(s.life, s.X, s.y, units=0, until=14.9 * 2)
    ages, lower, upper = edges(drawn(ax, "band")[0])
    ahead = ages[ages > 12.1] - 12
    variance = np.mean(s.variance * s.slope) * ahead + s.slope.var() * ahead**2
    assert_allclose((upper - lower)[ages > 12.1], 3.92 * np.sqrt(variance), rtol=0.1)
    assert_allclose([lower[60], upper[60]], s.y[7], atol=0.02)  # at age 12


def test_a_path_that_runs_away_does_not_flatten_the_readings(oven):
    model = copy.deepcopy(oven.model)
    model[-1].posterior_["alpha"][:, ::10] *= 1000
    X, y = oven.X[:6], oven.y[:6]
    (ax,) = plot.paths(model, X, y)
    assert ax.get_ylim()[1] == pytest.approx(y.max() + np.ptp(y))


def test_shape_and_batch_effects_are_drawn(oven, drawn):
    model = copy.deepcopy(oven.model)
    regressor, about = model[-1], model[-1].structure_
    shapes = regressor.posterior_["unit_shape_effect"] = -regressor.posterior_[
        "unit_effect"
    ]
    about["unit_effects"].append(("unit_shape", "shape", 0))
    (ax,) = plot.unit_effects(model)
    assert ax.get_ylabel() == "wear: log shape effect"
    medians = np.median(shapes, axis=(0, 1))[:, 0]
    assert_array_equal(drawn(ax, "estimate")[0].get_ydata(), medians)

    about["unit_effects"], about["batch_effects"] = [], [("batch", "amplitude", 0)]
    regressor.posterior_["batch_effect"], regressor.batches_ = (
        shapes[:, :, :2],
        ["a", "b"],
    )
    (ax,) = plot.unit_effects(model)
    assert ax.get_xlabel() == "batch"
    assert_array_equal(drawn(ax, "estimate")[0].get_ydata(), np.sort(medians[:2]))
