import subprocess
import sys

import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skdegrade import SeasonalVAR, plot
from tests.plot.shared import planned

# Each picture of the outdoor study, and how many panels it has.
PICTURES = {
    "basis": (lambda s: [s.life], 2),
    "effect_curves": (lambda s: [s.life], 6),
    "failure_cdf": (lambda s: [{"$_$": s.life}, s.X, s.y], 1),
    "failure_modes": (lambda s: [s.life], 1),
    "histories": (lambda s: [s.life, s.X], 2),
    "life_stress": (lambda s: [s.life, "$rh_$"], 1),
    "paths": (lambda s: [s.life, s.X, s.y], 3),
    "precision": (lambda s: planned(), 1),
    "readings": (lambda s: [s.life, s.X, s.y], 3),
    "remaining_life": (lambda s: [s.life, s.X, s.y], 1),
    "residuals": (lambda s: [s.life, s.X, s.y], 9),
    "unit_effects": (lambda s: [s.life], 3),
    "weather": (lambda s: [SeasonalVAR(365).fit(s.history), s.history], 4),
}


@pytest.mark.parametrize("name", plot.__all__)
def test_a_picture_draws_plain_text_on_the_given_axes_alone(name, outdoors, pyplot):
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    arguments, count = PICTURES[name]
    tables = {key: outdoors[key].copy() for key in ("X", "y", "history")}
    figure = Figure()
    given = figure.subplots(count)
    result = getattr(plot, name)(*arguments(outdoors), ax=given)
    assert ([result] if count == 1 else list(result.flat)) == figure.axes
    assert all(ax.has_data() for ax in figure.axes)
    assert not pyplot.get_fignums()
    figure.draw_without_rendering()  # the names are not valid mathtext
    named = [t for t in figure.findobj(Text) if {"$", "_"} & set(t.get_text())]
    assert named
    assert not any(text.get_parse_math() for text in named)
    for key, table in tables.items():
        pd.testing.assert_frame_equal(outdoors[key], table)


def test_the_extras_are_imported_late():
    code = "import sys, skdegrade.plot\n"
    code += "sys.exit(len({'matplotlib', 'jinja2'} & {*sys.modules}))"
    root = plot.__path__[0] + "/../.."
    assert subprocess.run([sys.executable, "-c", code], cwd=root).returncode == 0


def test_without_matplotlib_the_error_names_the_extra(oven, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        plot.unit_effects(oven.model)


def test_arrays_serve_as_tables(oven, drawn):
    (ax,) = plot.readings(oven.model, oven.X.to_numpy(), oven.y.to_numpy(), units=2)
    assert drawn(ax, "readings")[0].get_ydata().tolist() == oven.y[12:18].tolist()


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda s: plot.basis(clone(s.life)), NotFittedError, "not fitted"),
        (lambda s: plot.basis(s.model[-1]), ValueError, "whole pipeline"),
        (lambda s: plot.basis(s.life, ax="left"), TypeError, "matplotlib Axes"),
        (lambda s: plot.basis(s.life, ax=[]), ValueError, "holds 0 Axes.* needs 2"),
        (lambda s: plot.paths(s.life, s.X, units="x"), ValueError, "no unit 'x'"),
        (lambda s: plot.paths(s.life, s.X, units=[]), ValueError, "units is empty"),
        (lambda s: plot.paths(s.life, s.X, until=-1), ValueError, "until.*got -1"),
        (lambda s: plot.paths(s.life, s.X, level=95), ValueError, "level.*got 95"),
        (lambda s: plot.readings(s.life, s.X, s.y[1:]), ValueError, "one row of y"),
        (lambda s: plot.effect_curves(s.life, "X1"), ValueError, "mean 'x1'"),
        (lambda s: plot.failure_cdf(s.model), TypeError, "needs thresholds"),
        (lambda s: plot.failure_cdf({}), ValueError, "empty dict"),
        (lambda s: plot.failure_cdf(s.life, s.X), ValueError, "both X and y"),
        (lambda s: plot.failure_cdf(s.life, scale="log"), ValueError, "'lognormal'"),
        (
            lambda s: plot.failure_cdf(s.life, times=0, scale="weibull"),
            ValueError,
            "times above 0",
        ),
        (
            lambda s: plot.failure_cdf(s.life, environments={"x1": 20}),
            TypeError,
            "by name",
        ),
        (lambda s: plot.life_stress(s.life), ValueError, "more than one stress"),
        (lambda s: plot.life_stress(s.life, "x1", values=[9]), ValueError, "got 1"),
        (
            lambda s: plot.life_stress(s.life, "x1", conditions={"x1": 9}),
            ValueError,
            "'x1' in conditions",
        ),
        (lambda s: plot.weather(s.life), ValueError, "fitted weather process"),
    ],
)
def test_bad_input_is_explained_and_leaves_no_figure(
    outdoors, pyplot, call, error, words
):
    with pytest.raises(error, match=words):
        call(outdoors)
    assert not pyplot.get_fignums()


def test_a_law_has_no_basis_to_draw(oven):
    with pytest.raises(ValueError, match="no splines"):
        plot.basis(oven.model)
