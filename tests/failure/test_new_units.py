"""F(t) and life quantiles, against closed forms and Algorithm 1 written out."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import BSpline
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skdegrade import BlockBootstrap, SeasonalVAR
from skdegrade.exceptions import ExtrapolationWarning, HorizonWarning

MILD = {"x1": 20.0, "x2": 25.0}
# The largest standard error of an estimate from 32 groups of 512 independent units.
ERROR = 1.25 * 0.5 / np.sqrt(32 * 512)


def first_draw(model):
    return {name: values[0, 0] for name, values in model[-1].posterior_.items()}


def daily_rate(model, coef, weather):
    """Map conditions (..., 2) to (..., J) with SciPy's B-splines."""
    total = 0
    for m, name in enumerate(["x1", "x2"]):
        spline = BSpline(model[0].knots_[name], coef[:, 8 * m : 8 * m + 8].T, 3)
        total = total + spline(np.clip(weather[..., m], *model[0].ranges_[name]))
    return total


def covariance(draw):
    return draw["correlation"] * np.outer(draw["unit_sd"], draw["unit_sd"])


def closed_form(draw, tau, thresholds):
    """F at exposures `tau`, (..., J): each amplitude has a critical value."""
    loss = draw["alpha"] / (1 + tau ** (-1 / draw["gamma"]))
    critical = np.log(-np.array(list(thresholds.values())) / loss)
    return 1 - stats.multivariate_normal(cov=covariance(draw), seed=0).cdf(critical)


def test_agrees_with_the_five_steps(study, certain, life_of, assert_curve):
    draw, rng, count = first_draw(certain), np.random.default_rng(0), 20_000
    process, starts = SeasonalVAR(365).fit(study.history), [0, 60, 200]
    times = np.array([5, 8, 12, 20, 30, 60])
    weather = process.sample(60, start=rng.choice(starts, count), random_state=rng)
    w = rng.multivariate_normal([0, 0], covariance(draw), (count, 1))
    tau = daily_rate(certain, draw["coef"], weather).cumsum(axis=1)
    paths = -draw["alpha"] * np.exp(w) / (1 + tau ** (-1 / draw["gamma"]))
    failed = (paths <= list(study.thresholds.values())).any(axis=2)
    expected = failed.mean(axis=0)[times - 1]

    life = life_of(certain, environment=process, n_simulations=512)
    table = life.failure_cdf(times, start=starts)
    assert_curve(table)
    assert np.ptp(expected) > 0.5
    error = np.hypot(0.5 / np.sqrt(count), ERROR)
    np.testing.assert_allclose(table["estimate"], expected, atol=4 * error)
    assert table.attrs["starts"] == starts and table.attrs["starts_from"] == "given"


def test_constant_conditions_have_a_closed_form(study, certain, life_of):
    draw, times = first_draw(certain), np.array([3, 4, 5, 6, 8, 12.5])
    rate = daily_rate(certain, draw["coef"], np.array([20.0, 25.0]))
    life = life_of(certain, environment=MILD, n_simulations=512)
    table = life.failure_cdf(times)
    expected = closed_form(draw, times[:, None] * rate, study.thresholds)
    assert np.ptp(expected) > 0.5
    np.testing.assert_allclose(table["estimate"], expected, atol=4 * ERROR)

    ages = life.life_quantile([0.1, 0.5, 0.9])["estimate"].to_numpy()
    reached = closed_form(draw, ages[:, None] * rate, study.thresholds)
    np.testing.assert_allclose(reached, [0.1, 0.5, 0.9], atol=4 * ERROR)


def test_recorded_histories_are_a_mixture(study, certain, life_of):
    draw, times = first_draw(certain), np.array([12, 18, 24, 30])
    weather = study.history[["x1", "x2"]].to_numpy().reshape(20, 300, 2)
    tau = daily_rate(certain, draw["coef"], weather).cumsum(axis=1)[:, times - 1]
    table = life_of(certain, n_simulations=512).failure_cdf(times)
    expected = closed_form(draw, tau, study.thresholds).mean(axis=0)
    np.testing.assert_allclose(table["estimate"], expected, atol=4 * ERROR)
    assert table.attrs["starts_from"] == "the training units"


def test_the_band_is_the_posterior_of_the_closed_form(model, life_of):
    flat = {k: v.reshape(-1, *v.shape[2:]) for k, v in model[-1].posterior_.items()}
    rate = np.array([daily_rate(model, c, np.array([20, 25]))[0] for c in flat["coef"]])
    loss = flat["alpha"][:, 0] / (1 + (5.5 * rate) ** (-1 / flat["gamma"][:, 0]))
    exact = stats.norm.sf(np.log(0.2 / loss) / flat["unit_sd"][:, 0])
    life = life_of(thresholds={"y1": -0.2}, n_simulations=512)
    # Ranks can be compared only at probabilities that 512 units resolve.
    assert np.quantile(exact, 0.25) > 1 / 512
    found = life.failure_cdf(5.5, environment=MILD, level=0.5).iloc[0]
    for value, share in zip(found, [0.5, 0.25, 0.75], strict=True):
        error = np.sqrt(share * (1 - share) / 1024)  # of a rank among 1,024 draws
        assert abs((exact < value).mean() - share) < 4 * error


def test_the_band_carries_the_bootstrap_and_no_noise(study, certain, life_of):
    process = SeasonalVAR(365).fit(study.history[study.history["unit"] == 0])
    sure = copy.copy(process)
    sure.bootstrap = lambda n, random_state: [process] * n
    life = life_of(certain, n_simulations=512)
    with_it = life.failure_cdf(18, environment=process).iloc[0]
    without = life.failure_cdf(18, environment=sure).iloc[0]
    # With nothing uncertain, all that is left is the common shift of the band.
    assert without["estimate"] in (without["lower"], without["upper"])
    assert np.ptp(with_it) > 4 * np.ptp(without)


def test_the_simulated_truth_is_in_the_band(study, life_of):
    table = life_of(environment=SeasonalVAR(365)).failure_cdf([12, 20, 30], level=0.99)
    truth = study.truth.failure_cdf(table.index)
    assert ((table["lower"] <= truth) & (truth <= table["upper"])).all()


def test_modes_match_direct_simulation(certain, life_of, assert_curve):
    draw, count = first_draw(certain), 100_000
    w = np.random.default_rng(0).multivariate_normal([0, 0], covariance(draw), count)
    rate = daily_rate(certain, draw["coef"], np.array([20, 25]))
    # The typical losses at age 6, so that the two compete.
    allowed = draw["alpha"] / (1 + (6 * rate) ** (-1 / draw["gamma"]))
    level = allowed / (draw["alpha"] * np.exp(w))
    odds = np.where(level < 1, level / np.abs(1 - level), np.inf)
    ages = odds ** draw["gamma"] / rate
    expected = [((ages.argmin(1) == j) & (ages.min(1) <= 6)).mean() for j in (0, 1)]
    life = life_of(certain, -allowed, environment=MILD, n_simulations=512)
    table = life.failure_modes([6, 2, 50])
    assert_curve(table)
    assert list(table) == ["y1", "y2"] and min(expected) > 0.05
    error = np.hypot(0.5 / np.sqrt(count), ERROR)
    np.testing.assert_allclose(table.loc[6], expected, atol=4 * error)


def test_never_is_not_the_same_as_beyond_the_horizon(certain, life_of):
    asymptote = -first_draw(certain)["alpha"][0]  # which half of the units pass
    life = life_of(certain, {"y1": asymptote}, n_simulations=512)
    table = life.failure_cdf(1e12)
    assert table["estimate"].iloc[0] == pytest.approx(0.5, abs=4 * ERROR)
    assert table.attrs["never_fails"] == pytest.approx(0.5, abs=4 * ERROR)
    assert np.isfinite(life.life_quantile([0.4, 0.6])["estimate"]).tolist() == [1, 0]

    life = life_of(certain, {"y1": asymptote}, environment=SeasonalVAR(365), horizon=20)
    with pytest.warns(HorizonWarning, match=r"probability 0\.4, a life is finite"):
        table = life.life_quantile([0.4, 0.6])
    assert table.loc[0.4].isna().all() and np.isinf(table.loc[0.6]).all()
    assert table.attrs["horizon"] == 20


def test_a_long_life_under_a_process_inverts_the_cdf(certain, life_of):
    threshold = {"y1": -0.995 * first_draw(certain)["alpha"][0]}
    life = life_of(certain, threshold, environment=SeasonalVAR(365), n_simulations=64)
    age = life.life_quantile(0.48)["estimate"].iloc[0]
    assert age > 96  # past the first look ahead
    below, above = life.failure_cdf([0.999 * age, 1.001 * age])["estimate"]
    assert below < 0.48 <= above


def test_a_process_from_another_site_is_never_refitted(study, life_of):
    warm = study.history.assign(x1=study.history["x1"] + 5)
    process = SeasonalVAR(365).fit(warm[["x2", "unit", "x1", "time"]])
    life = life_of(environment=process)
    again = clone(life).fit(study.data)
    frozen = life_of(environment=clone(FrozenEstimator(process)))
    there = life.failure_cdf(15)
    for other in (again, frozen):
        np.testing.assert_array_equal(other.environment_.mean_coef_, process.mean_coef_)
        pd.testing.assert_frame_equal(other.failure_cdf(15), there)
    unfitted = SeasonalVAR(365)
    here = life.failure_cdf(15, environment=unfitted)
    assert there["lower"].iloc[0] > here["upper"].iloc[0]
    assert not hasattr(unfitted, "covariates_")


def test_a_process_on_another_clock_needs_a_start(study, life_of):
    days = pd.to_timedelta(study.history["time"], unit="D")
    dated = study.history.assign(time=pd.Timestamp("1970-01-01") + days)
    life = life_of(environment=SeasonalVAR(365).fit(dated))
    with pytest.raises(ValueError, match="pass start="):
        life.failure_cdf(10)
    with pytest.raises(ValueError, match="start holds numbers"):
        life.failure_cdf(10, start=31)
    with pytest.warns(UserWarning, match="plain numbers"):
        table = life.failure_cdf(pd.Timedelta(days=10), start="1970-02-01")
    same = life.failure_cdf(10, environment=SeasonalVAR(365), start=31)
    pd.testing.assert_frame_equal(table, same)
    assert table.attrs["starts"] == ["1970-02-01"]


def test_schedules(study, certain, life_of):
    draw, life = first_draw(certain), life_of(certain, n_simulations=512)
    schedule = pd.DataFrame({"time": [20, 4], "x1": [30, 12], "x2": [25, 25]})
    low, high = daily_rate(certain, draw["coef"], np.array([[12, 25], [30, 25]]))
    for start, age, tau in [
        (None, 5.5, 4 * low + 1.5 * high),
        (3, 2.5, low + 1.5 * high),
    ]:
        table = life.failure_cdf(age, environment=schedule, start=start)
        expected = closed_form(draw, tau, study.thresholds)
        assert 0.05 < expected < 0.95
        assert table["estimate"].iloc[0] == pytest.approx(expected, abs=4 * ERROR)

    dates = pd.date_range("2030-01-01", periods=3)
    with pytest.warns(HorizonWarning, match="continued at its average rate"):
        short = life.failure_cdf(6, environment=pd.DataFrame({"time": dates, **MILD}))
    pd.testing.assert_frame_equal(short, life.failure_cdf(6, environment=MILD))


def test_a_shared_site_can_start_on_any_day(study, model, life_of):
    site = study.history.query("unit == 0").drop(columns="unit")
    moved = copy.deepcopy(model).set_params(cumulativebsplineexposure__history=site)
    life = life_of(moved)
    later = site.assign(time=site["time"] - 100).query("time > 0")
    pd.testing.assert_frame_equal(
        life.life_quantile(0.5, start=100), life.life_quantile(0.5, environment=later)
    )
    with pytest.raises(ValueError, match="needs another environment"):
        life_of().failure_cdf(5, start=100)


def test_splines_warn_far_outside_their_data(study, life_of):
    hot = study.history.assign(x1=study.history["x1"] + 60)
    for environment in ({"x1": 90, "x2": 25}, hot, SeasonalVAR(365).fit(hot)):
        with pytest.warns(ExtrapolationWarning, match="'x1' is outside.*stress law"):
            life_of().failure_cdf(5, environment=environment)


def test_use_conditions_and_the_effect_of_a_new_batch(oven, life_of):
    X, _, fitted = oven
    truth = 1e3 * np.exp(0.9 / 8.617333e-5 * (1 / 313.15 - 1 / 448.15))
    table = life_of(fitted, 1.0, X).life_quantile(
        0.5, environment={"celsius": 40}, level=0.99
    )
    assert truth > 10_000 * X["time"].max()
    assert table["lower"].iloc[0] < truth < table["upper"].iloc[0] < 10 * truth

    one = copy.deepcopy(fitted)
    one[-1].posterior_ = {k: v[:1, :1] for k, v in fitted[-1].posterior_.items()}
    draw = first_draw(one)
    spread = np.hypot(draw["unit_sd"], draw["batch_sd"])[0]
    assert spread > 1.2 * draw["unit_sd"][0]
    life = life_of(one, 1.0, X, environment={"celsius": 40}, n_simulations=512)
    median = life.life_quantile(0.5)["estimate"].iloc[0]
    found = life.failure_cdf(median * np.exp([-spread, spread]))["estimate"]
    np.testing.assert_allclose(found, stats.norm.cdf([-1, 1]), atol=6 * ERROR)


def test_the_last_step_goes_on_at_average_rates(study, certain, life_of):
    draw, rows = first_draw(certain), certain[0].transform(study.data)
    last = life_of(certain[-1], X=rows, n_simulations=512)
    tau = rows.query("time == 300").iloc[:, 2:].to_numpy() @ draw["coef"].T * 3 / 300
    expected = closed_form(draw, tau, study.thresholds).mean()
    assert last.failure_cdf(3)["estimate"].iloc[0] == pytest.approx(
        expected, abs=4 * ERROR
    )
    assert make_pipeline(certain[0], last).score(study.data, study.target) > -0.05
    for asked in ({"environment": MILD}, {"start": 3}):
        with pytest.raises(ValueError, match=r"FailureTimeEstimator\(make_pipeline"):
            last.failure_cdf(3, **asked)


@settings(max_examples=8)
@given(
    times=st.lists(st.floats(0, 80), min_size=1, max_size=6),
    threshold=st.floats(-0.4, -0.01),
    environment=st.sampled_from([None, MILD, BlockBootstrap(None)]),
)
def test_any_curve_is_a_cdf(life_of, assert_curve, times, threshold, environment):
    life = life_of(thresholds=threshold, environment=environment, n_simulations=16)
    table = life.failure_cdf([0, *times])
    assert_curve(table)
    assert table.index.tolist() == [0, *times] and not table.iloc[0].any()
