"""
How long has this unit left?
============================

A model is fitted to a finished study. Four more units then go into service and are
inspected twice. Their readings update their own paths, with no refit. The data are
simulated.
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

study = make_weathering(random_state=0)
model = make_pipeline(
    CumulativeBSplineExposure(study.history),
    BayesianGeneralPathRegressor(
        shapes={"x1": "increasing", "x2": "convex"}, random_state=0
    ),
)
life = FailureTimeEstimator(
    model, study.thresholds, environment=SeasonalVAR(period=365), random_state=0
).fit(study.data, study.target)

# %%
# Units in service
# ----------------
# The simulation reads them daily. We keep the readings of days 4 and 8, and their log
# up to day 8. They need ids of their own, or they would be taken for the study's units.
field = make_weathering(n_units=4, n_readings=300, random_state=1)
names = dict(enumerate("ABCD"))
rows = field.data.assign(unit=field.data["unit"].map(names))
log = field.history.assign(unit=field.history["unit"].map(names)).query("time <= 8")
inspected = rows["time"].isin([4, 8])
X, y = rows[inspected], field.target[inspected]

# %%
# The remaining life counts from day 8, under simulated weather. Beside it are the days
# until the first daily value of the true path that is past a threshold.
failed = (field.truth.paths <= field.thresholds).any(axis=1)
truth = rows[failed].groupby("unit")["time"].min() - 8
left = life.remaining_life(X, y, history=log)
print(left.assign(truth=truth).round(1).to_string())
plot.remaining_life(life, X, y, history=log)

# %%
# Without its readings, only a unit's log sets it apart from any other.
print(life.remaining_life(X, history=log).round(1).to_string())

# %%
# Where each unit is heading.
plot.paths(life, X, y, history=log, until=40)
plt.show()
