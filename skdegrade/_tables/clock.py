"""Times of any type as float64: numbers as they are, anything else in days."""

import datetime as dt
import re
import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skdegrade._tables.frames import as_series
from skdegrade._tables.numbers import (
    MISSING_TEXT,
    NUMBER,
    locate,
    missing_error,
    tidy_text,
    to_numbers,
)
from skdegrade.exceptions import DataWarning

ClockKind = Literal["numbers", "durations", "dates", "dates with a time zone"]

_YEAR_FIRST = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([t ].*)?")
_ZONE = re.compile(r".*[t ]\d[\d:.]* ?(z|[+-]\d\d(:?\d\d)?)")
_DURATION = re.compile(r"-?\d+ days?\b.*")


def to_clock(values: Any, *, name: str) -> tuple[NDArray[np.float64], bool]:
    """Return times as numbers, and whether they were dates.

    Numbers stay as they are, durations become days, and dates become days since
    1970-01-01 (in UTC, if they have a time zone). Text dates must be year first.

    Examples
    --------
    >>> to_clock(["1970-01-02", "1970-01-03T12:00"], name="time")
    (array([1. , 2.5]), True)
    """
    times, kind = read_clock(values, name=name)
    return times, kind.startswith("dates")


def read_clock(
    values: Any, *, name: str, units: Any = None
) -> tuple[NDArray[np.float64], ClockKind]:
    """Do as `to_clock`, but say which kind of time the values were."""
    series = as_series(values)
    if series.dtype.kind in "biufc":
        return _read_numbers(series, name, units), "numbers"
    if series.dtype.kind in "mM" and not isinstance(series.dtype, pd.ArrowDtype):
        days, kind = _in_days(pd.Index(series))
    else:
        codes, distinct = pd.factorize(series)
        items = list(distinct)
        kinds = [_kind_of(item) for item in items]
        found = {kind: kinds.index(kind) for kind in dict.fromkeys(kinds)}
        found.pop("missing", None)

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
            return _read_numbers(series, name, units), "numbers"
        present = [
            None
            if kind == "missing"
            else item.strip()
            if isinstance(item, str)
            else item
            for item, kind in zip(items, kinds, strict=True)
        ]
        days, kind = _in_days(_parse(present, next(iter(found)), name))
        days = np.append(days, np.nan)[codes]
    if np.isnan(days).any():
        raise missing_error(np.isnan(days), name, units)
    return days, kind


def _read_numbers(series: pd.Series, name: str, units: Any) -> NDArray[np.float64]:
    times = to_numbers(series, name=name, units=units)
    if times.size and 1900_01_01 <= times.min() <= times.max() <= 2100_12_31:
        digits = [f"{time:.12g}" for time in np.unique(times)]
        if pd.to_datetime(digits, format="%Y%m%d", errors="coerce").notna().all():
            warnings.warn(
                f"{name} looks like dates, such as {digits[0]}, but was used as "
                "numbers. If these are dates, convert them with "
                "pandas.to_datetime(..., format='%Y%m%d').",
                DataWarning,
                stacklevel=2,
            )
    return times


def _kind_of(item: Any) -> str:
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


def _parse(items: list[Any], kind: str, name: str) -> pd.Index:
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


def _in_days(times: pd.Index) -> tuple[NDArray[np.float64], ClockKind]:
    day = np.timedelta64(1, "D")
    if isinstance(times, pd.TimedeltaIndex):
        return times.to_numpy() / day, "durations"
    zoned = times.tz is not None
    stamps = (times.tz_convert(None) if zoned else times).to_numpy()
    # Whole days apart from the fraction, so that the resolution cannot change a digit.
    midnight = stamps.astype("datetime64[D]")
    days = (midnight - np.datetime64("1970-01-01")) / day + (stamps - midnight) / day
    return days, "dates with a time zone" if zoned else "dates"
