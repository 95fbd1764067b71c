"""A column of any type as float64."""

import re
from collections.abc import Container, Hashable, Iterable
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from skdegrade._tables.frames import Readings, as_frame, as_series, listing
from skdegrade.exceptions import note

Floats = NDArray[np.float64]

MISSING_TEXT = frozenset(
    ["", "-", "--", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "none", "null"]
)
SENTINELS = (
    *(-99999, -9999.9, -9999, -999.99, -999.9, -999.25, -999, -99.99, -99.9, -99),
    *(999, 999.9, 9999, 9999.9, 99999, -32768, -32767, 32767, 65535),
    *(-7999, -6999, 6999, 7999, -9.9e37, 9.9e37, 9.91e37, 9.96921e36),  # overloads
)
# What pandas and polars call the row numbers that to_csv or reset_index wrote.
_ROW_NUMBERS = ("", "Unnamed: 0", "Unnamed: 0.1", "level_0")

_PLAIN = r"(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf|infinity"
# Thousands are set apart by one mark, and decimals by another.
_GROUPED = r"[1-9]\d{0,2}(?P<mark>[.,' ])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d*)?"
NUMBER = re.compile(f"[+-]?({_PLAIN}|{_GROUPED})")
# Also what `to_numbers` refuses with advice, such as "45 %" or "20 °C".
_NUMBER_LIKE = re.compile(r"[+-]?\d[\d.,' ]*(%|°[cf]?)?")
_BOUND = re.compile(r"[<>≤≥].+|n\.?d\.?|b[dlq][lq]|(below )?l+o[dq]|[\d.,]+ ?\+")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Not all of Unicode's NFKC, which would read 10² as 102.
_TYPESET = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u2019\u00a0\u2009\u202f", "-'   "
)


def tidy_text(text: str) -> str:
    """Strip outer spaces and case, and make typeset and full-width signs plain."""
    return text.translate(_TYPESET).strip().casefold()


def locate(row: int, units: ArrayLike | None = None) -> str:
    """Say where a row is, for a message."""
    unit = "" if units is None else f" (unit {listing([np.asarray(units)[row]])})"
    return f"at row position {row}{unit}"


def to_numbers(
    values: object,
    *,
    name: str,
    allow_missing: bool = False,
    units: ArrayLike | None = None,
    bound_remedy: str = "Give a number.",
) -> Floats:
    """Return a column of numbers, or of numbers as text, as finite float64.

    It may be a read-only view. Text such as "n/a" is missing, which is NaN if that is
    allowed. An error has the column's `name`, the row's place among `units`, and for
    text such as "<1.5" the `bound_remedy`.
    """
    series = as_series(values)
    if series.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name}.")
    if series.dtype.kind in "mM":
        raise ValueError(f"{name} holds dates or durations, where numbers are needed.")
    if series.dtype.kind not in "biuf":
        numbers = _parse(series, name, units, bound_remedy)
    elif isinstance(series.dtype, np.dtype):
        numbers = np.asarray(series.to_numpy(), dtype=np.float64).view()
        numbers.flags.writeable = False
    else:
        numbers = series.to_numpy(dtype=np.float64, na_value=np.nan)
    if np.isfinite(numbers).all():
        return numbers
    if np.isinf(numbers).any():
        row = int(np.isinf(numbers).argmax())
        raise ValueError(
            f"{name} must be finite, but is {numbers[row]} {locate(row, units)}. "
            + "Correct the value"
            + (", or mark it as missing with NaN." if allow_missing else ".")
        )
    if not allow_missing:
        raise missing_error(np.isnan(numbers), name, units)
    return numbers


def holds_numbers(values: object) -> bool:
    """Tell whether a column is meant as numbers: at least half of what it has are.

    One typo must not turn a covariate into a text column that is then ignored.
    """
    series = as_series(values)
    if series.dtype.kind in "biufmM":
        return series.dtype.kind in "biuf" and bool(series.notna().any())
    n_numbers = n_others = 0
    for item, count in series.dropna().astype(str).value_counts().items():
        text = tidy_text(item)
        if _NUMBER_LIKE.fullmatch(text) or NUMBER.fullmatch(text):
            n_numbers += count
        elif text not in MISSING_TEXT:
            n_others += count
    return n_numbers >= max(n_others, 1)


def number_columns(frame: pd.DataFrame, others: Container[Hashable]) -> list[Hashable]:
    """List the columns, apart from `others`, that are meant as numbers."""
    free = [c for c in frame if c not in others and not _numbers_rows(frame[c])]
    return [column for column in free if holds_numbers(frame[column])]


def _numbers_rows(column: pd.Series) -> bool:
    if column.name == "index":  # from reset_index(), unless it is, say, a UV index
        return column.dtype.kind in "iu" and bool(column.is_unique)
    return column.name in _ROW_NUMBERS


def readings_of(y: Readings | None, n_rows: int) -> dict[Hashable, Floats]:
    """Return y by column, or nothing: whoever fits y says what is wrong with it."""
    if y is None:
        return {}
    try:
        table = as_frame(as_series(y) if np.asarray(y).ndim == 1 else y, name="y")
        found = {c: to_numbers(table[c], name="y", allow_missing=True) for c in table}
    except (TypeError, ValueError):
        return {}
    return found if len(table) == n_rows else {}


def refuse_targets(
    frame: pd.DataFrame, inputs: Iterable[Hashable], y: Readings | None
) -> None:
    """Raise a ValueError if one of the named columns `inputs` repeats a column of y."""
    targets = readings_of(y, len(frame)).values()
    if not targets or isinstance(frame.columns, pd.RangeIndex):
        return
    for column in (name for name in inputs if name in frame.columns):
        values = to_numbers(frame[column], name=repr(column), allow_missing=True)
        varies = pd.Series(values).nunique() > 1
        if varies and any(np.array_equal(values, t, equal_nan=True) for t in targets):
            raise ValueError(
                f"The column {column!r} of X holds the readings in y, so it would "
                f"explain itself. Leave it out: X.drop(columns={column!r})."
            )


def missing_error(
    missing: NDArray[np.bool_],
    name: str,
    units: ArrayLike | None = None,
    remedy: str = "Fill them in or drop those rows.",
) -> ValueError:
    """Build the error for a column that may not have missing values."""
    return ValueError(
        f"{name} has {missing.sum()} missing value(s) (NaN or empty), the first "
        f"{locate(int(missing.argmax()), units)}. {remedy}"
    )


def distinct_values(values: object, name: str) -> tuple[NDArray[np.intp], list[object]]:
    """Return each row's place among the distinct values (-1 if missing), and those."""
    try:
        codes, distinct = pd.factorize(as_series(values))
    except TypeError as error:
        raise TypeError(
            f"{name}: each argument must be a string or a number ({error})."
        ) from error
    return codes, distinct.tolist()


def _parse(
    series: pd.Series, name: str, units: ArrayLike | None, bound_remedy: str
) -> Floats:
    """Convert each distinct value once."""
    codes, items = distinct_values(series, name)

    def refuse(code: int, problem: str) -> ValueError:
        place = locate(int((codes == code).argmax()), units)
        return ValueError(f"{name} has {items[code]!r} {place}, {problem}")

    # The extra last slot is where the code of a missing value, -1, points.
    numbers = np.full(len(items) + 1, np.nan)
    matches = {}
    for code, item in enumerate(items):
        if isinstance(item, Real | Decimal | np.bool_):
            numbers[code] = float(item)
            continue
        text = tidy_text(str(item))
        if text in MISSING_TEXT:
            continue
        if _BOUND.fullmatch(text):
            raise refuse(code, f"which is a bound, not a number. {bound_remedy}")
        if not (match := NUMBER.fullmatch(text)):
            raise refuse(
                code,
                "which is not a number. Remove any unit of measure, and leave a "
                "missing value empty.",
            )
        matches[code] = match
    # One value such as 1,000.5 settles what 1,200 means in the same column.
    thousands = {match["mark"] for match in matches.values()}
    commas, points = {}, []
    for code, match in matches.items():
        text, mark = match.string, match["mark"]
        if _MAYBE_THOUSANDS.fullmatch(text) and text[-4] in thousands:
            mark = text[-4]
        text = text.replace(mark, "") if mark else text
        numbers[code] = float(text.replace(",", "."))
        if "," in text or mark == ".":
            commas[code] = match.string
        elif "." in text or mark == ",":
            points.append(items[code])
    remedy = "Read the file with decimal=',' or thousands=',', whichever is meant."
    if commas and points:
        raise refuse(
            min(commas), f"and also {points[0]!r}: the comma is ambiguous. {remedy}"
        )
    if commas and all(_MAYBE_THOUSANDS.fullmatch(text) for text in commas.values()):
        raise refuse(min(commas), f"whose comma may mark decimals or not. {remedy}")
    return numbers[codes]


def warn_of_sentinels(values: ArrayLike, *, name: str) -> None:
    """Warn if the smallest or largest number looks like a code for "no value".

    A code such as -999 counts only if it stands apart from the other values by more
    than their whole range, so a column that really runs to 999 does not warn.
    """
    numbers = np.asarray(values, dtype=np.float64)
    if numbers.size == 0:
        return
    ends = {float(np.fmin.reduce(numbers, None)), float(np.fmax.reduce(numbers, None))}
    # The tolerance lets through codes that were stored as float32.
    codes = [end for end in ends if np.isclose(end, SENTINELS, rtol=1e-7).any()]
    if not codes:
        return
    others = numbers[~np.isin(numbers, codes) & ~np.isnan(numbers)]
    for code in sorted(codes):
        if others.size and np.abs(others - code).min() <= np.ptp(others):
            continue
        message = (
            f"{name} has {code:g} in {(numbers == code).sum()} row(s), which looks "
            "like a logger's code for a missing value. It was used as a number; if it "
            "is such a code, replace it with NaN."
        )
        note("missing_value_code", name, message)
