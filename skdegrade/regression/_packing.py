"""Readings laid out for the compiled model, in one of a few sizes."""

from typing import Any

import numpy as np

from skdegrade.exposure import FeatureLayout
from skdegrade.regression._curves import interpolation_matrix, log_law_columns
from skdegrade.regression._noise import Lags, find_lags
from skdegrade.regression._structure import (
    FOLDS,
    Compact,
    Data,
    Exposure,
    Scales,
)


def linear_columns(layout: FeatureLayout) -> list[int]:
    """The places in X of the model's linear columns: the splines', then the plain."""
    return [c for part in (*layout.splines.values(), layout.plain) for c in part]


def pack(
    exposure: np.ndarray,
    y: np.ndarray,
    unit: np.ndarray,
    age: np.ndarray,
    batch: np.ndarray,
    *,
    layout: FeatureLayout,
    scales: Scales,
    shape_tolerance: float,
    priors: dict[str, Any],
) -> Data:
    """Pad rows that are sorted by unit. `batch` is by unit, and `y` (J, row)."""
    linear = linear_columns(layout)
    places, n_rows = _fold(unit)
    n_units, n_batches = (
        _padded(len(batch), 8, True),
        _padded(int(batch.max()) + 1, 4, False),
    )

    def placed(values: np.ndarray, fill: float = 0) -> np.ndarray:
        result = np.full((*values.shape[:-1], n_rows), fill, values.dtype)
        result[..., places] = values
        return result

    y, unit = placed(y, np.nan), np.tile(placed(unit)[: n_rows // FOLDS], FOLDS)
    lags = find_lags(unit, placed(age), y)
    padded_rows = _exposure(placed(exposure.T), linear, layout)
    return Data(
        rows=padded_rows,
        mean_row=_exposure(exposure.mean(axis=0)[:, None], linear, layout),
        y=np.nan_to_num(y),
        observed=~np.isnan(y),
        lags=lags,
        compact=compact(padded_rows, y, lags, scales),
        unit=unit.astype(np.int32),
        batch=_pad(batch, n_units).astype(np.int32),
        real_units=np.arange(n_units) < len(batch),
        real_batches=np.arange(n_batches) < int(batch.max()) + 1,
        scales=scales,
        law_nodes=tuple(np.array(law[2]) for law in layout.laws),
        law_matrices=tuple(interpolation_matrix(law[2]) for law in layout.laws),
        shape_tolerance=np.float64(shape_tolerance),
        priors=priors,
    )


def _exposure(
    columns: np.ndarray, linear: list[int], layout: FeatureLayout
) -> Exposure:
    if not layout.laws:
        return Exposure(columns[linear], columns[:0], np.ones(columns.shape[1]))
    logs, exposed = log_law_columns(columns[list(layout.law_columns)].T)
    return Exposure(columns[linear], np.ascontiguousarray(logs.T), exposed * 1.0)


def compact(
    rows: Exposure, y: np.ndarray, lags: Lags, scales: Scales, dtype: Any = np.float32
) -> Compact:
    def shares(readings: np.ndarray) -> np.ndarray:
        relative = (readings - scales.start[:, None]) / scales.change[:, None]
        return np.nan_to_num(relative).astype(dtype)

    return Compact(
        rows._replace(linear=rows.linear.astype(dtype)),
        shares(y),
        Lags(
            lags.row.astype(np.int32),
            shares(np.where(lags.exists, lags.reading, np.nan)),
            np.where(lags.exists, lags.gap / scales.gap, 1).astype(dtype),
            lags.exists.astype(dtype),
        ),
    )


def _fold(unit: np.ndarray) -> tuple[np.ndarray, int]:
    """Deal each unit's rows over the stretches. Return their places, and the length."""
    counts = np.bincount(unit)
    widths = -(-counts // FOLDS)
    rank = np.arange(len(unit)) - (np.cumsum(counts) - counts)[unit]
    stretch = _padded(int(widths.sum()), 16, between=True)
    column = (np.cumsum(widths) - widths)[unit] + rank // FOLDS
    return rank % FOLDS * stretch + column, FOLDS * stretch


def _padded(count: int, least: int, between: bool) -> int:
    """Round up to a power of two or, with `between`, to 1.5 times one."""
    size = max(least, 1 << (count - 1).bit_length())
    return size * 3 // 4 if between and least <= count <= size * 3 // 4 else size


def _pad(values: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    widths = [(0, 0)] * (values.ndim - 1) + [(0, size - values.shape[-1])]
    return np.pad(values, widths, constant_values=fill)
