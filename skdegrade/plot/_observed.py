"""The failures that a test shows, with no model."""

import numpy as np
import pandas as pd
from scipy import stats

from skdegrade._tables import Readings, Table, unit_keys
from skdegrade.failure import find_crossing
from skdegrade.plot._fitted import Fitted
from skdegrade.plot._series import Series


def outcomes(
    fitted: Fitted, series: Series, X: Table, y: Readings, censored: Readings | None
) -> pd.DataFrame:
    """Return the "age" at which each unit "failed" or was last seen, by its series.

    It fails by the first of a crossing and any hard failure on the model's record.
    """
    values, sides = fitted.readings(X, y, censored)
    limits = fitted.unit_limits(X, np.where(sides, np.nan, values), series.rows)
    excess = np.empty(values.shape)
    for own, rows in zip(limits, series.rows, strict=True):
        excess[rows] = own.excess(values[rows], sides[rows])
    table = pd.DataFrame({"age": series.ages, "failed": (excess >= 0).any(axis=1)})
    table = table.set_axis(series.codes)[~np.isnan(excess).all(axis=1)]
    if not fitted.has_units:
        return table
    hard = fitted.events.reindex(unit_keys(series.labels, name="X")).reset_index()
    ends = hard["age"].astype(float).fillna(table["age"].groupby(level=0).max())
    lives = [_crossing(series.ages[r], excess[r], sides[r] != 0) for r in series.rows]
    failed = np.isfinite(lives) | hard["failed"].eq(True)
    return pd.DataFrame({"age": np.minimum(ends, lives), "failed": failed}).dropna()


def _crossing(ages: np.ndarray, excess: np.ndarray, is_bound: np.ndarray) -> float:
    """Find each characteristic's alone, as a bound gives nothing to interpolate."""
    found = []
    for own, bounded in zip(excess.T, is_bound.T, strict=True):
        crossing, read = find_crossing(ages, own[:, None]), ~np.isnan(own)
        before = ages[read & (ages < crossing.seen)].max(initial=0)
        is_vague = np.isin(ages[read & bounded], [before, crossing.seen]).any()
        found.append((before + crossing.seen) / 2 if is_vague else crossing.age)
    return min(found)


def kaplan_meier(table: pd.DataFrame) -> np.ndarray:
    """Return the ages of these outcomes, and the share failed by each, (2, age)."""
    lives = stats.CensoredData.right_censored(table["age"], ~table["failed"])
    steps = stats.ecdf(lives).cdf
    return np.array([steps.quantiles, steps.probabilities])


def positions(table: pd.DataFrame, has_units: bool) -> np.ndarray:
    """Return the ages at which failures were seen, and the shares failed, (2, n)."""
    if not (ages := np.sort(table["age"][table["failed"]])).size:
        return np.empty((2, 0))
    if not has_units:
        shares = table.groupby(["age", table.index])["failed"].mean()
        return np.array([shares.index.get_level_values(0), shares])[:, shares > 0]
    steps, shares = kaplan_meier(table)
    before, after = np.r_[0, shares][steps.searchsorted(ages) + np.c_[0:2]]
    # Units that cross at one age share its step evenly.
    first, last = ages.searchsorted(ages), ages.searchsorted(ages, side="right")
    way_up = (np.arange(len(ages)) - first + 0.5) / (last - first)
    return np.array([ages, before + way_up * (after - before)])
