import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline
from sklearn.pipeline import make_pipeline

from skdegrade import plot
from skdegrade.exposure import CumulativeBSplineExposure


def test_histories_end_at_the_last_reading(outdoors, drawn):
    X = pd.DataFrame({"unit": outdoors.X["unit"].unique()[1:3], "time": [20.5, 7]})
    axes = plot.histories(outdoors.model, X)
    for ax, name in zip(axes, ["x1", "$rh_$"], strict=True):
        assert ax.get_ylabel() == name
        for line, (unit, age) in zip(drawn(ax, "history"), X.values, strict=True):
            log = outdoors.history[outdoors.history["unit"] == unit][
                : int(np.ceil(age))
            ]
            assert line.get_drawstyle() == "steps-pre"
            assert_array_equal(line.get_xdata(), [0, *log["time"][:-1], age])
            assert_array_equal(line.get_ydata()[1:], log[name])


def test_the_basis_is_scipys(outdoors, drawn):
    for ax, name in zip(plot.basis(outdoors.life), ["x1", "$rh_$"], strict=True):
        lines = drawn(ax, "spline")
        x = lines[0].get_xdata()
        assert_allclose(x[[0, -1]], outdoors.history[name].agg(["min", "max"]))
        expected = BSpline(outdoors.model[0].knots_[name], np.eye(6), 3)(x)
        assert_allclose([line.get_ydata() for line in lines], expected.T, atol=1e-12)


def test_effects_are_relative_to_the_median_over_a_rug(outdoors, drawn, edges):
    exposure, regressor = outdoors.model
    coef = np.concatenate(regressor.posterior_["coef"]).reshape(-1, 3, 2, 6)
    axes = plot.effect_curves(outdoors.model, level=0.8)
    assert axes.shape == (3, 2)
    for (j, k), ax in np.ndenumerate(axes):
        name = exposure.covariates_[k]
        reference = drawn(ax, "reference")[0].get_xdata()[0]
        assert (outdoors.history[name] < reference).mean() == pytest.approx(
            0.5, abs=0.01
        )
        x, lower, upper = edges(drawn(ax, "band")[0])
        spline = BSpline(exposure.knots_[name], coef[:, j, k].T, 3)
        expected = np.percentile(spline(x) - spline(reference), [50, 10, 90], axis=1)
        estimate = drawn(ax, "estimate")[0].get_ydata()
        found = np.array([estimate, lower, upper])
        moved = ~np.isclose(found, expected, atol=1e-9)  # an end, out to no effect
        assert not moved[0].any() and not found[moved].any()
        assert (abs(expected) < (expected[2] - expected[1]) / 20)[moved].all()
        rug = np.array(drawn(ax, "rug")[0].get_segments())[:, 0, 0]
        below = (outdoors.history[name].to_numpy() < rug[:, None]).mean(axis=1)
        assert_allclose(below, np.linspace(0, 1, 101), atol=0.01)
        assert ax.get_xlabel() == name
        ax.figure.draw_without_rendering()
        rate = float(ax.get_title().split("rate ")[1].split()[0])
        ratios = np.array(ax.child_axes[0].get_ylim())
        assert_allclose((ratios - 1) * rate, ax.get_ylim(), rtol=0.006)
        assert ax.get_title().startswith(outdoors.y.columns[j])


def test_dated_tables_are_drawn_by_age_in_days(outdoors, drawn):
    def dated(table):
        return table.assign(time=start + pd.to_timedelta(table["time"], "D"))

    start, X = pd.Timestamp("2021-03-01"), outdoors.X
    exposure = CumulativeBSplineExposure(
        dated(outdoors.history), start=start, n_basis=6
    )
    model = make_pipeline(exposure.fit(dated(X)), outdoors.model[-1])
    for draw, role in [(plot.histories, "history"), (plot.paths, "estimate")]:
        ax, plain = draw(model, dated(X))[0], draw(outdoors.model, X)[0]
        assert ax.get_xlabel() == "age (days)"
        lines = [drawn(one, role)[0].get_xydata() for one in (ax, plain)]
        assert_allclose(*lines, atol=1e-9)
