"""
Is supplier B better than supplier A?
=====================================

Parts from two suppliers age in three ovens, and fail at a drift of 5%. The data are
simulated: B's parts last 1.5 times as long as A's at every temperature.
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

rng = np.random.default_rng(0)
X = pd.DataFrame({"unit": np.repeat(range(36), 4), "time": [250, 500, 750, 1000] * 36})
X["celsius"] = 85 + 20 * (X["unit"] % 3)
X["supplier"] = np.where(X["unit"] % 2, "B", "A")
heat = np.exp(0.7 * 11604.5 * (1 / 378.15 - 1 / (X["celsius"] + 273.15)))
pace = rng.lognormal(0, 0.15, 36)[X["unit"]] / np.where(X["supplier"] == "B", 1.5, 1)
y = (pace * heat * X["time"] / 500 + rng.normal(0, 0.03, len(X))).rename("drift")

# %%
# Fit both together
# -----------------
# The suppliers share the path and the noise, and each has its own rate.
model = make_pipeline(
    CumulativeBSplineExposure(laws={"celsius": "arrhenius"}, factors=["supplier"]),
    BayesianGeneralPathRegressor(path="linear", inference="laplace", random_state=0),
)
life = FailureTimeEstimator(model, 5, environment={"celsius": 50}, random_state=0)
life.fit(X, y)
plot.readings(life, X, y)

# %%
# Compare their lives
# -------------------
# The ratio is less sure at 50 °C than in the ovens, because the suppliers' activation
# energies may differ.
print(life.compare("supplier", environment={"celsius": 105}))
print(life.compare("supplier"))
levels = {name: {"supplier": name} for name in "AB"}
plot.failure_cdf(life, environments=levels, scale="lognormal")

# %%
# Does each meet the requirement?
# -------------------------------
# 99% of the parts must survive eight years at 50 °C.
for name, level in levels.items():
    confidence = life.demonstrate(8 * 8760, 0.99, level)
    bound = life.life_quantile(0.01, environment=level, side="lower")["lower"].item()
    print(f"{name}: confidence {confidence:.0%}; 1% life of at least {bound:,.0f} h")
plt.show()
