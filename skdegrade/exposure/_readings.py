"""X, the table of readings: whose they are, and at what age."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from operator import attrgetter

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from skdegrade import _tables
from skdegrade._tables import ClockKind, Floats, Table, is_date, listing, read_clock

_SPREADSHEET_1970 = 25_569  # the serial number of 1 January 1970


@dataclass(frozen=True)
class Roles:
    """The transformer's parameters that say what the columns of a table are."""

    unit: Hashable
    time: Hashable
    start: object
    batch: Hashable
    site: Hashable = None
    factors: tuple[str, ...] = ()

    @classmethod
    def of(cls, transformer: BaseEstimator) -> "Roles":
        ids = attrgetter("unit", "time", "start", "batch", "site")(transformer)
        factors = tuple(read_names(transformer.factors, "factors") or ())
        return replace(cls(*ids), factors=factors)

    @property
    def columns(self) -> list[Hashable]:
        """The names that cannot be covariates."""
        start = self.start if isinstance(self.start, str) else None
        ids = self.unit, self.time, start, self.batch, self.site
        return [c for c in (*ids, *self.factors) if c is not None]

    def named(self, table: Table, name: str) -> pd.DataFrame:
        """Return a frame with names: an array's columns are unit, time, x2, x3..."""
        ids = [self.time] if self.unit is None else [self.unit, self.time]
        frame = _tables.as_frame(table, name=name, index_columns=self.columns)
        n_rows, n_columns = frame.shape
        is_array = self.time not in frame and all(
            isinstance(column, Integral) for column in frame.columns
        )
        if is_array and n_columns < len(ids):
            raise ValueError(
                f"{name} has {n_columns} feature(s) (shape={frame.shape}) while a "
                f"minimum of {len(ids)} is required: {listing(ids)}."
            )
        if n_rows == 0:
            raise ValueError(f"{name} has no rows; at least 1 sample is required.")
        if is_array:
            others = [f"x{position}" for position in range(len(ids), n_columns)]
            frame.columns = [*ids, *others]
        else:
            frame.columns = [c if c in self.columns else str(c) for c in frame.columns]
            _tables.require_distinct_columns(frame, name)
        return frame


@dataclass(frozen=True)
class Readings:
    """The rows of X, and its units in order of first appearance."""

    frame: pd.DataFrame
    units: NDArray[np.int32]  # by row: the position of its unit
    times: Floats  # by row, on the clock of `starts`
    ages: Floats  # by row
    keys: NDArray[np.object_]  # by unit, like the rest
    labels: list[Hashable]  # the ids as the user wrote them
    batches: NDArray[np.object_] | None
    levels: NDArray[np.str_]  # of the factors; empty text if there are none
    starts: Floats
    clock: ClockKind  # the kind of time that `starts` are; never numbers, if in days

    @cached_property
    def last_rows(self) -> NDArray[np.intp]:
        """For each unit, the row of its latest reading."""
        order = np.lexsort((self.ages, self.units))
        return order[np.cumsum(np.bincount(self.units)) - 1]


def read_names(names: Iterable[str] | None, option: str) -> list[str] | None:
    """Check a parameter that lists columns."""
    if names is None or isinstance(names, str):
        return None if names is None else [names]
    if isinstance(names, set | frozenset) or not np.iterable(names):
        raise TypeError(f"{option} must be a list of names, got {names!r}.")
    if len(set(listed := [str(name) for name in names])) < len(listed):
        raise ValueError(f"{option} names a column twice: {listed}.")
    return listed


def read_readings(frame: pd.DataFrame, roles: Roles) -> Readings:
    """Check the id and time columns of X, given as `Roles.named` returns it."""
    wanted = [c for c in (roles.time, *roles.columns) if c != roles.start]
    remedy = "Name your own with unit=, time=, batch=, site= and factors=."
    if roles.unit is not None and roles.unit not in frame:
        remedy += " If each row is a specimen of its own, set unit=None."
    _tables.require_columns(frame, wanted, name="X", remedy=remedy)
    if (empty := empty_rows(frame, roles)).any():
        raise ValueError(
            f"X has {empty.sum()} empty row(s) (all NaN), the first at row position "
            f"{empty.argmax()}. Drop them from X and y alike, for instance with "
            ".dropna(how='all') on the table that both came from."
        )
    # With no ids, each row is a unit, known by its position.
    ids = pd.Series(range(len(frame))) if roles.unit is None else frame[roles.unit]
    units, keys = _tables.unit_codes(ids, name=f"Column {roles.unit!r} of X")
    first_rows = np.unique(units, return_index=True)[1]

    def by_unit(values: np.ndarray, column: object, role: str) -> np.ndarray:
        differs = values != values[first_rows][units]
        if differs.any():
            rows = [first_rows[units[differs.argmax()]], differs.argmax()]
            raise ValueError(
                f"Unit {listing(ids.iloc[rows[:1]])} has more than one {role} in "
                f"column {column!r} of X: {listing(frame[column].iloc[rows])}. Give it "
                f"one {role}, or give different units different ids."
            )
        return values[first_rows]

    times, time_clock = read_clock(
        frame[roles.time],
        name=f"Column {roles.time!r} of X",
        units=frame.get(roles.unit),
    )
    row_starts, clock = _read_starts(frame, roles, time_clock)
    starts = by_unit(row_starts, roles.start, "start")
    if is_date(clock) and not is_date(time_clock):
        if time_clock == "numbers" and times.min() >= _SPREADSHEET_1970:
            raise ValueError(
                f"Beside a dated start, column {roles.time!r} of X is taken as ages in "
                f"days, but its least is {times.min():g}, over 70 years. If these are "
                "a spreadsheet's dates, convert them with pandas.to_datetime(..., "
                "unit='D', origin='1899-12-30'); if ages, with pandas.to_timedelta."
            )
        times, ages = row_starts + times, times
    else:
        require_one_clock((f"column {roles.time!r} of X", time_clock), ("start", clock))
        ages = times - row_starts
        clock = time_clock if clock == "numbers" else clock
    if (ages < 0).any():
        row = int(ages.argmin())
        raise ValueError(
            f"Negative values in data: unit {listing(ids.iloc[[row]])} has a reading "
            f"at {listing(frame[roles.time].iloc[[row]])} in column {roles.time!r}, "
            f"{-ages[row]:g} before its start. Correct the time or `start`, or drop "
            "the row. Two numbers are on one clock: age = time - start."
        )

    def ids_of(column: Hashable, role: str) -> np.ndarray:
        codes, own = _tables.unit_codes(frame[column], name=f"Column {column!r} of X")
        return own[by_unit(codes, column, role)]

    batches = None if roles.batch is None else ids_of(roles.batch, "batch")
    levels = np.full(len(keys), "")
    if roles.factors:
        by_factor = {name: ids_of(name, "level") for name in roles.factors}
        levels = _tables.level_keys(by_factor)
    who = keys, ids.iloc[first_rows].tolist(), batches, levels
    return Readings(frame, units, times, ages, *who, starts, clock)


def _read_starts(
    frame: pd.DataFrame, roles: Roles, clock: ClockKind
) -> tuple[Floats, ClockKind]:
    start = roles.start
    if start is None:
        if is_date(clock):
            raise ValueError(
                f"Column {roles.time!r} of X holds dates, so `start` is required: the "
                "date when exposure began, or the name of a column of X that has it."
            )
        return np.zeros(len(frame)), clock
    if pd.api.types.is_list_like(start):
        raise TypeError(
            f"start must be one value or the name of a column of X, got a "
            f"{type(start).__name__}. Put each unit's start in a column of X."
        )
    if isinstance(start, str) and start in frame:
        name = f"Column {start!r} of X"
        return read_clock(frame[start], name=name, units=frame.get(roles.unit))
    try:
        value, clock = read_clock(start, name="start")
    except ValueError as error:
        raise ValueError(
            f"start={start!r} is not a column of X, a finite number or a date "
            f"such as '2024-03-01'.{_tables.suggestion(start, frame.columns)}"
        ) from error
    return np.full(len(frame), value[0]), clock


def empty_rows(frame: pd.DataFrame, roles: Roles) -> NDArray[np.bool_]:
    """Mark the rows with nothing in them."""
    empty = frame[roles.time].isna().to_numpy()
    return frame.isna().all(axis=1).to_numpy() if empty.any() else empty


def require_one_clock(first: tuple[str, str], second: tuple[str, str]) -> None:
    """Refuse two (name, kind of time) that cannot be compared."""
    if first[1] == second[1] or not (is_date(first[1]) or is_date(second[1])):
        return
    remedy = (
        "Give both a time zone (.tz_localize), or neither."
        if is_date(first[1]) and is_date(second[1])
        else "Use dates for both, with `start` a date, or numbers for both."
    )
    raise ValueError(
        f"Times must be on one clock, but {first[0]} holds {first[1]} and {second[0]} "
        f"holds {second[1]}. {remedy}"
    )
