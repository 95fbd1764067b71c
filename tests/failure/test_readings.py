"""Stray readings, and readings that no path fits."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

from skdegrade.exceptions import DataWarning
from skdegrade.failure import _fleet, find_crossing

BAND = ["estimate", "lower", "upper"]
AGES = np.arange(0.0, 501, 50)
NEW = pd.DataFrame({"unit": "new", "time": AGES})
HEALTHY = 100 - 0.02 * AGES + np.random.default_rng(0).normal(0, 0.2, 11)
KNEE = np.r_[np.zeros(8), -1.5, -4, -8]
RESET = np.where(AGES > 260, 5.0, 0)


def changed(values, place, value):
    values = values.copy()
    values[place] = value
    return values


@pytest.fixture(scope="module", params=["normal", "student"])
def life(request, cells, life_of):
    model = copy.deepcopy(cells.model)
    if request.param == "student":
        model[-1].structure_["scatter"] = [("student", "independent")]
        model[-1].posterior_["dof"] = np.full_like(model[-1].posterior_["sigma"], 8)
    return life_of(model, 80, cells.X)


@given(st.lists(st.sampled_from([-1.0, 0.0, 1.0, np.nan]), min_size=1, max_size=12))
def test_a_crossing_leaves_the_fewest_readings_on_the_wrong_side(excess):
    excess, ages = np.array(excess), np.arange(len(excess), dtype=float)
    wrong = {
        age: (excess[ages < age] >= 0).sum() + (excess[ages >= age] < 0).sum()
        for age in [np.inf, *ages[~np.isnan(excess)][::-1]]
    }
    assert find_crossing(ages, excess[:, None]).seen == min(wrong, key=wrong.get)


def test_repeated_readings_count_as_their_median():
    ages, excess = np.array([1.0, 1, 1, 2, 2, 2]), np.array([9, -1, -2, 3, -9, 4.0])
    assert find_crossing(ages, excess[:, None]).age == 1.25


@pytest.mark.parametrize(("place", "value"), [(2, 79), (9, 0), (0, 20), (5, 130)])
def test_a_stray_reading_counts_as_not_measured(life, place, value):
    y = changed(HEALTHY, place, value)
    with pytest.warns(DataWarning, match=f"{value} at age {50 * place} in unit 'new'"):
        table = life.remaining_life(NEW, y)
    assert table["status"].item() == "working"
    assert table["lower"].item() < 500 < table["upper"].item()
    blank = life.remaining_life(NEW, changed(y, place, np.nan))
    pd.testing.assert_frame_equal(table, blank)
    assert life.score(NEW, y) == life.score(NEW, HEALTHY)


def test_a_leap_in_the_latest_reading_may_be_a_stray_or_a_failure(life):
    with pytest.warns(DataWarning, match="read the unit again"):
        row = life.remaining_life(NEW, changed(HEALTHY, -1, 70)).iloc[0]
    assert row["status"] == "off path" and row["lower"] == 0
    assert row["estimate"] == pytest.approx(500, rel=0.1)
    for y in (changed(HEALTHY, [-2, -1], 70), HEALTHY + 1.4 * KNEE):
        row = life.remaining_life(NEW, y).iloc[0]
        assert row["status"] == "past threshold" and not row[BAND].any()


def test_a_last_drop_is_not_blamed_on_the_reading_before(cells, life_of):
    life, rows = life_of(cells.model, 80, cells.X), [0, 1, 5, 10]
    y = changed(100 - 0.02 * AGES[rows], -1, 84)
    with pytest.warns(DataWarning, match="84 at age 500"):
        assert life.remaining_life(NEW.iloc[rows], y)["status"].item() == "off path"


def test_noise_alone_may_take_a_reading_past_the_threshold(life):
    row = life.remaining_life(NEW, changed(90.3 - 0.02 * AGES, -1, 79.99)).iloc[0]
    assert row["status"] == "probably past threshold"
    assert row["lower"] < 0.3 / 0.02 < row["upper"]


@pytest.mark.parametrize("departure", [KNEE, RESET])
def test_a_unit_that_no_path_fits_is_flagged(life, cells, departure):
    X = pd.concat([NEW, cells.X[:22]], ignore_index=True)
    y = np.r_[HEALTHY + departure, cells.y[:11] + departure, cells.y[11:22]]
    with (
        pytest.warns(DataWarning, match="unit 'new' lie far from any path"),
        pytest.warns(DataWarning, match="Unit 0 was in the fit"),
    ):
        table = life.remaining_life(X, y)
    assert table["status"].tolist() == ["off path", "off path", "working"]


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ConvergenceWarning")
def test_readings_on_another_scale_are_not_just_failures(cells, life_of):
    life = life_of(cells.model, 80, cells.X)
    with pytest.warns(DataWarning, match="check their unit of measure"):
        assert life.remaining_life(NEW, HEALTHY / 100)["status"].item() == "off path"


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
@pytest.mark.parametrize("departure", [KNEE, RESET])
def test_a_fitted_unit_cannot_hide_behind_the_noise_it_adds(cells, life_of, departure):
    y = cells.y + np.r_[departure, np.zeros(121)]
    life = life_of(clone(cells.model).fit(cells.X, y), 60, cells.X)
    with pytest.warns(DataWarning, match="nit 0"):
        table = life.remaining_life(cells.X, y)
    assert table["status"].tolist() == ["off path"] + ["working"] * 11


def test_healthy_units_are_not_flagged(cells, life_of):
    life, new = life_of(cells.model, 60, cells.X), cells.simulate(60, 100, 1)
    for units in (cells, new):
        assert (life.remaining_life(units.X, units.y)["status"] == "working").all()


def test_only_long_work_shows_progress(cells, life_of, monkeypatch, capsys):
    model = copy.deepcopy(cells.model)
    model[-1].verbose = True
    life = life_of(model, 60, cells.X)
    monkeypatch.setattr(_fleet, "_SECONDS_UNSHOWN", np.inf)
    quiet = life.remaining_life(cells.X)
    assert not capsys.readouterr().err
    monkeypatch.setattr(_fleet, "_SECONDS_UNSHOWN", 0)
    pd.testing.assert_frame_equal(life.remaining_life(cells.X), quiet)
    assert "12/12" in capsys.readouterr().err
