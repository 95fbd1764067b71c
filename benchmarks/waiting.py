"""How long a user waits: for a search and its report, on long logs, in large fleets.

Each job runs in a new process, with no cache of compiled code unless it says so. If
SKDEGRADE_BASELINE names another checkout, the searches are timed there too.
"""

import os
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks import lives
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
_CELLS = """
(train, asked), ids = pd.read_pickle({file!r}), ["unit", "time"]
model = make_pipeline(CumulativeBSplineExposure(), AutoPathRegressor(random_state=0))
life = FailureTimeEstimator(model, 0.88, random_state=0).fit(train[ids], train["y"])
lap()
life.remaining_life(asked[ids], asked["y"])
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
    path="linear", process=process, inference={inference!r}, random_state=0
).fit(X, y)
lap(), peak(), print(int(model.diagnostics_["converged"]))
print(model.diagnostics_.get("gradients_per_draw", 0))
"""
_ONE_MORE = """
row = X.tail(1).assign(time=801.0)
model.predict(row, quantiles=[0.1, 0.9])
lap(), peak()
model.update(row, y.tail(1))
lap()
"""
_FIT = ["seconds to fit", "peak MB", "converged", "gradients a draw"]
_SEARCHED = ["code", "to the fit", "report"]


def _run(code: str, tree: Path | str = ROOT, cache: str = "") -> list[float]:
    code = _OPENING.format(tree=str(tree)) + code
    settings = {"JAX_ENABLE_COMPILATION_CACHE": "false", "SKDEGRADE_CACHE_DIR": cache}
    return in_new_process(code, PYTHONPATH=str(tree), **settings)[1]


def _trees() -> list[Path]:
    return [ROOT, *map(Path, filter(None, [os.environ.get("SKDEGRADE_BASELINE")]))]


def _on_cells(train: pd.DataFrame, asked: pd.DataFrame, tree: Path) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        pd.to_pickle((train, asked), file := f"{folder}/cells")
        return _run(_CELLS.format(file=file), tree)


def oven(_: Path, n_repeats: int = 3) -> pd.DataFrame:
    """The README's sample. Medians, since timings wander."""
    code, rows = _SEARCH.format(file="examples/simulated_oven_test.csv"), []
    with tempfile.TemporaryDirectory() as cache:
        _run(code, ROOT, cache)
        for _repeat in range(n_repeats):
            rows += [[tree.name, *_run(code, tree)] for tree in _trees()]
            rows.append([f"{ROOT.name}, from the cache", *_run(code, ROOT, cache)])
    return pd.DataFrame(rows, columns=_SEARCHED).groupby("code").median().reset_index()


def leds(folder: Path) -> pd.DataFrame:
    code = _SEARCH.format(file=str(folder.resolve() / "led_luminosity.csv"))
    rows = [[tree.name, *_run(code, tree)] for tree in _trees()]
    return pd.DataFrame(rows, columns=_SEARCHED)


def cells(folder: Path) -> pd.DataFrame:
    """The search on 30 of Severson's cells, and the remaining lives of others."""
    given = lives.halves(*lives.load(folder, "severson_lfp"))
    rows = [[tree.name, *_on_cells(*given, tree)] for tree in _trees()]
    return pd.DataFrame(rows, columns=["code", "to the fit", "lives"])


def growth(folder: Path) -> pd.DataFrame:
    """The search on those cells, with ten times the units or the readings."""
    rows = []
    for n_units, a_life in (12, 25), (120, 25), (12, 10), (12, 250):
        train = lives.load(folder, "severson_lfp", n_units, a_life)[0]
        rows.append([n_units, len(train), _on_cells(train, train[:2], ROOT)[0]])
    return pd.DataFrame(rows, columns=["units", "readings", "to the fit"])


def long_logs(_: Path) -> pd.DataFrame:
    code = partial((_WANDERING + _ONE_MORE).format, inference="laplace")
    rows = [
        [size, *_run(code(n_units=3, n_readings=size, wanders=True))]
        for size in (1000, 10_000)
    ]
    later = "predict", "peak MB then", "update"
    return pd.DataFrame(rows, columns=["readings", *_FIT, *later])


def fleets(inference: str, _: Path) -> pd.DataFrame:
    code = partial(_WANDERING.format, n_readings=10, wanders=False, inference=inference)
    rows = [[size, *_run(code(n_units=size))] for size in (3600, 36_000)]
    return pd.DataFrame(rows, columns=["units", *_FIT])
