"""
How long does the same product last in another climate?
=======================================================

Panels were tested beside one weather station, and will be sold near another. Both
stations keep a dated daily log. The logs and the readings are simulated.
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

rng = np.random.default_rng(0)
dates = pd.date_range("2021-01-01", "2023-12-31")
summer = -np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 15) / 365.25)


def station(mean, swing):
    celsius = mean + swing * summer + rng.normal(0, 3, len(dates))
    return pd.DataFrame({"date": dates, "celsius": celsius})


inland, coast = station(mean=15, swing=13), station(mean=10, swing=5)

# %%
# Each month a panel goes out at the inland site, and is read every 30 days. It fades
# twice as fast for each 10 °C.
out = pd.date_range("2021-02-01", periods=12, freq="MS").repeat(12)
panel = np.repeat(np.arange(12), 12)
read = out + pd.to_timedelta(np.tile(np.arange(30, 361, 30), 12), unit="D")
X = pd.DataFrame({"panel": panel, "date": read, "out": out})
dose = (0.01 * 2 ** ((inland.set_index("date")["celsius"] - 15) / 10)).cumsum()
fade = (dose[read].to_numpy() - dose[out].to_numpy()) * rng.lognormal(0, 0.1, 12)[panel]
y = pd.Series(fade + rng.normal(0, 0.05, len(X)), name="fade")

# %%
# The log has no panel column, so all panels share it, each from its own start.
model = make_pipeline(
    CumulativeBSplineExposure(
        inland, unit="panel", time="date", start="out", n_basis=8
    ),
    BayesianGeneralPathRegressor(
        path="linear", shapes={"celsius": "increasing"}, random_state=0
    ),
)
life = FailureTimeEstimator(model, 4.0, random_state=0).fit(X, y)
plot.effect_curves(life)

# %%
# A weather process for each station
# ----------------------------------
# Check that the simulated weather is like the record. The coast stays within the
# temperatures of the test, which matters: a spline does not extrapolate.
climates = {
    name: SeasonalVAR(period=365.25, time="date").fit(log)
    for name, log in {"inland": inland, "coast": coast}.items()
}
plot.weather(climates["coast"], coast)

# %%
# Life in days, by climate and by the date of installation.
lives = {
    (name, start): life.life_quantile(0.1, environment=climate, start=start)
    for name, climate in climates.items()
    for start in ["2024-04-01", "2024-10-01"]
}
print(pd.concat(lives, names=["climate", "start"]).round())
plot.failure_cdf(life, environments=climates, start="2024-04-01")
plt.show()
