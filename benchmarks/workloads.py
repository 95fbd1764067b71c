"""Timings of whole jobs: a cold start, cross-validation, long logs, many units."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from benchmarks.studies import Study
from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)

_COATING = """
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from benchmarks.accuracy import COATING_SHAPES
from skdegrade import BayesianGeneralPathRegressor, CumulativeBSplineExposure
from skdegrade._sampling.compilation import _compile
from skdegrade.datasets import fetch_nist_coating
data = fetch_nist_coating({folder!r})
X, y = data.data, data.target
model = make_pipeline(
    CumulativeBSplineExposure(data.history),
    BayesianGeneralPathRegressor(shapes=COATING_SHAPES, random_state=0),
)
{job}
print(_compile.cache_info().misses / 3)
"""
_FIRST_FIT = """
import sys, time
sys.path.insert(0, {tree!r})
def clocks():
    return time.perf_counter(), time.process_time()
def since(then):
    print(*(now - before for now, before in zip(clocks(), then)))
began = clocks()
from skdegrade import BayesianGeneralPathRegressor, CumulativeBSplineExposure
from skdegrade.datasets import fetch_nist_coating
since(began)
data = fetch_nist_coating({folder!r})
X = CumulativeBSplineExposure(data.history).fit_transform(data.data)
shapes = dict(UV="increasing", TEMP="increasing", RH="convex")
quick = dict(path="weibull", inference="laplace")
for seed, more in enumerate([dict(), dict(), quick]):
    model = BayesianGeneralPathRegressor(shapes=shapes, random_state=seed, **more)
    model.fit(X, data.target)
    since(began)
    began = clocks()
"""
_MANY_UNITS = """
import resource
from benchmarks.studies import weathering
from skdegrade import BayesianGeneralPathRegressor
X, y, options = weathering({n_units}, 10)
found = BayesianGeneralPathRegressor(**options, random_state=0).fit(X, y).diagnostics_
print(found["ess"], found["r_hat"], found["gradients_per_draw"],
      resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""
_ONE_FIT = """
import pandas as pd
from skdegrade import BayesianGeneralPathRegressor
X, y, options = pd.read_pickle({file!r})
BayesianGeneralPathRegressor(**options, random_state=0).fit(X, y)
"""


def in_new_process(code: str, **environment: str) -> tuple[float, list[float]]:
    """Return the seconds from start to exit, and the numbers printed."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code],
        env=os.environ | environment,
        cwd=Path(__file__).parents[1],
        check=True,
        stdout=subprocess.PIPE,
    )
    return time.perf_counter() - began, [float(word) for word in done.stdout.split()]


def cold(folder: Path) -> pd.DataFrame:
    def row(name: str, job: str) -> dict:
        code = _COATING.format(folder=str(folder.resolve()), job=job)
        seconds, (compilations,) = in_new_process(code)
        return {"new process": name, "seconds": seconds, "compilations": compilations}

    fit = "model.fit(X, y)"
    folds = "cross_val_score(model, X, y, groups=X['unit'], cv=GroupKFold(5))"
    return pd.DataFrame([row("one fit", fit), row("5-fold cross-validation", folds)])


def first_fit(folder: Path, n_repeats: int = 3) -> pd.DataFrame:
    """Median seconds, in turn here and in the checkout at SKDEGRADE_BASELINE."""
    trees = {"this": str(Path(__file__).parents[1])}
    if baseline := os.environ.get("SKDEGRADE_BASELINE"):
        trees["baseline"] = baseline
    settings = {
        "JAX_ENABLE_COMPILATION_CACHE": "false",
        "PYTHONDONTWRITEBYTECODE": "",  # an installed package has its bytecode
    }

    def run(tree: str, cache: str = "") -> list[float]:
        data = str(folder.resolve() / "nist_coating")
        code = _FIRST_FIT.format(tree=tree, folder=data)
        return in_new_process(code, SKDEGRADE_CACHE_DIR=cache, **settings)[1]

    rows = []
    with tempfile.TemporaryDirectory() as cache:
        run(trees["this"], cache)
        for _ in range(n_repeats):
            rows += [[name, *run(tree)] for name, tree in trees.items()]
            rows.append(["this, from the cache", *run(trees["this"], cache)])
    jobs = ["imports", "first fit, with imports", "refit", "new path by Laplace"]
    columns = [f"{job}{clock}" for job in jobs for clock in ("", ", CPU")]
    table = pd.DataFrame(rows, columns=["code", *columns]).groupby("code").median()
    return table.T.rename_axis("seconds").reset_index()


def one_fit(study: Study) -> float:
    """Return the seconds that a new process takes over a default fit."""
    with tempfile.TemporaryDirectory() as folder:
        pd.to_pickle(study, file := f"{folder}/study")
        return in_new_process(_ONE_FIT.format(file=file))[0]


def many_units(*sizes: int) -> pd.DataFrame:
    """Default fits from a new process, which also simulates the data."""
    runs = [in_new_process(_MANY_UNITS.format(n_units=n)) for n in sizes]
    columns = ["seconds", "ESS", "R-hat", "gradients a draw", "peak MB"]
    rows = [[seconds, *found] for seconds, found in runs]
    return pd.DataFrame(rows, pd.Index(sizes, name="units"), columns).reset_index()


def remaining_lives(n_units: int = 2000) -> pd.DataFrame:
    """Linear simulated paths with 10 readings each, of units in the fit and not."""
    rng, ages = np.random.default_rng(0), np.arange(1.0, 11.0)

    def fleet(first: int) -> tuple[pd.DataFrame, np.ndarray]:
        units = first + np.arange(n_units).repeat(len(ages))
        y = rng.lognormal(0, 0.2, (n_units, 1)) * ages
        X = pd.DataFrame({"unit": units, "time": np.tile(ages, n_units)})
        return X, rng.normal(y, 0.3).ravel()

    regressor = BayesianGeneralPathRegressor(path="linear", random_state=0)
    model = make_pipeline(CumulativeBSplineExposure(), regressor)
    life = FailureTimeEstimator(model, thresholds=25.0, random_state=0)
    fleets = {"fitted": fleet(0), "new": fleet(n_units)}
    life.fit(*fleets["fitted"])
    rows = []
    for name, readings in fleets.items():
        began = time.perf_counter()
        life.remaining_life(*readings)
        rows.append({"units": name, "seconds": time.perf_counter() - began})
    return pd.DataFrame(rows)


def exposure() -> pd.DataFrame:
    def spline_transformer(history: pd.DataFrame, X: pd.DataFrame) -> pd.DataFrame:
        basis = SplineTransformer(n_knots=18).fit_transform(history[["a", "b", "c"]])
        sums = pd.DataFrame(basis, copy=False).groupby(history["unit"]).cumsum()
        return sums.iloc[X.index]

    def transformer(history: pd.DataFrame, X: pd.DataFrame) -> pd.DataFrame:
        return CumulativeBSplineExposure(history).fit_transform(X)

    rows = []
    for work, n_steps in [
        (transformer, 500),
        (transformer, 5000),
        (spline_transformer, 5000),
    ]:
        values = np.random.default_rng(0).random((1000 * n_steps, 3))
        history = pd.DataFrame(values, columns=["a", "b", "c"]).assign(
            unit=np.repeat(np.arange(1000), n_steps),
            time=np.tile(np.arange(1.0, n_steps + 1), 1000),
        )
        X = history.loc[history["time"] % (n_steps // 20) == 0, ["unit", "time"]]
        began = time.perf_counter()
        work(history, X)
        seconds = time.perf_counter() - began
        tracemalloc.start()
        work(history, X)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append((work.__name__, len(history), seconds, peak))
    return pd.DataFrame(rows, columns=["method", "records", "seconds", "peak MB"])
