"""
From readings to lives, in one picture
======================================

Fitted paths, the effect of a covariate, and the failure distribution, for a simulated
weathering study. Give a file name on the command line to save the picture.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    SeasonalVAR,
    plot,
)
from skdegrade.datasets import make_weathering

data = make_weathering(n_readings=40, thresholds={"y1": -0.22}, random_state=0)
X, y = data.data, data.target["y1"]
model = make_pipeline(
    CumulativeBSplineExposure(data.history),
    BayesianGeneralPathRegressor(
        shapes={"x1": "increasing", "x2": "convex"}, random_state=0
    ),
)
life = FailureTimeEstimator(
    model, data.thresholds, environment=SeasonalVAR(period=365), random_state=0
).fit(X, y)

figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
plot.paths(life, X[X["time"] < 80], y[X["time"] < 80], ax=axes[0])
plot.effect_curves(life, "x1", ax=axes[1])
plot.failure_cdf(life, X, y, ax=axes[2])
titles = ["Paths (simulated data)", "What drives the damage", "When units fail"]
for ax, title in zip(axes, titles, strict=True):
    ax.set_title(title)
plt.show()
