"""Save small models, fitted to simulated data, in the current format.

    python -m tests.saved.make

Run it once for each new format. The files of earlier formats must never change.
"""

import json
import pickle
from pathlib import Path

import numpy as np
from sklearn.pipeline import make_pipeline

from skdegrade import (
    AutoPathRegressor,
    BayesianGeneralPathRegressor,
    BlockBootstrap,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    SeasonalVAR,
)
from skdegrade._tables.persistence import FORMAT
from skdegrade.datasets import make_weathering

HERE = Path(__file__).parent


def answers(models):
    """What the models say, as lists."""
    X = {"unit": [0, 0, 3], "time": [5.0, 40.0, 17.5], "lot": [0, 0, 1]}
    exposures = models["exposure"].transform(X)
    new = exposures.assign(unit="new")
    results = {
        "exposure": exposures.drop(columns=["unit", "batch"]),
        "regressor": models["regressor"].predict(exposures),
        "new unit": models["regressor"].predict(new),
        "summary": models["regressor"].summary()[["estimate", "sd"]],
        "seasonal_var": models["seasonal_var"].sample(3, start=10, random_state=0),
        "block_bootstrap": models["block_bootstrap"].sample(
            3, start=10, random_state=0
        ),
        "life": models["life"].failure_cdf([15, 25]),
    }
    if "auto" in models:  # from format 2 on
        results["auto"] = models["auto"].predict(exposures)
    return {name: np.asarray(value, float).tolist() for name, value in results.items()}


def fit_models():
    data = make_weathering(6, 12, random_state=0)
    X, y = data.data.assign(lot=data.data["unit"] // 2), data.target
    model = make_pipeline(
        CumulativeBSplineExposure(data.history, n_basis=5, batch="lot"),
        BayesianGeneralPathRegressor(
            shapes={"x1": "increasing"},
            autocorrelation="ar1",
            n_chains=2,
            n_draws=20,
            random_state=0,
        ),
    )
    life = FailureTimeEstimator(
        model, data.thresholds, environment=SeasonalVAR(365), random_state=0
    ).fit(X, y)
    tried = [{"path": "loglogistic"}, {"path": "first_order"}]
    auto = AutoPathRegressor(candidates=tried, n_draws=10, n_jobs=1, random_state=0)
    exposures = life.estimator_[0].transform(X)
    return {
        "auto": auto.fit(exposures, y["y1"]).update(exposures[:3], y["y1"][:3] - 0.01),
        "exposure": life.estimator_[0],
        "regressor": life.estimator_[1],
        "life": life,
        "seasonal_var": SeasonalVAR(365).fit(data.history),
        "block_bootstrap": BlockBootstrap(None).fit(data.history.query("unit == 0")),
    }


if __name__ == "__main__":
    folder = HERE / f"format_{FORMAT}"
    folder.mkdir()
    models = fit_models()
    for name, model in models.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=5))
    (folder / "expected.json").write_text(json.dumps(answers(models)) + "\n")
