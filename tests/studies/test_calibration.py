"""A small run of simulation-based calibration, which a wrong Jacobian must fail."""

import pytest

from benchmarks.calibration import ranks, verdict


@pytest.mark.parametrize(
    "model", ["default", pytest.param("options", marks=pytest.mark.slow)]
)
def test_ranks_are_uniform(model):
    assert verdict(ranks(model, 12, n_jobs=1))["adjusted p"] > 0.01


def test_a_broken_jacobian_is_caught():
    assert verdict(ranks("default", 8, broken=True, n_jobs=1))["adjusted p"] < 0.01
