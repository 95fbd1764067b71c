import pickle
from functools import partial, update_wrapper

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import config_context
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, KFold, cross_validate

from skdegrade import metrics
from skdegrade.exceptions import DataWarning
from tests.plot.studies import bonds, wanderers

SCORERS = {name: getattr(metrics, name) for name in metrics.__all__ if name.islower()}
ROW = pd.DataFrame({"hours": [600], "celsius": [60.0]})


@pytest.fixture(scope="module")
def law():
    """The predictive distribution at ROW: the lognormal that many draws have."""
    logs = np.log(bonds().model[-1].sample_y(bonds().model[0].transform(ROW), 10**5))
    return stats.lognorm(logs.std(), scale=np.exp(logs.mean()))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
def test_each_scorer_reads_a_bound(law, side, share):
    bound = law.ppf(share)

    def score(name, **options):
        return SCORERS[name](bonds().life, ROW, [bound], censored=[side], **options)

    beyond = 1 - share if side > 0 else share
    assert np.exp(score("log_predictive_density")) == pytest.approx(beyond, abs=0.005)
    miss = max(side * (bound - law.median()), 0)
    assert -score("neg_rmse") == pytest.approx(miss, abs=0.02 * law.std())
    grid = np.linspace(bound - side * 10 * law.std(), bound, 2001)
    crps = abs(np.trapezoid((law.cdf(grid) - (side < 0)) ** 2, grid))
    assert -score("neg_crps") == pytest.approx(crps, abs=4 * law.std() / 1000**0.5)
    low, high = (share, 1) if side > 0 else (0, share)
    inside = max(min(high, 0.9) - max(low, 0.1), 0) / beyond
    assert score("interval_coverage", level=0.8) == pytest.approx(inside, abs=0.05)
    assert -score("neg_interval_width") == pytest.approx(
        np.ptp(law.interval(0.95)), 0.03
    )


def test_censoring_leaves_a_right_models_coverage_at_its_level(law):
    true = law.ppf((np.arange(400) + 0.5) / 400)
    y = true.clip(*law.ppf([0.3, 0.6]))
    X = pd.concat([ROW] * 400, ignore_index=True)
    found = metrics.interval_coverage(
        bonds().model, X, y, level=0.8, censored=np.sign(true - y)
    )
    assert found == pytest.approx(0.8, abs=0.01)


def test_censoring_is_routed_to_the_scorers():
    s, folds = bonds(), KFold(2)
    half = partial(metrics.interval_coverage, level=0.5)
    half = pickle.loads(pickle.dumps(update_wrapper(half, metrics.interval_coverage)))
    scoring = SCORERS | {"half": half}
    with config_context(enable_metadata_routing=True):
        found = cross_validate(
            s.model,
            s.X,
            s.y,
            cv=folds,
            scoring=scoring,
            params={"censored": s.censored},
            return_estimator=True,
            error_score="raise",
        )
        search = GridSearchCV(
            s.model, {}, scoring=metrics.neg_rmse, cv=folds, refit=False
        )
        search.fit(s.X, s.y, censored=s.censored)
    rows = next(folds.split(s.X))[1]
    for name, scorer in scoring.items():
        assert found[f"test_{name}"][0] == scorer(
            FrozenEstimator(found["estimator"][0]),
            s.X.iloc[rows],
            s.y[rows],
            censored=s.censored[rows],
        )
    assert search.best_score_ == pytest.approx(found["test_neg_rmse"].mean())


@pytest.mark.parametrize("scorer", SCORERS.values(), ids=SCORERS)
def test_a_scorer_that_is_not_told_of_bounds_says_so(scorer):
    with pytest.warns(DataWarning, match="takes all as exact"):
        scorer(bonds().model, ROW, [50.0])


def test_a_process_gives_a_bound_no_density():
    s = wanderers()
    with pytest.raises(ValueError, match="cannot be combined with process='wiener'"):
        metrics.log_predictive_density(s.model, s.X, s.y, censored=s.y > 11)
