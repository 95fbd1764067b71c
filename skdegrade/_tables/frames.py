"""Any kind of table as a pandas frame."""

import re
import sys
from collections.abc import Hashable, Iterable, Mapping
from difflib import get_close_matches
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import issparse

# What X or a log may be, and what y may be. polars and Arrow count as ArrayLike.
Table: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike
Readings: TypeAlias = pd.Series | Table

MAX_LISTED = 8


def listing(items: Iterable[object]) -> str:
    """Quote the first few items for a message."""
    shown = [repr(i.item() if isinstance(i, np.generic) else i) for i in items]
    more = len(shown) - MAX_LISTED
    return ", ".join(shown[:MAX_LISTED]) + (f" and {more} more" if more > 0 else "")


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" if something known is near `word`, else ""."""
    folded = {str(item).strip().casefold(): item for item in known}
    near = get_close_matches(str(word).strip().casefold(), folded, n=1, cutoff=0.5)
    return f" Did you mean {listing([folded[near[0]]])}?" if near else ""


def is_polars_frame(table: object) -> bool:
    """Tell a polars frame without importing polars."""
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(table, polars.DataFrame)


def as_series(values: object) -> pd.Series:
    """Wrap one column of any kind, or one value, as a Series."""
    if isinstance(values, pd.Series):
        return values
    polars = sys.modules.get("polars")
    if polars is not None and isinstance(values, polars.Series):
        # Through NumPy, since polars' own conversion needs pyarrow.
        series = pd.Series(values.to_numpy())
        zone = getattr(values.dtype, "time_zone", None)
        return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series
    if not pd.api.types.is_list_like(values):
        return pd.Series(values.ravel() if hasattr(values, "ravel") else [values])
    return pd.Series(values)


def as_frame(
    table: Table, *, name: str, index_columns: Iterable[Hashable] = ()
) -> pd.DataFrame:
    """Return any kind of table as a pandas frame. An array's columns are 0, 1, ...

    `name` is for errors. An index level named in `index_columns` is made a column, and
    the one heading that differs from such a name only in case and spaces is renamed.
    The result may share memory with `table`: replace columns, never write into them.
    """
    frame = _convert(table, name)
    require_distinct_columns(frame, name)
    for column, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.SparseDtype):
            raise TypeError(
                f"Column {column!r} of {name} is sparse. Use .sparse.to_dense()."
            )
        if dtype.kind == "c":
            raise ValueError(
                f"Complex data not supported: column {column!r} of {name}. "
                "Pass its real part or its magnitude."
            )
    for level in (roles := list(index_columns)):
        if not isinstance(level, Hashable):
            raise TypeError(
                f"unit, time and batch each name one column, got {level!r}. If several "
                "columns make up an id, join them into one."
            )
        if level is None or level in frame:
            continue
        free = [c for c in [*frame.columns, *frame.index.names] if c not in roles]
        found = level if level in frame.index.names else near_heading(free, level)
        if found is not None and found in frame:
            frame = frame.rename(columns={found: level})
        elif found is not None:
            frame[level] = frame.index.get_level_values(found)
    return frame


def near_heading(headings: Iterable[Hashable], wanted: Hashable) -> Hashable:
    """Return the one heading that is `wanted` but for case and spaces, or None."""
    fits = {c for c in headings if isinstance(c, str) and _plain(c) == _plain(wanted)}
    # Case matters in a single letter: t is the time, and T the temperature.
    fits = {c for c in fits if len(c.strip()) > 1 or c.strip() == wanted}
    return fits.pop() if len(fits) == 1 and wanted not in fits else None


def _plain(heading: object) -> str:
    return "".join(str(heading).split()).strip("\N{BOM}\"'").casefold()


def require_distinct_columns(frame: pd.DataFrame, name: str) -> None:
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].unique()
        raise ValueError(
            f"{name} has more than one column named {listing(twice)}. "
            "Rename or drop the copies."
        )


def _convert(table: Table, name: str) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table.copy(deep=False)
    if isinstance(table, pd.Series):
        return table.to_frame()
    if is_polars_frame(table) and hasattr(table, "iter_columns"):
        return pd.DataFrame({c.name: as_series(c) for c in table.iter_columns()})
    if hasattr(table, "column_names") and hasattr(table, "to_pandas"):  # Arrow
        return table.to_pandas()
    if issparse(table):
        raise TypeError(f"{name} is sparse, but dense data is required: .toarray().")
    if isinstance(table, Mapping):
        try:
            return pd.DataFrame(dict(table))
        except ValueError as error:
            raise ValueError(
                f"{name} must map each column name to a sequence, all of one "
                f"length ({error})."
            ) from error
    array = np.asanyarray(table)  # pandas reads a mask as NaN
    if array.ndim == 0:
        raise TypeError(
            f"{name} must be a table (a pandas or polars DataFrame, a dict of columns "
            f"or a 2-D array), got {type(table).__name__}. Read or collect it first."
        )
    if array.ndim != 2:
        raise ValueError(
            f"{name} must be a 2-D table, got an array of shape {array.shape}. "
            "Reshape your data to one row per reading and one column per quantity."
        )
    return pd.DataFrame(array, columns=getattr(table, "columns", None))


def require_columns(
    frame: pd.DataFrame, columns: Iterable[Hashable], *, name: str, remedy: str = ""
) -> None:
    """Raise a ValueError, suggesting a near name, unless `frame` has every column."""
    for column in columns:
        if column not in frame.columns:
            remedy = misreading(frame, column) or remedy
            if frame.index.name is None and frame.index.dtype.kind in "mM":
                remedy += " If its index is the time, name it with .rename_axis(...)."
            raise ValueError(
                f"{name} has no column {column!r}.{suggestion(column, frame.columns)} "
                f"Its columns are: {listing(frame.columns)}. {remedy.strip()}".rstrip()
            )


def misreading(frame: pd.DataFrame, wanted: Hashable) -> str:
    """Say how a file was misread, if that may be why it has no column `wanted`."""
    headings = [str(column) for column in frame.columns]
    if headings and (declared := re.match(r"\W*sep=(.?)", headings[0])):
        separator = declared[1] or ","
        return f"Its first line names the separator: use sep={separator!r}, skiprows=1."
    for separator in ";\t|, ":
        parts = [_plain(part) for h in headings for part in h.split(separator)]
        is_packed = len(headings) == 1 and len(parts) > 1
        if is_packed and (separator in ";\t" or _plain(wanted) in parts):
            shown = r"\s+" if separator == " " else separator
            return (
                f"The file was read as one column, with {separator!r} as part of the "
                f"text. Read it with the separator sep={shown!r}."
            )
    top = frame.head(30)
    cells = np.column_stack([top.index.to_frame().astype(object), top.astype(object)])
    below = [_plain(p) for cell in cells.flat for p in re.split("[;\t,]", str(cell))]
    blanks = "Unnamed:", "_duplicated_"
    n_unnamed = sum(heading.startswith(blanks) for heading in headings[1:])
    if _plain(wanted) in below or 2 * n_unnamed >= max(len(headings), 1):
        return (
            "Its headings seem to lie further down, under a title or an empty row. "
            "Read the file with skiprows= or header=."
        )
    n_numbers = sum(bool(re.fullmatch(r"-?[\d.]+", h)) for h in headings)
    if 2 * n_numbers >= max(len(headings), 2):
        return (
            "Its headings are numbers. If the file has no header row, read it with "
            "names=; if it has a column for each time or unit, reshape it with .melt()."
        )
    return ""


def index_mismatch(X: Table | None, y: Readings | None) -> str | None:
    """Say how the indexes of two pandas tables of one length differ, if they do."""
    if not (isinstance(X, pd.DataFrame) and isinstance(y, pd.DataFrame | pd.Series)):
        return None
    of_x, of_y = X.index, y.index
    if len(of_x) != len(of_y) or of_x.equals(of_y):
        return None
    # Rows of an array or a polars frame are merely counted, and match by position.
    counted = pd.RangeIndex(len(of_x))
    if of_x.equals(counted) and set(of_x) != set(of_y):
        return None
    if of_y.equals(counted) and of_x.dtype.kind not in "iu":  # X's index holds its ids
        return None
    pairs = enumerate(zip(of_x, of_y, strict=True))
    row = next(i for i, (in_x, in_y) in pairs if in_x != in_y)
    return (
        f"The index of y is not that of X: at row position {row}, X has "
        f"{listing([of_x[row]])} and y has {listing([of_y[row]])}. Use y.loc[X.index] "
        "to match by label, or y.to_numpy() to match by position."
    )
