"""The quick fit beside NUTS, and beside simulated truths."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.quick_fit import SETS, compare
from tests.regression.simulate import linear, wear


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("resistor", 0),
        ("gaas_laser", 1),
        ("gaas_laser", 2),
        ("alloy_a", 1),
        ("adhesive_bond_b", 0),
    ],
)
def test_it_agrees_with_nuts_on_real_data(real_data, name, place):
    found = compare(real_data, name, SETS[name].fits[place])
    assert found["NUTS converged"] and not found["warned"]
    assert found["agrees"], found


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
def test_a_foreseen_error_does_not_carry_the_peak_away(real_data, monkeypatch):
    monkeypatch.setattr("skdegrade._laplace.fit.MOST_UNFORESEEN", 0)
    found = compare(real_data, "aids_cd4", SETS["aids_cd4"].fits[0])
    assert found["NUTS converged"]
    assert found["largest shift"] < 1, found


def test_units_that_start_alike_do_not_lead_it_into_the_funnel():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"unit": np.repeat(range(40), 8), "time": [*range(1, 9)] * 40})
    slopes = 2 * rng.lognormal(0, 0.12, 40)
    y = 100 - slopes[X["unit"]] * X["time"] + rng.normal(0, 0.3, len(X))
    model = linear(initial="per_unit", inference="laplace").fit(X, y)
    assert model.diagnostics_["pareto_k"] < 0.7
    assert np.median(model.posterior_["unit_sd"]) == pytest.approx(
        np.log(slopes).std(), rel=0.1
    )
    assert np.abs(np.median(model.posterior_["correlation"][..., 0, 1])) < 0.9


def test_units_within_batches_agree_with_nuts():
    X, y = wear(n_units=18)
    X = X.assign(batch=X["unit"] // 3)
    y = y * np.random.default_rng(1).lognormal(0, 0.3, 6)[X["batch"]]
    exact, quick = (
        linear(inference=way, n_draws=1000).fit(X, y) for way in ("nuts", "laplace")
    )
    ours, theirs = quick.summary(), exact.summary()
    assert ((ours["estimate"] - theirs["estimate"]).abs() < 0.3 * theirs["sd"]).all()
    for name in ("unit_effect", "batch_effect"):
        ours, theirs = (np.concatenate(own.posterior_[name]) for own in (quick, exact))
        assert (np.abs(ours.mean(0) - theirs.mean(0)) < 0.3 * theirs.std(0)).all()
        np.testing.assert_allclose(ours.std(0), theirs.std(0), rtol=0.2)


@pytest.mark.parametrize("inference", ["laplace", "nuts"])
def test_neither_the_names_of_units_nor_the_order_of_rows_matter(inference):
    X, y = wear()
    order = np.random.default_rng(0).permutation(len(X))
    renamed = X.assign(unit=(5 * X["unit"] + 3) % 12)
    first = linear(inference=inference).fit(X, y)
    second = linear(inference=inference).fit(renamed.iloc[order], y.iloc[order])
    np.testing.assert_array_equal(first.predict(X), second.predict(renamed))
