import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skdegrade import FailureTimeEstimator, plot


def life_of(study, thresholds):
    frozen = FrozenEstimator(study.model)
    life = FailureTimeEstimator(frozen, thresholds, n_simulations=64, random_state=0)
    return life.fit(study.X)


def assert_straight(ax, x, y):
    """The points lie on one line, to a hundredth of a pixel."""
    across, up = ax.transData.transform(np.c_[x, y]).T
    assert np.ptp(up) > 50
    assert_allclose(np.polyval(np.polyfit(across, up, 1), across), up, atol=0.01)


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
        "a": [0.5, 1.5, 0.9, 2.0],  # crosses at 150, and stays failed
        "b": [0.1, 0.2, np.nan, np.nan],  # censored at 200
        "c": [0.2, 0.4, np.nan, 1.2],  # crosses at 350
        "d": [0.1, 0.2, 0.3, 0.4],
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


def test_remaining_life_is_sorted_and_named(oven, drawn):
    X, y = oven.X[:36], oven.y[:36]
    table = oven.life.remaining_life(X, y).sort_values("estimate", kind="stable")
    ax = plot.remaining_life(oven.life, X, y)
    assert [t.get_text() for t in ax.get_yticklabels()] == list(map(str, table.index))
    assert ax.yaxis_inverted()
    statuses = [text.get_text() for text in ax.get_legend().texts]
    assert statuses == ["working", "past threshold"]
    table["rank"] = ax.get_yticks()
    artists = zip(statuses, drawn(ax, "estimate"), drawn(ax, "interval"), strict=True)
    for status, points, bars in artists:
        own = table[table["status"] == status]
        assert_array_equal(points.get_xydata(), own[["estimate", "rank"]])
        assert_array_equal(
            np.array(bars.get_segments())[..., 0], own[["lower", "upper"]]
        )


def test_units_that_never_fail(outdoors, drawn):
    life = life_of(outdoors, {"_gloss": -50})
    ax = plot.remaining_life(life, outdoors.X)
    assert [text.get_text() for text in ax.get_legend().texts] == ["never fails"]
    assert_array_equal(drawn(ax, "estimate")[0].get_xdata(), [ax.get_xlim()[1]] * 4)
    with pytest.raises(ValueError, match="Pass times"):
        plot.failure_cdf(life)
    with pytest.raises(ValueError, match="finite life"):
        plot.life_stress(life, "x1", values=[10, 20])


def test_the_estimator_may_be_a_pipelines_last_step(oven, drawn):
    last = FailureTimeEstimator(FrozenEstimator(oven.model[-1]), 1.0, random_state=0)
    model = make_pipeline(FrozenEstimator(oven.model[0]), last).fit(oven.X, oven.y)
    X = oven.X[:12]
    ax = plot.remaining_life(model, X)
    truth = 1 / oven.rate[[6, 0]] - 600
    (points,) = drawn(ax, "estimate")
    bars = np.array(drawn(ax, "interval")[0].get_segments())[..., 0]
    expected = last.remaining_life(oven.model[0].transform(X))["estimate"]
    assert_array_equal(points.get_xdata(), expected[[1, 0]])
    assert (np.abs(points.get_xdata() - truth) < np.ptp(bars, axis=1)).all()
    (ax,) = plot.paths(model, X)
    assert drawn(ax, "threshold")[0].get_ydata()[0] == 1


def test_the_arrhenius_plot_is_straight_and_finds_the_true_life(oven, drawn):
    celsius = np.array([100, 150, 175, 200])
    ax = plot.life_stress(oven.life, values=celsius, p=0.5)
    ax.figure.draw_without_rendering()
    truth = 1e3 * np.exp(0.9 / 8.617333e-5 * (1 / (celsius + 273.15) - 1 / 448.15))
    assert_straight(ax, celsius, truth)
    assert_allclose(
        drawn(ax, "estimate")[0].get_xydata(), np.c_[celsius, truth], rtol=0.1
    )
    (shade,) = drawn(ax, "tested")
    assert (shade.get_x(), shade.get_width()) == (150, 50)
    assert ax.get_ylabel() == "life (hours)"


def test_life_against_one_stress_holds_the_others(outdoors, drawn, edges):
    life = outdoors.life
    ax = plot.life_stress(life, "x1", values=[10, 30], conditions={"$rh_$": 12})
    assert ax.get_title() == "$rh_$ = 12"
    for p, band in zip([0.1, 0.5], drawn(ax, "band"), strict=True):
        for x1, *ends in np.transpose(edges(band)):
            table = life.life_quantile(p, environment={"x1": x1, "$rh_$": 12})
            assert_allclose(ends, table.loc[p, ["lower", "upper"]])
