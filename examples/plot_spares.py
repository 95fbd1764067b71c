"""
From sensor logs to next month's spares
=======================================

Sixty **simulated** pumps log five sensors every two weeks. Some have failed, the rest
work, and nobody knows a threshold. How many will fail in the next 30 days, and which?
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

from skdegrade import (
    BayesianGeneralPathRegressor,
    FailureTimeEstimator,
    HealthIndex,
    plot,
)

rng = np.random.default_rng(0)
pace = rng.lognormal(-np.log(300), 0.25, 60)  # wear is (pace * days) ** 2
lives = np.sqrt(rng.normal(1, 0.08, 60)) / pace
ages = rng.uniform(100, 400, 60)  # days since each pump was installed
events = pd.DataFrame(
    {"unit": range(60), "time": np.minimum(lives, ages), "failed": lives <= ages}
)
table = pd.concat(
    pd.DataFrame({"unit": unit, "time": np.arange(end, 0, -14)[::-1]})
    for unit, end in enumerate(events["time"])
).reset_index(drop=True)
wear = (pace[table["unit"]] * table["time"]) ** 2
weather = rng.normal(0, 3, len(table))
table["vibration"] = rng.normal(2 + 3 * wear, 0.4)
table["flow"] = rng.normal(80 - 10 * wear, 1.5)
table["bearing"] = rng.normal(55 + 8 * wear + weather, 0.5)
table["ambient"] = rng.normal(15 + weather, 0.3)
table["voltage"] = 400.0
table.loc[rng.random(len(table)) < 0.1, "flow"] = np.nan

# %%
# One index from five sensors
# ---------------------------
# ``events`` says when each pump failed, or was last known to work. The voltage is flat,
# and is ignored. The ambient temperature does not rise with wear, so its weight is near
# 0, but its coefficient takes the weather out of the bearing's temperature.
health = HealthIndex().fit(table, events=events)
print(pd.DataFrame({"weight": health.weights_, "coef": health.coef_}).round(3))
X, y = table[["unit", "time"]], health.transform(table)

# %%
# Lives with no threshold
# -----------------------
# The risk of failure is learned from the events, and grows with the index.
model = BayesianGeneralPathRegressor(
    path="power", initial="fit", inference="laplace", n_draws=200, random_state=0
)
life = FailureTimeEstimator(model, random_state=0).fit(X, y, events=events)
left = life.remaining_life(X, y).query("status == 'working'")
soonest = X["unit"].isin(left["estimate"].nsmallest(12).index)
plot.remaining_life(life, X[soonest], y[soonest])

# %%
# Spares
# ------
# A stock of ``upper`` spares is enough with a chance of 95%.
counts = life.failure_counts(X, y, within=[30, 60, 90], side="upper")
counts["simulated truth"] = [
    np.sum((ages < lives) & (lives <= ages + days)) for days in counts.index
]
print(counts.round(1))

# %%
# Cross-validation with no leak
# -----------------------------
# The index is learned from failures, so each fold needs its own. Split by unit. Each
# fit ignores the events of units that it has no readings of. Here every held-out pump
# that failed is asked its remaining life with its last 60 days hidden.
failed_at = events.query("failed").set_index("unit")["time"]
answers = []
for train, test in GroupKFold(3).split(table, groups=table["unit"]):
    known, asked = table.iloc[train], table.iloc[test]
    asked = asked[asked["time"] <= asked["unit"].map(failed_at) - 60]
    index = HealthIndex().fit(known, events=events)
    fold = clone(life).fit(known[X.columns], index.transform(known), events=events)
    answers.append(fold.remaining_life(asked[X.columns], index.transform(asked)))
answers = pd.concat(answers)
truth = failed_at[answers.index] - answers["age"]
n_inside = truth.between(answers["lower"], answers["upper"]).sum()
print(f"The 95% intervals hold {n_inside} of {len(answers)} lives.")
plt.show()
