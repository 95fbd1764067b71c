"""Effects that multiply, from a simulated test to lives."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skdegrade import CumulativeBSplineExposure, FailureTimeEstimator, plot
from skdegrade.inspection import effect_curves, stress_laws
from tests.regression.simulate import design, linear

TRUTH = {
    "celsius": lambda x: np.exp(-0.5 / 8.617333e-5 * (1 / (x + 273.15) - 1 / 313.15)),
    "soc": lambda x: 0.3 + 2 * x**2,
    "uv": lambda x: 0.2 + x,
    "rh": lambda x: 1.5 - x,
}
SHAPES = {"soc": ("increasing", "convex"), "rh": "decreasing"}
USE = {"celsius": 30.0, "soc": 0.8, "uv": 0.3, "rh": 0.6}


def rate(conditions):
    own = {name: effect(conditions[name]) for name, effect in TRUTH.items()}
    return own["celsius"] * own["soc"] + own["uv"] * own["rh"]


@pytest.fixture(scope="module")
def test():
    """Conditions change between readings, where a product of means would be wrong."""
    rng, history = np.random.default_rng(0), design(24, 16)
    for name in TRUTH:
        steps = rng.uniform(size=(24, 8)).repeat(2, axis=1)
        history[name] = (steps + rng.normal(0, 0.15, steps.shape)).clip(0, 1).ravel()
    history["celsius"] = 20 + 40 * history["celsius"]
    wear = rate(history).groupby(history["unit"]).cumsum()[1::2]
    X = history[["unit", "time"]][1::2]
    exposure = CumulativeBSplineExposure(
        history,
        laws={"celsius": "arrhenius"},
        multiply=[("celsius", "soc"), ("uv", "rh")],
    )
    regressor = linear(shapes=SHAPES, random_effects=None, n_draws=1000)
    y = wear + rng.normal(0, 0.1, len(X))
    return X, make_pipeline(exposure, regressor).fit(X, y)


@pytest.mark.parametrize("name", TRUTH)
def test_each_acceleration_factor_is_recovered(test, name):
    table = effect_curves(test[1], name)
    truth = TRUTH[name](table["value"]) / TRUTH[name](table["reference"])
    assert (table["effect"] == "acceleration factor").all()
    assert_allclose(table["estimate"], truth, rtol=0.1, atol=0.05)
    assert truth.between(table["lower"] - 1e-9, table["upper"] + 1e-9).mean() > 0.7


def test_the_summary_has_the_law_and_the_factors(test):
    energy = stress_laws(test[1]).iloc[0]
    assert energy["lower"] < 0.5 < energy["upper"] < energy["lower"] + 0.05
    table = test[1][-1].summary()["estimate"]
    for name in ("soc", "uv", "rh"):
        middle, high = TRUTH[name](test[1][0].quantiles_[name][[50, 90]])
        found = table.filter(like=f"{name}, 50% to 90%").item()
        assert found == pytest.approx(high / middle, rel=0.15)


def test_shapes_hold_on_each_factor_of_every_draw(test):
    posterior = test[1][-1].posterior_
    assert (np.diff(posterior["law_coef"]) >= 0).all()
    assert (np.diff(posterior["law_coef"], 2) >= -1e-12).all()
    surfaces = posterior["coef"][..., :64].reshape(-1, 8, 8)
    assert (np.diff(surfaces, axis=2) <= 0).all()
    assert (np.linalg.matrix_rank(surfaces, rtol=1e-9) == 1).all()


def test_lives_follow_the_product(test):
    X, model = test
    life = FailureTimeEstimator(FrozenEstimator(model), 15.0, random_state=0).fit(X)
    steady = life.life_quantile([0.5], environment=USE)["estimate"].item()
    assert steady == pytest.approx(15 / rate(USE), rel=0.03)
    harsh = {"celsius": 55.0, "soc": 0.1, "uv": 0.9, "rh": 0.1}
    plan = pd.DataFrame([harsh, USE]).assign(time=[4.0, 100.0])
    stepped = life.life_quantile([0.5], environment=plan)["estimate"].item()
    assert stepped == pytest.approx(4 + (15 - 4 * rate(harsh)) / rate(USE), rel=0.03)
    for name in ("celsius", "soc"):
        others = {key: USE[key] for key in USE if key != name}
        stress = life.stress_for_life(steady, name, environment=others)
        assert stress["estimate"].item() == pytest.approx(USE[name], rel=0.01)


def test_the_plots_show_factors(test):
    axes = plot.effect_curves(test[1], ax=Figure().subplots(1, 4, squeeze=False))
    assert {ax.get_ylabel() for ax in axes.flat} == {"acceleration factor"}
    assert len(plot.basis(test[1], ax=Figure().subplots(1, 3))) == 3


def test_arviz_names_the_axes(test):
    pytest.importorskip("arviz")
    posterior = test[1][-1].to_arviz().posterior
    assert list(posterior["covariate"]) == ["uv", "rh", "soc"]
    assert posterior["law_coef"].dims[2:] == ("characteristic", "cell")


def test_the_published_priors_have_no_products(test):
    X, model = test
    columns = model[0].transform(X).filter(regex="unit|time|uv")
    with pytest.raises(ValueError, match="effects that multiply"):
        linear(priors="published").fit(columns, X["time"].rename("wear"))
