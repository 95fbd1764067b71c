"""X and the history read together, for the transformer and for what builds on it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skdegrade import _tables
from skdegrade._tables import ClockKind, Floats, Table, is_date, listing, read_clock
from skdegrade.exceptions import note
from skdegrade.exposure._coverage import check_beginnings, check_coverage
from skdegrade.exposure._readings import Readings, Roles, read_readings
from skdegrade.exposure._records import Records, history_frame, read_records, usual_step


def read_inputs(
    step: BaseEstimator, X: Table, history: Table | None, covariates: list[str] | None
) -> tuple[Readings, Records]:
    """Read both tables; with `covariates=None`, every column that can be one is."""
    _tables.check_keys([step.missing], ["error", "interpolate"], name="missing")
    rules = ["warn", "constant", "error"]
    _tables.check_keys([step.extrapolation], rules, name="extrapolation")
    _tables.check_keys([step.records], ["ending", "starting"], name="records")
    roles = Roles.of(step)
    if roles.time is None or roles.unit == roles.time:
        raise ValueError(
            f"unit and time must name two columns of X, got unit={roles.unit!r} and "
            f"time={roles.time!r}. If each row stands alone, set unit=None."
        )
    readings = read_readings(roles.named(X, "X"), roles)
    log, keys = None, readings.keys
    if history is not None and covariates != []:
        log = history_frame(history, roles, keys)
        log = _log_by_unit(log, readings, roles, covariates or [])
        _tables.check_one_site(
            log, roles.unit, roles.columns, name="history", keys=keys
        )
    if covariates is None:
        source = readings.frame if log is None else log
        covariates = list(map(str, _tables.number_columns(source, roles.columns)))
        for role in ("unit", "batch"):
            if getattr(roles, role) is None and role in covariates:
                message = (
                    f"The column {role!r} holds numbers, so it was taken for a "
                    f"covariate. If they are ids, set {role}={role!r} or drop it; if "
                    "not, list `covariates`."
                )
                note("ids_as_covariate", role, message)
        if log is not None and not covariates:
            raise ValueError(
                f"history has no column of numbers besides its unit and time: "
                f"{list(log.columns)}. Convert its covariates to numbers, or pass "
                "history=None to use age as the exposure."
            )
    for covariate in covariates:
        if covariate in roles.columns:
            raise ValueError(
                f"{covariate!r} is an id, a time or a factor, so it cannot also be "
                "a covariate. Copy it to a column with another name."
            )
    readings, records = read_records(
        log, readings, roles, covariates, step.missing, step.records == "starting"
    )
    check_beginnings(records, readings, is_x=log is None)
    if log is not None:
        check_coverage(records, readings)
    return readings, records


def _log_by_unit(
    log: pd.DataFrame, readings: Readings, roles: Roles, covariates: Sequence[str]
) -> pd.DataFrame:
    """Give each unit its site's log, and its traits: covariates that only X has."""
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
        _tables.require_columns(log, [link], name="history")
        ours = _tables.unit_keys(X[link], name=f"Column {link!r} of X")[last]
        theirs = _tables.unit_keys(log[link], name=f"Column {link!r} of history")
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


def fitted_frame(step: BaseEstimator, X: Table) -> pd.DataFrame:
    """Return X as a frame. An array must be laid out as the training table was."""
    check_is_fitted(step)
    frame = _tables.as_frame(X, name="X", index_columns=Roles.of(step).columns)
    if isinstance(frame.columns, pd.RangeIndex):
        if frame.shape[1] != step.n_features_in_:
            raise ValueError(
                f"X has {frame.shape[1]} features, but CumulativeBSplineExposure is "
                f"expecting {step.n_features_in_} features as input."
            )
        frame.columns = list(getattr(step, "feature_names_in_", frame.columns))
    if not step._counts_days and step.time in frame:
        name = f"Column {step.time!r} of X"
        warn_of_days(step, read_clock(frame[step.time], name=name)[1], name)
    return frame


def warn_of_days(step: BaseEstimator, clock: ClockKind, name: str) -> None:
    """Warn of times that were read as days, for a model that knows no unit of time."""
    if clock != "numbers" and not step._counts_days:
        message = (
            f"{name} holds {clock}, which were counted in days, but the model was "
            "fitted to times that are plain numbers. Unless those are days, the result "
            "is wrong. Give numbers in the fit's unit of time."
        )
        note("counted_in_days", name, message)


def read_fitted_inputs(
    step: BaseEstimator, X: Table, history: Table | None = None
) -> tuple[Readings, Records]:
    """Read both tables for a fitted transformer; `history` replaces its own."""
    frame = fitted_frame(step, X)
    history = step.history if history is None else history
    known = getattr(step, "feature_names_in_", [])
    unused = [c for c in frame if c in step.covariates_ and c not in known]
    if history is not None and unused:
        message = (
            f"X has {listing(unused)}, but conditions come from the history, so those "
            "values were not used. For other conditions, give another history."
        )
        note("columns_unused", tuple(unused), message)
    readings, records = read_inputs(step, frame, history, step.covariates_)
    if history is not None and step.covariates_:
        warn_of_days(step, records.clock, f"Column {step.time!r} of history")
    return readings, records


@dataclass(frozen=True)
class UnitLog:
    """What one unit saw from its start on."""

    key: str  # as `unit_keys` gives it, like the batch
    label: Hashable  # as X has it, for results and messages
    batch: str | None
    level: str
    start: float  # on the history's clock: days since 1970-01-01 if `is_date`
    is_date: bool
    age: float  # at its last reading in X
    # The ages at which its records end. The first begins at 0, and the last ends at
    # `age` or later: at inf, if it is a plan's last and holds on.
    ends: Floats
    values: Floats  # (record, covariate); read-only, as the units of a site share them


def unit_logs(
    transformer: BaseEstimator,
    X: Table,
    history: Table | None = None,
    ages: Floats | None = None,
) -> list[UnitLog]:
    """Return the whole log of each unit in X, in order of first appearance.

    `history` replaces the transformer's own. The `extrapolation` rule
    is not applied: see `Basis.check_range`. Where a plan's last record holds on, it is
    cut in two at the unit's age, for which `ages` may stand in.
    """
    readings, records = read_fitted_inputs(transformer, X, history)
    usual = transformer.reference_
    # Only a unit with no exposure yet can lack a value. It is taken to be typical.
    columns = [np.nan_to_num(v, nan=usual[c]) for c, v in records.columns.items()]
    values = np.column_stack([np.empty((len(records.ends), 0)), *columns])
    values.flags.writeable = False
    logs = []
    for unit, age in enumerate(readings.ages[readings.last_rows]):
        log, start = records.log_of(unit), readings.starts[unit]
        first = log.start + records.ends[log][:-1].searchsorted(start, side="right")
        ends = records.ends[first : log.stop] - start
        ends[-1], own = max(ends[-1], age), values[first : log.stop]
        now = age if ages is None else ages[unit]
        if ends[-1] == np.inf and now > ends[:-1].max(initial=0):
            ends, own = np.insert(ends, -1, now), np.vstack([own, own[-1]])
        batch = None if readings.batches is None else readings.batches[unit]
        who = readings.keys[unit], readings.labels[unit], batch, readings.levels[unit]
        when = float(start), is_date(records.clock), float(age)
        logs.append(UnitLog(*who, *when, ends, own))
    return logs


def training_history(transformer: BaseEstimator, X: Table) -> pd.DataFrame:
    """Return the history as one clean table, to fit a weather process to.

    The columns are "unit" (keys; absent for a shared site), "time" (numbers, or
    datetimes without a time zone, in UTC if they had one) and the covariates. A site's
    whole record is kept; otherwise only the logs of the units in X. A record ends at
    its time, however it was given.
    """
    readings, records = read_fitted_inputs(transformer, X)
    if taken := {"unit", "time"}.intersection(records.columns):
        raise ValueError(
            f"A weather process cannot take a covariate named {taken.pop()!r}. "
            "Rename that column."
        )
    times = records.ends.copy()
    for log, begin in enumerate([] if records.begins is None else records.begins):
        own = times[records.offsets[log] : records.offsets[log + 1]]
        if own[-1] == np.inf:
            starts = np.append(begin, own[:-1])
            own[-1] = starts[-1] + (usual_step(starts) or 1.0)
    if is_date(records.clock):
        times = np.round(times * 86_400_000).astype(np.int64).astype("datetime64[ms]")
    frame = pd.DataFrame({"time": times, **records.columns})
    if records.labels is None:
        return frame
    keys = readings.keys[np.argsort(records.unit_logs)]
    frame.insert(0, "unit", np.repeat(keys, np.diff(records.offsets)))
    return frame.sort_values("unit", kind="stable", ignore_index=True)
