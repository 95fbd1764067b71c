"""The map that straightens the rate's ridges."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from skdegrade._fitting.warp import Warp
from skdegrade._model import DefaultRate
from skdegrade._model.rate.exposure import Spline
from skdegrade._model.rate.shapes import Shape

RATE = DefaultRate(1, (Spline(0, 5, Shape(1), 0), Spline(5, 5, Shape(1), 0)), 0, 0)


def prior_draws(rng, count=400):
    """Plain coordinates, and the gradient by the walk when the data say nothing."""
    plain = {
        "log_size": rng.normal(0, 2.5, (count, 1, 3)),
        "smoothness": rng.normal(0, 0.3, (count, 2)),
        "walk": rng.normal(size=(count, *RATE.walk_shape)),
    }
    return plain, {"walk": plain["walk"].copy()}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.floats(1e-4, 1), st.integers(0, 2))
def test_positions_carry_over_unchanged(seed, knee, part):
    rng, reference = np.random.default_rng(seed), np.eye(3)[[part]]
    centring = rng.uniform(size=RATE.walk_shape)
    warp = Warp(RATE, reference, np.where(reference, 1, knee), centring)
    plain, _ = prior_draws(rng)
    again, _ = warp.undo(plain | warp.apply(plain))
    for name, values in plain.items():
        np.testing.assert_allclose(again[name], values, atol=1e-9)


def test_draws_of_the_prior_are_left_as_they_are():
    plain, gradient = prior_draws(np.random.default_rng(0))
    warp = Warp.none(RATE).refitted(plain, gradient, centre=True)
    for name, values in warp.apply(plain).items():
        np.testing.assert_allclose(values, plain[name], atol=1e-9)


def test_two_small_parts_with_a_known_sum_come_to_lie_on_a_line():
    rng = np.random.default_rng(0)
    plain, gradient = prior_draws(rng)
    first = rng.uniform(0.0002, 0.0198, 400)
    plain["log_size"][:, 0] = np.log([first, np.ones(400), 0.02 - first]).T
    warp = Warp.none(RATE).refitted(plain, gradient, centre=True)

    def off_line(coordinates):
        return 1 - np.corrcoef(coordinates["log_size"][:, 0, ::2].T)[0, 1] ** 2

    assert warp.reference.tolist() == [[0, 1, 0]]
    assert off_line(warp.apply(plain)) < off_line(plain) / 2


def test_only_the_steps_that_the_data_fix_are_centred():
    rng = np.random.default_rng(0)
    plain, gradient = prior_draws(rng)
    smoothness, miss = np.exp(plain["smoothness"][:, 0]), rng.normal(size=400)
    plain["walk"][:, 0, 0, 0] = (1 + 0.01 * miss) / smoothness
    gradient["walk"][:, 0, 0, 0] = 100 * miss * smoothness
    warp = Warp.none(RATE).refitted(plain, gradient, centre=True)
    assert warp.apply(plain)["walk"][:, 0, 0, 0].std() < 0.011
    assert not warp.centring[0, 1].any()
    assert not Warp.none(RATE).refitted(plain, gradient, centre=False).centring.any()
