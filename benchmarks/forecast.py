"""Forecasts of real tests: fit the first 60% of each unit's time, predict the rest.

The yardstick is the recent line, a least-squares line through the later half of a
unit's training readings. RMSE and the 95% band's interval score are ratios to its
RMSE.
"""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor
from matplotlib.figure import Figure
from scipy.stats import gmean
from sklearn.pipeline import make_pipeline

from benchmarks.accuracy import COATING_SHAPES
from benchmarks.real_data import read
from benchmarks.tables import print_parts
from skdegrade import (
    AutoPathRegressor,
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
)
from skdegrade.datasets import fetch_nist_coating
from skdegrade.exceptions import ExtrapolationWarning, ModelWarning

HEAT = {"celsius": "arrhenius"}
STORAGE = HEAT | {"soc": "exponential"}
POWER = {"path": "power"}
SHORT = {"n_chains": 2, "n_draws": 350}  # enough for a band, not to count as converged
# File, column, laws, and the path that a statistician would pick.
SETS = {
    "laser": ("gaas_laser", "increase", {}, {"path": "linear"}),
    "Alloy-A": ("alloy_a", "inches", {}, {"path": "paris", "initial": 0.9}),
    "NASA cells": ("nasa_battery", "capacity_ah", {}, POWER | {"initial": "per_unit"}),
    "relaxation": ("stress_relaxation", "relaxation_pct", HEAT, POWER),
    "LFP capacity": ("lfp_calendar", "capacity_loss_pct", STORAGE, POWER),
    "LFP resistance": ("lfp_calendar", "resistance_growth_pct", STORAGE, POWER),
    "coating": ("nist_coating", "damage", {}, {}),
}
# The automatic model's doubt past the data was chosen on these too.
MORE = {
    "epoxy": ("epoxy_dosage", "damage", {}, {}),
    "LED luminosity": ("led_luminosity", "luminosity", HEAT, {}),
    "resistors": ("resistor", "percent", HEAT, {}),
    "LFP, Schimpe": ("lfp_schimpe", "capacity_loss_pct", STORAGE, {}),
}
# These prompted rules of the search: for few readings, knees and a break-in.
CHECKS = {
    "LEDs": ("led_two_stress", "relative_output", HEAT | {"current_ma": "power"}, {}),
    "Device-B": ("device_b", "powerdrop", HEAT, {}),
    "NMC cells": ("baumhofer_nmc", "capacity_ah", {}, {}),
    "PV modules": ("pv_modules", "pmpp_w", {}, {}),
    "tablets": ("tablet_packages", "assay_pct", {}, {}),
}
# No forecast of these was looked at until the search was settled.
SET_ASIDE = {
    "milling": ("nasa_milling", "wear_mm", {}, {}),
    "mirrors": ("mirror_soiling", "reflectance_pct", {}, {}),
    "NASA resistance": ("nasa_battery", "re_ohm", {}, {}),
}
HEATED = ["relaxation", "LED luminosity", "resistors", "LFP, Schimpe", "Device-B"]


class Study(NamedTuple):
    name: str
    X: pd.DataFrame
    y: pd.Series
    exposure: CumulativeBSplineExposure
    shapes: dict | None
    picked: dict

    @property
    def is_early(self) -> pd.Series:
        return self.X["time"] <= 0.6 * self.X.groupby("unit")["time"].transform("max")


def studies(folder: Path, sets: dict = SETS) -> Iterator[Study]:
    for name, (file, column, laws, picked) in sets.items():
        if file == "nist_coating":
            data = fetch_nist_coating(folder)
            step, y = CumulativeBSplineExposure(data.history), data.target[column]
            yield Study(name, data.data, y, step, COATING_SHAPES, picked)
            continue
        table = read(folder, file).dropna(subset=column)
        if file == "nasa_milling":  # a line needs two early readings
            table = table.groupby("unit").filter(lambda own: len(own) > 4)
        step = CumulativeBSplineExposure(laws=laws)
        yield Study(
            name, table[["unit", "time", *laws]], table[column], step, None, picked
        )


def recent_line(study: Study) -> pd.Series:
    X, y, lines = study.X, study.y, []
    for _, rows in X.assign(early=study.is_early).sort_values("time").groupby("unit"):
        past, later = rows[rows["early"]], rows[~rows["early"]]
        past = past[min(len(past) // 2, len(past) - 2) :]
        line = np.polyfit(past["time"], y[past.index], 1)
        lines.append(pd.Series(np.polyval(line, later["time"]), later.index))
    return pd.concat(lines).sort_index()


def judge(
    study: Study, median: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> dict:
    y = study.y[~study.is_early].to_numpy()
    yardstick = np.sqrt(np.mean((recent_line(study) - y) ** 2))
    misses = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    return {
        "data": study.name,
        "line's RMSE": yardstick,
        "RMSE": np.sqrt(np.mean((median - y) ** 2)) / yardstick,
        "interval score": np.mean(upper - lower + 40 * misses) / yardstick,
        "coverage": np.mean(misses == 0),
    }


def trial(study: Study, regressor) -> dict:
    model, early = make_pipeline(study.exposure, regressor), study.is_early
    began = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(study.X[early], study.y[early])
    seconds, later = time.perf_counter() - began, study.X[~early]
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        median, band = (
            model.predict(later),
            model.predict(later, quantiles=[0.025, 0.975]),
        )
    kinds = {warning.category for warning in caught}
    return judge(study, median, *band.T) | {
        "warned": ModelWarning in kinds,
        "seconds": seconds,
    }


def with_means(rows: list[dict]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    means = table[["RMSE", "interval score"]].agg(gmean).to_dict()
    means |= {"data": "all", "coverage": table["coverage"].mean()}
    return pd.DataFrame([*rows, means])


def with_options(folder: Path, *, picked: bool = True, **options) -> pd.DataFrame:
    def regressor(study: Study) -> BayesianGeneralPathRegressor:
        own = (study.picked if picked else {}) | options | SHORT
        return BayesianGeneralPathRegressor(shapes=study.shapes, random_state=0, **own)

    return with_means([trial(study, regressor(study)) for study in studies(folder)])


def automatic(folder: Path, sets: dict = SETS) -> pd.DataFrame:
    """Each set has a new process, whose whole time is given."""
    rows = []
    for name in sets:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            began = time.perf_counter()
            row = pool.submit(_automatic, folder, {name: sets[name]}).result()
            rows.append(row | {"seconds": time.perf_counter() - began})
    return with_means(rows)


def _automatic(folder: Path, sets: dict) -> dict:
    (study,) = studies(folder, sets)
    regressor = AutoPathRegressor(shapes=study.shapes, random_state=0)
    row, best = trial(study, regressor), regressor.best_estimator_
    get_reusable_executor().shutdown(kill_workers=True)
    return row | {"best": f"{best.path}, {best.process or best.autocorrelation}"}


def mildest(folder: Path) -> pd.DataFrame:
    """Predict the readings at the lowest temperature from the other units."""
    sets, rows = SETS | MORE | CHECKS, []
    for name, X, y, exposure, *_ in studies(folder, {n: sets[n] for n in HEATED}):
        is_mild = X["celsius"] == X["celsius"].min()
        hidden = is_mild & (X["time"] > 0)
        model = make_pipeline(exposure, AutoPathRegressor(random_state=0))
        with warnings.catch_warnings(action="ignore"):
            model.fit(X[~is_mild], y[~is_mild])
            lower, upper = model.predict(X[hidden], quantiles=[0.025, 0.975]).T
        width = np.mean(upper - lower) / np.ptp(y[is_mild])
        inside = y[hidden].between(lower, upper).mean()
        rows.append({"data": name, "coverage": inside, "width over range": width})
    return pd.DataFrame(rows)


def surpyval(folder: Path) -> pd.DataFrame:
    """SurPyval's choice of path by AICc, fitted to each unit. It gives no band."""
    from surpyval.degradation import DegradationAnalysis

    rows = []
    for study in studies(folder, SETS | CHECKS):
        X, y, early = study.X, study.y, study.is_early
        # Most of its paths need positive times and readings.
        sign, kept = np.sign(y.mean()), early & (X["time"] > 0)
        with warnings.catch_warnings(action="ignore"):
            model = DegradationAnalysis.fit(
                X["time"][kept].to_numpy(),
                sign * y[kept].to_numpy(),
                X["unit"][kept].to_numpy(str),
                threshold=sign * y.groupby(X["unit"]).last().median(),
                path="best",
            )
        later = X[~early].itertuples()
        path = sign * np.ravel([model.path(row.time, str(row.unit)) for row in later])
        rmse = judge(study, path, path, path)["RMSE"]
        rows.append({"data": study.name, "path": model.path_model.name, "RMSE": rmse})
    return pd.DataFrame(rows)


def picture(folder: Path) -> None:
    """Redraw the README's picture."""
    labels = {
        "laser": ("Lasers", "hours", "rise in current (%)"),
        "Alloy-A": ("Fatigue cracks", "million cycles", "length (inches)"),
        "LFP capacity": ("Stored battery cells", "days", "capacity lost (%)"),
    }
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    chosen = studies(folder, {name: SETS[name] for name in labels})
    for ax, study in zip(figure.subplots(1, 3), chosen, strict=True):
        X, y, early = study.X, study.y, study.is_early
        model = make_pipeline(study.exposure, AutoPathRegressor(random_state=0))
        band = model.fit(X[early], y[early]).predict(X, quantiles=[0.025, 0.5, 0.975])
        # Evenly through the units, by their pace before the forecast begins.
        pace = (y[early] - y.min()).groupby(X["unit"]).last() / X[early].groupby(
            "unit"
        )["time"].last()
        for k, unit in enumerate(pace.sort_values().index[[1, len(pace) // 2, -1]]):
            own, style = X["unit"] == unit, {"color": f"C{k}"}
            ahead = own & (X["time"] >= X["time"][own & early].max())
            ax.fill_between(
                X["time"][ahead], *band[ahead].T[::2], alpha=0.2, lw=0, **style
            )
            ax.plot(X["time"][ahead], band[ahead, 1], lw=1, **style)
            for rows, fill in [(own & early, "full"), (own & ~early, "none")]:
                ax.plot(X["time"][rows], y[rows], "o", ms=3.5, fillstyle=fill, **style)
        ax.set(
            **dict(zip(("title", "xlabel", "ylabel"), labels[study.name], strict=True))
        )
    figure.savefig(Path(__file__).parents[1] / "docs/_static/forecast.png", dpi=110)


if __name__ == "__main__":
    print_parts(
        __doc__,
        {
            "defaults": partial(with_options, picked=False),
            "ar1": partial(with_options, autocorrelation="ar1"),
            "process": partial(with_options, process=("wiener", "drift")),
            "auto": partial(automatic, sets=SETS | MORE),
            "surpyval": surpyval,
            "picture": picture,
            "checks": partial(automatic, sets=CHECKS),
            "aside": partial(automatic, sets=SET_ASIDE),
            "mildest": mildest,
        },
    )
