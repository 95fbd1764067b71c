"""Checks and conversions for what users pass in. Import them all from here."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

from skdegrade._clock import read_clock, to_clock
from skdegrade._ids import check_one_site, unit_codes, unit_keys
from skdegrade._numbers import (
    holds_numbers,
    missing_error,
    number_columns,
    readings_of,
    refuse_targets,
    to_numbers,
    warn_of_sentinels,
)
from skdegrade._tables import (
    as_frame,
    index_mismatch,
    listing,
    require_columns,
    suggestion,
)

__all__ = [
    "as_frame",
    "check_count",
    "check_keys",
    "check_one_site",
    "holds_numbers",
    "index_mismatch",
    "listing",
    "missing_error",
    "number_columns",
    "read_clock",
    "readings_of",
    "refuse_targets",
    "require_columns",
    "suggestion",
    "to_clock",
    "to_numbers",
    "unit_codes",
    "unit_keys",
    "warn_of_sentinels",
]


def check_keys(given: Any, known: Iterable[Any], *, name: str) -> None:
    """Refuse what is not known, suggesting the nearest thing that is.

    `given` is one option value, or a collection of them, or a dict (its keys).

    Examples
    --------
    >>> check_keys({"tmep": 1}, ["temp"], name="shapes")
    Traceback (most recent call last):
    ValueError: Unknown 'tmep' in shapes. Did you mean 'temp'? Choose from: 'temp'.
    """
    choices = list(known)
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    for key in [given] if is_one else given:
        if key not in choices:
            raise ValueError(
                f"Unknown {key!r} in {name}.{suggestion(key, choices)} "
                f"Choose from: {', '.join(map(repr, choices)) or '(nothing)'}."
            )


def check_count(value: Any, *, name: str, low: int, high: int) -> int:
    """Return `value` as an int, if it is an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(
            f"{name} must be an integer from {low:,} to {high:,}, got {value!r}."
        )
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low:,} to {high:,}, got {value}.")
    return int(value)
