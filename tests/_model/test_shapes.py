from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from skdegrade._model.rate.shapes import Shape, generators, read_shapes

SHAPES = [Shape(*signs) for signs in product([-1, 0, 1], repeat=2)]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@given(size=st.integers(2, 30))
def test_every_generator_has_the_shape(shape, size):
    rows = np.vstack(generators(shape, size))
    assert (rows >= 0).all()
    assert (shape.slope * np.diff(rows) >= -1e-12).all()
    assert (shape.curvature * np.diff(rows, 2) >= -1e-12).all()


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@given(seed=st.integers(0, 1000))
def test_generators_reach_every_sequence_of_the_shape(shape, seed):
    steps = np.random.default_rng(seed).normal(size=9)
    steps = shape.slope * np.abs(steps) if shape.slope else steps
    steps = np.sort(steps)[:: shape.curvature] if shape.curvature else steps
    coefficients = np.cumsum([0, *steps])
    basis = np.vstack([np.ones(10), *generators(shape, 10)]).T
    found = lsq_linear(basis, coefficients - coefficients.min(), (0, np.inf), "bvls")
    assert np.linalg.norm(found.fun) < 1e-9


@pytest.mark.parametrize(
    "spelling",
    [("increasing", "convex"), ["convex", "increasing"], "increasing convex"],
)
def test_a_pair_can_be_spelt_in_several_ways(spelling):
    assert read_shapes({"uv": spelling}, ["rh", "uv"]) == [Shape(), Shape(1, 1)]


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ({"tmep": "convex"}, "Did you mean 'temp'"),
        ({"temp": "increasng"}, "Did you mean 'increasing'"),
        ({"temp": ("convex", "concave")}, "contradicts itself"),
    ],
)
def test_bad_shapes_are_refused(shapes, message):
    with pytest.raises(ValueError, match=message):
        read_shapes(shapes, ["temp"])
