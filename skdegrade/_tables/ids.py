"""Ids of units and batches, as keys that match between tables."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skdegrade._tables.frames import listing
from skdegrade._tables.numbers import (
    distinct_values,
    holds_numbers,
    missing_error,
    tidy_text,
)
from skdegrade.exceptions import note

_WHOLE_NUMBER = re.compile(r"(-?\d+)(\.0*)?")


def unit_keys(values: object, *, name: str) -> NDArray[np.object_]:
    """Return a canonical text key for each id: 101, 101.0 and " 101 " are all "101".

    Case and leading zeros do not matter between tables, so show users their own ids,
    not the keys. Two ids in *one* column that differ only in those may be one unit or
    two, and are an error. So is a missing id.
    """
    codes, keys = unit_codes(values, name=name)
    return keys[codes]


def unit_codes(
    values: object, *, name: str
) -> tuple[NDArray[np.int32], NDArray[np.object_]]:
    """Return `(codes, keys)` such that `keys[codes]` is `unit_keys(values)`.

    The keys are distinct and in order of first appearance.
    """
    codes, items = distinct_values(values, name)
    spellings = [_spelling(item, name) for item in items]
    # The code of a missing value, -1, points to the extra last slot.
    missing = np.array([not spelling for spelling in spellings] + [True])[codes]
    if missing.any():
        cause = (
            "If the first row holds units of measure, drop it."
            if missing[0]
            else "If a spreadsheet has it only where a group begins, use .ffill()."
        )
        raise missing_error(missing, name, remedy=f"Give every row an id. {cause}")

    first_seen: dict[str, int] = {}
    keys = np.empty(len(items), dtype=object)
    for code, spelling in enumerate(spellings):
        whole = _WHOLE_NUMBER.fullmatch(spelling)
        keys[code] = key = str(int(whole[1])) if whole else spelling.casefold()
        other = first_seen.setdefault(key, code)
        if spellings[other] != spelling:
            raise ValueError(
                f"{name} has both {items[other]!r} and {items[code]!r}, which differ "
                "only in case or leading zeros. Spell them alike if they are the "
                "same, or rename one if they are not."
            )
    merged, distinct_keys = pd.factorize(keys)
    return merged.astype(np.int32)[codes], distinct_keys


def level_keys(factors: Mapping[str, object]) -> NDArray[np.str_]:
    """Join each row's levels, given by factor, in one key. `levels_of` undoes it."""
    parts = [
        f"{name}\x1e" + unit_keys(values, name=f"The factor {name!r}")
        for name, values in sorted(factors.items())
    ]
    return np.array(["\x1f".join(own) for own in zip(*parts, strict=True)], str)


def levels_of(key: str) -> dict[str, str]:
    return dict(part.split("\x1e", 1) for part in key.split("\x1f") if part)


def check_one_site(
    log: pd.DataFrame,
    unit: Hashable,
    others: Iterable[Hashable],
    *,
    name: str,
    keys: Collection[str] = (),
) -> None:
    """Look for units under another heading, in a log that has no column `unit`.

    `others` are the columns known to be something else, and `keys` the units of X.
    """
    if unit is None or unit in log:
        return
    for column in log.columns.difference(list(others), sort=False):
        is_near = tidy_text(str(column)) == tidy_text(str(unit))
        if not is_near and (not len(keys) or log[column].dtype.kind != "O"):
            continue
        try:
            found = unit_codes(log[column].dropna(), name=name)[1]
        except (TypeError, ValueError):
            continue  # not ids
        has_ids = not set(found).isdisjoint(keys)
        if not is_near and (len(found) < 2 or not has_ids or holds_numbers(found)):
            continue
        message = (
            f"{name} has no column {unit!r}, so it is one log for all units, but its "
            f"column {column!r} looks like their ids: {listing(log[column].unique())}. "
            f"If it is, rename it to {unit!r}. If not, drop it."
        )
        if is_near and has_ids and len(found) > 1:
            raise ValueError(message)
        note("ids_under_other_heading", column, message)


def _spelling(item: object, name: str) -> str:
    if isinstance(item, Real) and np.isinf(float(item)):
        raise ValueError(f"{name} has {item}, which is not an id. Correct that row.")
    if isinstance(item, float | np.floating) and item.is_integer():
        return str(int(item))
    text = str(item).strip()
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text
