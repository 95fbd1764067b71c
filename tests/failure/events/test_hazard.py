"""Hard failures, against closed forms and slow literal integrals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from sklearn.model_selection import GroupKFold, cross_val_score

from skdegrade import (
    AutoPathRegressor,
    BayesianGeneralPathRegressor,
    FailureTimeEstimator,
    Priors,
)
from skdegrade._draws import Integral
from skdegrade._model import NODES, mean_rates
from skdegrade.exceptions import SkdegradeWarning, listening
from skdegrade.regression import posterior_of
from tests.failure.events.fleets import (
    ASSOCIATION,
    QUICK,
    SLOPE,
    SPREAD,
    certain,
    frozen,
    simulate,
)


def literal_cdf(hazard, wear, ages, sd, threshold=np.inf):
    """Average over a lognormal amplitude. `wear` is a typical unit's, by age."""
    t = np.linspace(0, max(ages), 4001)[1:]
    paths = np.exp(sd * special.ndtri((np.arange(400) + 0.5) / 400))[:, None] * wear(t)
    total = integrate.cumulative_trapezoid(hazard(t, paths), t, initial=0)
    failed = 1 - np.exp(-total) * (paths < threshold)
    return np.interp(ages, t, failed.mean(axis=0))


def slope_of(model):
    return model.predict(pd.DataFrame({"unit": ["new"], "time": [1.0]}))[0]


@given(st.floats(0.4, 5), st.floats(-3, 300), st.floats(0.5, 3))
def test_the_cumulative_hazard_is_close_however_steep(shape, rise, power):
    def log_rate(t):
        return np.log(shape) + shape * np.log(t) + rise * (t**power - 1)

    exact = integrate.quad(lambda t: np.exp(log_rate(t)) / t, 0, 1, points=[0.99])[0]
    found = mean_rates(log_rate(NODES)) @ np.diff(np.log(NODES))
    assert found == pytest.approx(exact, rel=0.06)


def test_a_fit_finds_the_association(life):
    table = life.estimator_.summary()
    assert table.loc["association[wear]", "lower"] < ASSOCIATION
    assert table.loc["association[wear]", "upper"] > ASSOCIATION
    assert table.loc["association[wear]", "lower"] > 0.5
    assert {"log_hazard", "hazard_shape"} < {*table.index}


def test_a_sharp_threshold_is_learned():
    rng = np.random.default_rng(0)
    slope = SLOPE * rng.lognormal(0, SPREAD, 20)
    X = pd.DataFrame({"unit": np.arange(100) // 5})
    X["time"] = np.tile(np.arange(0.9, 5), 20) / slope[X["unit"]]
    y = slope[X["unit"]] * X["time"] + rng.normal(0, 0.01, 100)
    events = pd.DataFrame({"unit": range(20), "time": 5 / slope, "failed": 1})
    life = FailureTimeEstimator(BayesianGeneralPathRegressor(**QUICK), n_simulations=64)
    levels = life.set_params(random_state=0).fit(X, y, events=events).failure_level()
    np.testing.assert_allclose(levels, 5, atol=0.03)


def test_nuts_and_the_quick_fit_agree(fleet, life):
    options = QUICK | {"inference": "nuts", "n_draws": 300}
    exact = BayesianGeneralPathRegressor(**options)
    exact = exact.fit(fleet.X, fleet.y, events=fleet.events).summary()
    quick = life.estimator_.summary()
    assert ((quick["estimate"] - exact["estimate"]).abs() < 0.3 * exact["sd"]).all()
    np.testing.assert_allclose(quick["sd"], exact["sd"], rtol=0.2)


@pytest.mark.parametrize(
    ("worked", "end", "failed"),
    [(40, 40, 1), (50, 50, 0), (33, 45, 1), (0, 44, 1), (20, 20, 0)],
)
def test_a_units_likelihood_is_the_literal_integral(life, worked, end, failed):
    model, value, hazard = certain(life.estimator_)
    X, y = pd.DataFrame({"unit": "new", "time": [15.0, 30.0]}), np.array([1.7, 3.1])
    events = {"unit": ["new"], "time": [end], "failed": [failed]}
    events = pd.DataFrame(events | {"last_working": [worked]})
    record = posterior_of(life.estimator_.update(X, y, events=events))
    draws = posterior_of(model).draws.members[0].only_units([])
    own = [x.own("new") for x in (record.logbook, record.events)]
    (with_event, alone) = (Integral(draws, own[0], events=x) for x in (own[1], None))
    with_event.order = alone.order = 17
    found = with_event.log_likelihood(draws) - alone.log_likelihood(draws)

    effects = np.linspace(-0.5, 0.5, 801)
    slopes = slope_of(model) * np.exp(effects)[:, None]
    weights = stats.norm.pdf(y, slopes * [15, 30], value["sigma"]).prod(axis=1)
    weights *= stats.norm.pdf(effects, 0, value["unit_sd"])

    def survival(age):
        t = np.linspace(0, age, 2001)[1:]
        return np.exp(-integrate.trapezoid(hazard(t, slopes * t), t))

    chance = survival(max(worked, 30))
    if failed and worked == end:  # the density of the log age
        chance *= end * hazard(end, slopes[:, 0] * end)
    elif failed:
        chance -= survival(end)
    assert found[0] == pytest.approx(
        np.log(np.average(chance, weights=weights)), abs=0.04
    )


def test_new_units_fail_as_the_literal_model_says(fleet, life):
    model, value, hazard = certain(life.estimator_)
    slope, ages = slope_of(model), [0.5, 10, 30, 45, 60, 90]
    for threshold in (None, 4.5):
        with pytest.MonkeyPatch.context() as patch:  # one draw need not fit the lives
            patch.setattr("skdegrade.failure._seen.LEAST_GAP", 1)
            own = frozen(model, fleet.X, threshold)
        exact = literal_cdf(
            hazard, lambda t: slope * t, ages, value["unit_sd"], threshold or np.inf
        )
        found = own.failure_cdf(ages)["estimate"]
        np.testing.assert_allclose(found, exact, atol=0.01)
        np.testing.assert_allclose(found.iloc[1:], exact[1:], rtol=0.1)
        modes = own.failure_modes(ages)
        assert [*modes] == ["wear", "hard failure"][threshold is None :]
        np.testing.assert_allclose(modes.sum(axis=1), exact, atol=0.01)
        assert (modes.iloc[-1] > 0.2).all()


def test_the_level_at_failure_is_that_of_the_true_model(life):
    many = simulate(4000, 5, end=1e-9)
    rng = np.random.default_rng(5)
    levels = SLOPE * rng.lognormal(0, SPREAD, 4000) * many.life
    true = np.quantile(levels, [0.1, 0.5, 0.9])
    found = life.failure_level().loc["wear"]
    assert ((found["lower"] < true) & (true < found["upper"])).all()
    assert (found["upper"] - found["lower"] < 2.5).all()


def test_survival_on_record_counts_once(fleet, life):
    model, _, hazard = certain(life.estimator_)
    unit = int(fleet.events.query("not failed")["unit"].iloc[0])
    X = fleet.X[fleet.X["unit"] == unit]
    slope = model.predict(X.tail(1))[0] / X["time"].iloc[-1]
    t = np.linspace(60, 300, 20001)
    total = integrate.cumulative_trapezoid(hazard(t, slope * t), t, initial=0)
    exact = np.interp(-np.log([0.5, 0.975, 0.025]), total, t) - 60
    row = frozen(model, fleet.X).remaining_life(X).iloc[0]
    assert (row["age"], row["probability_working"]) == (60, 1)
    np.testing.assert_allclose(row[:3].astype(float), exact, rtol=0.02)


def test_a_failed_unit_says_so(fleet, life):
    table = life.remaining_life(fleet.X, fleet.y)
    failed = fleet.events["failed"].to_numpy()
    assert (table["status"] == np.where(failed, "failed", "working")).all()
    assert (table["estimate"][failed] == 0).all()
    np.testing.assert_allclose(table["age"], fleet.events["time"])
    lasts = fleet.X.groupby("unit").tail(1)
    np.testing.assert_allclose(life.predict(lasts)[failed], fleet.life[failed])


def test_an_update_by_events_alone_is_like_a_fit(fleet, life):
    late = fleet.events["unit"] >= 32
    model = BayesianGeneralPathRegressor(**QUICK)
    model.fit(fleet.X, fleet.y, events=fleet.events[~late])
    updated = model.update(fleet.X[:2], fleet.y[:2], events=fleet.events)
    whole = life.estimator_.summary()
    gaps = [
        (x.summary()["estimate"] - whole["estimate"]).abs() / whole["sd"]
        for x in (model, updated)
    ]
    before, after = (own.drop("log_hazard").max() for own in gaps)  # of another age
    assert after < 0.15 < before
    again = updated.update(fleet.X, fleet.y, events=fleet.events)
    assert (again.posterior_["association"] == updated.posterior_["association"]).all()
    status = frozen(updated, fleet.X).remaining_life(fleet.X)["status"]
    assert ((status == "failed") == fleet.events["failed"]).all()


def test_a_unit_that_fails_before_its_first_reading_counts(life):
    X = pd.DataFrame({"unit": range(100, 103), "time": 0.0})
    events = X.assign(time=3.0, failed=1)
    updated = life.update(X, np.zeros(3), events=events)
    before, after = (x.failure_cdf(5)["estimate"].item() for x in (life, updated))
    assert after > 2 * before


def test_dates_laws_factors_and_batches(ovens):
    events = posterior_of(ovens.model[-1]).events
    last = pd.Series(events.age).groupby(events.unit.astype(int)).max()
    np.testing.assert_allclose(last, ovens.ages["time"])
    life = frozen(ovens.model, ovens.X, environment={"celsius": 60})
    true = np.median(simulate(4000, 2, end=1e-9).life)
    _, lower, upper = life.life_quantile(0.5).iloc[0]
    assert 0.7 * true < lower < true < upper < 1.4 * true
    assert (
        life.compare("maker").loc["B", "lower"]
        < 1
        < life.compare("maker").loc["B", "upper"]
    )
    assert life.demonstrate(5, 0.95) > 0.9 > 0.1 > life.demonstrate(50, 0.95)
    assert (life.shelf_life()["median"].between(0.7 * true, 1.4 * true)).all()
    X, events = (own.assign(part=own["part"] + 100) for own in (ovens.X, ovens.events))
    assert -0.15 < life.score(X, ovens.y, events=events) < -0.02


def test_the_stress_for_a_life_gives_that_life(ovens):
    life = frozen(ovens.model, ovens.X, environment={"maker": "A"}, n_simulations=64)
    stress = life.stress_for_life(35, "celsius", environment={"maker": "A"})
    at = {"celsius": stress["estimate"].item(), "maker": "A"}
    found = life.life_quantile(0.5, environment=at)["estimate"].item()
    assert found == pytest.approx(35, rel=0.03)


@pytest.mark.parametrize("end", [200, 1e9])
def test_a_schedule_is_followed(ovens, end):
    model, value, hazard = certain(ovens.model)
    new = ovens.X.iloc[[0, 0]].assign(part=-1, lot=-1, celsius=[60.0, 80.0])
    new = new.assign(part=[-1, -2], day=new["start"] + pd.Timedelta(days=1))
    cool, hot = model.predict(new)
    schedule = pd.DataFrame({"day": [20, end], "celsius": [60, 80], "maker": "A"})
    ages, sd = [15, 25, 35, 45], np.hypot(value["unit_sd"], value["batch_sd"])
    exact = literal_cdf(
        hazard, lambda t: cool * t + (hot - cool) * np.maximum(t - 20, 0), ages, sd
    )
    found = frozen(model, ovens.X).failure_cdf(ages, environment=schedule)
    np.testing.assert_allclose(found["estimate"], exact, atol=0.015)


def test_the_score_allows_for_censoring(life):
    def score(end):
        new = simulate(400, 3, end)
        events = new.events.assign(unit=new.events["unit"] + 100)
        return new.X.assign(unit=new.X["unit"] + 100), new.y, events

    X, y, events = score(60.0)
    lost = np.random.default_rng(0).uniform(10, 100, 400)
    cut = events.assign(time=np.minimum(events["time"], lost))
    cut["failed"] &= events["time"] < lost
    kept = X["time"] < lost[X["unit"] - 100]
    quick = frozen(life.estimator_, X, n_simulations=32)
    whole, part = (
        quick.score(X, y, events=events),
        quick.score(X[kept], y[kept], events=cut),
    )
    ages = 60 * (np.arange(20) + 0.5) / 20
    failed = events["failed"].to_numpy()[:, None] & (
        events[["time"]].to_numpy() <= ages
    )
    chances = quick.predict_failure_probability(
        pd.DataFrame({"unit": -1, "time": ages})
    )
    assert whole == pytest.approx(-np.mean((chances - failed) ** 2), rel=0.02)
    assert part == pytest.approx(whole, rel=0.1)


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ConvergenceWarning")
def test_events_pass_whole_through_a_split(fleet, life):
    split = {"groups": fleet.X["unit"], "cv": GroupKFold(2), "error_score": "raise"}
    scores = cross_val_score(
        life, fleet.X, fleet.y, params={"events": fleet.events}, **split
    )
    assert ((scores > -0.15) & (scores < -0.02)).all()


def test_the_automatic_model_takes_events(fleet):
    paths = [{"path": "linear"}, {"path": "power"}]
    model = AutoPathRegressor(candidates=paths, n_draws=150, n_jobs=1, random_state=0)
    life = FailureTimeEstimator(model, n_simulations=128, random_state=0)
    life.fit(fleet.X, fleet.y, events=fleet.events)
    _, lower, upper = life.life_quantile(0.5).iloc[0]
    assert 40 < lower < np.median(simulate(4000, 2, end=1e-9).life) < upper < 60
    saved = pickle.loads(pickle.dumps(life))
    pd.testing.assert_frame_equal(saved.failure_cdf(40), life.failure_cdf(40))


def test_lives_that_contradict_the_events_are_named(fleet):
    fixed = Priors(others={"log_hazard": -3.0, "association": 1.5, "hazard_shape": 1.0})
    life = FailureTimeEstimator(BayesianGeneralPathRegressor(**QUICK, priors=fixed))
    with pytest.warns(SkdegradeWarning, match="does not reproduce the lives"):
        life.fit(fleet.X, fleet.y, events=fleet.events)


@pytest.mark.slow
def test_the_association_of_cd4_counts_is_the_published_one(real_data):
    table = pd.read_csv(real_data / "aids_cd4.csv")
    events = pd.read_csv(real_data / "aids_cd4_events.csv")
    model = BayesianGeneralPathRegressor(**QUICK, initial="per_unit")
    model.fit(table[["unit", "time"]], table["sqrt_cd4"], events=events)
    lower, upper = np.quantile(model.posterior_["association"], [0.025, 0.975])
    assert -0.4 < lower < -0.3 < upper < -0.15


@pytest.mark.slow
def test_with_events_the_search_finds_each_units_start_and_pace():
    rng = np.random.default_rng(0)
    lives = rng.lognormal(np.log(20), 0.2, 24)
    X = pd.DataFrame(
        [(unit, t) for unit, life in enumerate(lives) for t in range(1, int(life) + 1)],
        columns=["unit", "time"],
    )
    start = rng.normal(0, 0.1, 24)[X["unit"]]
    y = rng.normal(start + np.expm1(4 * X["time"] / lives[X["unit"]]) / 50, 0.02)
    events = pd.DataFrame({"unit": range(24), "time": lives, "failed": 1})
    model = AutoPathRegressor(n_draws=150, n_jobs=1, random_state=0)
    with listening(quiet=True):
        best = model.fit(X, y, events=events).best_estimator_
    assert best.initial == "per_unit"
    assert "rate" in best.random_effects
    assert best.autocorrelation == "ar1"
    assert model.candidates_["log_density"].notna().all()
