"""How right the effects and lives are, on simulated and on real data."""

import warnings
from pathlib import Path

import pandas as pd
from sklearn.pipeline import make_pipeline

from benchmarks.real_data import read
from benchmarks.tables import print_parts
from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)
from skdegrade.datasets import make_weathering
from skdegrade.exceptions import ModelWarning
from skdegrade.inspection import effect_curves

COATING_SHAPES = {"UV": "increasing", "TEMP": "increasing", "RH": "convex"}
PUBLISHED = {"priors": "published", "shape_tolerance": 0.05, "common_sigma": True}
# File, threshold, options, laws, use conditions, and nlme's 10% and 50% lives.
STUDIES = {
    "laser": ("gaas_laser", 10, {"path": "linear"}, None, None, (3819, 4886)),
    "Alloy-A": (
        "alloy_a",
        1.6,
        {"path": "paris", "initial": 0.9},
        None,
        None,
        (0.098, 0.120),
    ),
    "Device-B": (
        "device_b",
        -0.5,
        {"path": "first_order", "random_effects": ("amplitude", "rate")},
        {"celsius": "arrhenius"},
        {"celsius": 80},
        (121_600, 184_300),
    ),
}
CROSSING_TIMES = {"laser": [3500, 3750, 4000], "Alloy-A": [0.09, 0.1, 0.11, 0.12]}
BATTERY_FAILURES = {"B0018": 97, "B0006": 109, "B0005": 125}


def pipeline(exposure: CumulativeBSplineExposure, **options):
    regressor = BayesianGeneralPathRegressor(**{"random_state": 0, **options})
    return make_pipeline(exposure, regressor)


def health(model) -> dict[str, float]:
    found = model[-1].diagnostics_
    return {"R-hat": found["r_hat"], "ESS": found["ess"], "div.": found["divergences"]}


def effects(n_data_sets: int = 20) -> pd.DataFrame:
    """Does the band for x1's gain from its median to its 90% point cover the truth?"""
    rows = []
    for seed in range(n_data_sets):
        data = make_weathering(random_state=seed)
        model = pipeline(
            CumulativeBSplineExposure(data.history),
            shapes={"x1": "increasing", "x2": "convex"},
            random_state=seed,
        ).fit(data.data, data.target)
        median, high = model[0].quantiles_["x1"][[50, 90]]
        gain = data.truth.effects["x1"](high) - data.truth.effects["x1"](median)
        band = effect_curves(model, "x1", values=[high])
        covered = (band["lower"] < gain) & (gain < band["upper"])
        found = dict(zip(band["characteristic"], covered, strict=True))
        rows.append({"seed": seed, **found, **health(model)})
    return pd.DataFrame(rows)


def fit_study(folder: Path, name: str) -> FailureTimeEstimator:
    file, threshold, options, laws, environment, _ = STUDIES[name]
    table = read(folder, file)
    y = table.pop(table.columns[2])
    model = pipeline(CumulativeBSplineExposure(laws=laws), **options)
    life = FailureTimeEstimator(
        model, threshold, environment=environment, random_state=0
    )
    # The references take the noise as independent, and so do these fits.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The residuals", ModelWarning)
        return life.fit(table, y)


def lives(folder: Path) -> pd.DataFrame:
    rows = []
    for name, (*_, reference) in STUDIES.items():
        life = fit_study(folder, name)
        table = life.life_quantile([0.1, 0.5]).reset_index()
        table.insert(0, "data", name)
        table["nlme"], table["ratio"] = (
            list(reference),
            table["estimate"] / list(reference),
        )
        rows.append(table.assign(**health(life.estimator_)))
    return pd.concat(rows)


def fit_battery(table: pd.DataFrame) -> FailureTimeEstimator:
    model = pipeline(
        CumulativeBSplineExposure(),
        path="linear",
        initial="per_unit",
        autocorrelation="ar1",
    )
    life = FailureTimeEstimator(model, {"capacity_ah": 1.4}, random_state=0)
    return life.fit(
        table[["unit", "time"]], table[["capacity_ah", "re_ohm", "rct_ohm"]]
    )


def crossings(folder: Path) -> pd.DataFrame:
    """Predicted F(t) beside the share of units whose readings had crossed."""
    rows = []
    for name, times in CROSSING_TIMES.items():
        file, threshold, *_ = STUDIES[name]
        table = read(folder, file)
        past = table[table.iloc[:, 2] >= threshold]
        first, n_units = past.groupby("unit")["time"].min(), table["unit"].nunique()
        cdf = fit_study(folder, name).failure_cdf(times).reset_index()
        cdf.insert(0, "data", name)
        cdf["crossed"] = [f"{(first <= t).sum()} of {n_units}" for t in times]
        cdf["share"] = [(first <= t).sum() / n_units for t in times]
        rows.append(cdf)
    return pd.concat(rows)


if __name__ == "__main__":
    parts = {
        "effects": lambda _: effects(),
        "lives": lives,
        "crossings": crossings,
    }
    print_parts(__doc__, parts)
