"""Effect bands on true curves of many kinds, within three Monte Carlo errors."""

import pandas as pd
import pytest

from benchmarks.effects import coverage, judge


@pytest.mark.slow
@pytest.mark.parametrize(("family", "n_data_sets"), [("tuned", 8), ("fresh", 120)])
def test_bands_hold_the_true_effects(family, n_data_sets):
    rows = [row for seed in range(n_data_sets) for row in judge(family, seed)]
    table = coverage(pd.DataFrame(rows)).set_index("of")
    at_most = table["coverage"] + 3 * table["its error"]
    assert at_most["all"] > 0.92
    assert (at_most.filter(like="kind") > 0.85).all()
