import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from skdegrade import CumulativeBSplineExposure as Exposure
from skdegrade.exceptions import DataWarning, ExtrapolationWarning
from skdegrade.exposure import Basis, parse_features

K = 8.617333262e-5  # eV/K
SCALES = {
    "arrhenius": lambda x: -1 / (K * (x + 273.15)),
    "power": np.log,
    "exponential": lambda x: x,
}


@pytest.fixture
def ovens():
    return pd.DataFrame({"unit": [1, 2, 3], "time": 100.0, "celsius": [150, 195, 237]})


def interpolated(exposure, X, b):
    table = exposure.transform(X)
    layout = parse_features(table.columns)
    columns = np.log(table.iloc[:, list(layout.law_columns)])
    return np.exp(CubicSpline(layout.laws[0][2], columns, 1, "natural")(b))


@pytest.mark.parametrize(("n_laws", "n_nodes"), [(1, 25), (2, 15), (3, 9)])
def test_columns_are_the_integrals_that_their_names_say(X, history, n_laws, n_nodes):
    history = history.assign(uv=history["uv"] + 1, rh=history["temp"].to_numpy()[::-1])
    every = {"temp": "arrhenius", "uv": "power", "rh": "exponential"}
    exposure = Exposure(history, laws=dict(list(every.items())[:n_laws]))
    table = exposure.fit_transform(X).sample(frac=1, axis=1, random_state=0)
    layout = parse_features("step__" + table.columns)
    assert list(exposure.ranges_) == list(every)[n_laws:]
    assert [len(nodes) for *_, nodes in layout.laws] == [n_nodes] * n_laws

    log, rates = history[history["unit"] == 104], np.ones((30, 1))
    for name, law, nodes in layout.laws:
        u = SCALES[law]
        assert nodes[-1] * np.ptp(u(history[name])) == pytest.approx(16, rel=1e-3)
        shift = u(log[name].to_numpy()) - u(exposure.reference_[name])
        factor = np.exp(np.outer(shift, nodes))
        rates = (rates[:, :, None] * factor[:, None, :]).reshape(30, -1)
    found = table.iloc[-1, list(layout.law_columns)]
    assert_allclose(found, rates.sum(axis=0), rtol=1e-9)


def test_constant_stress_extrapolates_exactly_and_in_silence(ovens):
    exposure = Exposure(laws={"celsius": "arrhenius"}, extrapolation="error").fit(ovens)
    u = SCALES["arrhenius"]
    expected = 100 * np.exp(0.667 * (u(25) - u(195)))
    assert_allclose(interpolated(exposure, ovens.assign(celsius=25), 0.667), expected)


def test_the_grid_is_fine_enough_for_varying_stress(X, history):
    exposure = Exposure(history, laws={"temp": "arrhenius"}).fit(X)
    u = SCALES["arrhenius"]
    shift = u(history["temp"][-30:].to_numpy()) - u(exposure.reference_["temp"])
    energies = np.linspace(0.1, 1.5, 29)
    expected = np.exp(np.outer(energies, shift)).sum(axis=1)
    assert_allclose(interpolated(exposure, X[-1:], energies)[0], expected, rtol=1e-3)


def test_a_cool_spell_is_not_lost_after_a_hot_one():
    site = {"time": [1, 2, 3], "x": [1.0, 0.0, -3.0]}
    X = pd.DataFrame({"unit": [1, 2], "time": [2, 3], "on": [0, 2]})
    exposure = Exposure(site, start="on", laws={"x": "exponential"}).fit(X[:1])
    cool = exposure.transform(X)["x_exponential(16)"][1]
    assert_allclose(cool, np.exp(-48), rtol=1e-12)


def test_single_precision_is_widened_rather_than_overflowing(ovens):
    basis = Basis.of(Exposure(laws={"celsius": "arrhenius"}).fit(ovens))
    result = basis.accumulate([[[-60.0]]], [1.0], dtype=np.float32)
    assert np.isfinite(np.log(result)).all()


@pytest.mark.parametrize(
    ("law", "values", "message"),
    [
        ("arrhenius", [-273.15, 20, 30], "absolute zero"),
        ("arrhenius_kelvin", [0, 20, 30], "takes kelvin.*absolute zero"),
        ("power", [-1, 1, 2], "no negative values, but 'celsius' is -1"),
        ("power", [0, 5, 5], "'celsius' is always 5"),
        ("power", [5, 5, 5], "'celsius' is always 5"),
        ("arhenius", [1, 2, 3], "Did you mean 'arrhenius'"),
    ],
)
def test_laws_refuse(ovens, law, values, message):
    with pytest.raises(ValueError, match=message):
        Exposure(laws={"celsius": law}).fit(ovens.assign(celsius=values))


def test_overflow_and_a_fourth_law_are_refused(ovens):
    exposure = Exposure(laws={"celsius": "exponential"}).fit(ovens)
    with (
        pytest.warns(ExtrapolationWarning),
        pytest.raises(ValueError, match=r"'celsius' is 5000.*overflows"),
    ):
        exposure.transform(ovens.assign(celsius=5000))
    four = ovens.assign(**dict.fromkeys("abcd", ovens["celsius"]))
    with pytest.raises(ValueError, match="At most 3"):
        Exposure(laws=dict.fromkeys("abcd", "power")).fit(four)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_names_give_back_the_nodes_exactly(ovens, scale):
    X = ovens.assign(**{"I*R (V)": ovens["celsius"] * scale})
    exposure = Exposure(laws={"celsius": "power", "I*R (V)": "exponential"}).fit(X)
    laws = parse_features(exposure.get_feature_names_out()).laws
    assert {name: (law, nodes) for name, law, nodes in laws} == exposure.laws_


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["x_bs0", "x_bs2"], "'x_bs1' is missing"),
        (["a__x_bs0", "b__x_bs0"], "Two columns"),
        (["v_power(0)", "v_power(1)"], r"'v_power\(-1\)' is missing"),
        (["v_power(0)"], "incomplete"),
        (["v_power(0)", "w_power(0)"], "more than one block"),
    ],
)
def test_broken_sets_of_columns_are_refused(names, message):
    with pytest.raises(ValueError, match=message):
        parse_features(names)


def fitted_law(law, levels, name="temp"):
    X = pd.DataFrame({"time": 1.0, name: levels})
    return Exposure(unit=None, laws={name: law}).fit(X), X


@pytest.mark.parametrize(
    ("law", "levels"),
    [("kelvin", [323.15, 333.15, 343.15]), ("fahrenheit", [122, 140, 158])],
)
def test_every_scale_of_temperature_gives_the_same_columns(law, levels):
    exposure, X = fitted_law(f"arrhenius_{law}", levels)
    celsius, same = fitted_law("arrhenius", [50, 60, 70])
    table = exposure.transform(X)
    assert_allclose(table, celsius.transform(same), rtol=1e-9)
    assert parse_features(table).laws == (
        ("temp", f"arrhenius_{law}", celsius.laws_["temp"][1]),
    )


@pytest.mark.parametrize(
    ("law", "name", "levels", "meant"),
    [
        ("arrhenius", "temp_K", [300, 320], "arrhenius_kelvin"),
        ("arrhenius", "Oven (°F)", [100, 150], "arrhenius_fahrenheit"),
        ("arrhenius", "tempF", [100, 150], "arrhenius_fahrenheit"),
        ("arrhenius", "temp", [323.15, 358.15], "arrhenius_kelvin"),
        ("arrhenius", "celsius", [323.15, 358.65], "arrhenius_kelvin"),
        ("arrhenius", "temp", 283 + 12 * np.sin(range(365)), "arrhenius_kelvin"),
        ("arrhenius", "temp", [323, 333, 343], "arrhenius_kelvin"),
        ("arrhenius", "temp", [122, 140, 158], "arrhenius_fahrenheit"),
        ("arrhenius_kelvin", "celsius", [50, 70], "arrhenius"),
        ("arrhenius_fahrenheit", "T [℃]", [50, 70], "arrhenius"),
    ],
)
def test_another_scale_than_the_laws_warns(law, name, levels, meant):
    with pytest.warns(DataWarning, match=f": '{meant}'}}"):
        fitted_law(law, levels, name)


@pytest.mark.parametrize(
    ("law", "name", "levels", "asked"),
    [
        ("arrhenius", "temp", [280, 300, 320], [25, 200, 400]),
        ("arrhenius", "temp", 300 + 20 * np.sin(range(365)), [25]),
        ("arrhenius", "temp", np.tile([250, 275, 300], 99) + np.sin(range(297)), [25]),
        ("arrhenius", "furnace", [850, 900, 950], [25, 600, 1000]),
        ("arrhenius", "temp_c", [323, 333, 343], [25]),
        ("arrhenius", "tank", [-196, -150, -100], [-253, 25]),
        ("arrhenius", "temp", [50, 60, 70], [-40, 5, 125]),
        ("arrhenius_kelvin", "temp", [20, 50, 77], [4.2, 293.15]),
        ("arrhenius_kelvin", "temp", [77.15, 123.15, 173.15], [20]),
        ("arrhenius_fahrenheit", "temp", [140, 185, 230], [32, 77]),
        ("power", "volts", [100, 150, 200], [0, 5, 400]),
        ("exponential", "rh", [60, 85], [0, 10, 100]),
        ("exponential", "soc", [0, 50, 100], [0, 20, 80]),
        ("power", "volts", [1.4, 1.6, 1.8], [0.8, 1]),
        ("power", "current_ma", [500, 600, 700], [150, 350]),
    ],
)
def test_sound_tests_and_questions_are_quiet(law, name, levels, asked):
    exposure, _ = fitted_law(law, levels, name)
    for value in asked:
        Basis.of(exposure).check_range([[value]], name="the environment")


@pytest.mark.parametrize(
    ("law", "levels", "asked"),
    [
        ("arrhenius", [50, 70], 298),
        ("arrhenius", [150, 237], 298.15),
        ("arrhenius_kelvin", [400, 500], 85),
        ("arrhenius_fahrenheit", [120, 160], 298),
        ("power", [400, 700], 0.35),
        ("power", [0, 0.4, 0.7], 350),
        ("exponential", [60, 85], 0.5),
        ("exponential", [0.6, 0.85], 5),
        ("exponential", [30, 85], 0.7),
        ("exponential", [2, 10], 0.005),
        ("exponential", [0, 50, 100], 0.5),
        ("power", [30, 85], 0.7),
        ("power", [0.1, 0.9], 15),
        ("power", [200, 250], 25),
    ],
)
def test_a_condition_far_from_the_test_warns(law, levels, asked):
    exposure, X = fitted_law(law, levels)
    with pytest.warns(
        ExtrapolationWarning, match=f"reaches {asked:g} .*unit of measure"
    ):
        exposure.transform(X.assign(temp=asked))


def test_no_stress_under_a_power_law_is_no_exposure():
    light = np.array([0, 0, 0, 1e-14, 100, 400, 0, 200])
    log = pd.DataFrame({"time": np.arange(1, 9), "light": light, "rh": np.arange(8)})
    X = pd.DataFrame({"unit": 1, "time": [3, 8]})
    exposure = Exposure(log, laws={"light": "power", "rh": "exponential"})
    table = exposure.fit_transform(X).iloc[:, 2:]
    assert exposure.reference_["light"] == 100
    assert not table.iloc[0].any()
    b = exposure.laws_["light"][1]
    assert b[-1] > 2  # the rounding error at dawn does not shrink the grid
    expected = [((light[light > 0] / 100) ** node).sum() for node in b]
    assert_allclose(table.filter(like="rh_exponential(0)").iloc[1], expected)
