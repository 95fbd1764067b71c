"""X and the history read together, for the transformer and for what builds on it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skdegrade._tables import (
    as_frame,
    check_keys,
    check_one_site,
    listing,
    number_columns,
)
from skdegrade.exceptions import DataWarning
from skdegrade.exposure._coverage import check_coverage
from skdegrade.exposure._readings import Readings, Roles, is_date, read_readings
from skdegrade.exposure._records import (
    Records,
    history_frame,
    read_records,
)
from skdegrade.exposure._splines import Floats


@dataclass(frozen=True)
class Inputs:
    """Checked readings, and the records of their units."""

    readings: Readings
    records: Records
    covariates: list[str]


def read_inputs(
    transformer: Any, X: Any, history: Any, covariates: list[str] | None
) -> Inputs:
    """Read both tables; with `covariates=None`, every column that can be one is."""
    check_keys([transformer.missing], ["error", "interpolate"], name="missing")
    rules = ["warn", "constant", "error"]
    check_keys([transformer.extrapolation], rules, name="extrapolation")
    roles = Roles.of(transformer)
    if roles.unit is None or roles.time is None or roles.unit == roles.time:
        raise ValueError(
            f"unit and time must name two columns of X, got unit={roles.unit!r} and "
            f"time={roles.time!r}. For a single unit, add a constant unit column."
        )
    readings = read_readings(roles.named(X, "X"), roles)
    log = None if history is None or covariates == [] else history_frame(history, roles)
    if log is not None:
        check_one_site(
            log, roles.unit, roles.columns, name="history", keys=readings.keys
        )
    if covariates is None:
        covariates = number_columns(
            readings.frame if log is None else log, roles.columns
        )
        if roles.batch is None and "batch" in covariates:
            warnings.warn(
                "The column 'batch' holds numbers, so it was taken for a covariate. If "
                "it groups units, set batch='batch'; if not, list `covariates`.",
                DataWarning,
                stacklevel=2,
            )
        if log is not None and not covariates:
            raise ValueError(
                f"history has no column of numbers besides its unit and time: "
                f"{list(log.columns)}. Convert its covariates to numbers, or pass "
                "history=None to use age as the exposure."
            )
    for covariate in covariates:
        if covariate in roles.columns:
            raise ValueError(
                f"{covariate!r} is the unit, time, start or batch column, so it cannot "
                "be a covariate. Copy it to a column with another name."
            )
    records, readings = read_records(
        log, readings, roles, covariates, transformer.missing
    )
    if log is not None:
        check_coverage(records, readings)
    return Inputs(readings, records, covariates)


def read_fitted_inputs(transformer: Any, X: Any, history: Any = None) -> Inputs:
    """Read both tables for a fitted transformer; `history` replaces its own."""
    check_is_fitted(transformer)
    frame = as_frame(X, name="X", index_columns=Roles.of(transformer).columns)
    if isinstance(frame.columns, pd.RangeIndex):
        # An array has no names, so it must be laid out as the training table was.
        if frame.shape[1] != transformer.n_features_in_:
            raise ValueError(
                f"X has {frame.shape[1]} features, but {type(transformer).__name__} is "
                f"expecting {transformer.n_features_in_} features as input."
            )
        frame.columns = getattr(transformer, "feature_names_in_", frame.columns)
    history = transformer.history if history is None else history
    added = frame.columns.difference(
        getattr(transformer, "feature_names_in_", []), sort=False
    )
    if history is not None and (
        unused := [c for c in added if c in transformer.covariates_]
    ):
        warnings.warn(
            f"X has {listing(unused)}, but conditions come from the history, so those "
            "values were not used. For other conditions, give another history.",
            DataWarning,
            stacklevel=2,
        )
    return read_inputs(transformer, frame, history, transformer.covariates_)


@dataclass(frozen=True)
class UnitLog:
    """What one unit saw from its start on.

    Attributes
    ----------
    key, batch : str
        As `unit_keys` gives them. `batch` is None without a batch column.
    label : object
        The unit's id as X has it, for results and messages.
    start : float
        On the history's clock: days since 1970-01-01 if `is_date`.
    is_date : bool
    age : float
        At the unit's last reading in X.
    ends : ndarray of shape (n_records,)
        The ages at which its records end. The first begins at age 0, and the last
        ends at `age` or later.
    values : ndarray of shape (n_records, n_covariates)
        Read-only, as the units of a site share them.
    """

    key: str
    label: Any
    batch: str | None
    start: float
    is_date: bool
    age: float
    ends: Floats
    values: Floats

    @property
    def durations(self) -> Floats:
        """How long each record lasts."""
        return np.diff(self.ends, prepend=0.0)


def unit_logs(transformer: Any, X: Any, history: Any = None) -> list[UnitLog]:
    """Return the whole log of each unit in X, in order of first appearance.

    `transformer` is fitted, and `history` replaces its own. The `extrapolation` rule
    is not applied: see `Basis.check_range`.
    """
    inputs = read_fitted_inputs(transformer, X, history)
    readings, records = inputs.readings, inputs.records
    values = np.column_stack([np.empty((len(records.ends), 0)), *records.columns])
    values.flags.writeable = False
    logs = []
    for unit, age in enumerate(readings.ages[readings.last_rows]):
        log, start = records.log_of(unit), readings.starts[unit]
        first = log.start + records.ends[log][:-1].searchsorted(start, side="right")
        ends = records.ends[first : log.stop] - start
        ends[-1] = max(ends[-1], age)
        logs.append(
            UnitLog(
                key=readings.keys[unit],
                label=readings.labels[unit],
                batch=None if readings.batches is None else readings.batches[unit],
                start=float(start),
                is_date=is_date(records.clock),
                age=float(age),
                ends=ends,
                values=values[first : log.stop],
            )
        )
    return logs


def training_history(transformer: Any, X: Any) -> pd.DataFrame:
    """Return the history as one clean table, to fit a weather process to.

    The columns are "unit" (keys; absent for a shared site), "time" (numbers, or
    datetimes without a time zone, in UTC if they had one) and the covariates. A site's
    whole record is kept; otherwise only the logs of the units in X.
    """
    inputs = read_fitted_inputs(transformer, X)
    records = inputs.records
    table: dict[str, Any] = {}
    if taken := {"unit", "time"}.intersection(inputs.covariates):
        raise ValueError(
            f"A weather process cannot take a covariate named {taken.pop()!r}. "
            "Rename that column."
        )
    if not records.is_shared:
        keys = inputs.readings.keys[np.argsort(records.unit_logs)]
        table["unit"] = np.repeat(keys, np.diff(records.offsets))
    table["time"] = records.ends
    if is_date(records.clock):
        milliseconds = np.round(records.ends * 86_400_000).astype(np.int64)
        table["time"] = milliseconds.astype("datetime64[ms]")
    table.update(zip(inputs.covariates, records.columns, strict=True))
    frame = pd.DataFrame(table)
    if records.is_shared:
        return frame
    return frame.sort_values("unit", kind="stable", ignore_index=True)
