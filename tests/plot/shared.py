import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator

from skdegrade import BayesianGeneralPathRegressor, FailureTimeEstimator
from skdegrade.planning import assume


def life_of(study, thresholds):
    frozen = FrozenEstimator(study.model)
    life = FailureTimeEstimator(frozen, thresholds, n_simulations=64, random_state=0)
    return life.fit(study.X)


def planned():
    """A model from stated numbers, and a test of five units."""
    X = pd.DataFrame({"unit": np.arange(10) // 2, "$t_$": [2, 4] * 5})
    life = FailureTimeEstimator(
        BayesianGeneralPathRegressor(path="linear", time="$t_$"), 9
    )
    values = {"alpha": 1, "unit_sd": 0.2, "sigma": 0.5}
    return assume(life, X, values, at={"$t_$": 1}), X


def assert_straight(ax, x, y):
    """The points lie on one line, to a hundredth of a pixel."""
    across, up = ax.transData.transform(np.c_[x, y]).T
    assert np.ptp(up) > 50
    assert_allclose(np.polyval(np.polyfit(across, up, 1), across), up, atol=0.01)
