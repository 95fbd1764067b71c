"""From the regressor's options and inputs to the model's structure and data."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skdegrade._validation import check_keys, listing
from skdegrade.exposure import FeatureLayout, parse_features
from skdegrade.paths import Path
from skdegrade.regression._curves import as_path, interpolation_matrix, log_law_columns
from skdegrade.regression._draws import KINDS
from skdegrade.regression._inputs import Rows, Targets
from skdegrade.regression._model import shapes_of
from skdegrade.regression._noise import Lags, find_lags
from skdegrade.regression._priors import check_priors, replaced
from skdegrade.regression._scales import measure_scales
from skdegrade.regression._shapes import Shape, read_shapes
from skdegrade.regression._structure import (
    FOLDS,
    Compact,
    Data,
    Effect,
    Exposure,
    Scales,
    Spline,
    Structure,
    as_reported,
)

MAX_CHARACTERISTICS = 20
MAX_COLUMNS = 5_000
_DIRECTIONS = {"auto": 0.0, "increasing": 1.0, "decreasing": -1.0}


class Problem(NamedTuple):
    """A model ready to sample, and what it takes to name the result."""

    structure: Structure
    data: Data
    description: dict[str, Any]  # plain data: the estimator's ``structure_``
    linear_columns: list[int]
    unit_labels: list[Any]
    batch_labels: list[Any]

    def unpadded(self, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Drop the padding, and put ``coef`` in the order of X's columns."""
        counts = {key[:4]: len(self.description[key]) for key in ("units", "batches")}
        result = {
            name: x[..., : counts[name[:4]], :].copy()
            if name.endswith("_effect")
            else x
            for name, x in draws.items()
        }
        n_columns = len(self.description["exposure_names"])
        result["coef"] = np.zeros((*draws["coef"].shape[:-1], n_columns))
        result["coef"][..., self.linear_columns] = draws["coef"]
        return result


def make_problem(
    options: Any, rows: Rows, targets: Targets, scales: Scales | None = None
) -> Problem:
    """Check the regressor's parameters against the inputs, and pack both.

    The priors take `scales` if given, and else the scales of the readings.
    """
    names, layout = targets.names, parse_features(rows.names)
    if len(names) > MAX_CHARACTERISTICS or len(rows.names) > MAX_COLUMNS:
        raise ValueError(
            f"y has {len(names)} characteristics and X {len(rows.names):,} exposure "
            f"columns; the limits are {MAX_CHARACTERISTICS} and {MAX_COLUMNS:,}. Fit "
            "fewer characteristics at a time, or lower n_basis."
        )
    if not rows.exposure.any():
        raise ValueError(
            "Every row of X has zero exposure, so the readings say nothing of a path. "
            "Add readings from after the start."
        )
    paths = by_characteristic(options.path, names, "path", "loglogistic")
    initials = by_characteristic(options.initial, names, "initial", 0.0)
    directions = by_characteristic(options.direction, names, "direction", "auto")
    check_keys(directions, _DIRECTIONS, name="direction")
    structure = _structure(options, rows, layout, tuple(map(as_path, paths)), initials)
    priors = replaced(options.priors)
    check_priors(priors, structure, shapes_of(structure))

    no_id = np.zeros(len(rows.exposure), dtype=int)
    unit_keys, first, unit = np.unique(
        no_id if rows.unit is None else rows.unit,
        return_index=True,
        return_inverse=True,
    )
    batch_keys, first_of_batch, batch = np.unique(
        no_id if rows.batch is None else rows.batch,
        return_index=True,
        return_inverse=True,
    )
    _check_one_batch_each(rows, batch, batch[first][unit])
    age = rows.exposure.sum(axis=1) if rows.age is None else rows.age
    # One order whatever the user's, so that it cannot change the draws.
    order = np.lexsort([*targets.values.T, *rows.exposure.T, age, unit])
    exposure, unit, age = rows.exposure[order], unit[order], age[order]
    y = targets.values[order].T
    fixed = np.array([np.nan if isinstance(i, str) else i for i in initials], float)
    unexposed = ~exposure.any(axis=1)
    differs = np.abs(y - fixed[:, None]) > 1e-9 * np.abs(fixed[:, None])
    exact_start = ~np.isnan(fixed) & ~(differs & unexposed).any(axis=1)
    y = np.where(exact_start[:, None] & unexposed, np.nan, y)
    signs = np.array([_DIRECTIONS[direction] for direction in directions])
    scales = scales or measure_scales(y, unit, age, fixed, signs)
    for name, path, start in zip(names, structure.paths, scales.start, strict=True):
        if path.amplitude == "initial" and start == 0:
            raise ValueError(
                f"The path of {name!r} grows in proportion to its starting value, "
                "which is 0. Give the starting size as initial=..., or initial='fit'."
            )

    linear = [c for columns in layout.splines.values() for c in columns]
    linear += layout.plain
    places, n_rows = _fold(unit)
    n_units, n_batches = (
        _padded(len(first), 8, True),
        _padded(len(batch_keys), 4, False),
    )

    def placed(values: np.ndarray, fill: float = 0) -> np.ndarray:
        result = np.full((*values.shape[:-1], n_rows), fill, values.dtype)
        result[..., places] = values
        return result

    y, unit = placed(y, np.nan), np.tile(placed(unit)[: n_rows // FOLDS], FOLDS)
    lags = find_lags(unit, placed(age), y)
    padded_rows = _exposure(placed(exposure.T), linear, layout)
    data = Data(
        rows=padded_rows,
        mean_row=_exposure(exposure.mean(axis=0)[:, None], linear, layout),
        y=np.nan_to_num(y),
        observed=~np.isnan(y),
        lags=lags,
        compact=compact(padded_rows, y, lags, scales),
        unit=unit.astype(np.int32),
        batch=_pad(batch[first], n_units).astype(np.int32),
        real_units=np.arange(n_units) < len(first),
        real_batches=np.arange(n_batches) < len(batch_keys),
        scales=scales,
        law_nodes=tuple(np.array(law[2]) for law in layout.laws),
        law_matrices=tuple(interpolation_matrix(law[2]) for law in layout.laws),
        shape_tolerance=np.float64(options.shape_tolerance),
        priors=priors,
    )
    description = {
        "exposure_names": rows.names,
        "paths": paths,
        "signs": scales.sign.tolist(),
        "exact_start": exact_start.tolist(),
        "units": unit_keys.tolist() if structure.unit_effects else [],
        "batches": batch_keys.tolist() if structure.batch_effects else [],
        "unit_effects": list(map(tuple, as_reported(structure.unit_effects))),
        "batch_effects": list(map(tuple, as_reported(structure.batch_effects))),
        "fitted_initial": list(structure.fitted_initial),
        "common_sigma": structure.common_sigma,
        "flat_y": targets.is_flat,
        "mean_row": exposure.mean(axis=0),
        "scales": scales._asdict(),
    }
    labels = [] if rows.label is None else rows.label[first].tolist()
    batches = [] if rows.batch is None else rows.batch_label[first_of_batch].tolist()
    return Problem(structure, data, description, linear, labels, batches)


def by_characteristic(
    value: Any, names: list[Any], option: str, default: Any
) -> list[Any]:
    if not isinstance(value, Mapping):
        return [value] * len(names)
    check_keys(value, names, name=option)
    return [value.get(name, default) for name in names]


def _structure(
    options: Any,
    rows: Rows,
    layout: FeatureLayout,
    paths: tuple[Path, ...],
    initials: list[Any],
) -> Structure:
    check_keys([options.correlation], ["full", "independent"], name="correlation")
    check_keys([options.noise], ["normal", "student"], name="noise")
    check_keys([options.autocorrelation], [None, "ar1"], name="autocorrelation")
    check_keys([options.common_sigma], [False, True], name="common_sigma")
    for initial in initials:
        if isinstance(initial, str):
            check_keys(initial, ["fit", "per_unit"], name="initial (if not a number)")
        elif not (isinstance(initial, Real) and np.isfinite(float(initial))):
            raise ValueError(
                "initial must be a finite number, 'fit', 'per_unit', or a dict of "
                f"those by characteristic, got {initial!r}."
            )
    tolerance = options.shape_tolerance
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < np.inf):
        raise ValueError(f"shape_tolerance must be a number >= 0, got {tolerance!r}.")
    published = isinstance(options.priors, str) and options.priors == "published"
    if published and layout.laws:
        raise ValueError(
            "priors='published' has no prior for stress laws. Use priors='default'."
        )
    splines, start = [], 0
    shapes = read_shapes(options.shapes, list(layout.splines))
    for shape, columns in zip(shapes, layout.splines.values(), strict=True):
        soft = shape.curvature if tolerance else 0
        exact = Shape(shape.slope, shape.curvature - soft)
        splines.append(Spline(start, len(columns), exact, soft))
        start += len(columns)

    asked = options.random_effects
    kinds = [] if asked is None else [asked] if isinstance(asked, str) else asked
    check_keys(kinds, ["amplitude", "rate"], name="random_effects")
    unit_effects = _effects("unit", kinds, paths)
    unit_effects += [
        Effect("unit_initial", "initial", j)
        for j, initial in enumerate(initials)
        if initial == "per_unit"
    ]
    batch_effects = []
    if rows.batch is not None:
        batch_effects = _effects("batch", kinds or ["amplitude"], paths)
    ar1 = options.autocorrelation == "ar1"
    _require_ids(options, rows, bool(unit_effects or batch_effects), ar1)
    return Structure(
        paths=paths,
        splines=tuple(splines),
        n_plain=len(layout.plain),
        n_laws=len(layout.laws),
        fitted_initial=tuple(j for j, i in enumerate(initials) if isinstance(i, str)),
        unit_effects=_by_kind(unit_effects),
        batch_effects=_by_kind(batch_effects),
        correlated=options.correlation == "full" and len(unit_effects) > 1,
        common_sigma=bool(options.common_sigma),
        student=options.noise == "student",
        ar1=ar1,
        published=published,
    )


def _effects(level: str, kinds: Any, paths: tuple[Path, ...]) -> list[Effect]:
    """One effect a path, and a second on the rate where it can be told apart."""
    if not kinds:
        return []
    on_rate = ["amplitude" not in kinds or p.amplitude == "initial" for p in paths]
    effects = [
        Effect(level, "rate" if r else "amplitude", j) for j, r in enumerate(on_rate)
    ]
    if len(set(kinds)) == 2:
        free = [j for j, path in enumerate(paths) if path.amplitude == "free"]
        effects += [Effect(f"{level}_rate", "rate", j) for j in free]
    return effects


def _by_kind(effects: list[Effect]) -> tuple[Effect, ...]:
    return tuple(sorted(effects, key=lambda e: (KINDS.index(e.kind), e.characteristic)))


def _require_ids(options: Any, rows: Rows, has_effects: bool, ar1: bool) -> None:
    hint = (
        "If a step before the regressor made an array, set_output(transform='pandas')"
    )
    if rows.unit is None and (has_effects or ar1):
        raise ValueError(
            f"X has no column {options.unit!r}, which random effects and AR(1) noise "
            f"need; its exposure columns are {listing(rows.names)}. {hint} keeps the "
            "names. To fit one path to all rows, set random_effects=None."
        )
    if rows.age is None and ar1:
        raise ValueError(
            f"X has no column {options.time!r}, which autocorrelation='ar1' needs. "
            f"{hint} keeps the names."
        )


def _check_one_batch_each(rows: Rows, batch: np.ndarray, first: np.ndarray) -> None:
    if (moved := np.flatnonzero(batch != first)).size:
        row = moved[0]
        batches = sorted(set(rows.batch_label[rows.unit == rows.unit[row]]), key=str)
        raise ValueError(
            f"Unit {listing([rows.label[row]])} is in the batches {listing(batches)}, "
            "but a unit belongs to one. If ids repeat between batches, make them unique."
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
