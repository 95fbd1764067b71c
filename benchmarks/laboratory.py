"""Processes and laboratory tests on real data, beside maximum likelihood values."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.accuracy import BATTERY_FAILURES, COATING_SHAPES, pipeline
from benchmarks.real_data import read
from benchmarks.tables import print_parts
from skdegrade import CumulativeBSplineExposure, FailureTimeEstimator, Priors
from skdegrade._fitting.inference import _Target
from skdegrade._fitting.tuning import untuned
from skdegrade._sampling import numerics
from skdegrade.datasets import fetch_nist_coating
from skdegrade.exceptions import ModelWarning
from tests.regression.simulate import problem_of, wear

HEAT = {"celsius": "arrhenius"}
BROKEN = {"destructive": True, "initial": "fit"}
EXACT = {"noise": None, "random_effects": None}
ENERGY = "law[y, celsius]"


class Study(NamedTuple):
    """`expected` has parameters by name, and then the answers of `question`."""

    table: Callable[[Path], pd.DataFrame]
    column: str
    options: dict
    threshold: float
    question: Callable[[FailureTimeEstimator], pd.DataFrame]
    expected: dict[str, float]


def _file(name: str) -> Callable[[Path], pd.DataFrame]:
    return lambda folder: read(folder, name)


def _lives(shares: list[float], unit: float = 1, **environment: float) -> Callable:
    return lambda life: (
        life.life_quantile(shares, environment=environment or None) / unit
    )


def _index(life: FailureTimeEstimator) -> pd.DataFrame:
    return life.stress_for_life(100_000, "celsius")


STUDIES = (
    {
        f"laser, {process}": Study(
            _file("gaas_laser"),
            "increase",
            EXACT | {"path": "linear", "process": process},
            10,
            _lives([0.1, 0.5]),
            {"10% life": early, "50% life": median},
        )
        for process, early, median in [
            ("wiener", 4363, 4888),
            ("gamma", 4399, 4919),
            ("inverse_gaussian", 4379, 4926),
        ]
    }
    | {
        f"relaxation, {process}": Study(
            _file("stress_relaxation"),
            "relaxation_pct",
            EXACT | {"path": "power", "process": process},
            30,
            _lives([0.1, 0.5], celsius=40),
            dict(
                zip(
                    [ENERGY, "gamma[y]", "process_variance[y]", "10% life", "50% life"],
                    values,
                    strict=True,
                )
            ),
        )
        for process, *values in [
            ("wiener", 0.708, 0.471, 0.358, 119_800, 161_100),
            ("gamma", 0.660, 0.455, 0.335, 99_200, 135_400),
            ("inverse_gaussian", 0.655, 0.450, 0.398, 94_700, 134_300),
        ]
    }
    | {
        "Bond B": Study(
            lambda folder: pd.read_csv(
                folder / "adhesive_bond_b.csv"
            ),  # with the censored
            "strength",
            BROKEN | {"path": "power", "priors": Priors(gamma=0.5), "response": "log"},
            40,
            _lives([0.01, 0.1, 0.5], 168, celsius=25),
            {ENERGY: 1.273, "initial[y]": 87.5, "sigma[y]": 0.158}
            | {"1% life": 757, "10% life": 1480, "50% life": 2693},
        ),
        "Bond B, exact rows": Study(
            _file("adhesive_bond_b"),
            "strength",
            BROKEN | {"final": 0},
            0.7,
            _index,
            {
                ENERGY: 1.285,
                "gamma[y]": 1 / 0.727,
                "initial[y]": 87.2,
                "sigma[y]": 8.2,
                "thermal index": 25.6,
            },
        ),
        "seals": Study(
            _file("seal_strength"),
            "strength",
            BROKEN | {"final": 0, "shared_noise": True},
            0.7,
            _index,
            {
                ENERGY: 0.333,
                "gamma[y]": 1 / 1.656,
                "initial[y]": 30.6,
                "thermal index": 56.7,
            },
        ),
    }
)


def fit(
    table: pd.DataFrame, column: str, options: dict, threshold: float
) -> FailureTimeEstimator:
    X = table[[name for name in ("unit", "time", "celsius") if name in table]]
    step = CumulativeBSplineExposure(
        unit="unit" if "unit" in X else None, laws=HEAT if "celsius" in X else None
    )
    life = FailureTimeEstimator(
        pipeline(step, **options), threshold, relative=threshold < 1, random_state=0
    )
    with warnings.catch_warnings():  # the references' models are taken as they are
        warnings.filterwarnings("ignore", "The residuals", ModelWarning)
        return life.fit(
            X, table[column].rename("y"), censored=table.get("right_censored")
        )


def compare(folder: Path, name: str) -> pd.DataFrame:
    study = STUDIES[name]
    life = fit(study.table(folder), *study[1:4])
    parameters = life.estimator_[-1].summary().filter(list(study.expected), axis=0)
    table = pd.concat([parameters, study.question(life)], join="inner")
    return table.set_axis(list(study.expected)).assign(
        reference=study.expected.values()
    )


def references(folder: Path) -> pd.DataFrame:
    tables = {name: compare(folder, name) for name in STUDIES}
    return pd.concat(tables, names=["data", "quantity"]).reset_index()


def vaccine(folder: Path) -> pd.DataFrame:
    table = read(folder, "vaccine_potency")
    early, later = (table[table["holdout"] == k] for k in (0, 1))
    model = fit(early, "potency", BROKEN | {"path": "linear"}, 8).estimator_
    errors = model.predict(later[["time", "celsius"]]) - later["potency"]
    energy = model[-1].summary().loc[[ENERGY], ["estimate", "lower", "upper"]]
    return energy.assign(RMSE=np.sqrt(np.mean(errors**2)))


def battery(folder: Path) -> pd.DataFrame:
    """Each cell that fails is left out of the fit, and asked about at several ages."""
    table, rows = read(folder, "nasa_battery"), []
    for name, scatter in [
        ("independent", {}),
        ("AR(1)", {"autocorrelation": "ar1"}),
        ("Wiener", {"process": "wiener"}),
    ]:
        for cell, failure in BATTERY_FAILURES.items():
            own = table["unit"] == cell
            options = scatter | {
                "path": "linear",
                "initial": "per_unit",
                "n_draws": 500,
            }
            with warnings.catch_warnings(action="ignore"):
                life = fit(table[~own], "capacity_ah", options, 1.4)
                for age in (30, 45, 60, 75, 90):
                    seen, left = table[own & (table["time"] <= age)], failure - age
                    X, y = seen[["unit", "time"]], seen["capacity_ah"].rename("y")
                    estimate, lower, upper = life.remaining_life(X, y).iloc[0, :3]
                    rows.append(
                        (
                            name,
                            abs(estimate - left),
                            lower <= left <= upper,
                            upper - lower,
                        )
                    )
    found = pd.DataFrame(rows, columns=["scatter", "error", "coverage", "width"])
    summary = {"error": "median", "coverage": "mean", "width": "median"}
    return found.groupby("scatter", sort=False).agg(summary).reset_index()


def cost(folder: Path) -> pd.DataFrame:
    """Seconds that a Wiener process takes, once compiled."""

    def seconds(job: Callable, *arguments: object) -> float:
        began = time.perf_counter()
        job(*arguments)
        return time.perf_counter() - began

    data, rows = fetch_nist_coating(folder), {}
    X, y = data.data, data.target
    is_last = X.index == X.query("unit == unit.iloc[0]")["time"].idxmax()
    for process in (None, "wiener"):
        step = CumulativeBSplineExposure(data.history)
        model = pipeline(step, shapes=COATING_SHAPES, process=process)
        with warnings.catch_warnings(action="ignore"):
            times = [seconds(model.fit, X, y.mask(is_last[:, None])) for _ in range(2)]
        rows[f"coating fit, process={process}"] = times[-1]
    latest = model[0].transform(X[is_last]), y[is_last]
    rows["update of one of its units"] = seconds(model[-1].update, *latest)
    for n_units, n_readings in [(16, 10), (16, 1000), (1600, 10)]:
        X, y = wear(n_units=n_units, n_readings=n_readings)
        problem = problem_of(X, y, path="linear", process="wiener")
        with numerics():
            target = _Target(problem.structure, problem.data)
            density = target.density(untuned(problem.structure, problem.data))
            each = [
                seconds(density.value_and_grad, np.zeros(target.size))
                for _ in range(200)
            ]
        rows[f"gradient, {n_units} units of {n_readings} readings"] = np.median(each)
    return pd.Series(rows, name="seconds").rename_axis("job").reset_index()


if __name__ == "__main__":
    print_parts(
        __doc__,
        {
            "references": references,
            "vaccine": vaccine,
            "battery": battery,
            "cost": cost,
        },
    )
