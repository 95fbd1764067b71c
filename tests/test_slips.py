"""Easy slips give the right answer, a warning or an error, never a quiet wrong one."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skdegrade import CumulativeBSplineExposure as Exposure
from skdegrade import FailureTimeEstimator, SeasonalVAR, plot
from skdegrade.exceptions import DataWarning, ExtrapolationWarning
from skdegrade.inspection import stress_laws
from tests.regression.simulate import design, linear

RNG = np.random.default_rng(0)
X = design(9, 5).assign(celsius=np.repeat([60.0, 80, 100] * 3, 5))
RATES = 0.1 * np.exp(0.03 * (X["celsius"] - 80)) * RNG.lognormal(0, 0.15, 9)[X["unit"]]
Y = (RATES * X["time"] + RNG.normal(0, 0.01, 45)).rename("wear")
IDS = X[["unit", "time"]]


def model(exposure=None, **options):
    exposure = {"laws": {"celsius": "arrhenius"}, **(exposure or {})}
    return make_pipeline(Exposure(**exposure), linear(inference="laplace", **options))


def life(estimator):
    return FailureTimeEstimator(estimator, 3.0, n_simulations=64, random_state=0)


@pytest.fixture(scope="module")
def fitted():
    return life(model()).fit(X, Y)


@pytest.mark.parametrize("role", ["unit", "time", "batch"])
def test_a_column_may_be_named_on_both_steps(role):
    table = X.assign(batch=X["unit"] // 3)
    clean = model({"batch": "batch"}).fit(table, Y)
    renamed = table.rename(columns={role: "own"})
    both = model({"batch": "batch", role: "own"}, **{role: "own"}).fit(renamed, Y)
    assert both[-1].batches_ == [0, 1, 2]
    assert_array_equal(both.predict(renamed), clean.predict(table))


def test_a_column_that_a_saved_fit_took_as_an_exposure_stays_one():
    table = IDS.assign(cycles=X["time"] ** 2)
    regressor = linear(inference="laplace", time=None).fit(table, Y)
    before = regressor.predict(table)
    assert_array_equal(regressor.set_params(time="absent").predict(table), before)


def test_a_batch_column_that_never_reaches_the_regressor():
    with pytest.warns(DataWarning, match="batch='lot' has no effect"):
        model(batch="lot").fit(X.assign(lot="a"), Y)


def test_a_pipeline_whose_refit_failed_in_its_last_step():
    pipeline = model({"laws": None, "n_basis": 4}).fit(X, Y)
    before, broken = pipeline.predict(X), Y.mask(Y.index == 3, np.inf)
    with pytest.raises(ValueError, match="finite"):
        pipeline.fit(X, broken)
    assert_array_equal(pipeline.predict(X), before)
    with pytest.raises(ValueError, match="finite"):
        pipeline.fit(X.replace({"celsius": {100: 140}}), broken)
    with pytest.warns(DataWarning, match="other knots"):
        pipeline.predict(X)


def test_editing_the_history_leaves_fitted_lives_alone():
    history = X.copy()
    estimator = life(model({"history": history})).fit(IDS, Y)
    before = estimator.predict(IDS)
    history["celsius"] += 20
    assert_array_equal(estimator.predict(IDS), before)


def test_a_frozen_model_is_not_copied(fitted):
    frozen = FrozenEstimator(fitted.estimator_)
    assert life(frozen).fit(X).estimator_ is frozen


def test_another_unit_under_a_fitted_id(fitted):
    assert len(fitted.remaining_life(X, Y)) == 9
    with pytest.warns(DataWarning, match="Unit 3 was in the fit, and its readings"):
        fitted.remaining_life(X, Y.mask(X["unit"] == 3, 3 * Y))


def test_another_quantity_as_the_only_characteristic(fitted):
    expected = fitted.estimator_.score(X, Y.to_numpy())
    with pytest.warns(DataWarning, match="'gloss'.*the fit's 'wear'"):
        assert fitted.estimator_.score(X, Y.rename("gloss")) == expected


def test_masked_readings_are_missing():
    hidden = Y.index == 7
    masked = np.ma.array(Y.mask(hidden, 50.0).to_numpy(), mask=hidden)
    expected = model().fit(X, Y.mask(hidden)).predict(X)
    for y in (masked, masked[:, None]):
        assert_array_equal(model().fit(X, y).predict(X).ravel(), expected)


def test_polars_output_does_not_hide_a_mismatched_index():
    exposure = Exposure().set_output(transform="polars").fit(X, Y)
    with pytest.warns(DataWarning, match="index of y is not that of X"):
        exposure.fit(X[::-1], Y)


@pytest.mark.parametrize("history", [None, X])
def test_conditions_that_lead_to_no_reading(history):
    Exposure(history).fit(X, Y.where(X["time"] < 3))
    y = Y.to_frame().assign(gloss=Y.where(X["celsius"] < 100))
    with pytest.warns(DataWarning, match="'gloss'.*'celsius' well outside 60 to 80"):
        Exposure(history).fit(X, y)


def staggered(heading):
    """Two loggers whose times never collide."""
    times = np.append(np.arange(40), np.arange(40) + 0.5) + 1
    celsius = RNG.normal(20, 3, 80)
    return pd.DataFrame(
        {heading: np.repeat(["a", "b"], 40), "time": times, "celsius": celsius}
    )


def test_ids_under_another_heading_in_a_history():
    readings = pd.DataFrame({"unit": ["a", "b"], "time": 40})
    for heading in ("Unit", "unit "):
        log = staggered(heading)
        expected = Exposure(log.rename(columns={heading: "unit"})).fit_transform(
            readings
        )
        assert Exposure(log).fit_transform(readings).equals(expected)
    with pytest.raises(ValueError, match="'Unit' looks like their ids"):
        Exposure(staggered("Unit").assign(UNIT="K")).fit(readings)
    with pytest.warns(DataWarning, match="'specimen' looks like their ids"):
        Exposure(staggered("specimen")).fit(readings)
    with pytest.warns(DataWarning, match="'Unit' looks like their ids"):
        Exposure(staggered("Unit")).fit(readings.assign(unit=["c", "d"]))
    Exposure(staggered("sensor")).fit(readings.assign(unit=["c", "d"]))


def test_ids_under_another_heading_in_weather_and_schedules(fitted):
    log = staggered("Unit")
    assert SeasonalVAR(period=10).fit(log).step_ == 1
    expected = fitted.failure_cdf(5, environment=log.rename(columns=str.lower))
    assert fitted.failure_cdf(5, environment=log).equals(expected)
    with pytest.warns(DataWarning, match="environment has no column 'unit'"):
        fitted.failure_cdf(5, environment=log.assign(UNIT="K"))


def test_conditions_in_x_beside_a_history():
    exposure = Exposure(X).fit(IDS)
    with pytest.warns(DataWarning, match="X has 'celsius'.*not used"):
        assert_allclose(exposure.transform(X), exposure.transform(IDS))
    with pytest.raises(
        ValueError, match="'volts' of X is missing or changes within unit"
    ):
        Exposure(X, covariates=["celsius", "volts"]).fit(IDS.assign(volts=IDS["time"]))


def test_columns_that_are_no_covariates():
    with pytest.warns(DataWarning, match="set batch='batch'"):
        Exposure().fit(X.assign(batch=X["unit"] // 3))
    assert Exposure().fit(X.reset_index().reset_index()).covariates_ == ["celsius"]
    uv_index = X.assign(index=X["unit"] % 4)
    assert Exposure().fit(uv_index).covariates_ == ["celsius", "index"]


@pytest.mark.parametrize("kind", [int, str])
def test_dates_without_separators(kind):
    with pytest.warns(DataWarning, match="looks like dates, such as 20240201"):
        Exposure().fit(IDS.assign(time=(20240200 + X["time"]).astype(int).astype(kind)))
    Exposure().fit(IDS.assign(time=20_000_000 + 1000 * X["time"]))


@pytest.mark.parametrize("code", [6999, 9.9e37, np.float32(9.96921e36)])
def test_a_meters_overload_code(code):
    with pytest.warns(DataWarning, match="logger's code"):
        Exposure().fit(X.assign(celsius=X["celsius"].mask(X.index == 4, code)))


def test_a_column_named_by_a_number():
    exposure = Exposure(laws={340: "power"}).fit(X.rename(columns={"celsius": 340}))
    assert list(exposure.laws_) == ["340"]


@pytest.mark.parametrize(
    ("options", "table", "remedy"),
    [
        ({"unit": ["a", "b"]}, X, "join them into one"),
        ({}, IDS.assign(time="36:00:00"), "to_timedelta"),
        ({}, X[["unit"]].set_axis(pd.date_range("2024", periods=45)), "rename_axis"),
        ({}, IDS.assign(time="2024-03-01 10:00 CET"), r"\. Correct the value"),
    ],
)
def test_an_error_has_the_right_remedy(options, table, remedy):
    with pytest.raises((TypeError, ValueError), match=remedy):
        Exposure(**options).fit(table)


@pytest.mark.parametrize("text", ["<1.5", "> 200", "≤0,2", "<LOQ", "n.d.", "200+"])
def test_a_censored_reading_as_text(text):
    remedy = "position 3 .*give the number in y and pass censored= to fit"
    with pytest.raises(ValueError, match=remedy):
        model().fit(X, Y.astype(object).mask(Y.index == 3, text))


@pytest.mark.filterwarnings("ignore:The residuals")  # one path for units that differ
def test_rows_with_no_ids_give_lives():
    table = pd.concat([X[:1].assign(time=0.0, celsius=np.nan), X], ignore_index=True)
    y, rows = np.append(0, Y), table.drop(columns="unit")
    estimator = life(model({"unit": None}, random_effects=None)).fit(rows, y)
    median = estimator.life_quantile(0.5, environment={"celsius": 80})["estimate"]
    assert median.item() == pytest.approx(30, rel=0.2)
    assert_allclose(estimator.predict(rows)[rows["celsius"] == 80], median.item(), 0.02)
    assert len(estimator.remaining_life(rows, y)) == len(rows)
    # Ids that the regressor is told to ignore do not become an exposure.
    ignoring = model(unit=None, random_effects=None).fit(table, y)
    assert ignoring[-1].exposure_names_ == estimator.estimator_[-1].exposure_names_
    renumbered = table.assign(unit=table["unit"] + 100)
    assert_array_equal(ignoring.predict(renumbered), ignoring.predict(table))


def median_life(estimator, environment, **options):
    table = estimator.life_quantile(0.5, environment=environment, **options)
    return table["estimate"].item()


def test_a_fit_in_kelvin_is_the_fit_in_celsius(fitted):
    table = IDS.assign(kelvin=X["celsius"] + 273.15)
    other = life(model({"laws": {"kelvin": "arrhenius_kelvin"}})).fit(table, Y)
    columns = ["parameter", "estimate"]
    pd.testing.assert_frame_equal(
        *(stress_laws(m)[columns] for m in (other, fitted)), rtol=1e-3
    )
    expected = median_life(fitted, {"celsius": 25})
    assert median_life(other, {"kelvin": 298.15}) == pytest.approx(expected, rel=1e-3)
    ax = plot.life_stress(other, values=[300, 400], ax=Figure().subplots())
    scale = ax.xaxis.get_transform()
    places = scale.transform(np.array([200.0, 300, 600]))
    assert places[1] == pytest.approx(places[[0, 2]].mean())  # as their reciprocals
    assert_allclose(scale.inverted().transform(places), [200, 300, 600])


def test_every_question_checks_the_scale_of_its_conditions(fitted):
    schedule = pd.DataFrame({"time": [100], "celsius": [298]})
    for ask in [
        lambda: fitted.life_quantile(0.5, environment={"celsius": 298}),
        lambda: fitted.failure_cdf(5, environment=schedule),
        lambda: fitted.remaining_life(X, environment=schedule),
        lambda: fitted.predict(X.assign(celsius=298)),
        lambda: fitted.estimator_.predict(X.assign(celsius=298)),
    ]:
        with pytest.warns(ExtrapolationWarning, match="test's 60 to 100"):
            ask()


def test_durations_for_a_model_of_plain_numbers(fitted):
    day = pd.Timedelta(days=1)
    schedule = pd.DataFrame({"time": [1000], "celsius": [80]})
    for ask in [
        lambda: fitted.failure_cdf(day),
        lambda: fitted.failure_modes([day]),
        lambda: fitted.predict_failure_probability(X.assign(time=X["time"] * day)),
        lambda: fitted.failure_cdf(5, environment=schedule.assign(time=1000 * day)),
        lambda: fitted.failure_cdf(5, environment=schedule, start=day),
    ]:
        with pytest.warns(DataWarning, match="durations.*plain numbers"):
            ask()


def test_a_schedule_of_change_points(fitted):
    plan = pd.DataFrame({"time": [0, 20, 1000], "celsius": [40, 100, 100]})
    with pytest.warns(DataWarning, match="first record of environment, at time 0"):
        median_life(fitted, plan)
    expected = median_life(fitted, plan[1:].assign(celsius=[40, 100]))
    history = X.groupby("unit", as_index=False).first().assign(time=0)
    starting = life(model({"history": history, "records": "starting"})).fit(IDS, Y)
    dated = plan.assign(time=pd.Timestamp("2024") + pd.to_timedelta(plan["time"], "D"))
    for schedule in (plan, plan[:2], dated):
        assert median_life(starting, schedule) == pytest.approx(expected, rel=1e-5)
    hot = median_life(fitted, {"celsius": 100})
    assert median_life(starting, plan[:2], start=500) == pytest.approx(hot, rel=1e-5)
    assert_allclose(starting.predict(IDS), fitted.predict(X), rtol=1e-5)
    # A plan holds up to the last reading, and only then does the environment begin.
    cool = {"environment": {"celsius": 40}}
    left = starting.remaining_life(IDS, **cool), fitted.remaining_life(X, **cool)
    assert_allclose(left[0]["estimate"], left[1]["estimate"], rtol=1e-4)


def test_darkness_under_a_power_law_only_delays_failure():
    table = IDS.assign(light=X["celsius"])
    estimator = life(model({"laws": {"light": "power"}})).fit(table, Y)
    steady = median_life(estimator, {"light": 80})
    night = pd.DataFrame({"time": [7, 1000], "light": [0, 80]})
    assert median_life(estimator, night) == pytest.approx(steady + 7)
    assert median_life(estimator, {"light": 0}) == np.inf
    assert not estimator.estimator_.predict(table.assign(light=0)).any()


def test_the_regressor_matches_headings_and_knows_a_misread_file():
    regressor = linear(inference="laplace")
    expected = regressor.fit(IDS, Y).predict(IDS)
    shouted = IDS.rename(columns=str.upper)
    assert_array_equal(regressor.fit(shouted, Y).predict(shouted), expected)
    with pytest.raises(ValueError, match="sep=';'"):
        regressor.fit(pd.DataFrame({"unit;time": ["1;2"] * len(Y)}), Y)


def test_a_running_count_is_named_and_its_remedy_gives_the_life():
    table = design(12, 12).assign(time=lambda t: 30 * t["time"])
    per_day = np.array([0.5, 1, 2, 4])[table["unit"] % 4]
    loss = (0.01 + 0.008 * per_day) * table["time"]
    y = loss * RNG.lognormal(0, 0.05, 12)[table["unit"]] + RNG.normal(0, 0.15, 144)
    counted = table.assign(cycles=per_day * table["time"])
    for history in (None, counted):
        with pytest.warns(DataWarning, match="'cycles' only grows.*n_basis=2"):
            Exposure(history, laws={"cycles": "power"}).fit(counted)
    ramp = counted.rename(columns={"cycles": "volts"})
    with pytest.warns(DataWarning, match="'volts' only grows"):
        Exposure().fit(ramp)
    Exposure(covariates=["volts"]).fit(ramp)

    clocks = life(model({"laws": None, "n_basis": 2, "degree": 1}))
    clocks.estimator[-1].set_params(inference="nuts")
    clocks.set_params(thresholds=20).fit(table.assign(per_day=per_day), y)
    assert median_life(clocks, {"per_day": 0.5}) == pytest.approx(20 / 0.014, rel=0.1)
