"""The data sets that the timings use, as tables ready for the regressor."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy import COATING_SHAPES
from benchmarks.real_data import read
from skdegrade import CumulativeBSplineExposure
from skdegrade.datasets import fetch_nist_coating, make_weathering

Study = tuple[pd.DataFrame, pd.DataFrame, dict]


def coating(folder: Path, batch: str | None = None) -> Study:
    data = fetch_nist_coating(folder)
    X = CumulativeBSplineExposure(data.history, batch=batch).fit_transform(data.data)
    return X, data.target, {"shapes": COATING_SHAPES}


def coating_design(folder: Path) -> Study:
    """Three simulated characteristics, near the paper's estimates, on the real logs."""
    X, _, options = coating(folder)
    rng, place = np.random.default_rng(0), np.linspace(0, 1, 20)
    rates = [0.012 * place**1.5, 0.002 * place**2, 0.0005 + 0.004 * (place - 0.5) ** 2]
    tau = X.filter(like="_bs").to_numpy() @ np.concatenate(rates)
    correlation = np.array([[1, 0.738, 0.121], [0.738, 1, 0.367], [0.121, 0.367, 1]])
    sd, unit = np.array([0.097, 0.117, 0.094]), pd.factorize(X["unit"])[0]
    w = rng.multivariate_normal([0, 0, 0], np.outer(sd, sd) * correlation, 36)[unit]
    height = 1 / (
        1 + (tau[:, None] * [1, 0.8, 1.6]) ** -(1 / np.array([1.169, 1.068, 0.898]))
    )
    y = -np.array([0.9, 1.3, 0.5]) * np.exp(w) * height + rng.normal(0, 0.016, w.shape)
    return X, pd.DataFrame(y, columns=["y1", "y2", "y3"]), options


def weathering(n_units: int, n_readings: int) -> Study:
    data = make_weathering(n_units, n_readings, random_state=0)
    X = CumulativeBSplineExposure(data.history).fit_transform(data.data)
    return X, data.target, {"shapes": {"x1": "increasing", "x2": "convex"}}


def device_b(folder: Path) -> Study:
    table = read(folder, "device_b")
    y = table.pop("powerdrop").to_frame()
    X = CumulativeBSplineExposure(laws={"celsius": "arrhenius"}).fit_transform(table)
    return X, y, {"path": "first_order", "random_effects": ("amplitude", "rate")}
