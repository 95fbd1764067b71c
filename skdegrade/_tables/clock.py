"""Times of any type as float64: numbers as they are, anything else in days."""

import datetime as dt
import re
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdegrade._tables.frames import as_series, warn_of_data
from skdegrade._tables.numbers import (
    MISSING_TEXT,
    NUMBER,
    Floats,
    distinct_values,
    locate,
    missing_error,
    tidy_text,
    to_numbers,
)

ClockKind = Literal["numbers", "durations", "dates", "dates with a time zone"]

_YEAR_FIRST = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([t ].*)?")
_ZONE = re.compile(r".*[t ]\d[\d:.]* ?(z|[+-]\d\d(:?\d\d)?)")
_DURATION = re.compile(r"-?\d+ days?\b.*")


def is_date(clock: str) -> bool:
    """Tell whether a kind of time is a date."""
    return clock.startswith("dates")


def read_clock(
    values: object, *, name: str, units: ArrayLike | None = None
) -> tuple[Floats, ClockKind]:
    """Return times as numbers, and which kind of time they were.

    Numbers stay as they are, durations become days, and dates become days since
    1970-01-01 (in UTC, if they have a time zone). Text dates must be year first.

    Examples
    --------
    >>> read_clock(["1970-01-02", "1970-01-03T12:00"], name="time")
    (array([1. , 2.5]), 'dates')
    """
    series = as_series(values)
    if series.dtype.kind in "mM" and not isinstance(series.dtype, pd.ArrowDtype):
        days, kind = _in_days(pd.Index(series))
    elif series.dtype.kind in "biufc" or not (read := _read_items(series, name, units)):
        return _read_numbers(series, name, units), "numbers"
    else:
        days, kind = read
    if np.isnan(days).any():
        raise missing_error(np.isnan(days), name, units)
    return days, kind


def _read_items(
    series: pd.Series, name: str, units: ArrayLike | None
) -> tuple[Floats, ClockKind] | None:
    """Read text and objects, each distinct one once, unless they are numbers."""
    codes, items = distinct_values(series, name)
    kinds = [_kind_of(item) for item in items]
    found = {k: kinds.index(k) for k in dict.fromkeys(kinds) if k != "missing"}

    def quote(code: int) -> str:
        return f"{items[code]!r} {locate(int((codes == code).argmax()), units)}"

    if "unknown" in found:
        raise ValueError(
            f"{name} has {quote(found['unknown'])}, which is neither a number nor "
            "a year-first date such as '2024-03-01'. The order of day and month is "
            "never guessed: convert with pandas.to_datetime(..., format=...), or "
            "for durations with pandas.to_timedelta."
        )
    if len(found) > 1:
        mixed = " and ".join(f"{k} ({quote(code)})" for k, code in found.items())
        raise ValueError(f"{name} mixes {mixed}. Use one kind of time.")
    if not found or "numbers" in found:
        return None
    items = [item.strip() if isinstance(item, str) else item for item in items]
    present = [None if k == "missing" else i for i, k in zip(items, kinds, strict=True)]
    days, kind = _in_days(_parse(present, next(iter(found)), name))
    return np.append(days, np.nan)[codes], kind


def _read_numbers(series: pd.Series, name: str, units: ArrayLike | None) -> Floats:
    times = to_numbers(series, name=name, units=units)
    if times.size and 1900_01_01 <= times.min() <= times.max() <= 2100_12_31:
        digits = [f"{time:.12g}" for time in np.unique(times)]
        if pd.to_datetime(digits, format="%Y%m%d", errors="coerce").notna().all():
            warn_of_data(
                f"{name} looks like dates, such as {digits[0]}, but was used as "
                "numbers. If these are dates, convert them with "
                "pandas.to_datetime(..., format='%Y%m%d')."
            )
    return times


def _kind_of(item: object) -> str:
    if isinstance(item, dt.timedelta | np.timedelta64):
        return "durations"
    if isinstance(item, dt.date | np.datetime64):
        return "dates with a time zone" if getattr(item, "tzinfo", None) else "dates"
    text = tidy_text(str(item))
    if text in MISSING_TEXT:
        return "missing"
    if NUMBER.fullmatch(text):
        return "numbers"
    if isinstance(item, str) and _YEAR_FIRST.fullmatch(text):
        return "dates with a time zone" if _ZONE.fullmatch(text) else "dates"
    return "durations" if _DURATION.fullmatch(text) else "unknown"


def _parse(items: list[object], kind: str, name: str) -> pd.Index:
    try:
        if kind == "durations":
            return pd.to_timedelta(items)
        return pd.to_datetime(items, format="ISO8601", utc=kind != "dates")
    except ValueError as error:
        reason = str(error).splitlines()[0].removesuffix(" You might want to try:")
        raise ValueError(
            f"{name} could not be read as {kind}: {reason} "
            "Correct the value, or convert the column with pandas first."
        ) from error


def _in_days(times: pd.Index) -> tuple[Floats, ClockKind]:
    day = np.timedelta64(1, "D")
    if isinstance(times, pd.TimedeltaIndex):
        return times.to_numpy() / day, "durations"
    zoned = times.tz is not None
    stamps = (times.tz_convert(None) if zoned else times).to_numpy()
    # Whole days apart from the fraction, so that the resolution cannot change a digit.
    midnight = stamps.astype("datetime64[D]")
    days = (midnight - np.datetime64("1970-01-01")) / day + (stamps - midnight) / day
    return days, "dates with a time zone" if zoned else "dates"
