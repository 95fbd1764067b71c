"""Comparisons between levels, rare failures, and mirrors that soil at several sites."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.pipeline import make_pipeline

from benchmarks.real_data import read
from benchmarks.tables import print_parts
from skdegrade import (
    AutoPathRegressor,
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)
from skdegrade.exceptions import SkdegradeWarning

LINE = {"path": "linear", "inference": "laplace", "random_state": 0}
# The file, the column, the threshold and the factors.
REAL = [
    ("nasa_milling", "wear_mm", 0.4, ["depth_mm", "feed_mm_rev", "material"]),
    ("tablet_packages", "assay_pct", 90.0, ["package"]),
]
# The dust sensors' calibrations, by the start of a campaign's name.
DUST_FACTORS = {"isa200901": 4.8164, "isa": 1.2206, "aug": 1.1822, "": 1.0}


def real(folder: Path) -> pd.DataFrame:
    """Compare the levels of each set's last factor."""
    tables = []
    for name, column, threshold, factors in REAL:
        table = read(folder, name).dropna(subset=column)
        model = make_pipeline(
            CumulativeBSplineExposure(factors=factors),
            AutoPathRegressor(random_state=0),
        )
        life = FailureTimeEstimator(model, threshold, random_state=0)
        life.fit(table[["unit", "time", *factors]], table[column])
        tables.append(life.compare(factors[-1]).rename_axis("level").reset_index())
    return pd.concat(tables)


def coverage(_: Path, n_tests: int = 100) -> pd.DataFrame:
    """Simulate eight units from each of two suppliers, whose slopes differ by 20%."""
    X = pd.DataFrame({"unit": np.repeat(range(16), 5), "time": [1, 2, 3, 4, 5] * 16})
    X["supplier"] = np.where(X["unit"] % 2, "B", "A")
    model = make_pipeline(
        CumulativeBSplineExposure(factors=["supplier"]),
        BayesianGeneralPathRegressor(**LINE),
    )
    life = FailureTimeEstimator(model, 8)
    rng, rows = np.random.default_rng(0), []
    for seed, ratio in enumerate(np.repeat([1.0, 2.0], n_tests)):
        # Under one seed, all tests would share their Monte Carlo error.
        model[-1].set_params(random_state=seed)
        life.set_params(random_state=seed)
        slopes = rng.lognormal(0, 0.2, 16)[X["unit"]] / ratio ** (X["unit"] % 2)
        y = slopes * X["time"] + rng.normal(0, 0.1, len(X))
        found = life.fit(X, y).compare("supplier").loc["B"]
        holds = found["lower"] <= ratio <= found["upper"]
        rows.append({"true ratio": ratio, "mean": found["estimate"], "coverage": holds})
    return pd.DataFrame(rows).groupby("true ratio").mean().reset_index()


def tail(_: Path) -> pd.DataFrame:
    """Set F(t) beside the closed form for lognormal slopes, under the same draws."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"unit": np.repeat(range(400), 4), "time": [1, 2, 3, 4] * 400})
    y = rng.lognormal(0, 0.3, 400)[X["unit"]] * X["time"] + rng.normal(0, 0.02, 1600)
    model = BayesianGeneralPathRegressor(**LINE)
    life, rows = FailureTimeEstimator(model, 20, random_state=0).fit(X, y), []
    draws = life.estimator_.posterior_
    slope, sd = (draws["alpha"] * draws["coef"][..., 0]), draws["unit_sd"]
    for share in [0.5, 0.5, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6]:
        age, began = 20 * np.exp(0.3 * stats.norm.ppf(share)), time.perf_counter()
        found = life.failure_cdf(age)["estimate"].item()
        seconds = time.perf_counter() - began
        exact = np.median(stats.norm.cdf(np.log(slope * age / 20) / sd))
        rows.append({"share": f"{share:g}", "ratio": found / exact, "s": seconds})
    return pd.DataFrame(rows[1:])  # the first call warms up


def mirror_tables(folder: Path) -> tuple[pd.DataFrame, pd.Series, pd.DataFrame]:
    """Return X, each mirror's loss of reflectance, and the campaigns' logs of dust."""
    table = read(folder, "mirror_soiling").dropna().sort_values(["unit", "time"])
    units = table.groupby("unit")
    loss = units["reflectance_pct"].transform("first") - table["reflectance_pct"]
    table["start"] = units["time"].transform("first")
    log = read(folder, "mirror_soiling_log")
    factors = [
        next(x for start, x in DUST_FACTORS.items() if name.startswith(start))
        for name in log["campaign"]
    ]
    log = log[["campaign", "time"]].assign(dust=log["tsp"] * factors)
    # A log may stop half an hour short, so its last record holds for another hour.
    ends = log.groupby("campaign").tail(1)
    log = pd.concat([log, ends.assign(time=ends["time"] + 1)], ignore_index=True)
    later = table["time"] > table["start"]
    return table[later].drop(columns="reflectance_pct"), loss[later], log


def mirrors(folder: Path) -> pd.DataFrame:
    """Hold out each campaign in turn."""
    X, y, log = mirror_tables(folder)
    ids = {"start": "start", "batch": "campaign"}
    steps = {
        "a line in time": CumulativeBSplineExposure(covariates=[], **ids),
        "tilt": CumulativeBSplineExposure(covariates=["tilt_deg"], n_basis=4, **ids),
        "dust times tilt": CumulativeBSplineExposure(
            log,
            covariates=["dust", "tilt_deg"],
            site="campaign",
            laws={"dust": "power"},
            multiply=[("dust", "tilt_deg")],
            n_basis=4,
            missing="interpolate",
            **ids,
        ),
    }
    rows = []
    for name, step in steps.items():
        options = LINE | {"autocorrelation": "ar1", "direction": "increasing"}
        model = make_pipeline(step, BayesianGeneralPathRegressor(**options))
        for campaign in X["campaign"].unique():
            out = X["campaign"] == campaign
            model.fit(X[~out], y[~out])
            low, median, high = model.predict(X[out], quantiles=[0.025, 0.5, 0.975]).T
            found = {
                "RMSE": np.sqrt(np.mean((median - y[out]) ** 2)),
                "coverage": y[out].between(low, high).mean(),
                "width": np.mean(high - low),
                "converged": model[-1].diagnostics_["converged"],
            }
            rows.append({"model": name} | found)
    return pd.DataFrame(rows).groupby("model", sort=False).mean().reset_index()


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkdegradeWarning)
    parts = [real, coverage, tail, mirrors]
    print_parts(__doc__, {part.__name__: part for part in parts})
