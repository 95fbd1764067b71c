"""The stress for a life and the shelf life, against closed forms."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    SeasonalVAR,
)
from skdegrade.exceptions import ExtrapolationWarning, HorizonWarning

K, N = 8.617333262e-5, 500
NORMAL = stats.norm.ppf((np.arange(N) + 0.5) / N)


def by_hand(oven, **given):
    """Wear at 175 °C is 0.001 an hour, with 0.9 eV, unless given otherwise."""
    model = copy.deepcopy(oven[2])
    assert model[0].reference_["celsius"] == 175
    draws = {k: v[:1, :N].copy() for k, v in model[-1].posterior_.items()}
    usual = {"alpha": 1, "law_coef": 1e-3, "law": 0.9, "unit_sd": 0.3, "batch_sd": 0.4}
    for name, value in (usual | given).items():
        draws[name][0].T[:] = value
    model[-1].posterior_ = draws
    return model


def celsius_for(life, p, energy):
    log_gain = np.log(1e3 / life) + 0.5 * stats.norm.ppf(p)
    return 1 / (1 / 448.15 - K * log_gain / energy) - 273.15


@pytest.mark.parametrize("p", [0.1, 0.5])
def test_the_thermal_index_has_a_closed_form(oven, life_of, p):
    life = life_of(
        by_hand(oven, law=0.9 + 0.05 * NORMAL), 1.0, oven[0], n_simulations=512
    )
    table = life.stress_for_life([1e5, 1e8], "celsius", p, level=0.9)
    energies = 0.9 + 0.05 * stats.norm.ppf([0.5, 0.05, 0.95])
    expected = celsius_for(table.index.to_numpy()[:, None], p, energies)
    # 512 units leave a few hundredths in a log life, and 0.01 there is 0.13 °C.
    np.testing.assert_allclose(table, expected, atol=0.3)


@pytest.mark.filterwarnings("ignore:The model does not reproduce")  # it is edited
def test_a_stress_may_protect(oven, life_of):
    life = life_of(by_hand(oven, law=-0.9), 1.0, oven[0])
    found = life.stress_for_life(1e5, "celsius", 0.25)["estimate"].item()
    assert found == pytest.approx(celsius_for(1e5, 0.25, -0.9), abs=0.5)


def test_a_spline_is_inverted_within_its_range(certain, life_of):
    life = life_of(certain, environment={"x1": 20, "x2": 25}, n_simulations=512)
    age = life.life_quantile(0.3)["estimate"].item()
    for held in (None, {"x2": 25}):
        found = life.stress_for_life(age, "x1", 0.3, held)["estimate"].item()
        assert found == pytest.approx(20, abs=0.05)
    with pytest.warns(ExtrapolationWarning, match="give the covariate a stress law"):
        table = life.stress_for_life([1e-3, 1e9], "x1")
    assert table["estimate"].tolist() == [np.inf, -np.inf]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((5, "X1"), "Did you mean 'x1'"),
        ((5, "x1"), "dict of their values: 'x2'"),
        ((5, "x1", 0.5, {"x1": 3}), "no value for 'x2'"),
        ((0, "x1"), "life must be above 0"),
        ((5, "x1", [0.1, 0.5]), "one share"),
    ],
)
def test_bad_questions_of_stress(life_of, arguments, message):
    with pytest.raises(ValueError, match=message):
        life_of().stress_for_life(*arguments)


def test_shelf_life_is_a_bound_on_each_batchs_mean_path(oven, life_of):
    means = np.linspace(-0.5, 0.5, 12)
    model = by_hand(oven, batch_effect=means[:, None] + 0.1 * NORMAL)
    life = life_of(model, 1.0, oven[0])
    table = life.shelf_life(0.9, {"celsius": 150})
    assert table.index.name == "batch" and table.index.tolist() == model[-1].batches_
    median = 1e3 * np.exp(0.9 / K * (1 / 423.15 - 1 / 448.15) - means)
    bound = median * np.exp(-0.1 * stats.norm.ppf(0.9))
    np.testing.assert_allclose(table, np.c_[bound, median], rtol=1e-3)
    with pytest.raises(ValueError, match="needs those of storage"):
        life.shelf_life()


def test_shelf_life_under_a_process(life_of):
    life = life_of(environment=SeasonalVAR(365), horizon=1, n_simulations=16)
    with pytest.warns(HorizonWarning, match="For unit"):
        assert life.shelf_life()["median"].isna().all()


@pytest.mark.filterwarnings("ignore:The residuals")  # as published, one line for three
def test_pooled_tablets_have_the_published_shelf_life(real_data, life_of):
    table = pd.read_csv(real_data / "tablet_potency.csv")
    table = table[table["batch"].isin(["b2", "b5", "b7"])]
    X = table[["batch", "time"]].rename(columns={"batch": "unit"})
    regressor = BayesianGeneralPathRegressor(
        path="linear", initial="fit", random_effects=None, random_state=0
    )
    model = make_pipeline(CumulativeBSplineExposure(), regressor)
    found = life_of(
        model.fit(X, table["potency"]), 95, X, n_simulations=512
    ).shelf_life()
    assert found.loc["all", "shelf_life"] == pytest.approx(26.0, rel=0.03)
