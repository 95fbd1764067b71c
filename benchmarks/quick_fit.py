"""`inference="laplace"` beside NUTS, on real data.

A fit agrees if every row of `summary()`, and the 10% life, has its median within 0.3
posterior SDs of that of NUTS, and a 95% interval of 0.8 to 1.25 times the width.
"""

import time
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from sklearn.pipeline import make_pipeline

from benchmarks.tables import print_parts
from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)
from skdegrade.exceptions import SkdegradeWarning

MOST_SHIFT, WIDTHS = 0.3, (0.8, 1.25)
HEAT = {"celsius": "arrhenius"}
STORAGE = HEAT | {"soc": "exponential"}
LINE, POWER = {"path": "linear"}, {"path": "power"}
OWN, FIT = {"initial": "per_unit"}, {"initial": "fit"}
WIENER, WANDER = {"process": "wiener"}, {"process": ("wiener", "drift")}
AR1, STUDENT = {"autocorrelation": "ar1"}, {"noise": "student"}
BOTH, SPECIMENS = {"random_effects": ("amplitude", "rate")}, {"destructive": True}
FLEXIBLE, FAN, LOG = (
    {"path": "flexible"},
    {"noise": "proportional"},
    {"response": "log"},
)


class Set(NamedTuple):
    column: str | list[str]
    threshold: object
    fits: list[dict]
    laws: dict | None = None
    n_units: int | None = None  # the first so many
    every: int = 1  # of each unit's readings
    batch: str | None = None


# The quick fit was developed on these.
SETS = {
    "resistor": Set(
        "percent",
        5,
        [POWER | OWN, POWER, POWER | OWN | WANDER, POWER | OWN | FAN],
        HEAT,
    ),
    "gaas_laser": Set(
        "increase",
        10,
        [LINE, LINE | OWN | WIENER, POWER | STUDENT, LINE | {"process": "gamma"}],
    ),
    "alloy_a": Set(
        "inches",
        1.6,
        [
            {"path": "paris", "initial": 0.9, "random_effects": ("rate", "shape")},
            {"path": "paris"} | OWN,
            FLEXIBLE | OWN | AR1,
        ],
    ),
    "device_b": Set("powerdrop", -0.5, [{"path": "first_order"} | BOTH, OWN], HEAT),
    "nasa_battery": Set("capacity_ah", 1.4, [POWER | OWN | AR1, LINE | OWN | WIENER]),
    "stress_relaxation": Set("relaxation_pct", 30, [POWER | WANDER, POWER | OWN], HEAT),
    "lfp_calendar": Set(
        "capacity_loss_pct", 20, [POWER | WANDER, FLEXIBLE | OWN | AR1], STORAGE
    ),
    "led_luminosity": Set("luminosity", 0.7, [POWER | OWN, OWN | AR1], HEAT),
    "adhesive_bond_b": Set("strength", 40, [POWER | FIT | LOG | SPECIMENS], HEAT),
    "seal_strength": Set(
        "strength", 20, [FIT | SPECIMENS | {"final": 0, "shared_noise": True}], HEAT
    ),
    "tablet_potency": Set("potency", 95, [LINE | OWN | SPECIMENS], batch="batch"),
    "severson_lfp": Set(
        "capacity_ah",
        0.88,
        [{"path": "exponential"} | OWN | BOTH, POWER | OWN | WANDER],
        n_units=40,
        every=6,
    ),
    "aids_cd4": Set("sqrt_cd4", 2, [LINE | OWN], n_units=250),
    "nasa_milling": Set("wear_mm", 0.6, [POWER | FAN, POWER | OWN]),
    "nist_coating": Set("damage", -0.4, [{}]),
}
# These were set aside, though lfp_schimpe and led_two_stress each prompted a fix.
SET_ASIDE = {
    "epoxy_dosage": Set(
        "damage", -0.4, [AR1, OWN | {"path": "weibull"}, POWER | WANDER]
    ),
    "lfp_schimpe": Set("capacity_loss_pct", 20, [POWER, POWER | OWN | WIENER], STORAGE),
    "led_two_stress": Set(
        "relative_output",
        0.7,
        [LINE | OWN, POWER | FIT | STUDENT],
        HEAT | {"current_ma": "power"},
    ),
    "vaccine_potency": Set("potency", 8, [LINE | FIT | SPECIMENS], HEAT),
    "baumhofer_nmc": Set("capacity_ah", 1.48, [POWER | OWN, FLEXIBLE | OWN | AR1]),
    "isu_ilcc_nmc": Set(
        "capacity_rel",
        0.7,
        [POWER | OWN, POWER | WIENER | {"initial": 1.0}],
        n_units=250,
        every=3,
    ),
    "filter_clogging": Set(
        "pressure_pa", 200, [POWER | FAN, POWER | OWN | AR1], n_units=30, every=10
    ),
    "pv_modules": Set("pmpp_w", 20, [LINE | OWN, LINE | FIT | STUDENT]),
    "tablet_packages": Set("assay_pct", 95, [LINE | OWN, POWER | FIT]),
    "mirror_soiling": Set(
        "reflectance_pct", 80, [LINE | OWN, LINE | OWN | WIENER], batch="campaign"
    ),
    "cmapss_fd001": Set(  # simulated by NASA
        ["T50", "Ps30"],
        {"T50": 1430},
        [{"path": "exponential", "random_effects": "rate"} | OWN],
        n_units=20,
        every=10,
    ),
}


def fitted(folder: Path, name: str, options: dict) -> FailureTimeEstimator:
    own, history = (SETS | SET_ASIDE)[name], None
    if name == "nist_coating":
        names = {"SPEC_NUM": "unit", "TIME": "time", "DAMAGE_Y": "damage"}
        table, history = (
            pd.read_csv(folder / name / f"{part}.csv").rename(columns=names)
            for part in ("damage", "environment")
        )
        history = history[["unit", "time", "UV", "TEMP", "RH"]]
    else:
        table = pd.read_csv(next(folder.glob(f"{name}.csv*")))
    unit = "unit" if "unit" in table else None
    if unit:
        is_kept = table["unit"].isin(table["unit"].unique()[: own.n_units])
        table = table[is_kept & (table.groupby("unit").cumcount() % own.every == 0)]
    model = make_pipeline(
        CumulativeBSplineExposure(history, unit=unit, laws=own.laws, batch=own.batch),
        BayesianGeneralPathRegressor(**{"random_state": 0, "verbose": False} | options),
    )
    X = table[[c for c in (unit, "time", own.batch, *(own.laws or ())) if c]]
    life = FailureTimeEstimator(model, own.threshold, random_state=0)
    return life.fit(X, table[own.column], censored=table.get("right_censored"))


def answers(life: FailureTimeEstimator) -> pd.DataFrame:
    """The summary, and the 10% life in the conditions of the test."""
    table = pd.DataFrame(life.estimator_[-1].summary())
    table.loc["10% life"] = life.life_quantile(0.1).iloc[0]
    ends = life.life_quantile(0.1, level=0.6827).iloc[0]
    table.loc["10% life", "sd"] = (ends["upper"] - ends["lower"]) / 2
    return table


def has_warned(life: FailureTimeEstimator) -> bool:
    return "ConvergenceWarning" in dict(life.estimator_[-1].diagnostics_["warnings"])


def agreement(quick: pd.DataFrame, exact: pd.DataFrame) -> dict:
    shift = ((quick - exact)["estimate"] / exact["sd"]).abs()
    width = (quick["upper"] - quick["lower"]) / (exact["upper"] - exact["lower"])
    width = width.dropna()  # both are infinite
    return {
        "largest shift": shift.max(),
        "least width": width.min(),
        "most width": width.max(),
        "agrees": shift.max() <= MOST_SHIFT and width.between(*WIDTHS).all(),
    }


def compare(folder: Path, name: str, options: dict) -> dict:
    began = time.perf_counter()
    quick = fitted(folder, name, options | {"inference": "laplace"})
    between = time.perf_counter()
    exact = fitted(folder, name, options)
    return {
        "data": name,
        "options": ", ".join(f"{option}={value}" for option, value in options.items()),
        "seconds": between - began,
        "by NUTS": time.perf_counter() - between,
        "NUTS converged": not has_warned(exact),
        "warned": has_warned(quick),
    } | agreement(answers(quick), answers(exact))


def table_of(sets: dict[str, Set], folder: Path) -> pd.DataFrame:
    return pd.DataFrame(
        compare(folder, name, options) for name in sets for options in sets[name].fits
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkdegradeWarning)  # the table says which warned
    parts = {"developed": SETS, "set-aside": SET_ASIDE}
    print_parts(__doc__, {part: partial(table_of, own) for part, own in parts.items()})
