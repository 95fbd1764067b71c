"""Pictures of a model with hard failures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdegrade import plot
from tests.plot.shared import life_of
from tests.plot.studies import breakers


def literal_kaplan_meier(ages, failed, until):
    steps = [age for age in sorted(ages[failed]) if age <= until]
    return 1 - np.prod([1 - 1 / (ages >= age).sum() for age in steps])


def assert_is_kaplan_meier(line, ages, failed):
    assert line.get_drawstyle() == "steps-post"
    assert set(ages[failed].round(6)) <= set(line.get_xdata().round(6))
    expected = [literal_kaplan_meier(ages, failed, x + 1e-9) for x in line.get_xdata()]
    assert_allclose(line.get_ydata(), expected, atol=1e-12)


@pytest.mark.parametrize("picture", [plot.failure_cdf, plot.failure_modes])
def test_the_events_are_drawn_beside_the_model(picture, drawn):
    s = breakers()
    ax = picture(s.life, times=[10, 50])
    (line,) = drawn(ax, "kaplan_meier")
    assert_is_kaplan_meier(line, s.events["time"], s.events["failed"])
    assert ax.get_xlim() == (10, 50)


def test_a_crossing_ends_a_life_before_its_hard_failure(drawn):
    s = breakers()
    ages, failed = s.events["time"].copy(), s.events["failed"].copy()
    for unit, wear in s.y.groupby(s.X["unit"]):
        if wear.max() >= 4:
            ages[unit], failed[unit] = np.interp(4, wear, s.X["time"][wear.index]), True
    assert 3 < (ages < s.events["time"]).sum() < 27
    ax = plot.failure_cdf(life_of(s, 4.0), s.X, s.y, times=[10, 50])
    assert_is_kaplan_meier(drawn(ax, "kaplan_meier")[0], ages, failed)
    assert (
        ax.get_legend().texts[1].get_text().endswith(f"all failures ({failed.sum()})")
    )


def test_failed_units_are_shown_as_such(drawn):
    s = breakers()
    ax = plot.remaining_life(s.life, s.X, s.y)
    assert [text.get_text() for text in ax.get_legend().texts] == ["working", "failed"]
    assert (
        drawn(ax, "estimate")[1].get_xdata().tolist() == [0] * s.events["failed"].sum()
    )
