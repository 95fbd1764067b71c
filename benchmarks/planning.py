"""Print the checks of docs/planning.md: predicted SDs beside those of refits."""

import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from benchmarks.tables import print_parts
from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    Priors,
)
from skdegrade.exceptions import SkdegradeWarning
from skdegrade.planning import assess_plan, assume, plan_test

N_REFITS = 200
OVENS, TIMES = [50, 60, 70], [2, 6, 12, 16]
# By kind: the regressor's options, the threshold, and the values at 50 °C and time 1.
KINDS = {
    "destructive": (
        {"destructive": True, "response": "log", "initial": "fit", "path": "power"}
        | {"priors": Priors(gamma=0.5)},
        40,
        {"initial": np.exp(4.471), "alpha": 0.1025, "sigma": 0.158},
    ),
    "random-rate": (
        {"path": "first_order", "random_effects": "rate"},
        5,
        {"alpha": 10, "log_rate": -4, "unit_sd": 0.3, "sigma": 0.2},
    ),
    "gamma-process": (
        {"path": "power", "process": "gamma", "noise": None, "random_effects": None},
        10,
        {"alpha": 0.5, "gamma": 0.7, "process_variance": 0.2},
    ),
    "student-noise": (
        {"path": "linear", "noise": "student"},
        10,
        {"alpha": 0.1, "unit_sd": 0.2, "sigma": 0.3, "dof": 4},
    ),
}


def study(kind: str, n_units: int) -> tuple[FailureTimeEstimator, pd.DataFrame]:
    options, threshold, values = KINDS[kind]
    if is_destructive := kind == "destructive":
        cells = [*product([0, *TIMES], OVENS)] * (n_units // 15)
        X = pd.DataFrame(cells, columns=["time", "celsius"])
    else:
        X = pd.DataFrame(product(range(n_units), TIMES), columns=["unit", "time"])
        X["celsius"] = np.take(OVENS, X["unit"] % 3)
    model = make_pipeline(
        CumulativeBSplineExposure(
            unit=None if is_destructive else "unit", laws={"celsius": "arrhenius"}
        ),
        BayesianGeneralPathRegressor(
            **options, inference="laplace", n_chains=1, n_draws=500
        ),
    )
    life = FailureTimeEstimator(
        model, threshold, environment={"celsius": 25}, n_simulations=64, random_state=0
    )
    values = values | {"law[celsius]": 1.273 if is_destructive else 0.7}
    return assume(life, X, values, at={"time": 1, "celsius": 50}), X


def compare(kind: str, n_units: int, _: object) -> pd.DataFrame:
    life, X = study(kind, n_units)
    start = time.process_time()
    plan_test(life, n_units, stresses={"celsius": range(40, 71)}, times=range(17))
    seconds = time.process_time() - start
    asked = {"requirement": 0.6 * assess_plan(life, X)["life"]}
    found = {
        "predicted": assess_plan(life, X, **asked),
        "refitted": assess_plan(life, X, **asked, n_refits=N_REFITS, random_state=0),
    }
    table = pd.DataFrame(found).T.rename_axis(f"{n_units} units").reset_index()
    return table.assign(plan_seconds=[seconds, np.nan])


PARTS = {
    kind + size: partial(compare, kind, counts[kind != "destructive"])
    for size, counts in [("", (90, 30)), ("-small", (15, 6))]
    for kind in KINDS
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", SkdegradeWarning)
    print_parts(__doc__, PARTS)
