from itertools import product

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    Priors,
)
from skdegrade.planning import assume

QUICK = {"inference": "laplace", "n_chains": 1, "n_draws": 400, "random_state": 0}


@pytest.fixture(scope="session")
def rows():
    def make(n_units, times=(2, 6, 12, 16), celsius=(50, 60, 70)):
        X = pd.DataFrame(product(range(n_units), times), columns=["unit", "time"])
        return X.assign(celsius=np.resize(celsius, n_units)[X["unit"]])

    return make


@pytest.fixture(scope="session")
def stated(rows):
    """Make a model that fails at 5, is used at 25 °C, and has 0.7 eV."""

    def make(values, X=None, batch=None, **options):
        model = make_pipeline(
            CumulativeBSplineExposure(laws={"celsius": "arrhenius"}, batch=batch),
            BayesianGeneralPathRegressor(**{"path": "linear"} | QUICK | options),
        )
        life = FailureTimeEstimator(
            model, 5, environment={"celsius": 25}, n_simulations=128, random_state=0
        )
        values = {"alpha": 0.2, "law[celsius]": 0.7} | values
        X = rows(6) if X is None else X
        return assume(life, X, values, at={"time": 1, "celsius": 50})

    return make


@pytest.fixture(scope="session")
def slopes(stated):
    """Lognormal slopes, read all but exactly."""
    return stated({"unit_sd": 0.3, "sigma": 1e-4})


@pytest.fixture(scope="session")
def bond_rows():
    """The plan of Escobar, Meeker, Kugler and Kramer (2003), in weeks."""
    counts = {
        50: {0: 8, 2: 8, 6: 8, 12: 8, 16: 7},
        60: {2: 6, 6: 6, 12: 6, 16: 6},
        70: {2: 6, 4: 6, 6: 4, 12: 9},
    }
    cells = [(t, c) for c in counts for t, n in counts[c].items() for _ in range(n)]
    return pd.DataFrame(cells, columns=["time", "celsius"])


@pytest.fixture(scope="session")
def bond(bond_rows):
    options = {"response": "log", "initial": "fit", "priors": Priors(gamma=0.5)}
    model = make_pipeline(
        CumulativeBSplineExposure(unit=None, laws={"celsius": "arrhenius"}),
        BayesianGeneralPathRegressor(
            destructive=True, path="power", **options, **QUICK
        ),
    )
    life = FailureTimeEstimator(model, 40, environment={"celsius": 25}, random_state=0)
    values = {"initial": np.exp(4.471), "alpha": 0.1025, "sigma": 0.158}
    values["law[celsius]"] = 1.273
    return assume(life, bond_rows, values, at={"time": 1, "celsius": 50})
