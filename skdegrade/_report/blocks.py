"""What a page is made of. All of it is plain text, which the template escapes."""

import base64
import io
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from skdegrade.exceptions import listening

MAX_ROWS, _ROWS_A_SHEET = 40, 3
_WIDTH, _DPI = 7.6, 150  # inches, to fill a sheet of paper


class Grid(NamedTuple):
    caption: str
    headings: list[str]
    rows: list[list[str]]
    is_number: list[bool]

    @classmethod
    def of(cls, caption: str, table: pd.DataFrame, digits: int = 3) -> "Grid":
        """Show a table's columns, without its index."""
        if len(table) > MAX_ROWS:
            caption += f" The first {MAX_ROWS} of {len(table):,} rows."
        is_number = [is_numeric_dtype(t) and not is_bool_dtype(t) for t in table.dtypes]
        rows = [
            [
                number(x, digits) if own else str(x)
                for x, own in zip(row, is_number, strict=True)
            ]
            for row in table.head(MAX_ROWS).itertuples(index=False)
        ]
        return cls(caption, list(map(str, table.columns)), rows, is_number)


class Picture(NamedTuple):
    caption: str
    png: str  # in base 64


def pictures(
    caption: str, draw: Callable[..., object], n_rows: int = 1, n_columns: int = 1
) -> Iterator[Picture]:
    """Have `draw` fill figures that fit on a sheet. pyplot never sees or shows them."""
    from matplotlib.figure import Figure
    from PIL import Image

    width = _WIDTH * max(1, n_columns / 2.5)
    height = 3.5 if n_rows * n_columns == 1 else 2.6
    counts = np.diff([*range(0, n_rows, _ROWS_A_SHEET), n_rows]).tolist()
    figures = [Figure((width, height * n), layout="constrained") for n in counts]
    axes = [
        figure.subplots(count, n_columns, squeeze=False)
        for figure, count in zip(figures, counts, strict=True)
    ]
    # A picture also asks about ages and stresses that no answer rests on.
    with listening(quiet=True):
        draw(ax=np.vstack(axes))
    for figure in figures:
        whole, small = io.BytesIO(), io.BytesIO()
        figure.savefig(whole, format="png", dpi=_DPI, facecolor="white")
        image = Image.open(whole).convert("RGB")
        # A palette makes the file much smaller.
        image.quantize(method=Image.Quantize.MAXCOVERAGE).save(small, "png")
        yield Picture(caption, base64.b64encode(small.getvalue()).decode())


class Note(NamedTuple):
    heading: str
    text: str
    is_alarm: bool = True


class Code(NamedTuple):
    source: str


Block: TypeAlias = str | Grid | Picture | Note | Code


def number(value: float, digits: int = 3) -> str:
    """Give that many significant digits, but all of a count."""
    if pd.isna(value):
        return "\N{EN DASH}"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    rounded = float(f"{value:.{digits}g}")
    if np.isinf(rounded):
        return "-\N{INFINITY}" if rounded < 0 else "\N{INFINITY}"
    return f"{rounded:,.9g}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def in_words(items: Iterable[str], last: str = "and") -> str:
    *others, final = items
    return f"{', '.join(others)} {last} {final}" if others else final
