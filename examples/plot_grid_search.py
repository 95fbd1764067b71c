"""
Which path fits best?
=====================

A grid search holds out whole units and scores how well each model predicts them. The
data are simulated, from a log-logistic path.
"""

import warnings

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    metrics,
)
from skdegrade.datasets import make_weathering
from skdegrade.exceptions import ConvergenceWarning, ModelWarning

data = make_weathering(random_state=0)
X, y = data.data, data.target["y1"]

# %%
# ``inference="laplace"`` makes each fit quick. On spline models it may warn that it is
# rough, so use it to rank them, and fit the winner with the default sampler.
exposure = CumulativeBSplineExposure(data.history, n_basis=6)
regressor = BayesianGeneralPathRegressor(inference="laplace", random_state=0)
search = GridSearchCV(
    Pipeline([("exposure", exposure), ("regressor", regressor)]),
    {"regressor__path": ["loglogistic", "first_order", "power"]},
    scoring=metrics.log_predictive_density,
    cv=GroupKFold(4),
    refit=False,
)
with warnings.catch_warnings():
    # A wrong path leaves a pattern in its residuals, and would say so on every fold.
    warnings.simplefilter("ignore", ModelWarning)
    warnings.simplefilter("ignore", ConvergenceWarning)
    search.fit(X, y, groups=X["unit"])
print(search.best_params_)

# %%
# Folds differ in how hard they are, so compare the paths within each fold.
# The power path, which never levels off, loses on every fold. The other two are close,
# and a close result needs the default sampler, or more data, to settle it.
results = pd.DataFrame(search.cv_results_).set_index("param_regressor__path")
scores = results.filter(regex="^split")
print(scores.round(2).to_string())

_, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.plot(scores.index.tolist(), scores.to_numpy(), "o-", color="#0072B2", alpha=0.6)
ax.set(ylabel="log predictive density per reading", title="A line for each fold")
plt.show()
