"""A small run of simulation-based calibration, which a wrong Jacobian must fail."""

import pytest

from benchmarks.calibration import ranks, verdict


def pooled_misses(table):
    """How far all ranks' mean, spread and coverage are off, in standard errors.

    The quantities of one data set are not independent, so each data set counts once.
    """
    found = table.drop(columns="converged")
    outwards = (2 * found - 1).abs()
    for gaps in (found - 0.5, outwards - 0.5, (outwards < 0.95) - 0.95):
        yield gaps.mean(axis=1).mean() / gaps.mean(axis=1).sem()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "n_data_sets"), [("default", 40), ("default", 200), ("options", 100)]
)
def test_ranks_are_uniform(model, n_data_sets):
    table = ranks(model, n_data_sets, n_jobs=1)
    assert verdict(table)["adjusted p"] > 0.01
    assert all(abs(miss) < 3 for miss in pooled_misses(table))


def test_a_broken_jacobian_is_caught():
    table = ranks("default", 12, broken=True, n_jobs=1)
    assert verdict(table)["adjusted p"] < 0.01
    assert any(abs(miss) > 3 for miss in pooled_misses(table))
