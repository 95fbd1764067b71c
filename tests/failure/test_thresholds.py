"""Thresholds relative to a unit's start, and thresholds on the wrong scale."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats

from skdegrade.exceptions import DataWarning
from skdegrade.failure._thresholds import _is_on_another_scale


@pytest.fixture(scope="module")
def by_hand(cells):
    """Starts are N(100, 10), and every unit loses 0.02 a cycle."""
    model = copy.deepcopy(cells.model)
    draw = {k: v[:1, :1].copy() for k, v in model[-1].posterior_.items()}
    given = {"initial": 100, "unit_initial_sd": 10, "alpha": 1, "coef": 0.02}
    for name, value in (given | {"unit_sd": 0, "unit_effect": 0}).items():
        draw[name][:] = value
    draw["unit_initial_effect"][0, 0, :, 0] = np.linspace(-20, 20, 12)
    model[-1].posterior_ = draw
    del model[-1].structure_["logbook"]  # those readings are not of these units
    return model


def test_a_new_unit_may_lose_a_share_of_its_own_start(cells, by_hand, life_of):
    life = life_of(by_hand, 0.8, cells.X, relative=True, n_simulations=512)
    lives, times = stats.norm(0.2 * 100 / 0.02, 0.2 * 10 / 0.02), [900, 1000, 1150]
    found = life.failure_cdf(times)["estimate"]
    np.testing.assert_allclose(found, lives.cdf(times), atol=2 / 512)
    np.testing.assert_allclose(life.failure_modes(times).iloc[:, 0], found, atol=0.004)
    found = pickle.loads(pickle.dumps(life)).life_quantile([0.1, 0.5])["estimate"]
    np.testing.assert_allclose(found, lives.ppf([0.1, 0.5]), rtol=0.002)


def test_a_known_unit_has_its_own_threshold(cells, by_hand, life_of):
    life = life_of(by_hand, 0.8, cells.X, relative=True)
    keys = np.array(by_hand[-1].units_)
    lives = (0.2 * np.linspace(80, 120, 12) / 0.02)[keys.argsort()]
    np.testing.assert_allclose(life.predict(cells.X[::11]), lives)
    np.testing.assert_allclose(life.remaining_life(cells.X)["estimate"], lives - 500)
    np.testing.assert_allclose(life.shelf_life()["shelf_life"].sort_index(), lives)
    X = cells.X.assign(time=cells.X["time"] * 2.1)
    y = lives[X["unit"]] / 10 - 0.02 * X["time"].to_numpy()
    assert 0 < life.predict_failure_probability(X).sum() < len(X)
    assert life.score(X, y) == 0


def test_readings_tell_a_new_units_start(cells, life_of):
    life, new = (
        life_of(cells.model, 0.8, cells.X, relative=True),
        cells.simulate(30, 50, 2),
    )
    table, left = life.remaining_life(new.X, new.y), 0.2 * new.start / new.slope - 500
    covered = (table["lower"] < left) & (left < table["upper"])
    assert covered.sum() >= stats.binom.ppf(0.001, 30, 0.95)
    np.testing.assert_allclose(table["estimate"], left, rtol=0.2)
    # This one is always below 80, and never below four fifths of its start.
    X, y = new.X[:11], 79 - 0.02 * new.X["time"][:11]
    assert life.remaining_life(X, y)["status"].item() == "working"
    assert life.score(X, y) > -0.01


@pytest.mark.filterwarnings("ignore:The model does not reproduce")  # it is edited
def test_relative_by_characteristic(study, certain, life_of):
    model = copy.deepcopy(certain)
    model[-1].posterior_["initial"][:] = 2.0
    mixed = life_of(model, [0.9, 1.674], relative={"y1": True, "y2": False})
    expected = life_of(certain).failure_modes([10, 20])
    np.testing.assert_allclose(mixed.failure_modes([10, 20]), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("threshold", "relative", "message"),
    [
        (80, True, "80 times the start, is on the wrong side.*four fifths"),
        (120, False, "wrong side.*relative=True"),
        (0.8, 0.8, "goes in thresholds"),
        (0.8, {"capacity": True}, "Unknown 'capacity' in relative"),
    ],
)
def test_bad_relative_thresholds(cells, life_of, threshold, relative, message):
    with pytest.raises((ValueError, TypeError), match=message):
        life_of(cells.model, threshold, cells.X, relative=relative)


def test_no_multiple_of_a_start_of_zero(life_of):
    with pytest.raises(ValueError, match="starts at or near 0"):
        life_of(thresholds=0.8, relative=True)


def test_a_threshold_on_another_scale_warns(cells, oven, life_of):
    with pytest.warns(DataWarning, match=r"0\.8, seems to be on another scale"):
        life_of(cells.model, 0.8, cells.X)
    for threshold in (0.01, 200):
        with pytest.warns(DataWarning, match="another scale"):
            life_of(oven[2], threshold, oven[0])
    life_of(oven[2], 200, oven[0][:1])  # one row does not show how far the test went


@pytest.mark.parametrize(
    ("level", "start", "end", "is_odd"),
    [
        (0.7, 100, 45, True),
        (1.4, 1900, 1300, True),
        (120, 1, 1.3, True),
        (-50, 0, -0.4, True),
        (0.3, 0, 22, True),
        (80, 100, 99.99, False),
        (0, 100, 90, False),
        (10, 100, 99, False),
        (20, 0, 1, False),
        (99.5, 100, 60, False),
    ],
)
def test_a_far_threshold_is_not_another_scale(level, start, end, is_odd):
    assert _is_on_another_scale(level, start, end) == is_odd
