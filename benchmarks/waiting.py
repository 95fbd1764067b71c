"""How long a user waits: for a search and its report, on long logs, in large fleets.

Each job runs in a new process, with no cache of compiled code. If SKDEGRADE_BASELINE
names another checkout, the searches are timed there too.
"""

import os
from pathlib import Path

import pandas as pd

from benchmarks.workloads import in_new_process

ROOT = Path(__file__).parents[1]
_OPENING = """
import resource, sys, time
began = time.perf_counter()
sys.path.insert(0, {tree!r})
import numpy as np, pandas as pd
from sklearn.pipeline import make_pipeline
from skdegrade import *
def lap():
    global began
    print(time.perf_counter() - began)
    began = time.perf_counter()
def peak():
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""
_SEARCH = """
table = pd.read_csv({file!r})
X, y = table[["unit", "time", "celsius"]], table.iloc[:, -1]
exposure = CumulativeBSplineExposure(laws=dict(celsius="arrhenius"))
model = make_pipeline(exposure, AutoPathRegressor(random_state=0))
use = dict(relative=True, environment=dict(celsius=50), random_state=0)
life = FailureTimeEstimator(model, 0.8, **use).fit(X, y)
lap()
report(life, X, y)
lap()
"""
_WANDERING = """
rng, n, m = np.random.default_rng(0), {n_units}, {n_readings}
X = pd.DataFrame(dict(unit=np.arange(n).repeat(m), time=np.tile(np.r_[1 : m + 1], n)))
X["time"] *= 800 / m
y = 0.02 * rng.lognormal(0, 0.12, n)[X["unit"]] * X["time"] + rng.normal(0, 0.3, n * m)
y += rng.normal(0, m**-0.5, (n, m)).cumsum(axis=1).ravel() * {wanders}
process = "wiener" if {wanders} else None
model = BayesianGeneralPathRegressor(
    path="linear", process=process, inference="laplace", random_state=0
).fit(X, y)
lap(), peak(), print(int(model.diagnostics_["converged"]))
"""
_ONE_MORE = """
row = X.tail(1).assign(time=801.0)
model.predict(row, quantiles=[0.1, 0.9])
lap()
model.update(row, y.tail(1))
lap()
"""
_FIT = ["seconds to fit", "peak MB", "converged"]


def _run(code: str, tree: Path | str = ROOT) -> list[float]:
    code = _OPENING.format(tree=str(tree)) + code
    settings = {"JAX_ENABLE_COMPILATION_CACHE": "false", "PYTHONPATH": str(tree)}
    return in_new_process(code, **settings)[1]


def searches(folder: Path) -> pd.DataFrame:
    files = ROOT / "examples/simulated_oven_test.csv", folder / "led_luminosity.csv"
    trees = filter(None, [ROOT, os.environ.get("SKDEGRADE_BASELINE")])
    rows = [
        [Path(tree).name, file.stem, *_run(_SEARCH.format(file=str(file)), tree)]
        for tree in trees
        for file in files
    ]
    return pd.DataFrame(rows, columns=["code", "data", "to the fit", "report"])


def long_logs(_: Path) -> pd.DataFrame:
    code = (_WANDERING + _ONE_MORE).format
    rows = [
        [size, *_run(code(n_units=3, n_readings=size, wanders=True))]
        for size in (1000, 10_000)
    ]
    return pd.DataFrame(rows, columns=["readings", *_FIT, "predict", "update"])


def fleets(_: Path) -> pd.DataFrame:
    rows = [
        [size, *_run(_WANDERING.format(n_units=size, n_readings=10, wanders=False))]
        for size in (3600, 36_000)
    ]
    return pd.DataFrame(rows, columns=["units", *_FIT])
