import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.interpolate import BSpline
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MaxAbsScaler

from skdegrade import CumulativeBSplineExposure
from skdegrade.exceptions import ExtrapolationWarning
from skdegrade.inspection import effect_curves, sample_y, stress_laws
from skdegrade.regression import BayesianGeneralPathRegressor

BOLTZMANN = 8.617333262e-5
ENERGY, EXPONENT = {"wear": 0.6, "drift": 0.3}, {"wear": 1.0, "drift": 2.0}
BAND = ["estimate", "lower", "upper"]
QUANTILES = [0.5, 0.025, 0.975]


def regressor():
    return BayesianGeneralPathRegressor(
        path="linear", random_effects=None, inference="laplace", random_state=0
    )


def constant_stress(rng, **ranges):
    units = pd.DataFrame({k: rng.uniform(*span, 30) for k, span in ranges.items()})
    times = pd.DataFrame({"time": [1.0, 2.0, 3.0, 4.0]})
    return units.rename_axis("unit").reset_index().merge(times, how="cross")


def acceleration(celsius, reference, energy):
    return np.exp(
        energy / BOLTZMANN * (1 / (reference + 273.15) - 1 / (celsius + 273.15))
    )


def flat(model, name):
    return np.concatenate(model[-1].posterior_[name])


@pytest.fixture(scope="module")
def accelerated():
    rng = np.random.default_rng(0)
    X = constant_stress(rng, celsius=(60, 100), volts=(1, 2))
    y = pd.DataFrame(
        {
            name: X.time
            * acceleration(X.celsius, 80, energy)
            * X.volts ** EXPONENT[name]
            for name, energy in ENERGY.items()
        }
    )
    exposure = CumulativeBSplineExposure(
        laws={"volts": "power", "celsius": "arrhenius"}
    )
    return make_pipeline(exposure, regressor()).fit(X, y + rng.normal(0, 0.1, y.shape))


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(1)
    X = constant_stress(rng, uv=(0, 1), damp=(0, 1), cycles=(0, 5))
    X["cycles"] *= X.time
    y = X.time * (1 + 2 * X.uv**2 + X.damp) + 0.3 * X.cycles
    return X, (y + rng.normal(0, 0.1, len(y))).rename("wear")


@pytest.fixture(scope="module")
def splines(study):
    """The columns come prefixed, and after a plain one."""
    weather = CumulativeBSplineExposure(n_basis=5)
    columns = ColumnTransformer(
        [
            ("load", "passthrough", ["cycles"]),
            ("sky", weather, ["unit", "time", "uv", "damp"]),
        ]
    ).set_output(transform="pandas")
    model = regressor().set_params(inference="nuts")  # far from Gaussian
    return make_pipeline(columns, model).fit(*study)


def assert_near_truth(table, truth):
    """Within four posterior SDs, judged by the 95% interval."""
    sd = (table.upper - table.lower) / (2 * 1.96)
    assert (np.abs(table.estimate - truth) <= 4 * sd + 1e-12).all()


def test_a_spline_effect_equals_scipys_spline_of_the_draws(splines):
    exposure = splines[0].named_transformers_["sky"]
    names, coef = splines[-1].exposure_names_, flat(splines, "coef")[:, 0]

    def effect(covariate, values):
        own = [names.index(f"sky__{covariate}_bs{k}") for k in range(5)]
        return BSpline(exposure.knots_[covariate], coef[:, own].T, 3)(values)

    table = effect_curves(splines, "uv", level=0.8)

    reference = {name: effect(name, x) for name, x in exposure.reference_.items()}
    expected = effect("uv", table.value) - reference["uv"]
    assert_allclose(
        table[BAND].T, np.quantile(expected, [0.5, 0.1, 0.9], 1), atol=1e-12
    )
    rate = np.quantile(sum(reference.values()), [0.5, 0.1, 0.9])
    assert_allclose(table.filter(like="reference_rate"), np.tile(rate, (101, 1)))
    assert tuple(table.value.iloc[[0, -1]]) == exposure.ranges_["uv"]
    assert set(table.characteristic) == {"wear"}


@pytest.mark.parametrize("shape", ["increasing", "decreasing"])
def test_a_shape_does_not_make_an_idle_covariate_look_active(study, shape):
    X, y = study[0].drop(columns="cycles"), study[1] - 0.3 * study[0].cycles
    X["idle"] = np.random.default_rng(2).random(30)[X.unit]
    model = make_pipeline(CumulativeBSplineExposure(n_basis=5), regressor())
    shapes = {"uv": "increasing", "damp": "increasing", "idle": shape}
    model[-1].set_params(shapes=shapes, inference="nuts", n_chains=2)
    model.fit(X, y)

    idle = effect_curves(model, "idle")
    assert (idle.lower * idle.upper == 0).all()
    assert (idle.upper - idle.lower)[[0, 100]].min() > 0
    active = effect_curves(model, "uv", values=[0.1, 0.9])
    assert active.upper[0] < 0 < active.lower[1]


def in_units_of_y(table, model):
    alpha = np.unique(flat(model, "alpha")).item()  # a linear path has a fixed one
    return table.assign(**{column: alpha * table[column] for column in BAND})


def test_simulated_effects_are_recovered(splines):
    table = in_units_of_y(effect_curves(splines, "uv", values=[0.1, 0.9]), splines)
    assert_near_truth(table, 2 * (table.value**2 - table.reference**2))
    assert table.upper[0] < 0 < table.lower[1]
    table = in_units_of_y(effect_curves(splines, "cycles"), splines)
    assert_near_truth(table, [0, 0.3])
    assert table.lower[1] > 0


def test_simulated_laws_are_recovered(accelerated):
    table = stress_laws(accelerated).set_index(["parameter", "characteristic"])
    assert len(table) == 4
    for parameter, truth in [
        ("activation energy (eV)", ENERGY),
        ("exponent", EXPONENT),
    ]:
        rows = table.loc[parameter].loc[list(truth)]
        assert_near_truth(rows, list(truth.values()))
        assert (rows.upper - rows.lower < 0.2).all()


@given(celsius=st.floats(20, 150))
def test_a_law_follows_its_formula_beyond_the_data(accelerated, celsius):
    table = effect_curves(accelerated, "celsius", values=[celsius])
    place = stress_laws(accelerated).covariate.tolist().index("celsius")
    energy = flat(accelerated, "law")[..., place]
    factor = acceleration(celsius, table.reference[0], energy)
    expected = np.quantile(flat(accelerated, "law_coef") * (factor - 1), QUANTILES, 0)
    assert_allclose(table[BAND].T, expected, rtol=1e-6, atol=1e-9)
    assert table.characteristic.tolist() == ["wear", "drift"]


def with_step(model, step, X):
    """Put a step before a copy of the fitted regressor."""
    return make_pipeline(
        model[0], step.fit(model[0].transform(X)), copy.deepcopy(model[1])
    )


def test_a_later_rescaling_is_taken_into_account(splines, study):
    scaler = MaxAbsScaler().set_output(transform="pandas")
    scaled = with_step(splines, scaler, study[0])
    sizes = pd.Series(scaler.scale_, scaler.feature_names_in_)
    scaled[-1].posterior_["coef"] *= sizes[scaled[-1].exposure_names_].to_numpy()
    assert_frame_equal(effect_curves(scaled, "uv"), effect_curves(splines, "uv"))


def test_a_later_nonlinear_step_is_refused(splines, study):
    with pytest.raises(ValueError, match="are linear in its columns"):
        effect_curves(with_step(splines, FunctionTransformer(np.sqrt), study[0]), "uv")


def test_a_spline_far_outside_its_range_warns_and_is_held(splines):
    with pytest.warns(ExtrapolationWarning, match="'uv' is outside"):
        table = effect_curves(splines, "uv", values=[5])
    assert_allclose(table[BAND], effect_curves(splines, "uv")[BAND][-1:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariate": "dmap"}, "Did you mean 'damp'"),
        ({"level": 95}, "level must be a probability"),
        ({"values": []}, "from 1 to 10,000"),
        ({"values": [0.5, np.nan]}, "values"),
    ],
)
def test_bad_arguments_are_refused(splines, options, message):
    with pytest.raises(ValueError, match=message):
        effect_curves(splines, **{"covariate": "uv", **options})


def test_what_a_model_cannot_answer_is_refused(splines):
    with pytest.raises(ValueError, match="Pass the whole pipeline"):
        effect_curves(splines[-1], "uv")
    with pytest.raises(ValueError, match="no stress law"):
        stress_laws(splines)


def test_a_pipeline_simulates_in_one_call():
    rng = np.random.default_rng(0)
    X = constant_stress(rng, celsius=(40, 80))
    y = X["time"] * acceleration(X["celsius"], 60, 0.6) + rng.normal(0, 0.05, len(X))
    exposure = CumulativeBSplineExposure(laws={"celsius": "arrhenius"})
    simulated = sample_y(make_pipeline(exposure, regressor()).fit(X, y), X, 200, 0)
    assert simulated.shape == (200, len(X))
    assert (simulated - y.to_numpy()).std() == pytest.approx(0.05 * 2**0.5, rel=0.15)
