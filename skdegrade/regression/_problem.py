"""From the regressor's options and inputs to the model's structure and data."""

import copy
import warnings
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skdegrade._fitting import Draws, Packed, linear_columns, measure_scales, pack
from skdegrade._model import (
    Full,
    Responses,
    Scales,
    Structure,
    aligned,
    check_priors,
    replaced,
)
from skdegrade._posterior import Description, Logbook, Rows, occasions
from skdegrade._tables import check_keys, listing
from skdegrade.exceptions import DataWarning
from skdegrade.exposure import parse_features
from skdegrade.regression._inputs import Targets
from skdegrade.regression._options import (
    by_characteristic,
    read_finals,
    read_initials,
    read_responses,
    read_structure,
)
from skdegrade.regression._readings import check_readings, check_scale

if TYPE_CHECKING:
    from skdegrade.regression._regressor import BayesianGeneralPathRegressor as Options

MAX_CHARACTERISTICS, MAX_FULLY_CORRELATED = 50, 20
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
        """Drop the padding, and give ``coef`` and ``initial`` in the user's terms."""
        about, result = self.description, dict(draws)
        for effects, keys in [
            (about["unit_effects"], about["units"]),
            (about["batch_effects"], about["batches"]),
        ]:
            for name in {f"{name}_effect" for name, *_ in effects}:
                result[name] = draws[name][..., : len(keys), :]
        result.pop("shared_effect", None)
        if "loadings" in draws:
            result["loadings"] = aligned(draws["loadings"])
        result["initial"] = Responses(tuple(about["responses"])).inverse(
            draws["initial"]
        )
        columns = linear_columns(parse_features(about["exposure_names"]))
        result["coef"] = np.zeros((*draws["coef"].shape[:-1], len(about["mean_row"])))
        result["coef"][..., columns] = draws["coef"]
        return result


def make_problem(
    options: "Options",
    rows: Rows,
    targets: Targets,
    scales: Scales | None = None,
    censored: np.ndarray | None = None,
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
    structure = read_structure(options, rows, layout, names)
    is_full = isinstance(structure.units.correlation, Full)
    if is_full and len(names) > MAX_FULLY_CORRELATED:
        raise ValueError(
            f"y has {len(names)} characteristics, and the limit with "
            f"correlation='full' is {MAX_FULLY_CORRELATED}. Use 'factor', "
            f"'exchangeable' or 'independent', which take {MAX_CHARACTERISTICS}."
        )
    priors = replaced(options.priors)
    check_priors(priors, structure)
    priors |= {name: np.asarray(priors[name], float) for name in structure.fixed}
    responses = read_responses(options, names)
    check_scale(targets.values, responses, names, "y")
    initials = read_initials(options, names)
    starts = np.array([np.nan if isinstance(i, str) else i for i in initials], float)
    check_scale(starts[None], responses, names, "initial")

    if options.destructive:
        rows = rows._replace(unit=None, label=None)
    book = Logbook.of(rows, targets.values, censored).sorted()
    unexposed = ~book.exposure.any(axis=1, keepdims=True)
    differs = np.abs(book.y - starts) > 1e-9 * np.abs(starts)
    exact_start = ~np.isnan(starts) & ~(differs & unexposed).any(axis=0)
    book = book._replace(y=np.where(exact_start & unexposed, np.nan, book.y))
    unit_keys, labels = _labelled(rows.unit, rows.label)
    batch_keys, lots = _labelled(rows.batch, rows.batch_label)
    # Without units, a batch is the one thing that rows have in common.
    own = book if labels else book._replace(unit=book.batch).sorted()
    _, first, unit = np.unique(own.unit, return_index=True, return_inverse=True)
    batch = np.unique(own.batch, return_inverse=True)[1]
    if (moved := unit[batch != batch[first][unit]]).size:
        theirs = sorted({lots[i] for i in batch[unit == moved[0]]}, key=str)
        raise ValueError(
            f"Unit {listing([labels[moved[0]]])} is in the batches {listing(theirs)}, "
            "but a unit belongs to one. If ids repeat across batches, make them unique."
        )
    y = responses.forward(own.y).T
    scales = scales or _measure(
        options, names, y, unit, own.age, responses.forward(starts)
    )
    _check_amplitudes(structure, scales, names)
    check_readings(book, structure.scatter, names, scales.sign, starts)

    occasion = np.zeros(len(unit), int)
    if structure.shared_noise:
        occasion = occasions(own.batch if lots else None, own.age, own.exposure)
    data = pack(
        own.exposure,
        y,
        unit,
        own.age,
        batch[first],
        censored=own.censored.T,
        occasion=occasion,
        in_order=any(choice.kind.wanders for choice in structure.scatter),
        layout=layout,
        scales=scales,
        shape_tolerance=options.shape_tolerance,
        priors=priors,
    )
    members = {name: list(p.members) for name, p in structure.sampled.items()}
    spreads = {
        name: members.pop(name) for name in list(members) if name.endswith("_sd")
    }
    description = Description(
        exposure_names=rows.names,
        mean_row=own.exposure.mean(axis=0),
        paths=copy.deepcopy(
            by_characteristic(options.path, names, "path", "loglogistic")
        ),
        responses=list(responses.names),
        signs=scales.sign.tolist(),
        exact_start=exact_start.tolist(),
        scatter=[(*choice,) for choice in structure.scatter],
        members=members | {"log_rate": list(range(len(names)))} | spreads,
        common_sigma=structure.common_sigma,
        units=unit_keys if structure.units.effects else [],
        batches=batch_keys if structure.batches.effects else [],
        unit_effects=[(*effect,) for effect in structure.units.reported],
        batch_effects=[(*effect,) for effect in structure.batches.reported],
        scales=scales._asdict(),
        flat_y=targets.is_flat,
        logbook=book._asdict(),
    )
    return Problem(structure, data, description, labels, lots)


def _labelled(
    keys: np.ndarray | None, labels: np.ndarray | None
) -> tuple[list[str], list[Hashable]]:
    """Return the distinct keys in order, and how the user spells each."""
    if keys is None or labels is None:
        return [], []
    distinct, first = np.unique(keys, return_index=True)
    return distinct.tolist(), labels[first].tolist()


def _measure(
    options: "Options",
    names: list[Hashable],
    y: np.ndarray,
    unit: np.ndarray,
    age: np.ndarray,
    starts: np.ndarray,
) -> Scales:
    """Take the scales of `y`, which like `starts` is on the scale of the response."""
    directions = by_characteristic(options.direction, names, "direction", "auto")
    check_keys(directions, _DIRECTIONS, name="direction")
    signs = np.array([_DIRECTIONS[direction] for direction in directions])
    finals, responses = read_finals(options, names), read_responses(options, names)
    check_scale(finals[None], responses, names, "final")
    # On a log scale a change is in proportion to the start already.
    scaled = [
        initial == "per_unit_scaled" and response != "log"
        for initial, response in zip(
            read_initials(options, names), responses.names, strict=True
        )
    ]
    free = np.where(scaled, 0.0, np.inf)
    anchor = np.where(np.isnan(finals), free, responses.forward(finals))
    if np.isnan(y).all():  # drawing from the prior alone
        towards = np.sign(responses.forward(finals) - np.nan_to_num(starts))
        signs = np.where(signs, signs, np.nan_to_num(towards))
    scales = measure_scales(y, unit, age, starts, signs, anchor)
    for j in np.flatnonzero(
        scales.sign * (responses.forward(finals) - scales.start) <= 0
    ):
        start = responses.inverse(np.asarray(scales.start))[j]
        raise ValueError(
            f"{names[j]!r} {'rises' if scales.sign[j] > 0 else 'falls'} from "
            f"{start:g}, so it cannot end at final="
            f"{finals[j]:g}. Check final, initial and direction."
        )
    return scales


def _check_amplitudes(
    structure: Structure, scales: Scales, names: list[Hashable]
) -> None:
    for j, (name, kind) in enumerate(zip(names, structure.amplitudes, strict=True)):
        is_tied = scales.anchor[j] == 0 or (
            kind == "initial" and scales.anchor[j] == np.inf
        )
        if is_tied and scales.start[j] == 0:
            raise ValueError(
                f"The path of {name!r} grows in proportion to its starting value, "
                "which is 0. Give the starting size as initial=..., or initial='fit'."
            )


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
    data, structure = problem.data, problem.structure
    if about["units"][1:] and not data.track.follows.any():
        _warn(
            "Each unit is read at one time only. The fit assumes that its departure "
            "from the path is partly a gauge's error, which shortens no life, and only "
            "the priors say how much. If each row is a specimen that was destroyed, "
            "set destructive=True."
        )
    if structure.shared_noise and data.crowds.max() < 2:
        _warn(
            "No two readings have the same batch and time, so shared_noise=True cannot "
            "tell a shared error from their own. Check batch, or leave it out."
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
