import numpy as np
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator

from skdegrade import FailureTimeEstimator


def life_of(study, thresholds):
    frozen = FrozenEstimator(study.model)
    life = FailureTimeEstimator(frozen, thresholds, n_simulations=64, random_state=0)
    return life.fit(study.X)


def assert_straight(ax, x, y):
    """The points lie on one line, to a hundredth of a pixel."""
    across, up = ax.transData.transform(np.c_[x, y]).T
    assert np.ptp(up) > 50
    assert_allclose(np.polyval(np.polyfit(across, up, 1), across), up, atol=0.01)
