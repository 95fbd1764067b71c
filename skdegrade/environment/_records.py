"""A history table as evenly spaced series, with copied weather counted once."""

from collections.abc import Hashable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skdegrade import _tables
from skdegrade._tables import Floats, Table
from skdegrade.exceptions import note

Ints = NDArray[np.intp]

MAX_COVARIATES = 50
# Wide enough for a change of clocks in a daily log, and for months of 28 to 31 days.
_STEP_TOLERANCE = 0.25


class Records(NamedTuple):
    """Complete records, sorted by series and then by time."""

    covariates: list[Hashable]
    clock: str
    step: float
    series: Ints
    times: Floats
    values: Floats


def follows_previous(series: Ints, times: Floats, step: float) -> NDArray[np.bool_]:
    """Whether each record comes one step after the one before it, in one series."""
    no_gap = np.diff(times) < (1 + _STEP_TOLERANCE) * step
    return np.append(False, no_gap & (np.diff(series) == 0))


def ticks(times: Floats, step: float) -> Ints:
    """Count whole steps from the earliest time."""
    # Not 0.5, where rounding error would decide for logs that are half a step apart.
    return np.floor((times - times.min()) / step + 0.49).astype(np.intp)


def read_records(
    history: Table,
    covariates: Sequence[Hashable] | None,
    unit: Hashable | None,
    time: Hashable,
) -> Records:
    """Check a history, and return it in a form that no order of its rows changes."""
    frame = _tables.as_frame(history, name="history", index_columns=[unit, time])
    # Only the default name is optional: any other was asked for.
    ids = [time] if unit in (None, "unit") else [unit, time]
    _tables.require_columns(frame, ids, name="history")
    _tables.check_one_site(frame, unit, [time], name="history")
    ids = [unit, time] if unit is not None and unit in frame else [time]
    if frame[time].isna().all():
        raise ValueError(f"history has 0 records with a {time!r}. Give a longer one.")
    names = _covariate_names(frame, covariates, ids)
    frame = frame.dropna(how="all", subset=[*ids, *names])

    units, codes = None, np.zeros(len(frame), dtype=np.intp)
    if len(ids) == 2:
        units = frame[unit].to_numpy()
        codes = _tables.unit_codes(frame[unit], name=_label(unit))[0].astype(np.intp)
    times, clock = _tables.read_clock(frame[time], name=_label(time), units=units)
    values = np.column_stack([_read_covariate(frame[name], units) for name in names])

    def describe(row: int) -> str:
        owner = "" if units is None else f" of unit {_tables.listing([units[row]])}"
        return f"{time}={frame[time].iloc[row]}{owner}"

    rows = np.lexsort((times, codes))
    repeated = (np.diff(codes[rows]) == 0) & (np.diff(times[rows]) == 0)
    later, earlier = values[rows[1:][repeated]], values[rows[:-1][repeated]]
    differs = ~np.isclose(later, earlier, rtol=0, atol=0, equal_nan=True)
    if differs.any():
        pair, column = np.argwhere(differs)[0]
        cause = _tables.clock_change(times, rows[1:][repeated][pair], clock) or (
            "Keep one, or if they are of different units, name that column in unit=."
        )
        raise ValueError(
            f"history has two records at {describe(rows[1:][repeated][pair])}, with "
            f"{names[column]!r} {earlier[pair, column]} and {later[pair, column]}. "
            f"{cause}"
        )
    rows = rows[np.append(True, ~repeated)]

    same_unit = np.diff(codes[rows]) == 0
    intervals = np.diff(times[rows])[same_unit]
    step = _usual_step(intervals)
    if intervals.min() < (1 - _STEP_TOLERANCE) * step:
        raise ValueError(
            f"Records must be evenly spaced, apart from gaps. The usual step is "
            f"{step:g}, but the record at "
            f"{describe(rows[1:][same_unit][intervals.argmin()])} is "
            f"{intervals.min():g} after the one before. Resample history to one step."
        )

    missing = np.isnan(values[rows])
    incomplete = missing.any(axis=1)
    if incomplete.any():
        lacking = _tables.listing(compress(names, missing.any(axis=0)))
        if incomplete.all():
            raise ValueError(
                f"Every record of history lacks a value of {lacking}. Fill them in, "
                "or list the others in covariates=."
            )
        message = (
            f"{incomplete.sum()} record(s) of history lack a value of {lacking}, the "
            f"first at {describe(rows[incomplete][0])}. They are treated as gaps. Fill "
            "them in, or drop them to avoid this warning."
        )
        note("incomplete_records", None, message)
    rows = rows[~incomplete]
    series, kept = _merge_copies(codes[rows], times[rows], values[rows])
    return Records(names, clock, step, series, times[rows[kept]], values[rows[kept]])


def _label(column: Hashable) -> str:
    return f"Column {column!r} of history"


def _covariate_names(
    frame: pd.DataFrame, covariates: Sequence[Hashable] | None, ids: list[Hashable]
) -> list[Hashable]:
    if covariates is None:
        names = _tables.number_columns(frame, ids)
    else:
        names = [covariates] if isinstance(covariates, str) else list(covariates)
        _tables.require_columns(frame, names, name="history")
        if len({*names, *ids}) < len(names) + len(ids):
            raise ValueError(
                f"covariates must be distinct and exclude {_tables.listing(ids)}; got "
                f"{_tables.listing(names)}."
            )
    if not 1 <= len(names) <= MAX_COVARIATES:
        raise ValueError(
            f"A process needs from 1 to {MAX_COVARIATES} covariates, and has "
            f"{len(names)}. List columns of numbers in covariates=. The columns of "
            f"history are: {_tables.listing(frame.columns)}."
        )
    return names


def _read_covariate(column: pd.Series, units: np.ndarray | None) -> Floats:
    name = _label(column.name)
    values = _tables.to_numbers(column, name=name, allow_missing=True, units=units)
    _tables.warn_of_sentinels(values, name=name)
    return values


def _usual_step(intervals: Floats) -> float:
    if intervals.size == 0:
        raise ValueError(
            "Each unit in history has one sample in time, so it has no time step. "
            "Give a longer log, or pass unit=None if the rows form one series."
        )
    # A low quantile, since gaps only ever lengthen an interval.
    short = np.quantile(intervals, 0.2, method="lower")
    single = np.sort(intervals[np.abs(intervals / short - 1) < _STEP_TOLERANCE])
    exact = np.isclose(single, np.median(single), rtol=1e-6, atol=0)
    return float(single[exact].mean() if exact.mean() > 0.9 else single.mean())


def _merge_copies(units: Ints, times: Floats, values: Floats) -> tuple[Ints, Ints]:
    """Join units that agree at every time they share. Return series and their rows."""
    table = pd.DataFrame(np.column_stack([times, values]))
    # Equal records get one id, and ids rise with time.
    ids = table.groupby(list(table.columns)).ngroup().to_numpy()
    row_of = np.unique(ids, return_index=True)[1]
    time_of = times[row_of]
    logs = np.split(ids, np.flatnonzero(np.diff(units)) + 1)
    # Big-endian bytes sort as the ids do, so the names of the units play no part.
    distinct = {log.astype(">i8").tobytes(): log for log in logs}

    merged: list[Ints] = []
    owner = np.full(len(row_of), -1)
    for _, log in sorted(distinct.items()):
        for number in np.setdiff1d(owner[log], [-1]):
            union = np.union1d(merged[number], log)
            if np.all(np.diff(time_of[union]) > 0):
                merged[number] = union
                break
        else:
            number = len(merged)
            merged.append(log)
        owner[log[owner[log] < 0]] = number
    series = np.repeat(np.arange(len(merged)), [len(log) for log in merged])
    return series, row_of[np.concatenate(merged)]
