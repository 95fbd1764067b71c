"""How many of a fleet's working units will fail."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skdegrade.environment import SeasonalVAR
from tests.failure.events.fleets import certain, frozen, simulate


def test_a_fleet_shares_its_weather(ovens):
    rng, swing = np.random.default_rng(0), np.zeros(800)
    for day in range(1, 800):
        swing[day] = 0.95 * swing[day - 1] + rng.normal(0, 1.5)
    log = {"time": pd.date_range("2023-01-01", periods=800), "celsius": 70 + swing}
    weather = SeasonalVAR().fit(pd.DataFrame(log))
    X = ovens.X.iloc[[0] * 60].assign(part=range(100, 160), lot=range(100, 160))
    life = frozen(certain(ovens.model)[0], ovens.X, n_simulations=64)
    steady, varied = (
        life.failure_counts(X, within=35, environment=own).iloc[0]
        for own in ({"celsius": 70}, weather)
    )
    assert varied["upper"] - varied["lower"] > 1.3 * (steady["upper"] - steady["lower"])
    assert varied["expected"] == pytest.approx(steady["expected"], rel=0.2)


def test_counts_are_binomial_if_the_parameters_are_known(fleet, life):
    X = pd.DataFrame({"unit": range(100, 300), "time": 30.0})
    own = frozen(certain(life.estimator_)[0], fleet.X)
    early, late = own.failure_cdf([30, 45])["estimate"]
    exact = stats.binom(200, (late - early) / (1 - early))
    table = own.failure_counts(X, within=[0, 15])
    assert (table.loc[0] == 0).all()
    assert table.loc[15, "expected"] == pytest.approx(exact.mean(), rel=0.04)
    np.testing.assert_allclose(
        table.loc[15][:3], exact.ppf([0.5, 0.025, 0.975]), atol=3
    )
    unsure = life.failure_counts(X, within=15).iloc[0]
    assert unsure["upper"] - unsure["lower"] > 1.5 * np.ptp(exact.interval(0.95))


def test_counts_leave_out_the_failed_and_ignore_the_order(fleet, life):
    table = life.failure_counts(fleet.X, fleet.y, within=[10, 1e4])
    n_working = (~fleet.events["failed"]).sum()
    assert table.attrs["n_working"] == n_working == table.loc[1e4, "estimate"]
    backwards = life.failure_counts(fleet.X[::-1], fleet.y[::-1], within=[10, 1e4])
    pd.testing.assert_frame_equal(table, backwards)


def test_asking_about_survivors_alone_does_not_lower_the_hazard(life):
    old = simulate(600, 4)
    X = old.X[old.life[old.X["unit"]] > 60]
    X, y = X.assign(unit=X["unit"] + 100), old.y[X.index]
    asked = life._fleet(X, None, None, y).simulation.model.draws.members[0]
    before = life.estimator_.posterior_["log_hazard"]
    assert abs(asked["log_hazard"].mean() - before.mean()) < 0.3 * before.std()


def test_counts_at_a_threshold_add_up_the_units_chances(cells):
    life = frozen(cells.model, cells.X, 85)
    ahead = cells.X.groupby("unit").tail(1).assign(time=750.0)
    working = life.remaining_life(cells.X, cells.y)["status"].to_numpy() == "working"
    found = life.failure_counts(cells.X[working[cells.X["unit"]]], within=250)
    chances = life.predict_failure_probability(ahead[working])
    assert found["expected"].item() == pytest.approx(chances.sum(), abs=0.1)
    assert 1 < chances.sum() < 11
