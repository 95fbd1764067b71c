"""The fitted units' effects, which are looked up and never copied."""

import tracemalloc

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skdegrade._model import AMPLITUDE, KINDS, RATE
from skdegrade._posterior.groups import FittedEffects

NAMED = [("unit", "amplitude", 0), ("unit", "amplitude", 1), ("unit_rate", "rate", 1)]


def posterior(*shape):
    both = np.random.default_rng(0).normal(size=(2, *shape, 2))
    return dict(zip(["unit_effect", "unit_rate_effect"], both, strict=True))


@given(st.slices(9), st.lists(st.integers(0, 11), min_size=9, max_size=9))
def test_taking_draws_twice_is_indexing_twice(second, first):
    draws, first = posterior(12, 3), np.array(first)
    dense = np.zeros((12, 3, len(KINDS), 2))
    dense[:, :, AMPLITUDE] = draws["unit_effect"]
    dense[:, :, RATE, 1] = draws["unit_rate_effect"][..., 1]
    expected = dense[first][second][:, [2]]

    total = np.zeros_like(expected)
    FittedEffects.of(draws, NAMED).take(first).take(second).add_to(total, 2)

    assert_array_equal(total, expected)


def test_one_unit_of_a_fleet_needs_the_memory_of_one():
    draws, total = posterior(100, 5000), np.zeros((100, 1, len(KINDS), 2))
    tracemalloc.start()
    FittedEffects.of(draws, NAMED).take(np.arange(100)).add_to(total, 7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < draws["unit_effect"].nbytes / 100
