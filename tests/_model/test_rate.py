"""The default prior's curves, far from its centre."""

import jax
import numpy as np

from skdegrade._model import DefaultRate, Shape, Spline
from skdegrade._sampling import numerics


def test_a_wild_walk_still_gives_a_curve_of_height_one():
    rate = DefaultRate(1, (Spline(0, 6, Shape(1, 0), 0),), 0, 0)
    sites = {"smoothness": np.ones(1), "walk": np.full(rate.walk_shape, 1e4)}
    with numerics():
        curve = np.asarray(jax.jit(rate.curves)(sites))[0, 0]
    np.testing.assert_allclose(curve[[0, -1]], [0, 1])
