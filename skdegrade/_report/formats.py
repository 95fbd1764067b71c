"""Numbers, lists and tables as plain text, which the templates escape."""

import tomllib
from collections.abc import Collection, Iterable
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_float, is_numeric_dtype

WORDS = tomllib.loads((resources.files(__package__) / "words.toml").read_text("utf-8"))
MAX_ROWS = 40


def number(value: float, digits: int = 3) -> str:
    """Give that many significant digits, but all of a count."""
    if pd.isna(value):
        return "\N{EN DASH}"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return f"{float(f'{value:.{digits}g}'):,.12g}".replace("inf", "\N{INFINITY}")


def as_given(value: Any) -> str:
    """Write an age, a stress or a label that came from the user, with no rounding."""
    return number(value, 12) if is_float(value) else str(value)


def probability(value: float) -> str:
    """Round down, so that a near miss never reads as a pass, nor any as certain."""
    return "over 0.99" if value > 0.99 else f"{np.floor(100 * value + 1e-9) / 100:.2f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else noun + 's'}"


def in_words(items: Iterable[str], last: str = "and") -> str:
    *others, final = items
    return f"{', '.join(others)} {last} {final}" if others else final


def columns(
    table: pd.DataFrame, digits: int = 3, given: Collection[str] = (), **headings: str
) -> list[tuple[str, list[str], bool]]:
    """Return each column's heading, its cells, and whether they are numbers.

    Named levels of the index come first, and then those of `headings` that it has.
    """
    table, found = table.head(MAX_ROWS), []
    for place, name in enumerate(table.index.names):
        if name is not None:
            labels = table.index.get_level_values(place)
            found.append((str(name), list(map(as_given, labels)), False))
    for name in filter(table.__contains__, headings):
        is_number = is_numeric_dtype(own := table[name])
        is_rounded = is_number and name not in given
        cells = [number(x, digits) if is_rounded else as_given(x) for x in own]
        found.append((headings[name], cells, is_number))
    return found
