import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdegrade import BayesianGeneralPathRegressor

# The checks' arrays are noise, so every fit rightly warns. Their y is centred, and
# their columns are taken as exposures.
pytestmark = pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
REGRESSOR = BayesianGeneralPathRegressor(
    path="linear", initial="fit", random_effects=None, inference="laplace", n_draws=20
)


@parametrize_with_checks([REGRESSOR])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
