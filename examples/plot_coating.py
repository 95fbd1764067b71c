"""
What wears out a real coating, and when?
========================================

NIST left 36 specimens of an epoxy coating outdoors, measured their chemical damage,
and logged the ultraviolet dose (UV), temperature and humidity of each day. A specimen
fails when its damage reaches -0.40.

The data were measured at the US National Institute of Standards and Technology and
analysed by Hong, Duan, Meeker, Stanley and Gu (Technometrics, 2015). They come from
the R package SPREDA (GPL-2) and are not part of skdegrade.

This example needs the ``datasets`` and ``plot`` extras. It downloads the data once,
or reads them from the folder in ``SKDEGRADE_DATA``. **Offline and with no copy, it says
so and goes on with simulated data**, to which the remarks below do not apply.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    plot,
)
from skdegrade.datasets import fetch_nist_coating, make_weathering

try:
    data = fetch_nist_coating()
    shapes = {"UV": "increasing", "TEMP": "increasing", "RH": "convex"}
except OSError as error:
    print(f"Using SIMULATED data, as the coating data are not available. {error}")
    data = make_weathering(36, random_state=0)
    data.target, data.thresholds = data.target[["y1"]], {"y1": data.thresholds["y1"]}
    data.data["batch"] = pd.factorize(data.data["unit"])[0] // 3
    shapes = {"x1": "increasing", "x2": "convex"}
X, y = data.data, data.target

# %%
# Fit with default settings
# -------------------------
# More UV or more heat cannot slow the damage, and humidity may harm at either end.
# The fit warns that its residuals are correlated; the last section deals with that.
model = make_pipeline(
    CumulativeBSplineExposure(data.history),
    BayesianGeneralPathRegressor(shapes=shapes, random_state=0),
)
life = FailureTimeEstimator(model, data.thresholds, random_state=0).fit(X, y)
regressor = life.estimator_[-1]
print(regressor.summary().round(4).to_string())
print(pd.Series(regressor.diagnostics_).to_string())

# %%
# Four specimens, with their fitted paths.
plot.paths(life, X, y)

# %%
# What drives the damage
# ----------------------
# Each curve is the change in the rate of damage from a day at the covariate's median.
# On a common scale, UV has the largest effect.
_, axes = plt.subplots(
    1, len(shapes), figsize=(10, 3.4), sharey=True, layout="constrained"
)
plot.effect_curves(life, ax=axes)

# %%
# Follow the warning
# ------------------
# A specimen that is above its path at one reading tends to be above it at the next.
plot.residuals(life, X, y)

# %%
# So the readings hold less information than independent ones would, and the intervals
# above are too narrow. AR(1) noise allows for that. The specimens also went out in 11
# groups, and a batch effect lets those of one group be alike.
careful = clone(life).set_params(
    estimator__cumulativebsplineexposure__batch="batch",
    estimator__bayesiangeneralpathregressor__autocorrelation="ar1",
)
careful.fit(X, y)
print(careful.estimator_[-1].summary().round(4).to_string())
print(pd.Series(careful.estimator_[-1].diagnostics_).to_string())

# %%
# When do specimens fail?
# -----------------------
# A new specimen meets the weather of one of the 36, and then goes on at that weather's
# average rate. The log has no dates, so it cannot support a seasonal model.
# Nineteen specimens have no reading past the threshold, and many were last read just
# short of it. They count as censored, which pulls the observed points down.
lives = {"independent noise": life, "AR(1) noise and batches": careful}
plot.failure_cdf(lives, X, y)
print(pd.concat({k: v.life_quantile([0.1, 0.5]) for k, v in lives.items()}).round(1))
plt.show()
