"""Slips in the readings are named, and real readings are left in peace."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from benchmarks.quick_fit import SET_ASIDE, SETS
from skdegrade import AutoPathRegressor, FailureTimeEstimator
from skdegrade import CumulativeBSplineExposure as Exposure
from skdegrade._draws import Logbook
from skdegrade.exceptions import DataWarning, ModelWarning, listening
from skdegrade.regression import read_new_rows, shows_trend
from skdegrade.regression._inputs import Ids
from skdegrade.regression._slips import find_slips
from tests.regression.simulate import linear

X = pd.DataFrame({"unit": np.repeat(range(10), 11), "time": [*range(0, 501, 50)] * 10})


def loss(seed=0, noise=0.2):
    """About 10 by the end."""
    rng = np.random.default_rng(seed)
    rate = 0.02 * rng.lognormal(0, 0.15, 10)
    return (rate[X["unit"]] * X["time"] + rng.normal(0, noise, 110)).rename("y")


def slips(table, y, censored=None):
    rows = read_new_rows(Ids("unit", "time", "batch"), table)
    sides = None if censored is None else np.asarray(censored)[:, None]
    readings = Logbook.of(rows, np.asarray(y, float)[:, None], sides).sorted()
    return find_slips(readings, ["y"], rows.labels)


def quick(**options):
    return linear(inference="laplace", **options)


def life(regressor, threshold, **options):
    model = make_pipeline(Exposure(), regressor)
    return FailureTimeEstimator(model, threshold, random_state=0, **options)


@given(st.integers(0, 109), st.sampled_from([0, 0.1, 10, -1]), st.integers(0, 99))
def test_one_wrong_value_is_named_wherever_it_is(row, factor, seed):
    y = 100 - loss(seed)
    assert not slips(X, y)
    y[row] *= factor
    (found,) = slips(X, y)
    unit, time = X.iloc[row]
    assert f": {y[row]:g} at age {time} in unit {unit}. " in found.message


@pytest.mark.parametrize("rows", [[17, 48, 93], [17, 18], [7, 8, 9, 10]])
@pytest.mark.parametrize("columns", [["unit", "time"], ["time"]])
def test_zeros_are_named_in_runs_and_among_specimens(rows, columns):
    (found,) = slips(X[columns], (100 - loss()).mask(X.index.isin(rows), 0))
    assert found.message.count("0 at age") == len(rows)


def test_a_zero_within_the_range_of_a_rising_path_is_named():
    (found,) = slips(X, loss().mask(X.index == 19, 0))
    assert "0 at age 400 in unit 1" in found.message


@pytest.mark.parametrize("rows", [[19, 20, 21], range(10, 110, 11)])
def test_a_rising_path_that_ends_in_zeros_is_named(rows):
    (found,) = slips(X, loss().mask(X.index.isin(rows), 0))
    assert "0 at age 500 in unit 1" in found.message


@pytest.mark.parametrize("value", [9, 900])
def test_with_two_readings_a_unit_the_other_units_tell(value):
    ends = X["time"] % 500 == 0
    assert not slips(X[ends], (100 - loss())[ends])
    (found,) = slips(X[ends], (100 - loss()).mask(X.index == 21, value)[ends])
    assert f": {value} at age 500 in unit 1. " in found.message


def test_a_pattern_that_one_reading_makes_is_put_down_to_it():
    with pytest.warns(ModelWarning, match="one reading is astray: 75 in unit 1. Check"):
        quick(initial=100).fit(X, (100 - loss()).mask(X.index == 21, 75))


def test_a_knee_is_no_stray():
    assert not slips(X, 100 - loss() - 8 * (X["time"] == 500) * (X["unit"] == 3))


@pytest.mark.parametrize(
    "regressor",
    [
        quick(initial="fit"),
        AutoPathRegressor(candidates=[{"path": "linear"}], n_jobs=1),
    ],
)
def test_a_fit_names_the_slip_and_blames_no_option(regressor):
    y = (100 - loss()).mask(X.index.isin([17, 48, 93]), 0)
    with listening(quiet=True) as heard:
        regressor.set_params(random_state=0).fit(X, y)
    assert heard[0].code == "stray_reading"
    assert "residual_pattern" not in [finding.code for finding in heard]
    assert heard[0] in regressor.diagnostics_["findings"]


def test_whole_percent_is_named_unless_it_is_fine_or_noise_hides_it():
    (found,) = slips(X, np.floor(0.4 * loss(noise=0)))
    assert (found.code, "steps of 1," in found.message) == ("coarse_readings", True)
    assert not slips(X, np.floor(5 * loss(noise=0)))
    assert not slips(X, np.round(0.4 * loss(noise=3)))


def test_the_remedy_for_whole_percent_gives_the_true_lives():
    table = pd.DataFrame(
        {"unit": np.arange(200) // 25, "time": [*range(0, 361, 15)] * 8}
    )
    rate = 0.01 * np.random.default_rng(0).lognormal(0, 0.2, 8)
    y = np.floor(rate[table["unit"]] * table["time"])
    estimator = life(quick(initial="fit", autocorrelation="ar1"), 100)
    with pytest.warns(DataWarning, match="rounded to steps of 1"):
        left = estimator.fit(table, y).remaining_life(table)
    true = 100 / rate - 360
    assert ((left["lower"] < true) & (true < left["upper"])).sum() >= 6


@pytest.mark.parametrize("side", [1, -1])
def test_a_flag_on_the_wrong_side_is_named(side):
    y = side * loss().clip(lower=3)
    at_limit = (y == 3 * side).to_numpy()
    assert not slips(X, y, -side * at_limit)
    (found,) = slips(X, y, side * at_limit)
    assert found.message.endswith(f"give censored={-side} there.")


def test_an_update_names_a_flag_on_the_wrong_side():
    y = loss().clip(lower=3)
    model = quick().fit(X, y, censored=-1 * (y == 3))
    new = pd.DataFrame({"unit": "new", "time": [100, 150]})
    with listening(quiet=True) as heard:
        model.update(new, [3.0, 3.0], censored=[True, True])
    assert "censored_side" in [finding.code for finding in heard]


@pytest.mark.parametrize("name", sorted({*SETS, *SET_ASIDE} - {"nist_coating"}))
def test_real_data_have_no_slips(real_data, name):
    table, own = (
        pd.read_csv(next(real_data.glob(f"{name}.csv*"))),
        (SETS | SET_ASIDE)[name],
    )
    unit = "unit" if "unit" in table else None
    inputs = table[[c for c in (unit, "time", *(own.laws or ())) if c]]
    exposures = Exposure(unit=unit, laws=own.laws).fit_transform(inputs)
    for column in np.atleast_1d(own.column):
        assert not slips(exposures, table[column], table.get("right_censored"))


def flat(seed):
    return pd.Series(50 + np.random.default_rng(seed).normal(0, 1, 110), name="y")


def test_noise_seldom_shows_a_trend_and_damage_does():
    rows = read_new_rows(Ids("unit", "time", "batch"), X)

    def shows(y):
        return shows_trend(Logbook.of(rows, y.to_numpy()[:, None]), 0)

    assert sum(shows(flat(seed)) for seed in range(100)) <= 2
    assert shows(flat(0) + loss())


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
@pytest.mark.parametrize("threshold", [45, 55])
def test_with_no_trend_the_threshold_gives_the_direction(threshold):
    auto = AutoPathRegressor(candidates=[{"path": "linear"}], random_effects=None)
    auto.set_params(n_jobs=1, random_state=0)
    search = life(quick(initial="fit"), threshold)
    grid = {"bayesiangeneralpathregressor__noise": ["normal"]}
    folds = list(GroupKFold(2).split(X, groups=X["unit"]))
    search.set_params(estimator=GridSearchCV(search.estimator, grid, cv=folds))
    for estimator in (life(auto, threshold), search):
        assert estimator.fit(X, flat(0)).failure_cdf(500)["estimate"].item() < 0.01
    assert auto.direction == "auto"


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
def test_a_trend_a_direction_or_a_frozen_model_is_not_overruled():
    rising = make_pipeline(Exposure(), quick(initial="fit", direction="increasing"))
    frozen = FrozenEstimator(rising.fit(X, flat(0)))
    for model, y in [(rising, flat(0)), (frozen, flat(0)), (None, flat(0) + loss())]:
        estimator = life(quick(initial="fit"), 45)
        with pytest.raises(ValueError, match="wrong side"):
            estimator.set_params(estimator=model or estimator.estimator).fit(X, y)


RNG = np.random.default_rng(1)
WALK = pd.Series(RNG.normal(0, 0.5, 110)).groupby(X["unit"]).cumsum()


@pytest.mark.parametrize(
    ("y", "options", "remedy"),
    [
        (loss(noise=0.05).abs() ** 0.5, {}, "path='flexible'"),
        (loss() + np.resize([0.5, -0.5], 11)[X["time"] // 50], {}, "shared_noise=True"),
        (
            loss(noise=0.02) + WALK,
            {},
            "process='wiener' or, if they return, autocorrelation='ar1'",
        ),
        (loss(noise=0.02) + WALK, {"noise": "student"}, "autocorrelation='ar1'"),
        (loss(), {"random_effects": None}, "random_effects='amplitude'"),
    ],
)
def test_residuals_get_one_remedy_that_applies(y, options, remedy):
    with pytest.warns(ModelWarning, match="The residuals") as caught:
        quick(**options).fit(X, y)
    advice = str(caught[0].message).split("The likeliest cause")[1]
    assert advice.endswith(f"ry {remedy}.")
    assert advice.count("=") == remedy.count("=")
