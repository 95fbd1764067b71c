"""The search for first crossings, on hand-made draws, against a plain loop."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from skdegrade import CumulativeBSplineExposure
from skdegrade.exposure import Basis
from skdegrade.failure._futures import Scenario, Scenarios, joined
from skdegrade.failure._lives import order_statistics
from skdegrade.failure._passage import BEYOND, Future, first_passage
from skdegrade.regression import Mixture, PathDraws

# Two straight-line B-splines on 0 to 1, so an effect is a + (b - a) x.
BASIS = Basis.of(
    CumulativeBSplineExposure(n_basis=2, degree=1).fit(
        pd.DataFrame({"unit": [0, 1], "time": 1.0, "x": [0.0, 1.0]})
    )
)


def hand_made(coef):
    ones = np.ones(coef.shape[:2])
    parameters = {"initial": 0 * ones, "alpha": ones, "gamma": ones, "sigma": ones}
    structure = {
        "exposure_names": BASIS.names,
        "paths": ["linear"] * coef.shape[1],
        "scatter": [("normal", "independent")] * coef.shape[1],
        "middles": [],
        "factors": {},
        "responses": [None] * coef.shape[1],
        "scales": {"anchor": np.full(coef.shape[1], np.inf)},
        "signs": [1.0] * coef.shape[1],
        **{name: [] for name in ("units", "batches", "unit_effects", "batch_effects")},
    }
    draws = PathDraws.from_parameters({**parameters, "coef": coef}, structure)
    return Mixture.of([draws], [1], None, len(coef))


def random_log(rng, n_records, scale):
    ends = scale * rng.uniform(0.1, 2, n_records).cumsum()
    return Scenario.recorded(BASIS, ends, rng.random((n_records, 1)))


def crossing(logs, coef, critical):
    """Walk the records one by one, then go on at the last log's average rate."""
    age = tau = 0.0
    for log in logs:
        durations = np.diff(log.ends, prepend=0)
        rates = coef[0] + (coef[1] - coef[0]) * log.values[:, 0]
        for duration, rate in zip(durations, rates, strict=True):
            if tau + duration * rate >= critical:
                return age + (critical - tau) / rate
            age, tau = age + duration, tau + duration * rate
    return age + (critical - tau) / np.average(rates, weights=durations)


@given(
    seed=st.integers(0, 1000),
    lengths=st.lists(
        st.sampled_from([1, 2, 31, 33, 200, 2100]), min_size=1, max_size=3
    ),
    n_past=st.sampled_from([0, 1, 40]),
    scale=st.sampled_from([1e-6, 1.0, 1e6]),
)
def test_lives_equal_a_walk_through_the_records(seed, lengths, n_past, scale):
    rng = np.random.default_rng(seed)
    logs = [random_log(rng, n, scale) for n in lengths]
    past = [random_log(rng, n_past, scale)] if n_past else []
    coef = rng.uniform(0.5, 2, (2, 2, 2)) / scale
    critical, places = np.exp(rng.uniform(-2, 9, (2, 6, 2))), rng.random(6)
    future = Scenarios(logs, "").future(8, np.inf, 0)
    future = joined(past[0], future) if past else future

    lives, modes = first_passage(
        hand_made(coef), BASIS, critical, places, future, np.inf
    )

    expected = np.empty(critical.shape)
    for s, n, j in np.ndindex(critical.shape):
        own = [*past, logs[int(places[n] * len(logs))]]
        expected[s, n, j] = crossing(own, coef[s, j], critical[s, n, j])
    np.testing.assert_allclose(lives, expected.min(axis=2), rtol=1e-5)  # float32
    np.testing.assert_array_equal(modes, expected.argmin(axis=2))


def test_failed_at_once_beyond_and_never_are_kept_apart():
    critical = np.array([0.0, 5.0, 50.0, np.inf]).reshape(1, 4, 1)
    future = Future(1, [(np.ones((1, 10)), np.zeros((1, 10, 1)))], None)
    draws = hand_made(np.ones((1, 1, 2)))
    lives, _ = first_passage(draws, BASIS, critical, np.zeros(4), future, 10)
    assert lives.tolist() == [[0.0, 5.0, BEYOND, np.inf]]
    assert order_statistics(lives[0], [0.5, 0.51, 0.76]).tolist() == [5, BEYOND, np.inf]


def test_no_more_weather_is_asked_for_once_all_have_failed():
    stretches = iter([(np.ones((1, 10)), np.zeros((1, 10, 1)))] * 5)
    draws, future = hand_made(np.ones((1, 1, 2))), Future(1, stretches, None)
    first_passage(draws, BASIS, np.full((1, 1, 1), 15.0), np.zeros(1), future, 50)
    assert len(list(stretches)) == 3
