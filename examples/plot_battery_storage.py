"""
How should batteries be stored?
===============================

Lithium iron phosphate cells were stored under 17 pairs of temperature and state of
charge. Heat speeds up whatever the charge does, so the two effects multiply.

The data are from Naumann et al. (2018), doi:10.17632/kxh42bfgtj.1 (CC BY 4.0), and need
the ``datasets`` extra. **Offline, the example says so and simulates them.**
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
from skdegrade.datasets import fetch_lfp_calendar
from skdegrade.inspection import stress_laws

try:
    table = fetch_lfp_calendar().frame
except OSError as error:
    print(f"Using SIMULATED data, as the cell data are not available. {error}")
    plan = [(c, soc) for c in (25, 40, 60) for soc in (0, 0.25, 0.5, 0.75, 1)]
    rows = [(i, t, *own) for i, own in enumerate(plan) for t in range(60, 901, 60)]
    table = pd.DataFrame(rows, columns=["unit", "time", "celsius", "soc"])
    heat = np.exp(6600 * (1 / 313.15 - 1 / (table["celsius"] + 273.15)))
    loss = np.sqrt(0.02 * heat * np.exp(2 * table["soc"]) * table["time"])
    wander = np.random.default_rng(0).normal(0, 0.1, (15, 15)).cumsum(axis=1)
    table["capacity_loss_pct"] = loss + wander.ravel()
X, y = table[["unit", "time", "celsius", "soc"]], table["capacity_loss_pct"]

# %%
# Temperature follows an Arrhenius law, and the state of charge a rising spline. Each
# curve is an acceleration factor, which holds at any value of the other stress.
# On the real data the fit warns of a pattern in its residuals, so the intervals below
# are likely too narrow.
model = make_pipeline(
    CumulativeBSplineExposure(
        laws={"celsius": "arrhenius"}, multiply=[("celsius", "soc")]
    ),
    BayesianGeneralPathRegressor(
        path="power", shapes={"soc": "increasing"}, process="wiener", random_state=0
    ),
)
life = FailureTimeEstimator(model, 20, random_state=0).fit(X, y)
print(stress_laws(life).round(3).to_string(index=False))
plot.effect_curves(life)

# %%
# Years until half of the cells have lost 20% of their capacity. The test ran for under
# three, so these take the path's form on trust.
stores = {
    f"{celsius} °C, {soc:.0%} charged": {"celsius": celsius, "soc": soc}
    for celsius in (25, 40)
    for soc in (0.5, 1)
}
lives = {name: life.life_quantile(0.5, environment=own) for name, own in stores.items()}
print((pd.concat(lives).droplevel(1) / 365.25).round(1))
plot.failure_cdf(life, environments=stores, scale="lognormal")
plt.show()
