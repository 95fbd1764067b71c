"""The noise on readings: normal or Student's t, independent or AR(1) in time."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Lags(NamedTuple):
    """For each (characteristic, row), the unit's readings just before it.

    Readings repeated at one time all follow the mean of those at the time before.
    """

    row: Any
    reading: Any
    gap: Any
    exists: Any


def find_lags(unit: np.ndarray, age: np.ndarray, y: np.ndarray) -> Lags:
    """Link the readings in `y`, (characteristic, row) with NaN where not measured."""
    lags = Lags(
        np.zeros(y.shape, int), np.zeros(y.shape), np.ones(y.shape), np.zeros(y.shape)
    )
    for j, readings in enumerate(y):
        rows = np.flatnonzero(~np.isnan(readings))
        visits, first, visit = np.unique(
            np.column_stack([unit[rows], age[rows]]),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        visit = visit.ravel()
        means = np.bincount(visit, readings[rows]) / np.bincount(visit)
        follows = (visit > 0) & (visits[visit - 1, 0] == visits[visit, 0])
        later, before = rows[follows], visit[follows] - 1
        lags.row[j, later] = rows[first[before]]
        lags.reading[j, later] = means[before]
        lags.gap[j, later] = age[later] - visits[before, 1]
        lags.exists[j, later] = 1.0
    return lags


def at_lag(values: Any, lags: Lags) -> Any:
    """Take `values`, (..., characteristic, row), at each row's earlier reading."""
    return values[..., np.arange(len(lags.row))[:, None], lags.row]


def carry_over(lags: Lags, correlation_time: Any, xp: Any) -> tuple[Any, Any]:
    """Return the share of the earlier residual that remains, and the new noise's SD."""
    decay = xp.expm1(-lags.gap / correlation_time[..., None])
    return lags.exists * (1 + decay), xp.sqrt(
        xp.where(lags.exists > 0, -decay * (2 + decay), 1.0)
    )


def expected_readings(
    path: Any, sigma: Any, correlation_time: Any, lags: Lags, xp: Any
) -> tuple[Any, Any]:
    """Return the centre and scale of each reading, given the unit's earlier ones."""
    if correlation_time is None:
        return path, sigma[..., None]
    kept, fresh = carry_over(lags, correlation_time, xp)
    return path + kept * (lags.reading - at_lag(path, lags)), sigma[..., None] * fresh


def log_density(standardised: np.ndarray, dof: np.ndarray | None) -> np.ndarray:
    """The log density of noise of scale 1: normal, or t with `dof` degrees."""
    if dof is None:
        return -0.5 * (standardised**2 + np.log(2 * np.pi))
    constant = -special.betaln(dof / 2, 0.5) - 0.5 * np.log(dof)
    return constant - (dof + 1) / 2 * np.log1p(standardised**2 / dof)


def lag_one_correlation(residuals: np.ndarray, lags: Lags) -> np.ndarray:
    """Correlate each characteristic's residuals with the ones before them."""
    now, before = residuals * lags.exists, at_lag(residuals, lags) * lags.exists
    spread = np.sqrt((now**2).sum(-1) * (before**2).sum(-1))
    return (now * before).sum(-1) / np.where(spread > 0, spread, 1.0)
