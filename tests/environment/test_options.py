"""SeasonalVAR's posterior draws, slow part and resumed paths."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter
from sklearn.base import clone
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.var_model import VARProcess, forecast

from benchmarks import weather_table
from skdegrade import SeasonalVAR
from skdegrade.datasets import make_weathering
from skdegrade.environment._years import _slow_means
from skdegrade.exceptions import DataWarning

PERIOD = 100
EVERYTHING = {"yearly": True, "resume": True, "inference": "bayes"}


def autoregression(memory, shape, rng):
    """Stationary, with variance 1."""
    noise = rng.normal(size=shape)
    noise[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], noise, axis=0)


def make_history(n_years, slow_sd=0.0, seed=0):
    rng, time = np.random.default_rng(seed), np.arange(n_years * PERIOD)
    z = autoregression(0.6, (len(time), 2), rng) @ [[1, 0.6], [0, 0.8]]
    z[:, 0] += slow_sd * autoregression(np.exp(-1 / PERIOD), len(time), rng)
    wave = np.sin(2 * np.pi * time / PERIOD)
    a, b = 10 + 5 * wave + (2 + 0.6 * wave) * z[:, 0], 50 + z[:, 1]
    return pd.DataFrame({"time": time, "a": a, "b": b})


def unclipped(model):
    model.range_ = model.range_ + np.array([[-1e3], [1e3]])
    return model


def test_posterior_intervals_cover_the_truth():
    n, ranks = 80, []
    for seed in range(n):
        model = SeasonalVAR(PERIOD, order=1, inference="bayes")
        draws = model.fit(make_history(4, seed=seed)).bootstrap(19, random_state=seed)
        found = [
            [
                *d.mean_coef_[:2, 0],
                d.spread_coef_[1, 0] / d.spread_coef_[0, 0],
                d.ar_coef_[0, 0, 0],
                d.noise_cov_[0, 0] * d.spread_coef_[0, 0] ** 2,
            ]
            for d in draws
        ]
        ranks.append(np.sum(np.less(found, [10, 5, 0.3, 0.6, 0.64 * 4]), axis=0))
    # The truth's rank among 19 draws is uniform, so half fall in the middle ten.
    middle = np.mean(np.abs(np.array(ranks) - 9.5) < 5, axis=0)
    assert np.abs(middle - 0.5).max() < 3.5 * np.sqrt(0.25 / n)
    assert np.abs(np.mean(ranks, axis=0) - 9.5).max() < 3.5 * 5.77 / np.sqrt(n)


def test_posterior_of_independent_records_is_students():
    x = np.random.default_rng(0).normal(size=8)
    model = SeasonalVAR(
        order=0, n_harmonics=0, seasonal_spread=False, inference="bayes"
    )
    draws = model.fit({"time": range(8), "x": x}).bootstrap(1500, random_state=0)
    t = [(d.mean_coef_[0, 0] - x.mean()) / stats.sem(x) for d in draws]
    chi2 = [
        7 * x.var(ddof=1) / (d.noise_cov_ * d.spread_coef_**2).item() for d in draws
    ]
    assert stats.kstest(t, stats.t(7).cdf).pvalue > 0.001
    assert stats.kstest(chi2, stats.chi2(7).cdf).pvalue > 0.001


def test_posterior_of_the_autoregression_has_statsmodels_errors():
    history, n = make_history(10), 300
    model = SeasonalVAR(n_harmonics=0, seasonal_spread=False, inference="bayes")
    model.fit(history)
    z = (history[["a", "b"]].to_numpy() - model.mean_coef_) / model.spread_coef_
    reference = VAR(z).fit(2, trend="n")
    errors = reference.stderr.reshape(2, 2, 2).transpose(0, 2, 1)
    drawn = np.array([d.ar_coef_ for d in model.bootstrap(n, random_state=0)])
    assert np.abs((drawn.mean(axis=0) - reference.coefs) / errors).max() < 4 / n**0.5
    assert_allclose(drawn.std(axis=0), errors, rtol=4 / (2 * n) ** 0.5)


def test_every_draw_is_stationary_on_a_random_walk():
    walk = np.random.default_rng(0).normal(size=(300, 2)).cumsum(axis=0)
    history = {"time": range(300), "a": walk[:, 0] + np.arange(300), "b": walk[:, 1]}
    with pytest.warns(DataWarning, match="trend"):
        model = SeasonalVAR(n_harmonics=0, inference="bayes").fit(history)
    for draw in model.bootstrap(20, random_state=0):
        assert VARProcess(draw.ar_coef_, None, draw.noise_cov_).is_stable()


@pytest.mark.parametrize(("shared", "expected"), [(True, 1), (False, 1 / 3)])
def test_posterior_counts_shared_weather_once(shared, expected):
    def error(history):
        model = SeasonalVAR(PERIOD, inference="bayes").fit(history)
        return np.std(
            [d.mean_coef_[0, 1] for d in model.bootstrap(100, random_state=0)]
        )

    rng = np.random.default_rng(0)
    logs = [make_history(3, seed=0 if shared else i).assign(unit=i) for i in range(9)]
    sensors = pd.concat(logs).assign(b=lambda h: h.b + rng.normal(0, 0.05, len(h)))
    # Each SD of 100 draws has a relative standard error of 0.07.
    assert abs(np.log(error(sensors) / error(logs[0]) / expected)) < 4 * 0.1


@pytest.mark.parametrize("slow_sd", [0.0, 0.7])
def test_yearly_recovers_a_known_slow_part_through_gaps(slow_sd):
    n, found = 20, []
    for seed in range(n):
        history = make_history(30, slow_sd, seed).sample(frac=0.8, random_state=0)
        model = unclipped(SeasonalVAR(PERIOD, order=1, yearly=True).fit(history))
        paths = model.sample(PERIOD, n_paths=400, random_state=seed)
        found.append(paths[..., 0].mean(axis=1).var())
    truth = (
        make_history(4000, slow_sd, n).a.to_numpy().reshape(-1, PERIOD).mean(1).var()
    )
    error = np.hypot(stats.sem(found), truth * np.sqrt(4 / 4000))
    assert abs(np.mean(found) - truth) < 4 * error


@pytest.mark.parametrize("inference", ["bootstrap", "bayes"])
def test_the_slow_part_adds_to_the_doubt_in_the_mean(inference):
    model = SeasonalVAR(PERIOD, yearly=True, inference=inference)
    draws = model.fit(make_history(40, 0.7)).bootstrap(60, random_state=0)
    # The variance of the mean of an AR(1) is 2 * its correlation time / the length.
    expected = 2 * np.sqrt(2 * 0.7**2 / 40 + 4 / 4000)
    ratio = np.std([d.mean_coef_[0, 0] for d in draws]) / expected
    # The SD of 60 draws errs by 0.09, and that of about 24 effective years by 0.14.
    assert abs(np.log(ratio)) < 3 * np.hypot(0.09, 0.14)
    assert len({d.yearly_cov_[0, 0] for d in draws}) == 60


def test_the_slow_parts_yearly_means_equal_a_literal_average():
    numbers = np.array([2.0, 3, 4, 7, 90, 91])
    times = (numbers[:, None] + np.arange(200) / 200).ravel()
    cov = np.exp(-np.abs(times[:, None] - times)).reshape(6, 200, 6, 200).mean((1, 3))
    centred = cov - cov.mean(axis=0)
    degrees = np.trace(centred) ** 2 / np.trace(centred @ centred)
    expected = np.trace(centred) / 5, cov.mean(), degrees
    assert_allclose(_slow_means(numbers), expected, rtol=1e-4)


def test_yearly_spread_at_de_bilt(real_data):
    weather = weather_table.load(real_data)
    model = SeasonalVAR(yearly=True, time="date").fit(weather)
    paths = weather_table.simulated(model, weather, 30)
    found = sum(map(weather_table.yearly_sd, paths)) / len(paths)
    assert_allclose(found, weather_table.yearly_sd(weather), rtol=0.2)


def test_few_years_warn_and_fewer_are_refused():
    with pytest.warns(DataWarning, match="only 9 years"):
        model = SeasonalVAR(PERIOD, yearly=True).fit(make_history(9))
    before = model.sample(5, random_state=0)
    with pytest.raises(ValueError, match=r"needs 3 periods.*has 2.*yearly=False"):
        model.fit(make_history(3).iloc[:240])
    assert_array_equal(model.sample(5, random_state=0), before)


@pytest.mark.parametrize("gap", [0, 2])
def test_resumed_paths_follow_statsmodels_forecast(gap):
    history, n = make_history(10), 20_000
    history.loc[998:, ["a", "b"]] = [[6, 52], [8, 48]]
    model = unclipped(SeasonalVAR(n_harmonics=0, resume=True).fit(history))
    assert model.start_ == 999
    paths = model.sample(3, start=999 + gap, n_paths=n, random_state=0)
    z, past = (
        (x - model.mean_coef_) / model.spread_coef_
        for x in (paths, history[["a", "b"]].to_numpy())
    )
    reference = VARProcess(model.ar_coef_, None, model.noise_cov_)
    assert_allclose(
        z.mean(axis=0),
        forecast(past, model.ar_coef_, None, 5)[gap:][:3],
        atol=4 / n**0.5,
    )
    variances = reference.mse(5).diagonal(axis1=1, axis2=2)[gap:][:3]
    assert_allclose(z.var(axis=0), variances, rtol=4 * (2 / n) ** 0.5)


def test_resuming_with_a_slow_part_and_gaps_is_normal_conditioning():
    rng, n = np.random.default_rng(0), 20_000
    a = autoregression(0.6, 1000, rng) + autoregression(np.exp(-1 / PERIOD), 1000, rng)
    history = pd.DataFrame({"time": range(1000), "a": a}).drop([990, 991, 998])
    model = SeasonalVAR(PERIOD, order=1, n_harmonics=0, yearly=True, resume=True)
    model = unclipped(model.fit(history))
    recent, future = history.tail(500), np.array([1000, 1010, 1060])
    times = np.append(recent.time, future)
    apart, memory = np.abs(times[:, None] - times), model.ar_coef_.item()
    cov = model.noise_cov_ / (1 - memory**2) * memory**apart
    cov += model.yearly_cov_ * np.exp(-apart / PERIOD)
    cov *= model.spread_coef_**2
    weights = np.linalg.solve(cov[:500, :500], cov[:500, 500:])
    mean = model.mean_coef_.item() + (recent.a - model.mean_coef_.item()) @ weights
    variance = np.diag(cov[500:, 500:] - cov[500:, :500] @ weights)
    paths = model.sample(61, n_paths=n, random_state=0)[:, future - 1000, 0]
    assert model.yearly_cov_.item() > 0
    assert np.all(np.abs(paths.mean(axis=0) - mean) < 4 * np.sqrt(variance / n))
    assert_allclose(paths.var(axis=0), variance, rtol=4 * (2 / n) ** 0.5)


def test_only_paths_that_begin_at_the_end_resume():
    history, n = make_history(10), 4000
    history.loc[999, "b"] = 53
    model = SeasonalVAR(PERIOD, resume=True).fit(history)
    starts = np.tile([998, 999, 1e12], n)
    b = model.sample(1, start=starts, random_state=0)[:, 0, 1].reshape(n, 3).mean(0)
    assert_allclose(b, [50, 50 + 0.6 * 3, 50], atol=0.4)


@pytest.fixture(scope="module")
def draws():
    history = make_history(10, 0.5).assign(constant=0.1)
    return SeasonalVAR(PERIOD, **EVERYTHING).fit(history).bootstrap(2, random_state=0)


@settings(max_examples=10)
@given(st.integers(1, 60), st.integers(1, 5), st.floats(990, 1010), st.integers(0, 99))
def test_longer_samples_extend_shorter_ones(draws, n_steps, n_paths, start, seed):
    short, long = (
        draws[0].sample(n, start=start, n_paths=n_paths, random_state=seed)
        for n in (n_steps, 100)
    )
    assert_allclose(short, long[:, :n_steps], rtol=1e-13)
    assert_array_equal(long[..., 2], 0.1)


def test_draws_share_their_random_numbers(draws):
    one, two = (d.sample(50, n_paths=200, random_state=0)[:, -1, 1] for d in draws)
    assert 0.95 < np.corrcoef(one, two)[0, 1] < 1 - 1e-9


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_released_process_keeps_its_replicates():
    file = Path(__file__).parents[1] / "saved" / "format_1" / "seasonal_var.pickle"
    old = pickle.loads(file.read_bytes())
    new = clone(old).fit(make_weathering(6, 12, random_state=0).history)
    one, two = (
        m.bootstrap(2, random_state=0)[1].sample(3, random_state=0) for m in (old, new)
    )
    assert_allclose(one, two)
    assert old.yearly_cov_ is None


def test_pickles_and_new_settings_leave_the_fit():
    def futures(model):
        both = [model, *model.bootstrap(1, random_state=0)]
        return [m.sample(5, random_state=0) for m in both]

    model = SeasonalVAR(PERIOD, **EVERYTHING).fit(make_history(10, 0.5))
    saved, before = pickle.dumps(model), futures(model)
    assert b"skdegrade." not in saved
    assert_array_equal(futures(pickle.loads(saved)), before)
    model.set_params(yearly=False, resume=False, inference="bootstrap")
    assert_array_equal(futures(model), before)
    history = make_history(3)
    assert_array_equal(
        futures(model.fit(history)), futures(SeasonalVAR(PERIOD).fit(history))
    )


@pytest.mark.parametrize("order", [0, 3])
@pytest.mark.parametrize("covariates", [["a"], ["constant"], ["constant", "b", "a"]])
def test_all_options_together(order, covariates):
    history = make_history(10, 0.5).assign(constant=0.1)
    model = SeasonalVAR(PERIOD, order=order, covariates=covariates, **EVERYTHING)
    draw = model.fit(history).bootstrap(1, random_state=0)[0]
    paths = draw.sample(PERIOD, n_paths=50, random_state=0)
    assert_allclose(paths.std(axis=(0, 1)), history[covariates].std(), 0.2, 1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inference": "Bayes"}, "Did you mean 'bayes'"),
        ({"yearly": "no"}, "'no' in yearly"),
        ({"resume": None}, "None in resume"),
        ({"inference": "bayes"}, "follows exactly.*inference='bootstrap'"),
    ],
)
def test_bad_options(arguments, message):
    history = make_history(3).assign(twin=lambda h: 32 + 1.8 * h.a)
    with pytest.raises(ValueError, match=message):
        SeasonalVAR(PERIOD, **arguments).fit(history)


def test_bayes_refuses_too_little_and_too_much():
    rng = np.random.default_rng(0)
    log = make_history(1).head(3)
    sensors = pd.concat(
        log.assign(unit=i, a=log.a + rng.normal(0, 1e-3, 3)) for i in range(20)
    )
    with pytest.raises(ValueError, match="share their weather"):
        SeasonalVAR(order=0, n_harmonics=0, inference="bayes").fit(sensors)
    wide = pd.DataFrame(rng.normal(size=(7000, 50))).assign(time=range(7000))
    with pytest.raises(ValueError, match="over the limit of 50,000,000"):
        SeasonalVAR(PERIOD, order=0, inference="bayes").fit(wide)
