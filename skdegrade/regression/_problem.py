"""From the regressor's options and inputs to the model's structure and data."""

import warnings
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skdegrade._fitting import Draws, Packed, linear_columns, measure_scales, pack
from skdegrade._model import Scales, Structure, check_priors, replaced
from skdegrade._posterior import Description, Rows
from skdegrade._tables import check_keys, listing
from skdegrade.exceptions import DataWarning
from skdegrade.exposure import parse_features
from skdegrade.regression._inputs import Targets
from skdegrade.regression._options import (
    by_characteristic,
    read_initials,
    read_structure,
)

if TYPE_CHECKING:
    from skdegrade.regression._regressor import BayesianGeneralPathRegressor as Options

MAX_CHARACTERISTICS = 20
MAX_COLUMNS = 5_000
_DIRECTIONS = {"auto": 0.0, "increasing": 1.0, "decreasing": -1.0}


class Problem(NamedTuple):
    """A model ready to sample, and what it takes to name the result."""

    structure: Structure
    data: Packed
    description: Description
    unit_labels: list[Hashable]
    batch_labels: list[Hashable]

    def unpadded(self, draws: Draws) -> Draws:
        """Drop the padding, and put ``coef`` in the order of X's columns."""
        about, result = self.description, dict(draws)
        for effects, keys in [
            (about["unit_effects"], about["units"]),
            (about["batch_effects"], about["batches"]),
        ]:
            for name in {f"{name}_effect" for name, *_ in effects}:
                result[name] = draws[name][..., : len(keys), :].copy()
        columns = linear_columns(parse_features(about["exposure_names"]))
        result["coef"] = np.zeros((*draws["coef"].shape[:-1], len(about["mean_row"])))
        result["coef"][..., columns] = draws["coef"]
        return result


def make_problem(
    options: "Options", rows: Rows, targets: Targets, scales: Scales | None = None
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
    initials = read_initials(options, names)
    directions = by_characteristic(options.direction, names, "direction", "auto")
    check_keys(directions, _DIRECTIONS, name="direction")
    structure = read_structure(options, rows, layout, names)
    priors = replaced(options.priors)
    check_priors(priors, structure)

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
    labels = [] if rows.label is None else rows.label[first].tolist()
    lots = [] if rows.batch_label is None else rows.batch_label[first_of_batch].tolist()
    if (moved := unit[batch != batch[first][unit]]).size:
        own = sorted({lots[i] for i in batch[unit == moved[0]]}, key=str)
        raise ValueError(
            f"Unit {listing([labels[moved[0]]])} is in the batches {listing(own)}, but "
            "a unit belongs to one. If ids repeat across batches, make them unique."
        )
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
    members = {name: list(p.members) for name, p in structure.parameters.items()}
    spreads = {
        name: members.pop(name) for name in list(members) if name.endswith("_sd")
    }
    description = Description(
        exposure_names=rows.names,
        mean_row=exposure.mean(axis=0),
        paths=by_characteristic(options.path, names, "path", "loglogistic"),
        signs=scales.sign.tolist(),
        exact_start=exact_start.tolist(),
        scatter=[(*choice,) for choice in structure.scatter],
        members=members | {"log_rate": list(range(len(names)))} | spreads,
        common_sigma=structure.common_sigma,
        units=unit_keys.tolist() if structure.units.effects else [],
        batches=batch_keys.tolist() if structure.batches.effects else [],
        unit_effects=[(*effect,) for effect in structure.units.reported],
        batch_effects=[(*effect,) for effect in structure.batches.reported],
        scales=scales._asdict(),
        flat_y=targets.is_flat,
    )
    return Problem(structure, data, description, labels, lots)


def check_design(problem: Problem, names: list[Hashable]) -> None:
    """Refuse or warn of what these rows cannot tell, however the readings turn out."""
    for name, seen in zip(names, problem.data.track.observed, strict=True):
        if not seen.any():
            raise ValueError(
                f"y has no reading of {name!r} after the start: all are NaN. Drop that "
                "characteristic, or check how its column was read."
            )
    about = problem.description
    for one, many, keys, option in [
        ("unit", "units", about["units"], "random_effects=None"),
        ("batch", "batches", about["batches"], "batch=None"),
    ]:
        if len(keys) == 1:
            _warn(
                f"X has one {one} only, so the spread between {many} is the prior's "
                f"alone, and so is any prediction for a new {one}. Add {many}, or set "
                f"{option}."
            )
    columns = about["exposure_names"]
    plain = parse_features(columns).plain
    if idle := [columns[c] for c in plain if about["mean_row"][c] == 0]:
        _warn(
            f"Exposure column(s) {listing(idle)} are 0 in every row, so their "
            "coefficients cannot be fitted and are set to 0. Drop them."
        )


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
