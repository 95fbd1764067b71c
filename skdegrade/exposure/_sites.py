"""A log for each site, and traits that are fixed in a unit, as a log for each unit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skdegrade._tables import listing, require_columns, unit_keys
from skdegrade.exposure._readings import Readings, Roles


def log_by_unit(
    log: pd.DataFrame, readings: Readings, roles: Roles, covariates: Sequence[str]
) -> pd.DataFrame:
    """A trait is a covariate that X has and the log lacks."""
    X, last = readings.frame, readings.last_rows
    traits = [name for name in covariates if name not in log and name in X]
    if roles.site is None and not traits:
        return log
    for name in [*traits, *([] if roles.site is None else [roles.site])]:
        count = X[name].groupby(readings.units).nunique(dropna=False)
        if (varies := (count > 1) | X[name].isna().to_numpy()[last]).any():
            raise ValueError(
                f"Column {name!r} of X is missing or changes within unit "
                f"{readings.labels[varies.idxmax()]!r}. Beside a history it must be "
                "fixed in each unit: put what changes in the history."
            )
    link = roles.unit if roles.site is None else roles.site
    # One site for all, unless there is a column of them.
    ours, theirs = np.zeros(len(last), object), np.zeros(len(log), object)
    if roles.site is not None or link in log:
        require_columns(log, [link], name="history")
        ours = unit_keys(X[link], name=f"Column {link!r} of X")[last]
        theirs = unit_keys(log[link], name=f"Column {link!r} of history")
    rows = pd.Series(theirs).groupby(theirs).indices
    if absent := [row for row, key in zip(last, ours, strict=True) if key not in rows]:
        raise ValueError(
            f"history has no records of {listing(X[link].iloc[absent].unique())} in "
            f"column {link!r}. Add their records, or drop their readings."
        )
    unit = np.repeat(range(len(last)), [len(rows[key]) for key in ours])
    found = log.iloc[np.concatenate([rows[key] for key in ours])].reset_index(drop=True)
    found[roles.unit] = np.array(readings.labels, object)[unit]
    return found.assign(**{name: X[name].to_numpy()[last][unit] for name in traits})
