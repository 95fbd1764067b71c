"""Updates of a long log, beside the closed form of a Gaussian model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skdegrade import BayesianGeneralPathRegressor
from skdegrade._draws import Integral, Logbook, Rows
from skdegrade._model import INITIAL
from skdegrade._posterior import Member, Posterior, recent
from skdegrade.exceptions import SkdegradeWarning
from tests._posterior.test_conditioning import make_draws

AGES, N_OLD, N_DRAWS = np.arange(1.0, 601), 300, 2000
SIGMAS = np.array([0.29, 0.31])  # each is that of half of the draws


def log(y, part):
    unit = np.full(len(AGES), "a")
    return Logbook.of(Rows(AGES[:, None], [], unit, None, None, AGES), y).take(part)


def told(posterior, readings):
    rng = np.random.default_rng(len(posterior.logbook.age))
    return posterior.condition(readings, {"a": "a"}, rng)


def begun(variance):
    """Return readings, and a posterior that knows the first N_OLD."""
    rng = np.random.default_rng(0)
    wander = rng.normal(0, variance**0.5, len(AGES)).cumsum()
    y = (0.4 + AGES + wander + rng.normal(0, 0.3, len(AGES)))[:, None]
    sigma = np.repeat(SIGMAS, N_DRAWS // 2)[:, None]
    values = {"scatter": "wiener", "process_variance": variance, "sigma": sigma}
    draws = make_draws(sds=[(INITIAL, 0, 1.0)], n_draws=N_DRAWS, **values)
    other = log(y, np.s_[:1])._replace(unit=np.array(["b"]))
    prior = Posterior((Member(draws, draws, np.zeros(N_DRAWS)),), (1,), N_DRAWS, other)
    return y, told(prior, log(y, np.s_[:N_OLD])).posterior


def exact(y, variance):
    """Return, by sigma, the log density and the effect's mean and variance."""
    age, found = AGES[: len(y)], []
    for sigma in SIGMAS:
        among = 1 + variance * np.minimum.outer(age, age) + sigma**2 * np.eye(len(y))
        gains = np.linalg.solve(among, np.ones(len(y)))
        density = stats.multivariate_normal(age, among).logpdf(y[:, 0])
        found.append([density, gains @ (y[:, 0] - age), 1 - gains.sum()])
    return np.transpose(found)


@pytest.mark.parametrize("variance", [1e-2, 1e-7])
def test_daily_updates_match_the_closed_form(variance):
    y, posterior = begun(variance)
    for row in range(N_OLD, N_OLD + 12, 2):
        posterior = told(posterior, log(y, np.s_[row : row + 2])).posterior
    assert posterior.settled == {"a": N_OLD}
    densities, means, variances = exact(y[: N_OLD + 12], variance)
    shares, draws = special.softmax(densities), posterior.members[0].draws
    effects = draws["unit_initial_effect"][:, draws.keys["unit"]["a"], 0]
    mean = shares @ means
    sd = np.sqrt(shares @ (variances + (means - mean) ** 2))
    assert np.mean(draws["sigma"] == SIGMAS[0]) == pytest.approx(shares[0], abs=0.01)
    error = 4 / np.sqrt(posterior.members[0].effective_draws)
    assert effects.mean() == pytest.approx(mean, abs=error * sd)
    assert effects.std() == pytest.approx(sd, rel=error)


@pytest.mark.parametrize("variance", [1e-2, 1e-4, 1e-7])
def test_the_weight_is_the_density_given_the_whole_log(variance):
    y, posterior = begun(variance)
    (member,) = told(posterior, log(y, np.s_[N_OLD : N_OLD + 1])).posterior.members
    draws, age = member.origin, AGES[: N_OLD + 1]
    effects = draws["unit_initial_effect"][:, draws.keys["unit"]["a"], 0]
    for k in (0, 1, -2, -1):
        among = variance * np.minimum.outer(age, age)
        among += draws["sigma"][k, 0] ** 2 * np.eye(len(age))
        after, before = (
            stats.multivariate_normal(age[:n] + effects[k], among[:n, :n]).logpdf(
                y[:n, 0]
            )
            for n in (N_OLD + 1, N_OLD)
        )
        assert member.recent[k] == pytest.approx(after - before, abs=3e-3)


def test_it_reads_only_the_end_of_the_log(monkeypatch):
    y, posterior = begun(1e-2)
    lengths, original = [], Integral.__init__

    def noting(self, draws, readings, *others, **more):
        lengths.append(len(readings.age))
        original(self, draws, readings, *others, **more)

    monkeypatch.setattr(Integral, "__init__", noting)
    told(posterior, log(y, np.s_[: N_OLD + 1]))
    assert max(lengths) == 2 * recent.LEAST_REACH + 1


def test_settling_counts_each_reading_once():
    y, first = begun(1e-7)
    daily = told(first, log(y, np.s_[N_OLD : N_OLD + 3])).posterior
    assert daily.settled
    daily, at_once = (told(x, log(y, np.s_[:])).posterior for x in (daily, first))
    assert not daily.settled and daily.members[0].recent == 0
    weights = daily.members[0].log_weight
    assert_allclose(weights, at_once.members[0].log_weight, atol=1e-6)
    assert weights[0] - weights[-1] == pytest.approx(-np.diff(exact(y, 1e-7)[0])[0])


def test_another_units_update_settles_it_too():
    y, first = begun(1e-2)
    more, other = log(y, np.s_[N_OLD : N_OLD + 3]), log(y, np.s_[:5])
    other = other._replace(unit=np.full(5, "c"))
    rng, labels = np.random.default_rng(0), {"a": "a", "c": "c"}
    found = told(first, more).posterior.condition(other, labels, rng).posterior
    together = first.condition(more.joined(other), labels, rng).posterior
    assert_allclose(found.members[0].log_weight, together.members[0].log_weight)


def test_a_stray_is_set_aside_as_in_a_short_log():
    y, posterior = begun(1e-2)
    found = told(posterior, log(y + 10, np.s_[N_OLD : N_OLD + 1]))
    assert found.misfits["a"].stray.age == N_OLD + 1
    assert found.posterior.logbook.own("a").age.max() == N_OLD


def test_a_saved_regressor_goes_on_from_its_recent_readings(monkeypatch):
    monkeypatch.setattr(recent, "LONG_LOG", 40)
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"unit": np.repeat(range(6), 44), "time": [*range(1, 45)] * 6})
    y = rng.lognormal(0, 0.1, 6)[X["unit"]] * X["time"] + rng.normal(0, 0.3, len(X))
    options = {"path": "linear", "inference": "laplace", "random_state": 0}
    old, own = X["time"] <= 40, X["unit"] == 0
    model = daily = BayesianGeneralPathRegressor(**options).fit(X[old], y[old])
    today = own & (X["time"] == 41)
    daily = pickle.loads(pickle.dumps(daily.update(X[today], y[today])))
    assert [*daily.structure_["settled"].values()] == [40]
    with pytest.warns(SkdegradeWarning, match="now have other values"):
        revised = daily.update(X[today], y[today] + 0.1)
    assert_allclose(
        revised.update(X, y + 0.1 * today).structure_["log_weight"],
        model.update(X, y + 0.1 * today).structure_["log_weight"],
        atol=1e-3,
    )
