import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)
from skdegrade.datasets import make_weathering
from skdegrade.exceptions import ConvergenceWarning, ModelWarning

QUICK = {"inference": "laplace", "n_draws": 100, "random_state": 0}


def fit_outdoors(n_units):
    """Three simulated characteristics, under names that matplotlib would mangle."""
    data = make_weathering(
        n_units=n_units, n_readings=30, thresholds=(-0.2, -0.326), random_state=0
    )
    X = data.data.assign(unit="_u" + data.data["unit"].astype(str))
    history = data.history.assign(unit="_u" + data.history["unit"].astype(str))
    history = history.rename(columns={"x2": "$rh_$"})
    y = data.target.set_axis(["_gloss", "$^$ cost"], axis=1)
    rng = np.random.default_rng(0)
    size = rng.lognormal(0, 0.1, n_units)[pd.factorize(X["unit"])[0]]
    clean = -(y["_gloss"] + y["$^$ cost"])
    y["haze"] = 10 * size * clean + rng.normal(0, 0.3, len(y))
    model = make_pipeline(
        CumulativeBSplineExposure(history, n_basis=6, extrapolation="constant"),
        BayesianGeneralPathRegressor(
            shapes={"x1": "increasing", "$rh_$": "convex"}, **QUICK
        ),
    )
    thresholds = {"_gloss": -0.2, "$^$ cost": -0.326}
    life = FailureTimeEstimator(model, thresholds, n_simulations=64, random_state=0)
    with warnings.catch_warnings():  # the pictures need no good fit
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", ModelWarning)
        life.fit(X, y)
    return Bunch(X=X, y=y, history=history, life=life, model=life.estimator_)


def fit_oven(n_units):
    """Simulated linear wear at three temperatures, with an activation energy of 0.9."""
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(n_units), 6)
    X = pd.DataFrame(
        {
            "specimen": unit,
            "hours": np.tile(np.arange(1, 7) * 100.0, n_units),
            "celsius": np.array([150, 175, 200])[unit % 3],
        }
    )
    rate = 1e-3 * np.exp(-0.9 / 8.617333e-5 * (1 / (X.celsius + 273.15) - 1 / 448.15))
    size = rng.lognormal(0, 0.15, n_units)[unit]
    y = (rate * size * X["hours"] + rng.normal(0, 0.01, len(X))).rename("wear")
    model = make_pipeline(
        CumulativeBSplineExposure(
            unit="specimen", time="hours", laws={"celsius": "arrhenius"}
        ),
        BayesianGeneralPathRegressor(path="linear", **QUICK),
    )
    life = FailureTimeEstimator(model, 1.0, n_simulations=64, random_state=0).fit(X, y)
    return Bunch(X=X, y=y, life=life, model=life.estimator_, rate=rate * size)


@pytest.fixture(scope="session")
def outdoors():
    return fit_outdoors(4)


@pytest.fixture(scope="session")
def oven():
    return fit_oven(200)


@pytest.fixture(autouse=True)
def pyplot():
    """Draw with no display, and check that matplotlib's settings are left alone."""
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("agg")
    from matplotlib import pyplot

    before = dict(matplotlib.rcParams)
    yield pyplot
    pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


@pytest.fixture(scope="session")
def drawn():
    def find(ax, role):
        """The artists that play a role, such as "band", in the order drawn."""
        return [a for a in ax.get_children() if a.get_label() == f"_{role}"]

    return find


@pytest.fixture(scope="session")
def edges():
    def read(band):
        """The x, lower edge and upper edge of a filled band."""
        corners = pd.DataFrame(np.vstack([p.vertices for p in band.get_paths()]))
        ends = corners.groupby(0)[1].agg(["min", "max"])
        return ends.index.to_numpy(), ends["min"].to_numpy(), ends["max"].to_numpy()

    return read
