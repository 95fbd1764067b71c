import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdegrade import plot
from tests.plot.shared import assert_straight, life_of


def test_a_curve_for_each_model_and_environment(oven, drawn, edges):
    models = {"_loose": oven.life, "$strict$": life_of(oven, 0.5)}
    places = {"warm": {"celsius": 175}, "test": None}
    times = np.linspace(100, 2000, 20)
    ax = plot.failure_cdf(models, environments=places, times=times[::-1], level=0.8)
    cases = [(model, place) for model in models for place in places]
    assert [t.get_text() for t in ax.get_legend().texts] == list(map(", ".join, cases))
    lines, bands = drawn(ax, "estimate"), drawn(ax, "band")
    for (model, place), line, band in zip(cases, lines, bands, strict=True):
        table = models[model].failure_cdf(times, environment=places[place], level=0.8)
        assert_array_equal(line.get_xydata(), np.c_[times, table["estimate"]])
        assert_array_equal(edges(band), [times, table["lower"], table["upper"]])
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 4


@pytest.mark.parametrize("study", ["oven", "outdoors"])
def test_the_default_ages_span_the_lives(study, request, drawn):
    ax = plot.failure_cdf(request.getfixturevalue(study).life)
    shares = drawn(ax, "estimate")[0].get_ydata()
    assert shares[0] == 0
    assert shares[-1] > 0.95
    assert ((shares > 0.05) & (shares < 0.95)).sum() > 20


def test_crossings_are_interpolated_and_allow_for_censoring(oven, drawn):
    wear = {
        "a": [0.5, 1.5, 2.0, 0.9],  # crosses at 150, and stays failed
        "b": [0.1, 0.2, np.nan, np.nan],  # censored at 200
        "c": [0.2, 0.4, np.nan, 1.2],  # crosses at 350
        "d": [0.1, 1.2, 0.3, 0.4],  # a stray reading is no crossing
        "e": [np.nan] * 4,  # never at risk
    }
    X = pd.DataFrame(
        {"specimen": np.repeat(list(wear), 4), "hours": [100, 200, 300, 400] * 5}
    )
    y = np.ravel(list(wear.values()))
    ax = plot.failure_cdf(oven.life, X[::-1], y[::-1], times=[100, 400])
    # Kaplan-Meier steps from 0 to 1/4, and then by half of what is left, to 5/8.
    assert_allclose(
        drawn(ax, "crossings")[0].get_xydata(), [[150, 1 / 8], [350, 7 / 16]]
    )


def test_crossings_are_told_apart_from_a_curve_for_other_conditions(outdoors):
    X = pd.DataFrame({"unit": [1, 1], "time": [10, 20]})
    y = np.array([[-0.1, -0.2, 99], [-0.3, -0.6, 99]])
    constant = {"x1": 20, "$rh_$": 25}
    schedule = pd.DataFrame({"time": [10, 5000], **constant})
    for environment, is_other in [(None, False), (constant, True), (schedule, True)]:
        ax = plot.failure_cdf(
            outdoors.life, X, y, times=[10, 20], environments={"a": environment}
        )
        label = ax.get_legend().get_texts()[-1].get_text()
        assert label.endswith("under test conditions") == is_other


def test_each_tested_stress_has_its_curve_and_its_own_crossings(oven, drawn):
    times, life = [100, 300, 600], life_of(oven, 0.3)
    ax = plot.failure_cdf(life, oven.X, oven.y, environments="tested", times=times)
    each = zip(
        [150, 175, 200], drawn(ax, "estimate"), drawn(ax, "crossings"), strict=True
    )
    for celsius, line, points in each:
        own, held = oven.X["celsius"] == celsius, {"celsius": celsius}
        expected = life.failure_cdf(times, environment=held)["estimate"]
        assert_array_equal(line.get_ydata(), expected)
        alone = plot.failure_cdf(life, oven.X[own], oven.y[own], times=times)
        assert_array_equal(
            points.get_xydata(), drawn(alone, "crossings")[0].get_xydata()
        )
        assert points.get_color() == line.get_color()
    assert len(points.get_xdata()) == 66
    with pytest.raises(ValueError, match="needs X and y"):
        plot.failure_cdf(life, environments="tested")


def test_the_first_falling_characteristic_to_cross_counts(outdoors, drawn):
    X = pd.DataFrame({"unit": [1, 1, 2, 2], "time": [10, 20] * 2})
    y = np.array([[-0.1, -0.226, 99], [-0.3, -0.626, 99]] * 2)
    ax = plot.failure_cdf(outdoors.life, X, y, times=[10, 20])
    assert_allclose(
        drawn(ax, "crossings")[0].get_xydata(), [[12.5, 0.25], [12.5, 0.75]]
    )


@pytest.mark.parametrize(
    ("scale", "law"),
    [
        ("weibull", stats.weibull_min(2.5, scale=900)),
        ("lognormal", stats.lognorm(0.4, scale=900)),
    ],
)
def test_probability_paper_straightens_its_distribution(oven, scale, law):
    ax = plot.failure_cdf(oven.life, times=[0, 300, 2000], scale=scale)
    ax.figure.draw_without_rendering()
    assert ax.get_xlim() == (300, 2000)
    shares = np.linspace(0.02, 0.98, 9)
    assert_straight(ax, law.ppf(shares), shares)
    pixels = ax.transData.transform([500, 0.3])
    assert_allclose(ax.transData.inverted().transform(pixels), [500, 0.3])


def test_failure_modes_are_stacked(outdoors, drawn, edges):
    ax = plot.failure_modes(outdoors.life)
    (ages, floor, middle), (_, base, top) = map(edges, drawn(ax, "mode"))
    table = outdoors.life.failure_modes(ages)
    assert not floor.any()
    assert_allclose(
        [middle, base, top - base], table.to_numpy().T[[0, 0, 1]], atol=1e-12
    )
    assert top[-1] > 0.95
    assert ax.get_legend().texts[1].get_text() == f"_gloss ({middle[-1]:.0%})"
