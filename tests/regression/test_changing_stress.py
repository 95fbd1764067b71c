"""Bends and factors under a changing stress, against the sum over its steps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from skdegrade import BayesianGeneralPathRegressor, CumulativeBSplineExposure
from skdegrade._model.rate import Exposure, Law, Rates
from skdegrade.exposure._laws import law_nodes
from skdegrade.regression import draws_of, read_rows
from tests.regression.simulate import design


def whole_and_summed(stresses, times, law, **tilts):
    """Return tau from a history's total exposure, and as the sum over its steps."""
    n = len(law)
    laws = [Law.of(law_nodes("x", "exponential", -0.5, 0.5, n))] * n
    grid = np.stack(np.meshgrid(*(own.nodes for own in laws), indexing="ij"), -1)
    steps = np.exp(grid.reshape(-1, n) @ np.transpose(stresses)) * times
    values = {"coef": [], "law": law, "law_coef": [1.0], **tilts}
    rates = Rates.of({name: np.array([x]) for name, x in values.items()}, laws)

    def tau(columns):
        flags = np.ones((len(tilts.get("level_rate", [])), columns.shape[1]))
        return rates.tau(Exposure.of(columns[:0], columns, laws, flags)).sum()

    return tau(steps.sum(axis=1, keepdims=True)), tau(steps)


@settings(derandomize=True, deadline=None)
@given(st.floats(-2, 0.5), st.floats(-2, 3), st.floats(-4, 4), st.floats(-0.5, 0.5))
def test_a_bend_adds_up_over_one_move(use, log_time, law, bend):
    history = [[0.5], [use]], [1, 10**log_time]
    assert_allclose(*whole_and_summed(*history, [law], law_bend=[bend]), rtol=0.01)


def test_a_factor_on_a_law_adds_up_over_one_move():
    tilts = {"level_rate": [0.2], "level_law": [[0.5]]}
    whole, _ = whole_and_summed([[0.5], [-1.5]], [1, 100], [3.0], **tilts)
    literal = np.exp(0.2) * (np.exp(3.5 * 0.5) + 100 * np.exp(3.5 * -1.5))
    assert_allclose(whole, literal, rtol=1e-3)


@pytest.mark.parametrize("use", [[-1.0, 0.4], [0.5, -1.0], [-1.0, -0.5]])
def test_two_bent_laws_add_up_whichever_stress_changes(use):
    history = [[0.5, 0.4], use], [1, 30]
    found = whole_and_summed(*history, [3.0, 1.0], law_bend=[0.3, -0.3])
    assert_allclose(*found, rtol=0.01)


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
def test_a_unit_moved_from_the_oven_ages_on_at_the_rate_of_use():
    rng, X = np.random.default_rng(0), design(20, 5)
    X["celsius"] = 60 + 20 * (X["unit"] % 4)
    rate = np.exp((X["celsius"] - 120) / 12) + 0.2 * np.exp((X["celsius"] - 120) / 40)
    y = X["time"] * rate + rng.normal(0, 0.01, len(X))
    regressor = BayesianGeneralPathRegressor(
        path="linear", bent_laws=True, inference="laplace", n_draws=250, random_state=0
    )
    exposure = CumulativeBSplineExposure(laws={"celsius": "arrhenius"})
    model = make_pipeline(exposure, regressor).fit(X, y)
    tested = X[X["unit"] == 3]
    spans = np.array([1.0, 10, 100])
    in_use = pd.DataFrame({"unit": 3, "time": spans, "celsius": 30})
    moved = pd.concat([tested, in_use.assign(time=spans + tested["time"].max())])

    def mean_tau(rows):  # `predict` gives medians, which do not add up
        columns = read_rows(model[-1], model[0].transform(rows)).exposure
        return draws_of(model[-1]).exposure(columns).mean(axis=0)

    path, fresh = mean_tau(moved), mean_tau(in_use)
    # The laws' grid errs by a share of all the exposure, even for a straight law.
    assert_allclose(path[-3:], path[-4] + fresh, rtol=1e-3)
    assert (np.diff(path, axis=0) > 0).all()
