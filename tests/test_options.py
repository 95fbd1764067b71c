"""Every option acts or objects, and what can be refused is refused before the work."""

import inspect

import joblib
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skdegrade import (
    AutoPathRegressor,
    BayesianGeneralPathRegressor,
    BlockBootstrap,
    FailureTimeEstimator,
    Priors,
    SeasonalVAR,
    _fitting,
)
from skdegrade import CumulativeBSplineExposure as Exposure
from skdegrade._sampling import workers
from skdegrade.exceptions import DataWarning, listening
from tests.regression.simulate import wear

X, Y = wear()
RNG = np.random.default_rng(0)
DAYS = pd.date_range("2020", periods=1500)
WEATHER = pd.DataFrame({"time": DAYS, "celsius": RNG.normal(20, 5, 1500).round(1)})
QUICK = {"inference": "laplace", "n_draws": 100, "random_state": 0}
LINE = BayesianGeneralPathRegressor(path="linear", **QUICK)

# A value other than the default, for each option. Those left out are listed in `SAME`.
REGRESSOR = {
    "shapes": {"celsius": "convex"},
    "shape_tolerance": 1.0,
    "path": "power",
    "direction": "decreasing",
    "initial": "per_unit",
    "final": 100.0,
    "break_in": True,
    "bent_laws": True,
    "response": "sqrt",
    "random_effects": ("amplitude", "rate"),
    "correlation": "factor",
    "n_factors": 2,
    "process": "wiener",
    "noise": "student",
    "autocorrelation": "ar1",
    "shared_noise": True,
    "destructive": True,
    "priors": Priors(sigma=dist.LogNormal(0, 0.1)),
    "unit": "time",
    "time": "unit",
    "batch": "lot",
    "inference": "nuts",
    "n_chains": 2,
    "n_warmup": 50,
    "n_draws": 120,
    "random_state": 1,
}
EXPOSURE = {
    "history": WEATHER.assign(time=range(1500)),
    "covariates": ["celsius"],
    "unit": None,
    "time": "hours",
    "start": -1,
    "batch": "lot",
    "n_basis": 5,
    "degree": 1,
    "ranges": {"celsius": (0, 1)},
    "keep_ids": False,
    "laws": {"celsius": "power"},
    "records": "starting",
    "multiply": [("celsius", "rh")],
    "factors": ["supplier"],
    "site": "roof",
}
PROCESS = {"period": 30, "covariates": ["rh"], "unit": "id", "time": "day"}
VAR = PROCESS | {
    "order": 1,
    "n_harmonics": 2,
    "seasonal_spread": False,
    "yearly": True,
    "resume": True,
    "inference": "bayes",
}
BOOTSTRAP = PROCESS | {"block_length": 3, "window": 40}
LIFE = {
    "thresholds": 4.0,
    "relative": True,
    "environment": {"celsius": 20},
    "horizon": 5.0,
    "n_simulations": 32,
    "random_state": 1,
}
AUTO = {"candidates": [{"path": "power"}]} | {
    name: value
    for name, value in REGRESSOR.items()
    if name in AutoPathRegressor().get_params()
}
# These change no result, or ask for what holds already in so small a model.
SAME = {"n_jobs", "verbose", "common_sigma", "extrapolation", "missing", "estimator"}


def predicted(model):
    return model.fit(X, Y.abs()).predict(X, quantiles=[0.1, 0.9])


def sampled(process):
    (copy,) = process.fit(WEATHER).bootstrap(1, random_state=0)
    return copy.sample(50, random_state=0)


def lives(life):
    return life.fit(X, Y).life_quantile(0.5).to_numpy()


KINDS = [
    (LINE, REGRESSOR, predicted),
    (
        AutoPathRegressor(candidates=[{"path": "linear"}], n_jobs=1, **QUICK),
        AUTO,
        predicted,
    ),
    (Exposure(), EXPOSURE, lambda step: step.fit_transform(X).to_numpy()),
    (SeasonalVAR(), VAR, sampled),
    (BlockBootstrap(), BOOTSTRAP, sampled),
    (
        FailureTimeEstimator(
            make_pipeline(Exposure(), LINE), 3.0, n_simulations=16, random_state=0
        ),
        LIFE,
        lives,
    ),
]


@pytest.mark.parametrize(
    ("base", "options", "result"), KINDS, ids=lambda x: type(x).__name__
)
def test_each_option_acts_or_objects(base, options, result):
    assert set(inspect.signature(type(base)).parameters) - SAME == set(options)
    with listening(quiet=True) as usual:
        plain = result(clone(base))
    ignored = []
    for name, value in options.items():
        try:
            with listening(quiet=True) as heard:
                changed = result(clone(base).set_params(**{name: value}))
        except ValueError:
            continue
        objects = any(name in own.message for own in set(heard) - set(usual))
        if np.array_equal(changed, plain) and not objects:
            ignored.append(name)
    assert not ignored


@pytest.mark.parametrize(
    "options",
    [
        {"initial": "per_unit", "destructive": True},
        {"random_effects": "rate", "destructive": True},
        {"random_effects": None, "destructive": True, "batch": "unit"},
    ],
)
def test_an_option_that_another_leaves_idle_is_named(options):
    with listening(quiet=True) as heard:
        table = X.assign(id=X.index) if "batch" in options else X
        unit = "id" if "batch" in options else "unit"
        clone(LINE).set_params(unit=unit, **options).fit(table, Y)
    idle = [own.subject for own in heard if own.code == "idle_option"]
    assert idle == [next(iter(options))]


def test_batches_can_share_one_slope():
    table = X.rename(columns={"unit": "batch"})
    y = 100 + RNG.normal(0, 1, 99)[X["unit"]] - X["time"] + RNG.normal(0, 0.1, len(X))
    model = clone(LINE).set_params(
        destructive=True, initial="per_unit", random_effects=None, n_draws=500
    )
    ends = model.fit(table, y).predict(table.assign(time=0)) - model.predict(
        table.assign(time=10)
    )
    assert np.ptp(ends) < 0.02
    assert ends.mean() == pytest.approx(10, rel=0.02)


@pytest.fixture(scope="module")
def outdoors():
    exposure = Exposure(WEATHER, start="2020-02-01", laws={"celsius": "arrhenius"})
    process = SeasonalVAR(resume=True)
    life = FailureTimeEstimator(
        make_pipeline(exposure, LINE),
        3.0,
        environment=process,
        n_simulations=16,
        random_state=0,
    )
    with listening(quiet=True):
        return life.fit(X, Y)


def test_resume_needs_a_start_and_takes_the_processes_own(outdoors):
    with pytest.warns(DataWarning, match="resume=True has no effect"):
        outdoors.failure_cdf(3)
    by_number = outdoors.failure_cdf([3, 30], start=outdoors.environment_.start_)
    assert by_number.equals(outdoors.failure_cdf([3, 30], start=DAYS[-1]))
    with pytest.raises(ValueError, match="start holds numbers"):
        outdoors.failure_cdf(3, start=180)
    with pytest.warns(DataWarning, match="has no effect, since the conditions are"):
        outdoors.failure_cdf(3, environment={"celsius": 20}, start=DAYS[-1])


def test_rows_older_than_the_record_are_named(outdoors):
    steady, early = {"celsius": 20}, (X["unit"] != 2) | (X["time"] < 3)
    outdoors.remaining_life(X, Y, environment=steady)
    for y in (None, Y[early]):
        with pytest.warns(DataWarning, match="rows of unit 2 end before"):
            outdoors.remaining_life(X[early], y, environment=steady)


@pytest.fixture
def no_work(monkeypatch):
    def fail(*arguments):
        raise AssertionError("The work began.")

    monkeypatch.setattr(BayesianGeneralPathRegressor, "_fit", fail)
    monkeypatch.setattr(_fitting, "sample_prior", fail)


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, np.tile(Y, (21, 1)).T, "AutoPathRegressor takes 20"),
        ({"random_effects": None}, np.tile(Y, (51, 1)).T, "limits are 50"),
        ({"n_draws": 10**7}, Y, "n_draws must be"),
        ({}, pd.DataFrame({"a": Y, "b": np.nan}), "no reading of 'b'"),
        ({"path": {"b": "lienar"}}, pd.DataFrame({"a": Y, "b": Y}), "'linear'"),
    ],
)
def test_the_search_refuses_before_it_begins(options, y, message):
    with pytest.raises(ValueError, match=message):
        AutoPathRegressor(n_jobs=1, **options).fit(X, y)


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize("searched", [False, True])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"environment": SeasonalVAR(yearly=True)}, "yearly=True needs 3"),
        ({"environment": {"celcius": 20}}, "Did you mean 'celsius'"),
        ({"thresholds": {"other": 3}}, "Unknown 'other' in thresholds"),
    ],
)
def test_lives_are_refused_before_the_fit(searched, options, message):
    model = make_pipeline(Exposure(WEATHER[:500], start="2020-02-01"), LINE)
    if searched:
        model = GridSearchCV(model, {"bayesiangeneralpathregressor__path": ["power"]})
    with pytest.raises(ValueError, match=message):
        FailureTimeEstimator(model, **{"thresholds": 3} | options).fit(X, Y)


@pytest.mark.usefixtures("no_work")
def test_too_many_prior_draws_are_refused_before_any_is_made():
    with pytest.raises(ValueError, match="the limit is 4 GB"):
        LINE.sample_prior(pd.concat([X] * 30), n_draws=1_000_000)


def test_a_search_inside_a_worker_takes_the_workers_share():
    def count():
        return joblib.effective_n_jobs(workers(-1).n_jobs)

    with joblib.parallel_config("loky", inner_max_num_threads=1):
        assert joblib.Parallel(2)(joblib.delayed(count)() for _ in "ab") == [1, 1]
    assert count() == joblib.cpu_count()


def test_the_search_runs_under_the_multiprocessing_backend():
    model = AutoPathRegressor(candidates=[{"path": "linear"}], n_jobs=1, **QUICK)
    with listening(quiet=True):
        expected = predicted(model)
        with joblib.parallel_config("multiprocessing"):
            assert np.array_equal(predicted(model.set_params(n_jobs=2)), expected)
