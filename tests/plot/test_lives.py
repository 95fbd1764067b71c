import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skdegrade import FailureTimeEstimator, plot
from tests.plot.shared import assert_straight, life_of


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
    life = life_of(outdoors, {"_gloss": -10})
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
