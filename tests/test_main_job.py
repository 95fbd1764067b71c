"""The README's example, as written, finds the simulated truth with no warning."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="module")
def sample():
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    variables = {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], variables)
    return variables


def test_the_parameters_are_recovered(sample):
    truth, table = sample["data"].truth, sample["life"].estimator_[-1].summary()
    expected = {"correlation[y1, y2]": truth.correlation}
    for name in ("alpha", "gamma", "sigma", "unit_sd"):
        expected |= {f"{name}[y{j + 1}]": truth[name][j] for j in range(2)}
    for name, value in expected.items():
        assert table.loc[name, "lower"] < value < table.loc[name, "upper"], name
    assert (table.loc[["gamma[y1]", "gamma[y2]"], "sd"] < 0.05).all()


def test_the_failure_distribution_is_recovered(sample):
    times = [12, 16, 20, 25, 30, 40]
    cdf, truth = (
        sample["life"].failure_cdf(times),
        sample["data"].truth.failure_cdf(times),
    )
    assert ((cdf["lower"] < truth) & (truth < cdf["upper"])).all()
    assert (cdf["upper"] - cdf["lower"]).max() < 0.4


def test_held_out_units_are_predicted(sample):
    assert np.min(sample["scores"]) > 0.7
