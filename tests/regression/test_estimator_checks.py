import numpy as np
import pytest
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdegrade import BayesianGeneralPathRegressor
from skdegrade.regression import _inputs, read_new_rows

# The checks' arrays are noise, so every fit rightly warns. Their y is centred, and
# their columns are taken as exposures.
pytestmark = pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
REGRESSOR = BayesianGeneralPathRegressor(
    path="linear", initial="fit", random_effects=None, inference="laplace", n_draws=20
)


@parametrize_with_checks([REGRESSOR])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks(
    [
        clone(REGRESSOR).set_params(
            random_effects="amplitude", inference="nuts", n_chains=1, n_warmup=60
        )
    ]
)
def test_they_hold_with_nuts_and_unit_effects(estimator, check, monkeypatch):
    """The checks' arrays have no ids, so each row's unit is told by its first value."""

    def read_with_units(*arguments):
        rows = read_new_rows(*arguments)
        units = (1e3 * rows.exposure[:, 0].astype(np.float32) % 5).astype(int)
        return rows._replace(unit=units.astype(str), label=units)

    monkeypatch.setattr(_inputs, "read_new_rows", read_with_units)
    check(estimator)
