"""
When will new units fail?
=========================

The main job, on simulated data and with no extras installed: readings and a weather
log go in, and parameters, effects and a failure-time distribution come out.
"""

from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    SeasonalVAR,
)
from skdegrade.datasets import make_weathering
from skdegrade.inspection import effect_curves

data = make_weathering(random_state=0)
model = make_pipeline(
    CumulativeBSplineExposure(data.history),
    BayesianGeneralPathRegressor(
        shapes={"x1": "increasing", "x2": "convex"}, random_state=0
    ),
)
life = FailureTimeEstimator(
    model, data.thresholds, environment=SeasonalVAR(period=365), random_state=0
).fit(data.data, data.target)
print(life.estimator_[-1].summary().to_string())

# %%
# What drives the damage: the rate at three values of x1, less the rate at its median.
effect = effect_curves(life, "x1", values=[10, 20, 40])
print(effect[["characteristic", "value", "estimate", "lower", "upper"]].round(3))

# %%
# The share of new units that has failed by each day, beside the simulated truth.
days = [10, 20, 30]
print(life.failure_cdf(days).assign(truth=data.truth.failure_cdf(days)).round(3))
print(life.life_quantile([0.1, 0.5]).round(1))
