"""
What does an accelerated test say about life in use?
====================================================

Resistors are aged in ovens at three temperatures, and fail when they drift by 5%. An
Arrhenius law carries the result down to the 50 °C at which they will be used. The data
are simulated, with an activation energy of 0.7 eV.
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
from skdegrade.inspection import stress_laws


def true_rate(celsius):
    return 0.004 * np.exp(0.7 / 8.617e-5 * (1 / 398.15 - 1 / (celsius + 273.15)))


rng = np.random.default_rng(0)
unit = np.repeat(np.arange(24), 8)
X = pd.DataFrame(
    {
        "unit": unit,
        "hours": np.tile(np.arange(250, 2001, 250), 24),
        "celsius": np.array([100, 125, 150])[unit % 3],
    }
)
drift = rng.lognormal(0, 0.1, 24)[unit] * (true_rate(X["celsius"]) * X["hours"]) ** 0.6
y = pd.Series(drift + rng.normal(0, 0.1, len(X)), name="drift (%)")

# %%
# The stress is a column of X, so there is no history. The environment is the use
# condition.
model = make_pipeline(
    CumulativeBSplineExposure(time="hours", laws={"celsius": "arrhenius"}),
    BayesianGeneralPathRegressor(path="power", random_state=0),
)
life = FailureTimeEstimator(
    model, 5.0, environment={"celsius": 50}, random_state=0
).fit(X, y)
print(stress_laws(life).round(3).to_string(index=False))
plot.readings(life, X, y)

# %%
# Life in hours at 50 °C. The intervals take the law as right all the way down, which
# no oven test can show.
print(life.life_quantile([0.1, 0.5]).round(-3))
print(f"True median: {5 ** (1 / 0.6) / true_rate(50):,.0f}")
plot.life_stress(life, values=np.linspace(50, 150, 11))
plt.show()
