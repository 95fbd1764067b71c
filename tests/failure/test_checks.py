"""A fit is held against its own levels of stress, and the lives that it has seen."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from skdegrade import CumulativeBSplineExposure as Exposure
from skdegrade import FailureTimeEstimator
from skdegrade.exceptions import DataWarning, listening
from skdegrade.inspection import stress_levels
from tests.regression.simulate import design, linear, wear

OVENS = np.array([60, 80, 100, 120])


def factor(celsius, energy):
    return np.exp(-energy / 8.617333e-5 * (1 / (celsius + 273.15) - 1 / 358.15))


def bent(celsius):
    return factor(celsius, 1.2) + factor(celsius, 0.45)


def straight(celsius):
    return factor(celsius, 0.8)


def checked(X, y, threshold, laws=None, **options):
    model = make_pipeline(Exposure(laws=laws), linear(inference="laplace", **options))
    with listening(quiet=True) as heard:
        life = FailureTimeEstimator(model, threshold, random_state=0).fit(X, y)
    return life, {finding.code: finding.message for finding in heard}


def oven_test(rate, seed=0, ovens=OVENS, **options):
    rng, X = np.random.default_rng(seed), design(20, 6)
    X["celsius"] = ovens[X["unit"] % len(ovens)]
    y = X["time"] * rng.lognormal(0, 0.05, 20)[X["unit"]] + rng.normal(0, 0.1, 120)
    X["time"] /= rate(X["celsius"])
    return checked(X, y.rename("y"), 10, {"celsius": "arrhenius"}, **options)


@pytest.mark.parametrize("destructive", [False, True])
def test_each_level_shows_its_own_rate_where_the_law_bends(destructive):
    life, found = oven_test(bent, destructive=destructive)
    assert "do not follow the stress law" in found["law_contradicted"]
    table = stress_levels(life)
    assert table["celsius"].tolist() == OVENS.tolist()
    ratios = (table[["estimate", "law"]].T / bent(OVENS)).T
    errors = np.log(ratios) - np.log(ratios).mean()
    assert errors["estimate"].abs().max() < 0.06 < 0.15 < errors["law"].abs().max()


def test_the_warning_and_the_table_agree_on_a_law_that_may_bend():
    life, found = oven_test(bent, bent_laws=True)
    table = stress_levels(life).set_index("celsius")
    said = [
        f"celsius = {celsius:g}, 'y' degrades {ratio:.2f} times"
        for celsius, ratio in (table["estimate"] / table["law"]).items()
    ]
    assert any(words in found["law_contradicted"] for words in said)


def test_a_true_law_passes():
    for seed in range(6):
        life, found = oven_test(straight, seed)
        assert not found
    table = stress_levels(life, level=0.999)
    assert ((table["lower"] < table["law"]) & (table["law"] < table["upper"])).all()
    reference = life.estimator_[0].reference_["celsius"]
    assert_allclose(table["law"], straight(OVENS) / straight(reference), rtol=0.06)


def test_two_levels_cannot_check_a_law():
    life, found = oven_test(bent, ovens=OVENS[::3])
    assert not found
    with pytest.warns(DataWarning, match="cannot be checked"):
        assert stress_levels(life)["p_value"].isna().all()


def test_levels_need_laws():
    with pytest.raises(ValueError, match="every covariate follows a law"):
        stress_levels(checked(*wear(), 30)[0])


def test_lives_that_the_model_made_are_reproduced():
    for seed in range(6):
        X, y = wear(seed, n_units=30)
        works = y.groupby(X["unit"]).shift(fill_value=0) < 17  # read until it fails
        assert "lives_not_reproduced" not in checked(X[works], y[works], 17)[1]


def test_a_knee_that_the_path_lacks_is_caught_by_the_lives():
    X, rng = design(30, 20), np.random.default_rng(0)
    clock = X["time"] * rng.lognormal(0, 0.05, 30)[X["unit"]]
    y = pd.Series(0.1 * clock + (clock / 17) ** 12 + rng.normal(0, 0.02, 600))
    works = y.groupby(X["unit"]).shift(fill_value=0) < 3
    assert "Do not trust" in checked(X[works], y[works], 3)[1]["lives_not_reproduced"]
