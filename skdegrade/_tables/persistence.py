"""Pickles that hold plain data, a format number, and no private module path."""

import datetime as dt
import inspect
import io
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from skdegrade._tables.frames import is_polars_frame
from skdegrade._tables.migrations import MIGRATIONS
from skdegrade.exceptions import Finding

FORMAT = 4

_TAG = "__skdegrade__"
_Class = TypeVar("_Class", bound=type)


def public(cls: _Class) -> _Class:
    """Make pickles find a class in `skdegrade`, which must export it."""
    cls.__module__ = "skdegrade"
    return cls


class Saved:
    """Mixin that pickles an estimator as plain data. List it before BaseEstimator."""

    def _twin(self, **changes: object) -> Self:
        """Share the attributes, which `copy` would pass through their plain form."""
        twin = object.__new__(type(self))
        twin.__dict__ = vars(self) | changes
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, "attributes": to_plain(dict(vars(self)))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        name = type(self).__name__
        if state["format"] > FORMAT:
            raise ValueError(
                f"This {name} was saved in format {state['format']}, and this version "
                f"of skdegrade reads formats up to {FORMAT}. Upgrade skdegrade."
            )
        attributes = from_plain(state["attributes"])
        for old_format in range(state["format"], FORMAT):
            attributes = MIGRATIONS[old_format](name, attributes)
        # An argument that is newer than the pickle has its default.
        arguments = inspect.signature(type(self)).parameters
        given = arguments.items()
        defaults = {n: p.default for n, p in given if p.default is not p.empty}
        vars(self).update(defaults | attributes)


def to_plain(value: Any) -> Any:
    """Replace the pandas and polars objects in `value` with tagged dicts."""
    if type(value) is dict:
        return {key: to_plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(to_plain(item) for item in value)
    if isinstance(value, Finding):
        return _tagged("finding", *value)
    if isinstance(value, pd.DataFrame):
        data = [_column(column) for _, column in value.items()]
        return _tagged("frame", data, value.index, value.columns)
    if isinstance(value, pd.Series):
        return _tagged("series", _column(value), value.index, value.name)
    if isinstance(value, pd.RangeIndex):
        return _tagged("range", value.start, value.stop, value.step, value.name)
    if isinstance(value, pd.MultiIndex):
        return _tagged("levels", [*map(value.get_level_values, range(value.nlevels))])
    if isinstance(value, pd.Index):
        is_time = value.dtype.kind in "mM"
        frequency = getattr(value, "freqstr", None) if is_time else None
        return _tagged("index", _column(value), value.name, frequency is not None)
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
        return _tagged("scalar", _column(pd.Series([value])))
    if value is pd.NA or value is pd.NaT:
        return _tagged("missing", value is pd.NA)
    if isinstance(value, np.ndarray) and value.dtype == object:
        if pd.api.types.infer_dtype(value.ravel(), skipna=False) == "string":
            return value
        return _tagged("objects", value.ravel().tolist(), value.shape)
    if isinstance(value, np.ndarray) and not value.flags.forc:
        # Newer NumPy pickles such a view in a form that older NumPy cannot read.
        return value.copy()
    if is_polars_frame(value):
        # Arrow's file format is stable, and polars' own pickles are not.
        return _tagged("polars", value.write_ipc(None).getvalue())
    return value


def from_plain(value: Any) -> Any:
    """Undo `to_plain`."""
    if type(value) is dict:
        if _TAG in value:
            return _BUILDERS[value[_TAG]](*from_plain(value["parts"]))
        return {key: from_plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(from_plain(item) for item in value)
    return value


def _tagged(kind: str, *parts: Any) -> dict[str, Any]:
    return {_TAG: kind, "parts": to_plain(parts)}


def _column(values: pd.Series | pd.Index) -> Any:
    """Make plain the values of a Series or an Index, keeping their dtype."""
    dtype, array = values.dtype, values.array
    if isinstance(dtype, np.dtype):
        return values.to_numpy()
    if isinstance(dtype, pd.CategoricalDtype):
        return _tagged("categorical", array.codes, dtype.categories, dtype.ordered)
    if isinstance(dtype, pd.DatetimeTZDtype):
        zone = dtype.tz if isinstance(dtype.tz, dt.timezone) else _zone_name(dtype.tz)
        return _tagged("zoned", array.tz_convert(None).to_numpy(), zone)
    if isinstance(dtype, pd.PeriodDtype):
        return _tagged("periods", array.asi8, array.freqstr)
    if isinstance(dtype, pd.IntervalDtype):
        return _tagged("intervals", array.left, array.right, array.closed)
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        batch, sink = pa.table({"values": pa.array(array)}), io.BytesIO()
        with pa.ipc.new_stream(sink, batch.schema) as writer:
            writer.write_table(batch)
        return _tagged("arrow", sink.getvalue())
    if dtype.kind in "biuf":
        filled = array.to_numpy(dtype=dtype.numpy_dtype, na_value=dtype.type(0))
        return _tagged("nullable", filled, np.asarray(array.isna()), dtype.name)
    codes, distinct = pd.factorize(array)
    return _tagged("coded", codes, np.asarray(distinct, dtype=object), dtype.name)


def _zone_name(zone: dt.tzinfo) -> Any:
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or zone


def _series(values: Any, index: Any = None, name: Any = None) -> pd.Series:
    return pd.Series(values, index=index, name=name, dtype=values.dtype)


def _frame(data: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    by_position = dict(enumerate(map(_series, data)))
    frame = pd.DataFrame(by_position, index=pd.RangeIndex(len(index)))
    frame.index, frame.columns = index, columns
    return frame


def _index(values: Any, name: Any, is_regular: bool) -> pd.Index:
    index = pd.Index(values, name=name, dtype=values.dtype, tupleize_cols=False)
    # The names of frequencies change between versions of pandas, so none is stored.
    return type(index)(index, freq="infer") if is_regular else index


def _objects(items: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _nullable(filled: np.ndarray, missing: np.ndarray, dtype: str) -> Any:
    array = pd.array(filled, dtype=dtype)
    array[missing] = pd.NA
    return array


def _coded(codes: np.ndarray, distinct: np.ndarray, dtype: str) -> Any:
    return pd.Series(distinct, dtype=dtype).array.take(codes, allow_fill=True)


def _arrow(data: bytes) -> Any:
    import pyarrow as pa

    return pd.arrays.ArrowExtensionArray(pa.ipc.open_stream(data).read_all()["values"])


def _polars(data: bytes) -> Any:
    import polars

    return polars.read_ipc(io.BytesIO(data))


_BUILDERS: dict[str, Callable[..., Any]] = {
    "finding": Finding,
    "frame": _frame,
    "series": _series,
    "index": _index,
    "range": lambda start, stop, step, name: pd.RangeIndex(
        start, stop, step, name=name
    ),
    "levels": pd.MultiIndex.from_arrays,
    "scalar": lambda values: _series(values).iloc[0],
    "missing": lambda is_na: pd.NA if is_na else pd.NaT,
    "objects": _objects,
    "categorical": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).array,
    "periods": lambda ordinals, freq: (
        pd.PeriodIndex.from_ordinals(ordinals, freq=freq).array
    ),
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "nullable": _nullable,
    "coded": _coded,
    "arrow": _arrow,
    "polars": _polars,
}
