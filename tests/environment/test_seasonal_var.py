import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.var_model import VARProcess

from skdegrade import SeasonalVAR
from skdegrade.datasets import make_weathering
from skdegrade.exceptions import DataWarning

MEAN = np.array([[20.0, 60], [8, -3], [-5, 10]])
SPREAD = np.array([[3.0, 5], [1, 0], [0.5, -2]])
AR = np.array([[[0.5, 0.2], [-0.1, 0.4]], [[0.1, 0.0], [0.25, -0.2]]])
NOISE = np.array([[1.0, -0.4], [-0.4, 1.0]])


def terms(times):
    angle = 2 * np.pi * np.asarray(times) / 365
    return np.column_stack([np.ones_like(angle), np.sin(angle), np.cos(angle)])


def known_history(n_days, n_units=1, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.multivariate_normal([0, 0], NOISE, (n_days + 50, n_units))
    for t in range(2, len(z)):
        z[t] += z[t - 1] @ AR[0].T + z[t - 2] @ AR[1].T
    time = np.tile(np.arange(1, n_days + 1), n_units)
    x = terms(time) @ MEAN + terms(time) @ SPREAD * np.vstack(z[50:].swapaxes(0, 1))
    unit = np.repeat(np.arange(n_units), n_days)
    return pd.DataFrame({"unit": unit, "time": time, "a": x[:, 0], "b": x[:, 1]})


def departures(model, times, values):
    return (values - terms(times) @ model.mean_coef_) / (
        terms(times) @ model.spread_coef_
    )


def parameters(model):
    arrays = model.mean_coef_, model.spread_coef_, model.ar_coef_, model.noise_cov_
    return np.concatenate([array.ravel() for array in arrays])


def true_parameters():
    """The same process, written with departures of unit variance."""
    sd = np.sqrt(np.diag(VARProcess(AR, None, NOISE).acf(2)[0]))
    arrays = MEAN, SPREAD * sd, AR * sd / sd[:, None], NOISE / np.outer(sd, sd)
    return np.concatenate([array.ravel() for array in arrays])


def test_recovers_known_parameters_across_units_and_gaps():
    history = known_history(1500, n_units=8).sample(frac=0.8, random_state=0)
    model = SeasonalVAR(365).fit(history)
    replicates = [parameters(r) for r in model.bootstrap(60, random_state=0)]
    error = parameters(model) - true_parameters()
    assert np.all(np.abs(error) < 4 * np.std(replicates, axis=0))


def test_season_is_the_maximum_likelihood_fit():
    history = known_history(700)
    model, basis = SeasonalVAR(365).fit(history), terms(history.time)
    best = optimize.minimize(
        lambda p: -stats.norm.logpdf(history.a, basis @ p[:3], basis @ p[3:]).mean(),
        np.append(MEAN[:, 0], SPREAD[:, 0]),
        tol=1e-7,
    )
    fitted = np.append(model.mean_coef_[:, 0], model.spread_coef_[:, 0])
    assert_allclose(fitted, best.x, atol=1e-3)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_autoregression_equals_statsmodels(order):
    history = known_history(800)
    model = SeasonalVAR(365, order=order).fit(history)
    z = departures(model, history.time, history[["a", "b"]].to_numpy())
    reference = VAR(z).fit(order, trend="n")
    assert_allclose(model.ar_coef_, reference.coefs, atol=1e-10)
    assert_allclose(model.noise_cov_, reference.sigma_u, atol=1e-10)


def test_paths_are_stationary_from_the_first_step():
    model, n = SeasonalVAR(365).fit(known_history(4000)), 40_000
    paths = model.sample(3, start=100, n_paths=n, random_state=0)
    z = departures(model, [101, 102, 103], paths)
    expected = VARProcess(model.ar_coef_, None, model.noise_cov_).acf(2)
    assert np.abs(z.mean(axis=0)).max() < 4 / np.sqrt(n)
    for lag in range(3):
        assert_allclose(
            z[:, lag].T @ z[:, 0] / n, expected[lag], atol=4 * (2 / n) ** 0.5
        )


def test_step_k_is_the_record_k_plus_one_steps_after_the_start():
    time = np.arange(0, 400, 2.0)
    model = SeasonalVAR(365).fit({"time": time, "x": terms(time) @ MEAN[:, 0]})
    paths = model.sample(3, start=[7.5, -1000])[..., 0]
    expected = terms([9.5, 11.5, 13.5, -998, -996, -994]) @ MEAN[:, 0]
    assert_allclose(paths.ravel(), expected)


def test_bootstrap_spread_matches_that_of_fits_to_fresh_data():
    n = 150
    logs = known_history(730, n_units=n).groupby("unit")
    fresh = np.array([parameters(SeasonalVAR(365).fit(log)) for _, log in logs])
    models = [SeasonalVAR(365).fit(logs.get_group(i)) for i in range(10)]
    variances = [
        np.var([parameters(r) for r in model.bootstrap(16, random_state=i)], 0, ddof=1)
        for i, model in enumerate(models)
    ]
    ratio = np.sqrt(np.mean(variances, axis=0)) / fresh.std(axis=0)
    # The log of each of the two SDs has a standard error of 1 / sqrt(2 n).
    assert np.abs(np.log(ratio)).max() < 4 / np.sqrt(n)


@pytest.mark.parametrize("choice", [["a"], {"a"}, "a", {"b": False}])
def test_seasonal_spread_by_covariate(choice):
    model = SeasonalVAR(365, seasonal_spread=choice).fit(known_history(400))
    assert np.all(model.spread_coef_[1:, 0] != 0)
    assert np.all(model.spread_coef_[1:, 1] == 0)


def test_second_harmonic_and_no_autoregression():
    time = np.arange(3650)
    noise = np.random.default_rng(0).normal(size=len(time))
    history = {"time": time, "x": 3 * np.cos(4 * np.pi * time / 365) + noise}
    model = SeasonalVAR(365, order=0, n_harmonics=2).fit(history)
    error = model.mean_coef_[:, 0] - [0, 0, 0, 0, 3]
    assert np.abs(error).max() < 4 * np.sqrt(2 / len(time))
    assert model.bootstrap(1)[0].sample(4).shape == (1, 4, 1)


def test_fits_the_simulated_study():
    model = SeasonalVAR(period=365).fit(make_weathering(random_state=0).history)
    angle = 2 * np.pi * 103 / 365
    sin, cos = np.sin(angle), np.cos(angle)
    truth = [[25, 25], [16 * cos, 18 * sin], [-16 * sin, 18 * cos]]
    errors = np.std([r.mean_coef_ for r in model.bootstrap(50, random_state=0)], axis=0)
    assert np.all(np.abs(model.mean_coef_ - truth) < 4 * errors)


def test_refuses_the_coating_log_unless_there_is_no_season(real_data):
    log = pd.read_csv(real_data / "nist_coating" / "environment.csv")
    columns = {"unit": "SPEC_NUM", "time": "TIME", "covariates": ["UV", "TEMP", "RH"]}
    with pytest.raises(ValueError, match=r"too short.*span 221.*144.*n_harmonics"):
        SeasonalVAR(365, **columns).fit(log)
    assert SeasonalVAR(n_harmonics=0, **columns).fit(log).sample(5).shape == (1, 5, 3)


def test_de_bilt_monthly_means(real_data):
    weather = pd.read_csv(real_data / "weather_debilt.csv", parse_dates=["date"])
    model = SeasonalVAR(n_harmonics=3, time="date").fit(weather)
    paths = model.sample(len(weather), n_paths=10, random_state=0)
    month, year = weather.date.dt.month, weather.date.dt.year
    simulated = pd.DataFrame(paths.mean(axis=0)).groupby(month).mean().to_numpy()
    recorded = (
        weather.drop(columns="date").groupby([month, year]).mean().groupby(level=0)
    )
    assert np.all(np.abs(simulated - recorded.mean()) < 4 * recorded.sem())


def test_a_trend_warns_and_gives_stable_paths():
    time = np.arange(1000)
    with pytest.warns(DataWarning, match="trend"):
        model = SeasonalVAR(100).fit({"time": time, "x": np.exp(time / 200)})
    assert VARProcess(model.ar_coef_, None, model.noise_cov_).is_stable()
    assert np.isfinite(model.sample(5000, random_state=0)).all()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"order": 31}, ValueError, "order must be from 0 to 30"),
        ({"order": 1.5}, TypeError, "order must be an integer"),
        ({"n_harmonics": 13}, ValueError, "n_harmonics must be from 0 to 12"),
        ({"n_harmonics": 4}, ValueError, "too short.*lower n_harmonics"),
        ({"period": 2}, ValueError, "too sparse"),
        ({"seasonal_spread": ["A"]}, ValueError, "Did you mean 'a'"),
        ({"seasonal_spread": {"a": "no"}}, ValueError, "'no' in the values"),
    ],
)
def test_bad_parameters(arguments, error, message):
    with pytest.raises(error, match=message):
        SeasonalVAR(**arguments).fit(known_history(300))


def test_too_few_consecutive_records():
    history = known_history(600).query("time % 3 > 0")
    with pytest.raises(ValueError, match=r"0 distinct record.*lower order"):
        SeasonalVAR().fit(history)
