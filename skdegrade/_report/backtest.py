"""A forecast of the later readings from the earlier ones, beside a straight line's."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from skdegrade._report.study import Study
from skdegrade._tables import central_quantiles
from skdegrade.exposure import is_later

EARLY = 0.6  # the share of each unit's reading times that is fitted


class Backtest(NamedTuple):
    """`scores` has a row for each characteristic. Without any, `remark` says why."""

    scores: pd.DataFrame | None
    remark: str = ""


_TOO_FEW = Backtest(None, "There are too few reading times to hold any back.")


def searched(study: Study, candidates: pd.DataFrame) -> Backtest:
    """Return how often the bands of an AutoPathRegressor's chosen candidates held."""
    table = candidates.query("weight > 0").dropna(subset="coverage")
    if table.empty:
        return _TOO_FEW
    names = table["characteristic"].map(study.names)
    weights = table["weight"] / table["weight"].groupby(names).transform("sum")
    return Backtest(table[["coverage"]].mul(weights, axis=0).groupby(names).sum())


def run_backtest(study: Study) -> Backtest:
    series, held = study.series, study.held
    early = ~is_later(series.codes, series.ages, 1 - EARLY)
    exact = np.where(study.sides, np.nan, study.values)
    each = [recent_lines(series.ages, series.rows, early, y) for y in exact.T]
    lines = np.column_stack(each)
    scored = ~np.isnan(lines + exact)
    if not scored.any():
        return _TOO_FEW
    twin = clone(study.regressor)
    twin.set_params(inference="laplace", n_chains=1, n_draws=1000, verbose=False)
    if twin.random_state is None:
        twin.set_params(random_state=study.regressor.structure_["seed"])
    past, later = np.flatnonzero(early), np.flatnonzero(~early)
    y = pd.DataFrame(study.values[past], columns=study.regressor.characteristics_)
    inputs = _safe_indexing(held.inputs, past)
    y.index = inputs.index if isinstance(inputs, pd.DataFrame) else y.index
    try:
        twin.fit(inputs, y, censored=study.sides[past])
    except ValueError as error:
        return Backtest(None, f"The earlier readings alone cannot be fitted. {error}")
    shares = [0.5, *central_quantiles(study.level)]
    forecast = twin.predict(_safe_indexing(held.inputs, later), quantiles=shares)
    median, lower, upper = np.moveaxis(forecast.reshape(len(later), -1, 3), -1, 0)
    actual = pd.DataFrame(exact[later], None, study.fitted.names).where(scored[later])
    scores = {
        "readings": actual.count(),
        "error": ((actual - median) ** 2).mean() ** 0.5,
        "line": ((actual - lines[later]) ** 2).mean() ** 0.5,
        "coverage": ((lower <= actual) & (actual <= upper)).sum() / actual.count(),
    }
    remark = "That approximation warned that it is poor here, so the figures are rough."
    table = pd.DataFrame(scores).query("readings > 0")
    return Backtest(table, "" if twin.diagnostics_["converged"] else remark)


def recent_lines(
    ages: np.ndarray, units: list[np.ndarray], early: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Extend a line through the later half of each unit's early reading times."""
    lines = np.full(len(ages), np.nan)
    for rows in units:
        past, later = rows[early[rows] & ~np.isnan(y[rows])], rows[~early[rows]]
        if len(times := np.unique(ages[past])) > 1:
            past = past[ages[past] >= times[min(len(times) // 2, len(times) - 2)]]
            lines[later] = np.polyval(np.polyfit(ages[past], y[past], 1), ages[later])
    return lines
