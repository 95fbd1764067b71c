"""From the regressor's options and inputs to the model's structure and data."""

from typing import Any, NamedTuple

import numpy as np

from skdegrade._tables import check_keys, listing
from skdegrade.exposure import parse_features
from skdegrade.regression._curves import as_path
from skdegrade.regression._inputs import Rows, Targets
from skdegrade.regression._model import shapes_of
from skdegrade.regression._options import by_characteristic, read_structure
from skdegrade.regression._packing import linear_columns, pack
from skdegrade.regression._priors import check_priors, replaced
from skdegrade.regression._scales import measure_scales
from skdegrade.regression._structure import (
    Data,
    Scales,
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
    structure = read_structure(
        options, rows, layout, tuple(map(as_path, paths)), initials
    )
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

    data = pack(
        exposure,
        y,
        unit,
        age,
        batch[first],
        layout=layout,
        scales=scales,
        shape_tolerance=options.shape_tolerance,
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
    named = rows.batch_label
    batches = [] if named is None else named[first_of_batch].tolist()
    return Problem(
        structure, data, description, linear_columns(layout), labels, batches
    )


def _check_one_batch_each(rows: Rows, batch: np.ndarray, first: np.ndarray) -> None:
    if (moved := np.flatnonzero(batch != first)).size:
        row = moved[0]
        assert rows.label is not None and rows.batch_label is not None
        batches = sorted(set(rows.batch_label[rows.unit == rows.unit[row]]), key=str)
        raise ValueError(
            f"Unit {listing([rows.label[row]])} is in the batches {listing(batches)}, "
            "but a unit belongs to one. If ids repeat across batches, make them unique."
        )
