"""
How long does a bond hold, if each can be tested only once?
===========================================================

Adhesive bonds were aged at 50, 60 or 70 °C, and each was then pulled apart. A bond
fails below 40 newtons, and is used at 25 °C.

The data are from Escobar, Meeker, Kugler and Kramer (2003), through the R package ADDT
(GPL-2), and need the ``datasets`` extra. **Offline, the example says so and simulates
them.** The last step needs the ``report`` extra.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    Priors,
    plot,
    report,
)
from skdegrade.datasets import fetch_adhesive_bond_b

try:
    table = fetch_adhesive_bond_b().frame
except OSError as error:
    print(f"Using SIMULATED data, as the bond data are not available. {error}")
    plan = [(t, c) for t in (0, 336, 1008, 2016, 2688) for c in (50, 60, 70)]
    table = pd.DataFrame(plan * 6, columns=["time", "celsius"])
    rate = 2e-4 * np.exp(14_500 * (1 / 333.15 - 1 / (table["celsius"] + 273.15)))
    scatter = np.random.default_rng(0).lognormal(0, 0.15, len(table))
    table["strength"] = 88 * np.exp(-np.sqrt(rate * table["time"])) * scatter
X, y = table[["time", "celsius"]], table["strength"]

# %%
# There are no ids, and the scatter between specimens is real, so it spreads the lives.
# Log strength falls with the square root of time. If some readings are only bounds,
# pass ``censored=`` to ``fit``, to the plots and to the report.
model = make_pipeline(
    CumulativeBSplineExposure(unit=None, laws={"celsius": "arrhenius"}),
    BayesianGeneralPathRegressor(
        destructive=True,
        response="log",
        initial="fit",
        path="power",
        priors=Priors(gamma=0.5),
        random_state=0,
    ),
)
life = FailureTimeEstimator(model, 40, environment={"celsius": 25}, random_state=0)
life.fit(X, y)
plot.paths(life, X, y)

# %%
# Life in years at 25 °C, and the temperature at which half last 100,000 hours.
print((life.life_quantile([0.01, 0.1, 0.5]) / 8766).round(1))
print(life.stress_for_life(100_000, "celsius").round(1))
plot.life_stress(life, values=np.linspace(25, 70, 10))

# %%
# All of it on one page, for a reader who runs no Python.
file = Path(tempfile.mkdtemp(), "bonds.html")
report(life, X, y, file, time_unit="hours")
print(f"The report is in {file}")
plt.show()
