"""How well a candidate forecasts readings that are hidden from it."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from skdegrade._auto.candidates import Series
from skdegrade._tables import Readings, Table
from skdegrade.regression import BayesianGeneralPathRegressor, crps, up_to_bounds

N_SAMPLES = 400
CUTS = (0.55, 0.75)  # of each unit's time
N_GROUPS = 4  # with the last cut, one of so many groups of units is hidden whole
LEAST_READINGS = 6


class Fold(NamedTuple):
    """Marks on the rows. Readings are hidden as NaN, so all fits compile alike."""

    later: np.ndarray
    apart: np.ndarray


class Trial(NamedTuple):
    """Mean CRPS by fold, in units of y, and the 95% bands' share of later readings."""

    later: np.ndarray
    apart: np.ndarray
    coverage: float
    fitted: BayesianGeneralPathRegressor | None = None  # to all readings
    failure: str = ""


def make_folds(series: Series) -> list[Fold]:
    """Hide each unit's later readings, and some units. Without units, go by stress."""
    age, seen = series.age, ~np.isnan(series.y) & series.exposed
    last = pd.Series(np.where(seen, age, 0)).groupby(series.group).transform("max")
    first = (
        pd.Series(np.where(seen, age, np.inf)).groupby(series.group).transform("min")
    )
    is_alone = (first == last).to_numpy()
    reach = np.where(is_alone, age[seen].max(), last)
    folds: list[Fold] = []
    for cut in CUTS:
        later, apart = (
            seen & (age > cut * reach) & (is_alone | (age > first)),
            seen & False,
        )
        count = series.unit.max() + 1
        if cut == CUTS[-1] and count >= N_GROUPS:
            # Evenly through the order of their exposure, so that none is an extreme.
            order = np.argsort(
                np.bincount(series.unit, series.harshness), kind="stable"
            )
            apart = np.isin(series.unit, order[N_GROUPS // 2 :: N_GROUPS]) & ~np.isnan(
                series.y
            )
        fold = Fold(np.asarray(later & ~apart), apart)
        is_new = not any(np.array_equal(fold, other) for other in folds)
        if (
            is_new
            and fold.later.any()
            and (seen & ~later & ~apart).sum() >= LEAST_READINGS
        ):
            folds.append(fold)
    return folds


def run_trial(
    regressor: BayesianGeneralPathRegressor,
    X: pd.DataFrame,
    series: Series,
    folds: list[Fold],
) -> Trial:
    """Backtest, and then fit to all readings while the compiled code is at hand."""
    y, sides = pd.Series(series.y, X.index, name=series.name), series.censored
    scores, inside = np.full((2, len(folds)), np.nan), []
    quick = clone(regressor).set_params(n_chains=1, n_draws=N_SAMPLES)
    try:
        with warnings.catch_warnings(action="ignore"):
            for k, fold in enumerate(folds):
                hidden = fold.later | fold.apart
                quick.fit(X, y.mask(hidden), censored=sides)
                samples, actual = quick.sample_y(X[hidden]), series.y[hidden]
                samples = up_to_bounds(samples, actual, sides[hidden])
                losses, later = crps(samples, actual), fold.later[hidden]
                if not np.isfinite(losses).all():
                    raise ArithmeticError("Its forecasts are not finite.")
                scores[:, k] = losses[later].mean(), np.mean(losses[~later])
                lower, upper = np.quantile(samples, [0.025, 0.975], axis=0)
                inside += list(((lower <= actual) & (actual <= upper))[later])
        fitted = fit_quietly(regressor, X, y, sides)
    except (ValueError, ArithmeticError) as error:
        return Trial(np.empty(0), np.empty(0), np.nan, None, str(error))
    return Trial(scores[0], scores[1], np.mean(inside) if inside else np.nan, fitted)


def fit_quietly(
    regressor: BayesianGeneralPathRegressor,
    X: Table,
    y: Readings,
    censored: Readings | None,
) -> BayesianGeneralPathRegressor:
    """Its warnings are left in ``diagnostics_``."""
    with warnings.catch_warnings(action="ignore"):
        return regressor.fit(X, y, censored)
