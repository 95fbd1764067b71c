"""
Are the priors sensible, and does the model fit?
================================================

Simulate readings before the fit to see what the priors allow, and after it to see
whether the model can produce data like yours. The data here are simulated too: the wear
of six bearings.
"""

import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd

from skdegrade import BayesianGeneralPathRegressor, Priors

rng = np.random.default_rng(0)
months = np.arange(1, 9)
X = pd.DataFrame({"unit": np.repeat(np.arange(6), 8), "time": np.tile(months, 6)})
wear = 0.8 * rng.lognormal(0, 0.15, 6)[X["unit"]] * (1 - np.exp(-X["time"] / 4))
y = pd.Series(wear + rng.normal(0, 0.02, len(X)), name="wear (mm)")

# %%
# Before the fit
# --------------
# With no covariates, time is the exposure and the regressor needs no transformer. The
# default priors are wide. Suppose that earlier tests saw the wear level off near 1 mm
# within the year, a spread between bearings near 15%, and a gauge error near 0.02 mm.
# ``log_rate`` is the log of the exposure at the mean row, here at 4.5 months.
informed = Priors(
    alpha=dist.LogNormal(np.log(1.0), 0.3),
    log_rate=dist.Normal(0.0, 0.5),
    unit_sd=dist.LogNormal(np.log(0.15), 0.4),
    sigma=dist.LogNormal(np.log(0.02), 0.5),
)
models = {
    name: BayesianGeneralPathRegressor(
        path="first_order", priors=priors, random_state=0
    )
    for name, priors in {"default priors": "default", "informed": informed}.items()
}
_, axes = plt.subplots(1, 2, figsize=(9.6, 3.6), sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    first_bearing = model.sample_prior(X, y, n_draws=60)[:, : len(months)]
    ax.plot(months, first_bearing.T, color="#0072B2", alpha=0.3)
    ax.plot(X["time"], y, "k.")
    ax.set(title=name, xlabel="months", ylim=(-0.5, 3))
axes[0].set_ylabel(y.name)

# %%
# After the fit
# -------------
# Pick a statistic that the model does not fit directly, here the largest rise between
# two readings. The observed value should lie among those of the simulated data sets.
model = models["informed"].fit(X, y)
print(model.summary().round(3).to_string())


def largest_rise(readings):
    by_bearing = np.reshape(readings, (-1, 6, len(months)))
    return np.diff(by_bearing).max(axis=(1, 2))


_, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
simulated = largest_rise(model.sample_y(X, n_draws=1000))
ax.hist(simulated, bins=30, color="#0072B2", label="simulated from the fit")
ax.axvline(largest_rise(y.to_numpy())[0], color="k", label="observed")
ax.set(xlabel="largest rise in a month (mm)", ylabel="data sets")
ax.legend()
plt.show()
