import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp
from sklearn import config_context
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from skdegrade import CumulativeBSplineExposure, metrics
from skdegrade.failure import FailureTimeEstimator
from skdegrade.metrics import ForecastSplit
from skdegrade.regression import BayesianGeneralPathRegressor

SCORERS = {name: getattr(metrics, name) for name in metrics.__all__ if name.islower()}
SLOPES, SIGMAS, UNIT_SD = np.array([1.0, -50.0]), np.array([0.2, 10.0]), 0.15
N_DRAWS = 1000


def simulate(seed, units, times=(0, 1, 2, 3, 4, 5, 6)):
    """Straight paths from an exact baseline, with a tenth of the readings missing."""
    rng = np.random.default_rng(seed)
    X = pd.MultiIndex.from_product([units, times], names=["unit", "time"]).to_frame(
        False
    )
    factors = np.exp(rng.normal(0, UNIT_SD, (len(units), 2))).repeat(len(times), 0)
    time = X[["time"]].to_numpy()
    y = SLOPES * factors * time + (time > 0) * SIGMAS * rng.normal(size=factors.shape)
    y[rng.random(y.shape) < 0.1] = np.nan
    return X, pd.DataFrame(y, columns=["wear", "gloss"])


def pipeline():
    regressor = BayesianGeneralPathRegressor(
        path="linear",
        correlation="independent",
        inference="laplace",
        n_chains=1,
        n_draws=N_DRAWS,
        random_state=0,
    )
    return make_pipeline(CumulativeBSplineExposure(), regressor)


@pytest.fixture(scope="module")
def model():
    return pipeline().fit(*simulate(0, range(30)))


@pytest.fixture(scope="module")
def new():
    return simulate(1, range(100, 104))


@pytest.fixture(scope="module")
def posterior(model):
    """Draws by characteristic, with the typical slope worked out."""
    draws = {name: values[0] for name, values in model[-1].posterior_.items()}
    return draws | {"slope": np.sign(SLOPES) * draws["alpha"] * draws["coef"][..., 0]}


def test_the_density_of_new_units_matches_quadrature(model, posterior, new):
    X, y = new
    z = np.linspace(-5, 5, 201)
    total = count = 0
    for _, rows in y[X.time > 0].groupby(X.unit):
        by_draw = 0
        for j, name in enumerate(y):
            readings = rows[name].dropna()
            slopes = posterior["slope"][:, [j]] * np.exp(
                posterior["unit_sd"][:, [j]] * z
            )
            paths = slopes[..., None] * X.time[readings.index].to_numpy()
            noise = stats.norm(paths, posterior["sigma"][:, j, None, None])
            joint = noise.logpdf(readings).sum(-1) + stats.norm.logpdf(z)
            by_draw += logsumexp(joint, axis=1, b=z[1] - z[0])
            count += len(readings)
        total += logsumexp(by_draw, b=1 / N_DRAWS)
    # Each of the four units rests on 2,000 effective samples or more.
    error = np.sqrt(4 / 2000) / count
    assert abs(metrics.log_predictive_density(model, X, y) - total / count) < 4 * error


@pytest.fixture(scope="module")
def known(posterior):
    """Later readings of unit 0, and their paths by draw."""
    X = pd.DataFrame({"unit": 0, "time": [7.0, 8.0, 9.0]})
    slopes = posterior["slope"] * np.exp(posterior["unit_effect"][:, 0])
    paths = slopes[:, None] * X[["time"]].to_numpy()
    y = paths.mean(0) + SIGMAS * np.array([[0.5, -1], [4, np.nan], [-1, 0.2]])
    noise = stats.norm(paths, posterior["sigma"][:, None])
    return X, pd.DataFrame(y, columns=["wear", "gloss"]), noise


def test_a_known_unit_is_scored_by_its_own_draws(model, known):
    X, y, noise = known
    exact = logsumexp(np.nansum(noise.logpdf(y), axis=(1, 2)), b=1 / N_DRAWS) / 5
    assert metrics.log_predictive_density(model, X, y) == pytest.approx(exact)


@pytest.mark.parametrize("block", [2, 3])
def test_crps_integrates_the_squared_error_of_the_cdf(model, known, block, monkeypatch):
    monkeypatch.setattr(metrics, "_ROWS_AT_ONCE", block)
    X, y, noise = known
    grid = np.linspace(y.wear.min() - 3, y.wear.max() + 3, 4001)
    centres, sigma = noise.mean()[..., 0], noise.std()[..., 0]
    cdf = np.array([stats.norm.cdf(x, centres, sigma).mean(0) for x in grid[::10]])
    cdf = np.column_stack([np.interp(grid, grid[::10], column) for column in cdf.T])
    exact = np.trapezoid(
        (cdf - (grid[:, None] >= y.wear.to_numpy())) ** 2, grid, axis=0
    )
    # A sample moves the estimate by at most twice its own deviation, over N_DRAWS.
    error = 2 * np.sqrt(np.mean(centres.var(0) + (sigma**2).mean(0)) / N_DRAWS)
    score = metrics.neg_crps(model, X, y, scale={"wear": 1})
    assert abs(score + exact.mean()) < 4 * error


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=9), st.floats(-100, 100))
def test_sorted_crps_equals_the_sum_over_pairs(samples, observed):
    x = np.array(samples)
    pairs = np.abs(x[:, None] - x).sum() / (len(x) * (len(x) - 1))
    expected = np.abs(x - observed).mean() - pairs / 2
    assert metrics.crps(x, observed) == pytest.approx(expected, abs=1e-9)


def test_rmse_is_scikit_learns_over_the_measured_readings(model, new):
    X, y = new
    predicted = pd.DataFrame(np.asarray(model.predict(X)), columns=y.columns)
    scaled = []
    for name in y:
        seen = y[name][X.time > 0].dropna()
        rmse = root_mean_squared_error(seen, predicted[name][seen.index])
        assert metrics.neg_rmse(model, X, y, scale={name: 2}) == pytest.approx(
            -rmse / 2
        )
        scaled.append(rmse / seen.std(ddof=0))
    assert metrics.neg_rmse(model, X, y) == pytest.approx(-np.mean(scaled))


def test_intervals_match_those_of_the_posterior_mixture(model, known):
    X, y, noise = known
    # One of three wear readings is four noise SDs out; both of gloss are within one.
    assert metrics.interval_coverage(model, X, y) == pytest.approx((2 / 3 + 1) / 2)
    samples = noise.rvs((200, *noise.mean().shape), random_state=0)[..., 0]
    width = np.ptp(np.quantile(samples, [0.25, 0.75], axis=(0, 1)), axis=0).mean()
    score = metrics.neg_interval_width(model, X, y, level=0.5, scale={"wear": 1})
    # The relative standard error of a normal's interquartile range is 1.17 / sqrt(n).
    assert -score == pytest.approx(width, rel=4 * 1.17 / np.sqrt(N_DRAWS))


@pytest.mark.parametrize("scorer", SCORERS.values(), ids=SCORERS)
def test_scorers_repeat_pickle_and_see_through_wrappers(scorer, model, new):
    X, y = new
    before = y.copy()
    score = scorer(model, X, y)
    life = FailureTimeEstimator(FrozenEstimator(model), {"wear": 5.0}).fit(X, y)
    assert pickle.loads(pickle.dumps(scorer))(life, X, y) == score
    assert scorer(model[-1], model[0].transform(X), y[["gloss", "wear"]]) == score
    pd.testing.assert_frame_equal(y, before)


@pytest.mark.parametrize("scorer", SCORERS.values(), ids=SCORERS)
def test_one_reading_is_enough_and_a_baseline_is_none(scorer, model):
    X = pd.DataFrame({"unit": "new", "time": [0.0, 2.0]})
    y = pd.DataFrame({"wear": [0.0, 2.1], "gloss": [0.0, np.nan]})
    assert np.isfinite(scorer(model, X, y))
    with pytest.raises(ValueError, match="no reading to score"):
        scorer(model, X[:1], y[:1])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"scale": {"waer": 1}}, ValueError, "Did you mean 'wear'"),
        ({"scale": {"wear": 0}}, ValueError, "'wear' must be a positive number"),
        ({"scale": {}}, ValueError, "any characteristic named in scale"),
        ({"scale": 2.0}, TypeError, "dict by characteristic"),
        ({"level": 95}, ValueError, "level must be a probability"),
    ],
)
def test_bad_options_are_refused(model, new, options, error, message):
    with pytest.raises(error, match=message):
        metrics.neg_interval_width(model, *new, **options)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.filterwarnings("ignore:The residuals")  # of the wrong start
def test_a_search_finds_the_true_starting_value(routing):
    X, y = simulate(2, range(12), times=range(1, 7))
    search = GridSearchCV(
        pipeline(),
        {"bayesiangeneralpathregressor__initial": [{"wear": -1.0, "gloss": 50.0}, 0.0]},
        scoring=SCORERS | {"half": partial(metrics.interval_coverage, level=0.5)},
        refit=False,
        cv=GroupKFold(2),
        error_score="raise",
    )
    with config_context(enable_metadata_routing=routing):
        results = search.fit(X, y, groups=X.unit).cv_results_
    for name in ["log_predictive_density", "neg_crps", "neg_rmse"]:
        assert results[f"rank_test_{name}"].tolist() == [2, 1]
    assert (results["mean_test_half"] < results["mean_test_interval_coverage"]).all()


@pytest.mark.parametrize("routing", [False, True])
def test_forecasts_of_known_units_beat_those_of_new_ones(routing):
    X, y = simulate(0, range(30))
    with config_context(enable_metadata_routing=routing):
        result = cross_validate(
            pipeline(),
            X,
            y,
            cv=ForecastSplit(),
            scoring=metrics.neg_crps,
            return_estimator=True,
        )
    late = X.time >= 5
    strangers = X[late].assign(unit=X.unit + 100)
    assert result["test_score"][0] > metrics.neg_crps(
        result["estimator"][0], strangers, y[late]
    )


@given(
    rows=st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 12)), max_size=40),
    n_splits=st.integers(1, 3),
    test_size=st.floats(0.1, 0.33),
)
def test_a_split_never_trains_on_the_future(rows, n_splits, test_size):
    X = pd.DataFrame([*rows, *(("z", t) for t in range(20))], columns=["unit", "time"])
    splits = list(ForecastSplit(n_splits, test_size=test_size).split(X))
    assert len(splits) == n_splits
    following = [train for train, _ in splits[1:]] + [X.index]
    for (train, test), grown in zip(splits, following, strict=True):
        assert sorted([*train, *test]) == list(grown)
        last = X.iloc[train].groupby("unit").time.max()
        assert (X.time[test] > X.unit[test].map(last)).all()
        assert abs((X.unit[test] == "z").sum() - 20 * test_size) <= 1


def test_the_splitter_reads_dates_indexes_and_arrays():
    days = np.array([3, 1, 2, 4, 1, 2])
    ids = [7, 7, 7, 7, 8, 8]
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
    table = pd.DataFrame({"id": ids, "day": dates})
    splitter = pickle.loads(pickle.dumps(ForecastSplit(unit="id", time="day")))
    assert b"_splitting" not in pickle.dumps(splitter)
    for X in (table, table.set_index(["id", "day"]), np.column_stack([ids, days])):
        assert [test.tolist() for _, test in splitter.split(X)] == [[3, 5]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_splits": 4}, "below 1 / n_splits, 0.25"),
        ({"n_splits": 0}, "n_splits must be from 1"),
        ({"test_size": 0.1}, "no unit has more than 2 reading time"),
        ({"time": "tmie"}, "Did you mean 'time'"),
    ],
)
def test_impossible_splits_are_refused(options, message):
    X = pd.DataFrame({"unit": "a", "time": [1, 2]})
    with pytest.raises(ValueError, match=message):
        list(ForecastSplit(**options).split(X))
