import numpy as np
import pytest

from skdegrade import plot
from skdegrade.exceptions import DataWarning
from skdegrade.planning import assess_plan
from tests.plot.shared import planned


def test_the_lines_are_the_assessed_factors(drawn):
    life, X = planned()
    ax = plot.precision(life, X, n_units=[20, 5], lengths=[4, 8])
    short, long = drawn(ax, "factor")
    assert short.get_xdata().tolist() == [5, 20]
    with pytest.warns(DataWarning, match="5 units for 3 parameters"):
        factor = assess_plan(life, X)["factor"]
    assert short.get_ydata() == pytest.approx([factor, np.sqrt(factor)])
    assert (long.get_ydata() < short.get_ydata()).all()
