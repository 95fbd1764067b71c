"""
Which unit of the fleet fails next?
===================================

The current of 15 lasers creeps up, and one fails at an increase of 10%. The model is
fitted once, at 1,500 hours. Each later inspection updates it, with no refit.

The data are from Meeker and Escobar (1998), through the R package SMRD.data (GPL-2),
and need the ``datasets`` extra. **Offline, the example says so and simulates them.**
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    plot,
)
from skdegrade.datasets import fetch_gaas_laser

try:
    table = fetch_gaas_laser().frame
except OSError as error:
    print(f"Using SIMULATED data, as the laser data are not available. {error}")
    rng = np.random.default_rng(0)
    steps = rng.normal(rng.lognormal(-0.7, 0.25, (15, 1)), 0.15, (15, 16))
    table = pd.DataFrame({"unit": np.repeat(range(15), 16)})
    table["time"] = np.tile(np.arange(250, 4001, 250), 15)
    table["increase"] = steps.cumsum(axis=1).ravel()
X, y = table[["unit", "time"]], table["increase"]

# %%
# Fit once
# --------
# Under a Wiener process a unit wanders, so its forecast starts from where it is now,
# and the band widens from there.
model = make_pipeline(
    CumulativeBSplineExposure(),
    BayesianGeneralPathRegressor(path="linear", process="wiener", random_state=0),
)
early = X["time"] <= 1500
life = FailureTimeEstimator(model, 10, random_state=0).fit(X[early], y[early])
plot.paths(life, X[early], y[early], until=4000)

# %%
# Update at each inspection
# -------------------------
# ``update`` takes the new readings, and returns an estimator that knows them too.
for hours in range(1750, 3001, 250):
    today = X["time"] == hours
    life = life.update(X[today], y[today])
    left = life.remaining_life(X[today], y[today])
    unit = left["estimate"].idxmin()
    estimate, lower, upper = hours + left.loc[unit, ["estimate", "lower", "upper"]]
    print(
        f"{hours} h: unit {unit} fails at {estimate:.0f} ({lower:.0f} to {upper:.0f})"
    )
plot.remaining_life(life, X[today], y[today])

# %%
# What happened: the first reading of each unit that was past the threshold.
print(X[y >= 10].groupby("unit")["time"].min().to_string())
plt.show()
