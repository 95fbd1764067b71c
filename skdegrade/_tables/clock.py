"""Times of any type as float64: numbers as they are, anything else in days."""

import datetime as dt
import re
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdegrade._tables import numbers
from skdegrade._tables.frames import as_series
from skdegrade._tables.numbers import MISSING_TEXT, NUMBER, Floats
from skdegrade.exceptions import note

ClockKind = Literal["numbers", "durations", "dates", "dates with a time zone"]

_YEAR_FIRST = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([t ].*)?")
_ZONE = re.compile(r".*[t ]\d[\d:.]* ?(z|[+-]\d\d(:?\d\d)?)")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_HOUR = r"(?:[t, ]+(\d\d?)(:[\d:.]+)? ?([ap]m)?(z| ?[+-]\d\d:?\d\d)?)?"
# Three fields in any order, after a weekday and before a time of day.
_WRITTEN = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
    + "[-/., ]+".join([r"(\d+|[a-z]{3,})(?:st|nd|rd|th)?"] * 3)
    + _HOUR
)
_DURATION = re.compile(r"-?\d+ days?\b.*")


def is_date(clock: str) -> bool:
    """Tell whether a kind of time is a date."""
    return clock.startswith("dates")


def read_clock(
    values: object, *, name: str, units: ArrayLike | None = None
) -> tuple[Floats, ClockKind]:
    """Return times as numbers, and which kind of time they were.

    Numbers stay as they are, durations become days, and dates become days since
    1970-01-01 (in UTC, if they have a time zone). Text dates must have one reading.
    """
    series = as_series(values)
    if series.dtype.kind in "mM" and not isinstance(series.dtype, pd.ArrowDtype):
        days, kind = _in_days(pd.Index(series))
    elif series.dtype.kind in "biufc" or not (read := _read_items(series, name, units)):
        return _read_numbers(series, name, units), "numbers"
    else:
        days, kind = read
    if np.isnan(days).any():
        raise numbers.missing_error(np.isnan(days), name, units)
    return days, kind


def clock_change(times: Floats, repeat: int, clock: ClockKind) -> str:
    """Name the likely cause, if the time `times[repeat]` is one that clocks repeat."""
    hour = round(times[repeat] % 1 * 24, 3)
    if clock != "dates" or 4 < hour < 23 or np.ptp(times % 1) == 0:
        return ""
    return (
        "The times have no time zone, so this may be the hour that a clock change "
        "repeats as summer time ends. If so, give every time its zone instead: "
        ".dt.tz_localize(zone, ambiguous='infer')."
    )


def _read_items(
    series: pd.Series, name: str, units: ArrayLike | None
) -> tuple[Floats, ClockKind] | None:
    """Read text and objects, each distinct one once, unless they are numbers."""
    codes, items = numbers.distinct_values(series, name)
    given, items = items, _year_first(items)
    kinds = [_kind_of(item) for item in items]
    found = {k: kinds.index(k) for k in dict.fromkeys(kinds) if k != "missing"}

    def quote(code: int) -> str:
        return f"{given[code]!r} {numbers.locate(int((codes == code).argmax()), units)}"

    if "unknown" in found:
        raise ValueError(
            f"{name} has {quote(found['unknown'])}, which is neither a number nor "
            "a date with one reading, such as '2024-03-01'. If its row holds headings "
            "or units of measure, drop it. The order of day, month and year is "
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


def _year_first(items: list[object]) -> list[object]:
    """Rewrite text dates in ISO form, if the whole column has only one reading."""
    written = {
        place: match.groups()
        for place, item in enumerate(items)
        if isinstance(item, str)
        and (match := _WRITTEN.fullmatch(numbers.tidy_text(item)))
    }
    readings = []
    for day_first in (True, False):
        with suppress(ValueError):
            as_iso = {i: _iso(fields, day_first) for i, fields in written.items()}
            readings.append(as_iso)
    if not readings or readings[0] != readings[-1]:
        return items
    return [readings[0].get(place, item) for place, item in enumerate(items)]


def _iso(fields: tuple[str, ...], day_first: bool) -> str:
    first, second, third, hour, minutes, half, zone = fields
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and not first.isalpha()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    if len(year) != 4 or (half and not 1 <= int(hour) <= 12):
        raise ValueError("The year or the hour is in doubt.")
    named = [k for k, name in enumerate(_MONTHS, 1) if name.startswith(month)]
    date = dt.date(int(year), named[0] if named else int(month), int(day))
    if hour is None:
        return str(date)
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    return f"{date}T{hours:02}{minutes or ':00'}{(zone or '').strip().upper()}"


def _read_numbers(series: pd.Series, name: str, units: ArrayLike | None) -> Floats:
    times = numbers.to_numbers(series, name=name, units=units)
    if times.size and 1900_01_01 <= times.min() <= times.max() <= 2100_12_31:
        digits = [f"{time:.12g}" for time in np.unique(times)]
        if pd.to_datetime(digits, format="%Y%m%d", errors="coerce").notna().all():
            message = (
                f"{name} looks like dates, such as {digits[0]}, but was used as "
                "numbers. If these are dates, convert them with "
                "pandas.to_datetime(..., format='%Y%m%d')."
            )
            note("dates_as_numbers", name, message)
    return times


def _kind_of(item: object) -> str:
    if isinstance(item, dt.timedelta | np.timedelta64):
        return "durations"
    if isinstance(item, dt.date | np.datetime64):
        return "dates with a time zone" if getattr(item, "tzinfo", None) else "dates"
    text = numbers.tidy_text(str(item))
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
