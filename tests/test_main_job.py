"""The README's example, as written, finds the simulated truth with no warning."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold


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


def test_held_out_units_are_predicted_nearly_as_well_as_by_the_truth(sample):
    X, y, truth = sample["X"], sample["y"], sample["data"].truth
    # A new unit's own effect cannot be known, so this is the best forecast there is.
    best = truth.paths / np.exp(truth.unit_effect[X["unit"]])
    folds = GroupKFold(5).split(X, groups=X["unit"])
    limits = [r2_score(y.iloc[test], best.iloc[test]) for _, test in folds]
    # Learning from 16 units adds 1/16 to the squared error on average, not always.
    assert 1 - np.mean(sample["scores"]) < (1 + 3 / 16) * (1 - np.mean(limits))
