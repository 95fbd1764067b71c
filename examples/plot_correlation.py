"""
When does correlation between characteristics matter?
=====================================================

A unit fails by whichever characteristic reaches its threshold first. If a unit that is
weak in one is weak in the other, the same units fail both ways, and fewer fail in all.
The data are simulated, with a correlation of 0.9 between a unit's two effects.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    plot,
)
from skdegrade.datasets import make_weathering

data = make_weathering(correlation=0.9, random_state=0)
X, y = data.data, data.target
models = {
    correlation: make_pipeline(
        CumulativeBSplineExposure(data.history),
        BayesianGeneralPathRegressor(
            shapes={"x1": "increasing", "x2": "convex"},
            correlation=correlation,
            random_state=0,
        ),
    ).fit(X, y)
    for correlation in ["full", "independent"]
}
plot.unit_effects(models["full"])

# %%
# Two pairs of thresholds
# -----------------------
# Thresholds play no part in the fit, so a frozen model serves both. Where y1 nearly
# always fails first, the correlation makes little difference. Where the two compete,
# the model that ignores it predicts too many failures.
cases = {"y1 fails first": (-0.2, -0.45), "y1 and y2 compete": (-0.2, -0.326)}
days = np.linspace(8, 35, 55)
_, axes = plt.subplots(1, 2, figsize=(9.6, 3.8), sharey=True, layout="constrained")
for ax, (title, thresholds) in zip(axes, cases.items(), strict=True):
    lives = {
        name: FailureTimeEstimator(
            FrozenEstimator(model), thresholds, random_state=0
        ).fit(X)
        for name, model in models.items()
    }
    truth = make_weathering(correlation=0.9, thresholds=thresholds).truth
    ax.plot(days, truth.failure_cdf(days), "k--")
    plot.failure_cdf(lives, times=days, ax=ax)
    ax.set_title(f"{title} (the truth in black)")

# %%
# What fails first, with the second pair.
plot.failure_modes(lives["full"], times=days)
plt.show()
