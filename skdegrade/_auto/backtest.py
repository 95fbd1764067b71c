"""How well a candidate forecasts readings that are hidden from it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from skdegrade._auto.candidates import Series
from skdegrade._tables import Readings, Table
from skdegrade.exceptions import Finding, listening
from skdegrade.exposure import is_later
from skdegrade.regression import BayesianGeneralPathRegressor, crps, up_to_bounds

N_SAMPLES = 400
HIDDEN = (0.45, 0.25)  # of each unit's reading times
N_GROUPS = 4  # in the last fold, one of so many groups of units is hidden whole
LEAST_READINGS = 6


class Fold(NamedTuple):
    """Marks on the rows whose readings are hidden."""

    later: np.ndarray
    apart: np.ndarray


class Trial(NamedTuple):
    """Mean CRPS by fold, in units of y, and the 95% bands' share of later readings."""

    later: np.ndarray
    apart: np.ndarray
    coverage: float
    findings: tuple[Finding, ...] = ()  # of its fit to the most readings
    bend: float = 0.0  # the median, of a flexible path
    failure: str = ""

    @classmethod
    def failed(cls, error: Exception) -> "Trial":
        return cls(np.empty(0), np.empty(0), np.nan, failure=str(error) or repr(error))


def make_folds(series: Series) -> list[Fold]:
    """Hide each unit's later readings, and some units. Without units, go by stress."""
    is_read = ~np.isnan(series.y)
    seen = is_read & series.exposed
    age, group = series.age[seen], series.group[seen]
    # Those that were read at one age only make one path together.
    group = np.where(pd.Series(age).groupby(group).transform("nunique") > 1, group, -1)
    folds: list[Fold] = []
    for share in HIDDEN:
        later, apart = np.zeros((2, len(seen)), bool)
        later[seen] = is_later(group, age, share)
        if share == HIDDEN[-1] and series.unit.max() + 1 >= N_GROUPS:
            # Evenly through the order of their exposure, so that none is an extreme.
            harshness = np.bincount(series.unit, series.harshness).astype(np.float32)
            order = np.argsort(harshness, kind="stable")
            apart = np.isin(series.unit, order[N_GROUPS // 2 :: N_GROUPS]) & is_read
        fold = Fold(later & ~apart, apart)
        is_new = not any(np.array_equal(fold, other) for other in folds)
        n_left = (seen & ~later & ~apart).sum()
        if is_new and fold.later.any() and n_left >= LEAST_READINGS:
            folds.append(fold)
    return folds


def run_trial(
    regressor: BayesianGeneralPathRegressor,
    X: pd.DataFrame,
    series: Series,
    folds: list[Fold],
) -> Trial:
    y, sides = pd.Series(series.y, X.index, name=series.name), series.censored
    scores, inside = np.full((2, len(folds)), np.nan), []
    quick = clone(regressor).set_params(
        inference="laplace", n_chains=1, n_draws=N_SAMPLES
    )
    quick._share = 0.0
    try:
        with listening(quiet=True):
            for k, fold in enumerate(folds):
                hidden = fold.later | fold.apart
                quick.fit(X, y.mask(hidden), censored=sides)
                samples, actual = quick.sample_y(X[hidden]), series.y[hidden]
                samples = up_to_bounds(samples, actual, sides[hidden])
                with np.errstate(invalid="ignore", over="ignore"):
                    losses, later = crps(samples, actual), fold.later[hidden]
                if not np.isfinite(losses).all():
                    raise ArithmeticError("Its forecasts are not finite.")
                scores[:, k] = losses[later].mean(), pd.Series(losses[~later]).mean()
                lower, upper = np.quantile(samples, [0.025, 0.975], axis=0)
                inside += list(((lower <= actual) & (actual <= upper))[later])
            if not folds:
                quick.fit(X, y, censored=sides)
    except (ValueError, ArithmeticError) as error:
        return Trial.failed(error)
    bend = float(np.median(quick.posterior_.get("bend", 0.0)))
    coverage = float(np.mean(inside)) if inside else np.nan
    return Trial(
        scores[0], scores[1], coverage, tuple(quick.diagnostics_["findings"]), bend
    )


def fit_member(
    regressor: BayesianGeneralPathRegressor,
    X: Table,
    y: Readings,
    censored: Readings | None,
    weight: float = 1.0,
) -> BayesianGeneralPathRegressor:
    """Turn to NUTS if a quick fit fails. Findings are left in ``diagnostics_``."""
    with listening(quiet=True):
        regressor._share = min(2 * weight, 1.0)
        regressor.fit(X, y, censored)
        del regressor._share
        if regressor.inference == "laplace" and not regressor.diagnostics_["converged"]:
            regressor.set_params(inference="nuts").fit(X, y, censored)
    return regressor
