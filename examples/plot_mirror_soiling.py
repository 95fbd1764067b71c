"""
How fast do mirrors soil at a new site?
=======================================

Solar mirrors stand at fixed tilts in several outdoor campaigns. Each campaign has one
log of the dust in the air, and each mirror a tilt. The two tables go in as they are.

The data are from Picotti et al. (2023), read from the folder in ``SKDEGRADE_DATA``.
**Without those files, the example says so and simulates them.**
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from skdegrade import BayesianGeneralPathRegressor, CumulativeBSplineExposure, plot

folder = Path(os.environ.get("SKDEGRADE_DATA", "."))
try:
    X = pd.read_csv(folder / "mirror_soiling.csv").dropna()
    log = pd.read_csv(folder / "mirror_soiling_log.csv")
except OSError as error:
    print(f"Using SIMULATED data, as the mirror data are not available. {error}")
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"campaign": np.repeat([*"abcdef"], 100)})
    log["time"] = np.tile(range(1, 101), 6)
    log["tsp"] = rng.lognormal(np.repeat(rng.normal(2, 0.7, 6), 100), 0.5)
    X = log.assign(dose=log.groupby("campaign")["tsp"].cumsum())[::11]
    X = X.merge(pd.DataFrame({"tilt_deg": [0, 15, 30, 60]}), how="cross")
    X["unit"] = X["campaign"] + X["tilt_deg"].astype(str)
    soil = X["dose"] * np.cos(np.radians(X["tilt_deg"])) / 300
    X["reflectance_pct"] = 96 - soil + rng.normal(0, 0.1, len(X))
    X = X.drop(columns=["dose", "tsp"])

# %%
# Prepare the tables
# ------------------
# The dust sensors need calibrating, and a log may stop half an hour short. Each mirror
# starts clean at its first reading.
scales = {"isa": 1.2206, "isa200901": 4.8164, "aug": 1.1822}
log["dust"] = log["tsp"]
for name, scale in scales.items():
    log.loc[log["campaign"].str.startswith(name), "dust"] = scale * log["tsp"]
ends = log.groupby("campaign").tail(1)
log = pd.concat([log, ends.assign(time=ends["time"] + 1)])
first = X.sort_values("time").groupby("unit").transform("first")
X["start"] = first["time"]
y = (first["reflectance_pct"] - X.pop("reflectance_pct")).rename("loss").loc[X.index]

# %%
# Fit all campaigns but one
# -------------------------
# ``site`` links a mirror to its log. The tilt is a trait, which multiplies the dust.
model = make_pipeline(
    CumulativeBSplineExposure(
        log,
        site="campaign",
        batch="campaign",
        start="start",
        covariates=["dust", "tilt_deg"],
        laws={"dust": "power"},
        multiply=[("dust", "tilt_deg")],
        n_basis=4,
        missing="interpolate",
    ),
    BayesianGeneralPathRegressor(
        path="linear", autocorrelation="ar1", inference="laplace", random_state=0
    ),
)
new = X["campaign"] == X["campaign"].iloc[-1]
model.fit(X[~new], y[~new])
plot.effect_curves(model)

# %%
# Predict the other from its dust alone
# -------------------------------------
lower, median, upper = model.predict(X[new], quantiles=[0.025, 0.5, 0.975]).T
_, ax = plt.subplots()
ax.errorbar(y[new], median, [median - lower, upper - median], fmt="o", alpha=0.4)
ax.axline((0, 0), slope=1, color="grey")
ax.set(xlabel="measured loss of reflectance (%)", ylabel="predicted, with 95% interval")
plt.show()
