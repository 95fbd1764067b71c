import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdegrade import BayesianGeneralPathRegressor

# The checks' arrays are noise, so every fit rightly warns. Their y is centred, and
# their columns are taken as exposures.
pytestmark = pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
REGRESSOR = BayesianGeneralPathRegressor(
    path="linear", initial="fit", random_effects=None, inference="laplace", n_draws=20
)
EXPECTED_FAILURES = {
    "check_supervised_y_no_nan": "NaN in y means that a characteristic was not measured",
}


@parametrize_with_checks(
    [REGRESSOR], expected_failed_checks=lambda _: EXPECTED_FAILURES
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
