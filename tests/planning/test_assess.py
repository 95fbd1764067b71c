from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from scipy import stats
from sklearn.base import clone

from benchmarks.planning import study
from skdegrade._draws import Integral, Logbook
from skdegrade.exceptions import DataWarning, listening
from skdegrade.planning import assess_plan, precision_table, simulate_test
from skdegrade.planning._target import Target

slow = partial(pytest.param, marks=pytest.mark.slow)
small = pytest.mark.filterwarnings("ignore:The plan has .* units for")


def stress(celsius):
    return -1 / (8.617333e-5 * (np.asarray(celsius, float) + 273.15))


def regression_variance(celsius):
    """That of a straight line's height at 25 °C, per unit of the scatter's."""
    u = stress(celsius)
    return 1 / len(u) + (stress(25) - u.mean()) ** 2 / (len(u) * u.var())


@small
@settings(max_examples=12)
@given(
    st.lists(st.integers(40, 75), min_size=2, max_size=12).map(lambda x: [45, 70, *x]),
    st.sampled_from([1e-5, 0.01, 0.1, 0.5, 0.9]),
)
def test_lognormal_slopes_match_the_closed_form(slopes, rows, celsius, p):
    n, z = len(celsius), stats.norm.ppf(p)
    found = assess_plan(slopes, rows(n, celsius=celsius), p)
    sd = 0.3 * np.sqrt(regression_variance(celsius) + z**2 / (2 * n))
    assert found["log_sd"] == pytest.approx(sd, rel=0.003)
    assert found["factor"] == pytest.approx(np.exp(1.96 * sd), rel=0.005)
    medians = 25 * np.exp(0.7 * (stress(50) - stress([25, *celsius])))
    assert found["life"] == pytest.approx(medians[0] * np.exp(0.3 * z), rel=0.005)
    crossing = stats.norm.cdf(np.log(16 / medians[1:]) / 0.3).mean()
    assert found["share_crossing"] == pytest.approx(crossing, abs=0.003)


def test_the_chance_of_demonstrating_is_the_power_of_a_z_test(slopes, rows):
    found = assess_plan(slopes, rows(30))
    for margin, level, chance in [(0, 0.95, 0.05), (1.2816 + 0.8416, 0.9, 0.8)]:
        age = found["life"] * np.exp(-margin * found["log_sd"])
        asked = assess_plan(slopes, rows(30), requirement=age, level=level)
        assert asked["probability_demonstrated"] == pytest.approx(chance, abs=1e-3)


def test_bond_b_as_it_was_run_has_the_published_error(bond, bond_rows):
    found = assess_plan(bond, bond_rows, 0.01)
    assert found["life"] == pytest.approx(756, rel=0.01)
    assert found["life"] * found["log_sd"] == pytest.approx(348, rel=0.01)


def test_batches_count_once_each(stated, rows):
    X = rows(36).assign(lot=lambda X: X["unit"] // 9)  # each lot in every oven
    life = stated({"unit_sd": 0.3, "batch_sd": 0.4, "sigma": 1e-4}, X, batch="lot")
    variance = 0.3**2 * regression_variance([50, 60, 70] * 12) + 0.4**2 / 4
    assert assess_plan(life, X, 0.5)["log_sd"] == pytest.approx(
        variance**0.5, rel=0.005
    )
    with pytest.raises(ValueError, match=r"cannot fix the life.*'batch_sd'"):
        assess_plan(life, X.assign(lot=1), 0.1)


@pytest.mark.parametrize(
    ("options", "values", "variance"),
    [
        ({"noise": "student"}, {"dof": 4}, 0.5**2 * 7 / 5 / 20),
        ({"shared_noise": True}, {"shared_sd": 0.2}, 0.5**2 / 20 + 0.2**2),
    ],
)
def test_two_ovens_of_specimens_match_the_closed_form(
    stated, rows, options, values, variance
):
    """`variance` is that of an oven's estimated level."""
    X = rows(40, [16], [50, 70])
    life = stated({"sigma": 0.5} | values, destructive=True, **options)
    levels = 3.2 * np.exp(0.7 * (stress([50, 70]) - stress(50)))
    weight = (stress(70) - stress(25)) / (stress(70) - stress(50))
    sd = np.sqrt(variance * np.sum(([weight, 1 - weight] / levels) ** 2))
    assert assess_plan(life, X, 0.5)["log_sd"] == pytest.approx(sd, rel=0.005)


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ({"process": "wiener"}, {"process_variance": 0.2}),
        slow({"process": "inverse_gaussian"}, {"process_variance": 0.2}),
        slow({"autocorrelation": "ar1"}, {"correlation_time": 5}),
        slow({"noise": "proportional"}, {"noise_share": 0.15}),
        slow({"noise": "student"}, {"dof": 4}),
    ],
)
def test_the_sd_matches_the_curvature_of_the_full_likelihood(
    stated, rows, options, values
):
    life, X = stated({"unit_sd": 0.25, "sigma": 0.4} | values, **options), rows(900)
    target, y = Target.of(life, 0.1), simulate_test(life, X, random_state=0)
    truth, step = target.values, 0.02
    readings = Logbook.of(truth.rows(X), y.to_numpy()).sorted()
    integral = Integral(truth.draws, readings)
    integral.order = 3

    def log_likelihood(*moves):
        own = truth
        for k, size in moves:
            own = replace(own, source=own._moved(*truth.unknowns[k], size).source)
        return integral.log_likelihood(own.draws)[0]

    curvature = np.zeros((len(truth.unknowns),) * 2)
    for a, b in combinations_with_replacement(range(len(curvature)), 2):
        corners = [
            i * j * log_likelihood((a, i * step), (b, j * step))
            for i in (-1, 1)
            for j in (-1, 1)
        ]
        curvature[a, b] = curvature[b, a] = -sum(corners) / (2 * step) ** 2
    observed = target.variances(curvature[None])[0] ** 0.5
    assert assess_plan(life, X)["log_sd"] == pytest.approx(observed, rel=0.08)


def test_a_pilot_is_averaged_over_and_its_units_are_new(bond, bond_rows):
    y = simulate_test(bond, bond_rows, random_state=0)
    pilot = clone(bond).fit(bond_rows, y)
    life = pilot.life_quantile(0.1).iloc[0]
    found = assess_plan(pilot, bond_rows, requirement=life["estimate"])
    assert found["life"] == pytest.approx(life["estimate"], rel=0.05)
    posterior_sd = np.log(life["upper"] / life["lower"]) / 3.92
    assert found["log_sd"] == pytest.approx(posterior_sd, rel=0.15)
    # With no doubt the chance would be 5%; with as much as the test's, 12%.
    assert found["probability_demonstrated"] == pytest.approx(0.12, abs=0.03)


@small
def test_a_history_plans_a_test_as_columns_do_and_may_step(slopes, rows):
    X = rows(6)
    history = X[X["time"] == 16]
    found = assess_plan(slopes, X[["unit", "time"]], history=history)
    pd.testing.assert_series_equal(found, assess_plan(slopes, X))
    # Exact readings before and after a step give the law, so only the slopes scatter.
    steps = pd.DataFrame({"time": [6, 16], "celsius": [50, 70]})
    found = assess_plan(slopes, X[["unit", "time"]], 0.5, history=steps)
    assert found["log_sd"] == pytest.approx(0.3 / 6**0.5, rel=0.005)


def test_the_table_agrees_with_the_larger_and_longer_tests(bond, bond_rows):
    table = precision_table(bond, bond_rows, n_units=[88, 264], lengths=[1e-6, 16, 40])
    larger = pd.concat([bond_rows] * 3).assign(time=lambda X: 2.5 * X["time"])
    assert table.loc[88, 16] == pytest.approx(assess_plan(bond, bond_rows)["factor"])
    assert table.loc[264, 40] == pytest.approx(assess_plan(bond, larger)["factor"])
    assert table[1e-6].isna().all()


def test_refits_give_their_own_answer(bond, bond_rows):
    asked = {"n_refits": 2, "random_state": 0, "requirement": 10}
    found = assess_plan(bond, bond_rows, **asked)
    assert found["probability_demonstrated"] == 1
    assert found["log_sd"] != assess_plan(bond, bond_rows)["log_sd"]


@pytest.mark.slow
def test_refits_over_dask_spread_as_predicted():
    distributed = pytest.importorskip("distributed")
    life, X = study("destructive", 90)
    local = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(**local), parallel_config("dask"):
        found = assess_plan(life, X, n_refits=60, n_jobs=2, random_state=0)
        few = assess_plan(life, X, n_refits=2, n_jobs=2, random_state=0)
    assert few.equals(assess_plan(life, X, n_refits=2, random_state=0))
    # Three standard errors of an SD from 60 values.
    assert found["log_sd"] == pytest.approx(assess_plan(life, X)["log_sd"], rel=0.28)
    assert found["coverage"] > 0.85


def test_a_plan_that_cannot_fix_the_life_says_why(slopes, stated, rows):
    with pytest.raises(ValueError, match=r"cannot fix the life.*'law'.*two levels"):
        assess_plan(slopes, rows(500, celsius=[60]))
    with pytest.raises(ValueError, match=r"cannot fix the life.*'law'"):
        precision_table(slopes, rows(500, celsius=[60]))
    curved = stated({"gamma": 0.7, "unit_sd": 0.3, "sigma": 0.1}, path="power")
    with pytest.raises(ValueError, match=r"cannot fix the life.*'gamma'"):
        assess_plan(curved, rows(500, times=[16]))
    with pytest.raises(ValueError, match="all its times are 0"):
        assess_plan(slopes, rows(6, times=[0]))


@small
def test_one_oven_will_do_if_it_is_at_the_conditions_of_use(slopes, rows):
    found = assess_plan(slopes, rows(9, celsius=[25]), 0.5)
    assert found["log_sd"] == pytest.approx(0.1, rel=0.003)


@pytest.mark.slow
def test_hard_failures_are_refused(stated, rows):
    life, X = stated({"unit_sd": 0.3, "sigma": 0.1}), rows(12)
    events = pd.DataFrame({"unit": range(12), "time": 17, "failed": [0, 1] * 6})
    with listening(quiet=True):
        y = simulate_test(life, X, random_state=0)
        pilot = clone(life).fit(X, y, events=events)
    with pytest.raises(ValueError, match="hard failures"):
        assess_plan(pilot, X)


def test_a_tiny_test_is_warned_of(slopes, rows):
    with pytest.warns(DataWarning, match="2 units for 4 parameters"):
        assess_plan(slopes, rows(2))


def test_bad_input_is_explained(slopes, stated, rows):
    never = stated({"unit_sd": 0.1, "sigma": 0.1}, path="first_order")
    nowhere = slopes._twin(environment_=None)
    for life, X, options, error, words in [
        (slopes.estimator_, rows(6), {}, TypeError, "must be a FailureTimeEstimator"),
        (clone(slopes), rows(6), {}, ValueError, "not fitted"),
        (nowhere, rows(6), {}, ValueError, "conditions of use.*'celsius'"),
        (never, rows(6), {}, ValueError, "100% .* infinite"),
        (slopes, rows(6), {"p": 10}, ValueError, "between 0 and 1"),
        (slopes, rows(6), {"requirement": -1}, ValueError, "above 0"),
        (slopes, rows(6), {"requirement": [1, 2]}, ValueError, "one age"),
        (slopes, rows(6), {"n_refits": 1}, ValueError, "n_refits"),
        (slopes, rows(6)[["unit", "time"]], {}, ValueError, "celsius"),
        (slopes, rows(3, range(1, 600)), {}, ValueError, "599 planned readings"),
    ]:
        with pytest.raises(error, match=words):
            assess_plan(life, X, **options)
