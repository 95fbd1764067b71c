from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import exprel

from skdegrade._model import Curve
from skdegrade.paths import _BUILT_IN, Path, as_path, snapshot

FORMULAS = {
    "loglogistic": lambda t, g: 1 / (1 + t ** (-1 / g)),
    "linear": lambda t, g: t,
    "power": lambda t, g: t**g,
    "exponential": lambda t, g: np.exp(t) - 1,
    "first_order": lambda t, g: 1 - np.exp(-t),
    "weibull": lambda t, g: 1 - np.exp(-(t**g)),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_curve_is_its_formula(name):
    tau = np.geomspace(0.01, 20, 30)
    np.testing.assert_allclose(
        as_path(name).curve(tau, 1.3, np), FORMULAS[name](tau, 1.3), rtol=1e-10
    )


@pytest.mark.parametrize("exponent", [1.0, 2.0, 3.0, 5.17])
def test_paris_solves_the_crack_growth_law(exponent):
    tau = np.linspace(0.01, 0.5, 9)
    solution = solve_ivp(
        lambda _, a: a ** (exponent / 2), (0, 0.5), [1.0], t_eval=tau, rtol=1e-10
    )
    grown = as_path("paris").curve(tau, np.array(exponent), np)
    np.testing.assert_allclose(1 + grown, solution.y[0], rtol=1e-4)


def test_paris_keeps_rising_past_fracture():
    heights = as_path("paris").curve(np.linspace(0.9, 1.02, 50), np.array(4.0), np)
    assert np.isfinite(heights).all()
    assert (np.diff(heights) > 0).all()


@pytest.mark.parametrize("name", _BUILT_IN)
@given(tau=st.floats(0.01, 0.4), gamma=st.floats(0.4, 5))
def test_inverse_undoes_the_curve_and_agrees_with_bisection(name, tau, gamma):
    path, gamma = as_path(name), np.array(gamma)
    level = path.curve(np.array(tau), gamma, np)
    assert path.inverse(level, gamma) == pytest.approx(tau, rel=1e-7)
    assert Path.inverse(path, level, gamma) == pytest.approx(tau, rel=1e-7)


@pytest.mark.parametrize("name", ["loglogistic", "first_order", "weibull"])
def test_a_bounded_path_never_reaches_its_asymptote(name):
    levels = np.array([1.0, 1.5])
    with np.errstate(divide="ignore"):
        assert np.isinf(as_path(name).inverse(levels, 1.2)).all()
    assert np.isinf(Path.inverse(as_path(name), levels, 1.2)).all()


def test_every_path_starts_at_zero():
    paths = list(_BUILT_IN.values())
    tau = np.zeros((len(paths), 1))
    assert not Curve(paths, *[tau + 1.5] * 7).damage(tau).any()


@given(bend=st.floats(-3, 3), gamma=st.floats(0.3, 3), tau=st.floats(0.01, 1.2))
def test_the_flexible_path_is_its_formula_and_can_be_inverted(bend, gamma, tau):
    values = {"initial": 0.0, "alpha": 2.0, "gamma": gamma, "bend": bend}
    values = {name: np.array([value]) for name, value in values.items()}
    curve = Curve.of((as_path("flexible"),), np.ones(1), np.full(1, np.inf), values)
    damage = curve.damage(np.array([[tau]]))
    assert damage.item() == pytest.approx(2 * tau**gamma * exprel(bend * tau**gamma))
    assert curve.exposure_at(damage).item() == pytest.approx(tau, rel=1e-7)
    if bend < -0.01:
        assert curve.exposure_at(np.array([[-2.01 / bend]])).item() == np.inf


def test_snapshots_are_equal_if_they_compute_the_same():
    @dataclass
    class Own(Path):
        k: float

        def curve(self, tau, gamma, xp):
            return tau ** (self.k * outer)

    outer, path = 1.0, Own(1.0)
    before = snapshot(path)
    path.k = 2.0
    assert before.curve(3.0, 1.0, np) == 3.0
    assert before != snapshot(path)
    assert {before} == {snapshot(Own(1.0))}
    outer = 2.0
    assert before != snapshot(Own(1.0))


def test_an_unknown_path_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'weibull'"):
        as_path("weibul")
    with pytest.raises(TypeError, match="instance of a subclass"):
        as_path(np.exp)
