import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from skdegrade import BlockBootstrap
from skdegrade.exceptions import DataWarning


def labelled(times):
    """A history whose values say which record they came from."""
    return pd.DataFrame({"time": times, "source": times})


def seasonal_distance(a, b, period=365.25):
    return np.abs((a - b + period / 2) % period - period / 2)


@given(st.floats(-1e4, 1e4), st.integers(1, 400), st.floats(0, 0.4))
def test_seasons_never_drift_and_only_records_are_used(start, length, gap_share):
    times = np.arange(3000)
    times = times[np.random.default_rng(0).random(3000) >= gap_share]
    model = BlockBootstrap(block_length=length, window=5).fit(labelled(times))
    source = model.sample(2000, start=start, n_paths=2, random_state=0)[..., 0]
    assert np.isin(source, times).all()
    assert seasonal_distance(source, start + np.arange(1, 2001)).max() <= 5 + 1e-4


def test_season_holds_for_a_century():
    model = BlockBootstrap().fit(labelled(np.arange(800)))
    source = model.sample(36_525, start=0, random_state=0)[0, :, 0]
    assert seasonal_distance(source, np.arange(1, 36_526)).max() <= 365.25 / 52


def test_stretches_run_on_until_a_gap_or_the_end_of_a_unit():
    first = labelled(np.r_[0:200, 203:400]).assign(unit="a")
    second = labelled(np.arange(400, 800)).assign(unit="b")
    model = BlockBootstrap(block_length=50).fit(pd.concat([first, second]))
    source = model.sample(400, n_paths=200, random_state=0)[..., 0]
    inside = np.arange(1, 400) % 50 > 0
    before, after = source[:, :-1][:, inside], source[:, 1:][:, inside]
    assert set(before[after != before + 1]) == {199, 399, 799}


def test_every_start_in_the_window_is_equally_likely():
    model = BlockBootstrap(100, window=2).fit(labelled(np.arange(200)))
    n = 20_000
    source = model.sample(1, start=-1, n_paths=n, random_state=0)
    values, counts = np.unique(source, return_counts=True)
    assert_array_equal(values, [0, 1, 2, 98, 99, 100, 101, 102, 198, 199])
    assert np.abs(counts / n - 0.1).max() < 4 * np.sqrt(0.1 * 0.9 / n)


def test_an_unseen_season_warns_and_borrows_the_nearest():
    with pytest.warns(DataWarning, match="stretch of 66.*nearest"):
        model = BlockBootstrap(365).fit(labelled(np.arange(1, 301)))
    source = model.sample(1, start=315, n_paths=200, random_state=0)
    assert set(source.ravel()) == set(range(293, 301))


def test_with_no_period_a_stretch_begins_anywhere():
    model = BlockBootstrap(None).fit(labelled(np.arange(100)))
    assert model.block_length_ == 10
    assert len(np.unique(model.sample(1, n_paths=3000, random_state=0))) == 100
    assert model.bootstrap(1)[0].sample(3).shape == (1, 3, 1)


def test_bootstrap_gives_the_standard_errors_of_mean_and_spread():
    n, phi, n_replicates = 20_000, 0.5, 200
    x = lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=n))
    model = BlockBootstrap(400, block_length=100).fit({"time": np.arange(n), "x": x})
    paths = np.array(
        [
            replicate.sample(400, n_paths=20, random_state=0).ravel()
            for replicate in model.bootstrap(n_replicates, random_state=0)
        ]
    )
    mean_error = 1 / (1 - phi) / np.sqrt(n)
    log_sd_error = np.sqrt((1 + phi**2) / (1 - phi**2) / (2 * n))
    # Both the replicates and the record's 200 blocks limit the precision.
    tolerance = 4 * np.sqrt(1 / (2 * n_replicates) + 1 / (2 * 200))
    assert abs(np.log(paths.mean(axis=1).std() / mean_error)) < tolerance
    assert abs(np.log(np.log(paths.std(axis=1)).std() / log_sd_error)) < tolerance


def test_bootstrap_of_a_single_year_gives_the_standard_error_of_its_mean():
    rng, n_records, n_replicates = np.random.default_rng(0), 100, 5
    variances = []
    for _ in range(n_records):
        history = {"time": np.arange(1, 121), "x": rng.normal(size=120)}
        model = BlockBootstrap(120).fit(history)
        replicates = model.bootstrap(n_replicates, random_state=rng)
        means = [r.sample(120, random_state=0).mean() for r in replicates]
        variances.append(np.var(means, ddof=1))
    assert abs(np.mean(variances) - 1 / 120) < 4 * np.std(variances) / n_records**0.5


def test_de_bilt_monthly_means(real_data):
    weather = pd.read_csv(real_data / "weather_debilt.csv", parse_dates=["date"])
    model = BlockBootstrap(time="date").fit(weather)
    paths = model.sample(len(weather), n_paths=10, random_state=0)
    month, year = weather.date.dt.month, weather.date.dt.year
    simulated = pd.DataFrame(paths.mean(axis=0)).groupby(month).mean().to_numpy()
    recorded = (
        weather.drop(columns="date").groupby([month, year]).mean().groupby(level=0)
    )
    assert np.all(np.abs(simulated - recorded.mean()) < 4 * recorded.sem())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"period": 1000}, "too short.*period=None"),
        ({"block_length": 0}, "block_length must be from 1"),
        ({"window": -1}, "window must be a positive number"),
        ({"period": None, "window": 3}, "window needs a period"),
    ],
)
def test_bad_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        BlockBootstrap(**arguments).fit(labelled(np.arange(400)))
