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
from tests.failure.events.fleets import QUICK, simulate


@pytest.fixture(scope="session")
def fleet():
    return simulate(40, 0)


@pytest.fixture(scope="session")
def life(fleet):
    model = BayesianGeneralPathRegressor(**QUICK)
    life = FailureTimeEstimator(model, n_simulations=256, random_state=0)
    return life.fit(fleet.X, fleet.y, events=fleet.events)


@pytest.fixture(scope="session")
def ovens():
    """Two temperatures, two suppliers and eight lots, with dates and other headings."""
    celsius = np.resize([60.0, 80.0], 48)
    found = simulate(48, 1, speed=np.exp(0.03 * (celsius - 60)))
    start = pd.Timestamp("2025-01-01") + pd.to_timedelta(np.arange(48) % 5, "D")

    def dated(table):
        day = start[table["unit"]] + pd.to_timedelta(table["time"].to_numpy(), "D")
        return table.drop(columns=["unit", "time"]).assign(part=table["unit"], day=day)

    unit = found.X["unit"]
    X = dated(found.X).assign(start=start[unit], celsius=celsius[unit], lot=unit // 6)
    X["maker"] = np.where(unit % 4 < 2, "A", "B")
    names = {"unit": "part", "time": "day", "start": "start", "batch": "lot"}
    exposure = CumulativeBSplineExposure(
        laws={"celsius": "exponential"}, factors=["maker"], **names
    )
    model = make_pipeline(exposure, BayesianGeneralPathRegressor(**QUICK))
    events = dated(found.events)
    model.fit(X, found.y, bayesiangeneralpathregressor__events=events)
    return Bunch(X=X, y=found.y, events=events, model=model, ages=found.events)
