"""
Three characteristics under the same weather
============================================

Lin, Liu, Xiang and Hong analyse three chemical changes in one coating. Only one of the
three is in the public data, so this example takes the same steps on a simulated study:
fit the characteristics together, find what drives each, and predict failure.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    SeasonalVAR,
    plot,
)

# %%
# Simulate the study
# ------------------
# One site logs its weather for two years. Each fortnight a specimen goes outdoors, and
# is then read every 10 days. UV drives all three bands of its spectrum, heat mostly
# the second, and humidity mostly the third.
rng = np.random.default_rng(0)
days = np.arange(1, 731)
summer = -np.cos(2 * np.pi * days / 365)
site = pd.DataFrame(
    {
        "time": days,
        "UV": (25 + 15 * summer) * rng.uniform(0.4, 1.6, 730),
        "TEMP": 18 + 12 * summer + rng.normal(0, 4, 730),
        "RH": rng.uniform(20, 90, 730),
    }
)
effects = np.column_stack(
    [site["UV"] / 25, np.exp((site["TEMP"] - 18) / 15), ((site["RH"] - 45) / 25) ** 2]
)
weights = np.array([[10, 8, 8], [1, 6, 1], [1, 1, 6]]) / 1000  # covariate by band
dose = np.vstack([np.zeros(3), np.cumsum(effects @ weights, axis=0)])

unit, age = np.repeat(np.arange(24), 16), np.tile(np.arange(10, 161, 10), 24)
X = pd.DataFrame({"unit": unit, "time": 14 * unit + age, "out": 14 * unit})
tau = dose[X["time"]] - dose[X["out"]]
alpha, gamma = np.array([0.8, 0.6, 0.5]), np.array([1.1, 0.9, 1.0])
w = rng.multivariate_normal(np.zeros(3), 0.1**2 * (0.4 * np.eye(3) + 0.6), 24)
paths = -alpha * np.exp(w[unit]) / (1 + tau ** (-1 / gamma))
y = pd.DataFrame(paths + rng.normal(0, 0.01, paths.shape), columns=["A", "B", "C"])

# %%
# Fit
# ---
# The truth has unit SDs of 0.1, correlations of 0.6, and the alpha and gamma above.
model = make_pipeline(
    CumulativeBSplineExposure(site, start="out", n_basis=8),
    BayesianGeneralPathRegressor(
        shapes={"UV": "increasing", "TEMP": "increasing", "RH": "convex"},
        random_state=0,
    ),
)
life = FailureTimeEstimator(
    model,
    {"A": -0.4, "B": -0.35, "C": -0.28},
    environment=SeasonalVAR(period=365),
    random_state=0,
).fit(X, y)
summary = life.estimator_[-1].summary()
print(summary.filter(regex="^(alpha|gamma|unit|corr)", axis=0).round(3).to_string())
plot.paths(life, X, y)

# %%
# What drives each characteristic
# -------------------------------
_, axes = plt.subplots(3, 3, figsize=(10, 8), sharey="row", layout="constrained")
plot.effect_curves(life, ax=axes)

# %%
# When specimens fail, and of what
# --------------------------------
# New specimens start in the same mix of seasons as the study's.
_, axes = plt.subplots(1, 2, figsize=(9.6, 3.8), layout="constrained")
plot.failure_cdf(life, X, y, ax=axes[0])
plot.failure_modes(life, ax=axes[1])
plt.show()
