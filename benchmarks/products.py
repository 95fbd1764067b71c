"""Effects that multiply, against effects that add, on cells and on coatings."""

import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from benchmarks import coating
from benchmarks.accuracy import COATING_SHAPES, health, pipeline
from benchmarks.tables import print_parts
from skdegrade import CumulativeBSplineExposure
from skdegrade.datasets import fetch_lfp_calendar
from skdegrade.exceptions import SkdegradeWarning
from skdegrade.exposure import BOLTZMANN
from skdegrade.inspection import effect_curves, stress_laws

QUICK = {"inference": "laplace", "n_chains": 1}


def _cells(multiply: bool = True, **options) -> Pipeline:
    exposure = CumulativeBSplineExposure(
        laws={"celsius": "arrhenius"},
        multiply=[("celsius", "soc")] if multiply else None,
    )
    return pipeline(exposure, path="power", **options)


def _rmse(errors: pd.Series) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _held_out(
    model: Pipeline, X: pd.DataFrame, y: pd.Series, groups: pd.Series
) -> pd.DataFrame:
    """Hide each group's readings in turn. Its rows stay, so all folds compile once."""
    found = []
    for group in groups.unique():
        own = groups == group
        fitted = clone(model).fit(X, y.mask(own))
        lower, upper = fitted.predict(X[own], quantiles=[0.025, 0.975]).T
        table = {"estimate": fitted.predict(X[own]), "lower": lower, "upper": upper}
        found.append(pd.DataFrame(table, X.index[own]))
    return pd.concat(found).loc[X.index]


def cells(folder: Path) -> pd.DataFrame:
    """Fit the LFP cells by NUTS: capacity alone, and with resistance."""
    data, rows = fetch_lfp_calendar(folder), []
    X = data.data
    capacity = data.target.iloc[:, :1]
    for y, varying in [
        (capacity, "amplitude"),
        (capacity, None),
        (data.target, "amplitude"),
    ]:
        model = _cells(random_effects=varying).fit(X, y)
        table = model[-1].summary()
        text = table.apply(
            lambda row: "{estimate:.3f} ({lower:.3f} to {upper:.3f})".format(**row),
            axis=1,
        )
        own, typical = (
            y - model.predict(X),
            y - model.predict(X.assign(unit="new " + X["unit"])),
        )
        rows += [
            {
                "characteristic": name,
                "random effects": varying,
                "eV": text[f"law[{name}, celsius]"],
                "gamma": text[f"gamma[{name}]"],
                "correlation": "".join(text.filter(like="correlation")),
                "RMSE": _rmse(own[name]),
                "RMSE as new cells": _rmse(typical[name]),
                **health(model),
            }
            for name in y
        ]
    return pd.DataFrame(rows)


def new_cells(folder: Path) -> pd.DataFrame:
    """Predict each cell's capacity from the other 16, by the Laplace approximation."""
    data, rows = fetch_lfp_calendar(folder), []
    X, y = data.data, data.target.iloc[:, 0]
    models = {
        "multiplied": _cells(**QUICK),
        "multiplied, soc increasing": _cells(shapes={"soc": "increasing"}, **QUICK),
        "added": _cells(multiply=False, **QUICK),
    }
    for name, model in models.items():
        found, later = _held_out(model, X, y, X["unit"]), X["time"] > 0
        covered = y.between(found["lower"], found["upper"])[later].mean()
        error = _rmse(y - found["estimate"])
        rows.append({"effects": name, "RMSE": error, "coverage": covered})
    return pd.DataFrame(rows)


def new_coatings(folder: Path) -> pd.DataFrame:
    """Predict each exposure group from the other ten, by the Laplace approximation."""
    data, rows = coating.load(folder), []
    X, y = data.data, data.target["damage"]
    for name, groups in {"added": None, "multiplied": [tuple(COATING_SHAPES)]}.items():
        model = coating.recommended(data, **QUICK)
        model[0].set_params(multiply=groups)
        found = _held_out(model, X, y, X["batch"])
        rows.append({"effects": name} | coating._scores(data, found))
    return pd.DataFrame(rows)


def calibration(n_data_sets: int = 20) -> pd.DataFrame:
    """How often 95% bands hold the truth, on simulated cells under the LFP design."""
    pairs = [(0, 0.5), (10, 0.5), *product([25, 60], [0, 0.5, 1])]
    pairs += [(40, soc) for soc in np.linspace(0, 1, 9)]
    X = pd.DataFrame(pairs, columns=["celsius", "soc"]).rename_axis("unit")
    X = X.reset_index().merge(pd.DataFrame({"time": np.linspace(25, 875, 35)}), "cross")
    heat, rows = (1 / 313.15 - 1 / (X["celsius"] + 273.15)) / BOLTZMANN, []
    for seed in range(n_data_sets):
        rng = np.random.default_rng(seed)
        energy = rng.uniform(0.3, 0.9)
        log_factor = np.polynomial.Polynomial([0, *rng.normal(0, [1.5, 2, 4])])
        tau = X["time"] * np.exp(energy * heat + log_factor(X["soc"] - 0.5))
        loss = 0.3 * rng.lognormal(0, 0.1, len(pairs))[X["unit"]] * np.sqrt(tau)
        model = _cells(n_chains=2, n_draws=350).fit(X, rng.normal(loss, 0.3))
        law = stress_laws(model).iloc[0]
        curve = effect_curves(model, "soc", values=[0, 0.125, 0.25, 0.75, 0.875, 1])
        truth = np.exp(log_factor(curve["value"] - 0.5))
        rows.append(
            {
                "eV": law["lower"] < energy < law["upper"],
                "factor": ((curve["lower"] < truth) & (truth < curve["upper"])).mean(),
            }
        )
    return pd.DataFrame(rows, dtype=float).agg(["mean", "sem"]).reset_index()


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkdegradeWarning)
    parts = {"cells": cells, "new_cells": new_cells, "new_coatings": new_coatings}
    print_parts(__doc__, parts | {"calibration": lambda _: calibration()})
