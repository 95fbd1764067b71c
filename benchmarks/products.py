"""Effects that multiply, against effects that add, on cells and on coatings."""

import warnings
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
    for y in (data.target.iloc[:, :1], data.target):
        model = _cells().fit(X, y)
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkdegradeWarning)
    parts = {"cells": cells, "new_cells": new_cells, "new_coatings": new_coatings}
    print_parts(__doc__, parts)
