"""
When will a cell reach its knee?
================================

Cells fade slowly, and then fast. Twelve have been cycled to failure at 80% of their
capacity, and four more are still on the slow stretch. The data are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skdegrade import BayesianGeneralPathRegressor, FailureTimeEstimator, plot

rng = np.random.default_rng(0)
X = pd.DataFrame({"unit": np.repeat(range(16), 24)})
X["time"] = np.tile(np.arange(50, 1201, 50), 16)
pace = rng.lognormal(0, 0.12, 16)
age = pace[X["unit"]] * X["time"] / 900
y = (1 - 0.05 * age - 0.15 * age**6 + rng.normal(0, 0.003, len(X))).rename("capacity")
old, young = (X["unit"] < 12) & (y > 0.75), (X["unit"] >= 12) & (X["time"] <= 500)

# %%
# Learn the path from the old cells
# ---------------------------------
# Each follows it at its own pace. ``AutoPathRegressor`` tries such a path by itself.
model = BayesianGeneralPathRegressor(
    path="spline",
    initial=1.0,
    random_effects="rate",
    inference="laplace",
    random_state=0,
)
life = FailureTimeEstimator(model, 0.8, random_state=0).fit(X[old], y[old])
plot.readings(life, X[old], y[old])

# %%
# Foresee the knee in the young ones
# ----------------------------------
# A line through their readings would give them thousands of cycles.
left = life.remaining_life(X[young], y[young])[["estimate", "lower", "upper"]]
print(left.assign(true=900 / pace[12:] - 500).round())
plot.paths(life, X[young], y[young], until=1100)
plt.show()
