"""scikit-learn's checks pass bare arrays, which get the time column of a log here."""

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdegrade import BlockBootstrap, SeasonalVAR
from skdegrade._tables import as_frame

NO_WIDTH = "A history is read by column name, and no later table must match its width."
EXPECTED_FAILURES = {
    "check_n_features_in": NO_WIDTH,
    "check_n_features_in_after_fitting": NO_WIDTH,
    "check_estimators_empty_data_messages": "With a time column it is not empty.",
}


class Timed:
    def fit(self, X, y=None):
        frame = as_frame(X, name="X")
        return super().fit(frame.assign(time=np.arange(len(frame))), y)


class TimedVAR(Timed, SeasonalVAR):
    pass


class TimedBootstrap(Timed, BlockBootstrap):
    pass


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
@parametrize_with_checks(
    [TimedVAR(order=0, n_harmonics=0), TimedBootstrap(period=None)],
    expected_failed_checks=lambda _: EXPECTED_FAILURES,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
