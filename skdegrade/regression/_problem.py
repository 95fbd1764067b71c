"""From the regressor's options and inputs to the model's structure and data."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from skdegrade import _draws, _fitting
from skdegrade._draws import Description, Draws, Logbook, PathDraws, Rows, occasions
from skdegrade._fitting import Packed, PopulationMap
from skdegrade._laplace import Population
from skdegrade._model import Exposure, Full, Scales, Structure, check_priors, replaced
from skdegrade._tables import Events, check_keys, listing
from skdegrade.exceptions import note
from skdegrade.exposure import parse_features
from skdegrade.regression._events import training_events, typical_failure
from skdegrade.regression._inputs import Targets, read_levels
from skdegrade.regression._options import (
    Options,
    by_characteristic,
    read_finals,
    read_initials,
    read_responses,
    read_structure,
)
from skdegrade.regression._readings import check_groups, check_readings, check_scale

MAX_CHARACTERISTICS, MAX_FULLY_CORRELATED = 50, 20
MAX_COLUMNS = 5_000
_DIRECTIONS = {"auto": 0.0, "increasing": 1.0, "decreasing": -1.0}


class Problem(NamedTuple):
    """A model ready to sample, and what it takes to name the result."""

    structure: Structure
    data: Packed
    description: Description
    labels: dict[str, list[Hashable]]  # of the units and the batches, in their order
    places: dict[str, np.ndarray]  # theirs in `data`
    occasion: np.ndarray | None  # of each row of the logbook, for shared noise

    def unpacked(self, draws: Draws) -> Draws:
        """Give the model's values in the user's terms, as ``posterior_`` has them."""
        result, structure = dict(draws), self.structure
        for level in (structure.units, structure.batches):
            for name in set(level.names) & set(draws):
                result[name] = draws[name][..., self.places[level.name], :]
        result["initial"] = structure.responses.inverse(draws["initial"])
        n_columns = len(self.description["mean_row"])
        result["coef"] = np.zeros((*draws["coef"].shape[:-1], n_columns))
        result["coef"][..., self._linear_columns] = draws["coef"]
        return result

    def packed(self, draws: Draws) -> Draws:
        """Undo `unpacked`, for draws with one leading axis."""
        result, structure, data = dict(draws), self.structure, self.data
        levels = structure.units, structure.batches
        for level, groups in zip(levels, (data.batch, data.batches), strict=True):
            for name in level.names:
                n_draws, _, n = draws[name].shape
                result[name] = np.zeros((n_draws, len(groups), n))
                result[name][:, self.places[level.name]] = draws[name]
        result["initial"] = structure.responses.forward(draws["initial"])
        result["coef"] = draws["coef"][..., self._linear_columns]
        return result

    def population(self) -> Population:
        """Return what a quick fit needs."""
        unknown: Description = self.description | {"units": [], "batches": []}
        events = self.description.get("events")
        return Population(
            PopulationMap(self.structure, self.data),
            Logbook(**self.description["logbook"]),
            self.occasion,
            lambda draws: PathDraws.from_parameters(self.unpacked(draws), unknown),
            None if events is None else Logbook(**events),
        )

    @property
    def identity(self) -> tuple:
        """Equal for two problems on the same readings if they are the same model."""
        given = self.data.scales, self.data.priors, self.data.design.shape_tolerance
        kinds = [(name, type(prior)) for name, prior in self.data.priors.items()]
        numbers = [np.asarray(x).tolist() for x in jax.tree.leaves(given)]
        return self.structure, self.structure.responses, kinds, numbers

    @property
    def _linear_columns(self) -> list[int]:
        return parse_features(self.description["exposure_names"]).linear_columns


def make_problem(
    options: Options,
    rows: Rows,
    targets: Targets,
    scales: Scales | None = None,
    censored: np.ndarray | None = None,
    events: Events | None = None,
) -> Problem:
    """Check the regressor's parameters against the inputs, and pack both.

    The priors take `scales` if given, and else the scales of the readings.
    """
    names, layout = targets.names, parse_features(rows.names)
    check_size(len(names), len(rows.names))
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
    responses = structure.responses
    check_scale(targets.values, responses, names, "y")
    initials = read_initials(options, names)
    starts = np.array([np.nan if isinstance(i, str) else i for i in initials], float)
    check_scale(starts[None], responses, names, "initial")

    if options.destructive:
        rows = rows._replace(unit=None, label=None)
    readings = Logbook.of(rows, targets.values, censored).sorted()
    unexposed = ~readings.exposure.any(axis=1, keepdims=True)
    differs = np.abs(readings.y - starts) > 1e-9 * np.abs(starts)
    exact_start = ~np.isnan(starts) & ~(differs & unexposed).any(axis=0)
    is_given = exact_start & unexposed
    readings = readings._replace(y=np.where(is_given, np.nan, readings.y))
    lives = training_events(events, readings, rows, structure)
    structure = replace(structure, has_hazard=lives is not None)
    priors = replaced(options.priors)
    check_priors(priors, structure)
    priors |= {name: np.asarray(priors[name], float) for name in structure.fixed}
    unit_keys, labels = _labelled(rows.unit, rows.label)
    batch_keys, lots = _labelled(rows.batch, rows.batch_label)
    # Without units, a batch is the one thing that rows have in common.
    groups = readings.rows_by_unit()
    order = np.concatenate(groups)
    firsts = readings.take(np.array([g[0] for g in groups]))
    own = readings.take(order)
    unit = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    check_groups(firsts, rows)
    factors = {name: read_levels(column) for name, column in rows.factors.items()}
    batch, batches = pd.factorize(firsts.batch)
    places = {"unit": np.argsort(firsts.unit), "batch": np.argsort(batches)}
    y, origins = responses.forward(own.y).T, responses.forward(starts)
    scales = scales or _measure(options, names, y, unit, own.age, origins)
    _check_amplitudes(structure, scales, names)
    check_readings(readings, structure.scatter, names, scales.sign, starts)

    occasion = np.zeros(len(unit), int)
    if structure.shared_noise:
        occasion = occasions(batch[unit] if lots else None, own.age, own.exposure)
    data = _fitting.pack(
        own.exposure,
        y,
        unit,
        own.age,
        batch,
        censored=own.censored.T,
        occasion=occasion,
        flags=_draws.level_flags(factors, firsts.level),
        in_order=structure.wanders,
        layout=layout,
        scales=scales,
        shape_tolerance=options.shape_tolerance,
        priors=priors,
    )
    paths: list = by_characteristic(options.path, names, "path", "loglogistic")
    description = Description(
        **_draws.describe(structure, copy.deepcopy(paths)),
        exposure_names=rows.names,
        mean_row=own.exposure.mean(axis=0),
        middles=[float(law.middle) for law in data.design.laws],
        signs=scales.sign.tolist(),
        exact_start=exact_start.tolist(),
        units=unit_keys if structure.units.effects else [],
        batches=batch_keys if structure.batches.effects else [],
        factors=factors,
        scales=scales._asdict(),
        flat_y=targets.is_flat,
        logbook=readings._asdict(),
    )
    by_row = occasion[np.argsort(order)] if structure.shared_noise else None
    spelt = {"unit": labels, "batch": lots}
    problem = Problem(structure, data, description, spelt, places, by_row)
    return problem if lives is None else _with_events(problem, lives, firsts.unit)


def _with_events(problem: Problem, events: Logbook, units: np.ndarray) -> Problem:
    """`units` are in the order of the data."""
    data, about = problem.data, problem.description
    readings = Logbook(**about["logbook"])
    layout = parse_features(about["exposure_names"])

    def as_exposure(rows: np.ndarray) -> Exposure:
        flags = np.tile(data.flags, len(rows) // len(data.batch))
        return _fitting.exposure_rows(layout, data.design.laws, rows.T, flags)

    padded = np.pad(units, (0, len(data.batch) - len(units)), constant_values="")
    lives = _draws.follow_up(readings, events, padded, as_exposure)
    reference = typical_failure(events, readings, problem.structure)
    about = about | {"reference": reference._asdict(), "events": events._asdict()}
    data = replace(data, events=(lives, reference))
    return problem._replace(data=data, description=about)


def check_size(n_characteristics: int, n_columns: int) -> None:
    if n_characteristics > MAX_CHARACTERISTICS or n_columns > MAX_COLUMNS:
        raise ValueError(
            f"y has {n_characteristics} characteristics and X {n_columns:,} exposure "
            f"columns; the limits are {MAX_CHARACTERISTICS} and {MAX_COLUMNS:,}. Fit "
            "fewer characteristics at a time, or lower n_basis."
        )


def _labelled(
    keys: np.ndarray | None, labels: np.ndarray | None
) -> tuple[list[str], list[Hashable]]:
    """Return the distinct keys in order, and how the user spells each."""
    if keys is None or labels is None:
        return [], []
    distinct, first = np.unique(keys, return_index=True)
    return distinct.tolist(), labels[first].tolist()


def _measure(
    options: Options,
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
    each = zip(read_initials(options, names), responses.names, strict=True)
    scaled = [own == "per_unit_scaled" and scale != "log" for own, scale in each]
    free = np.where(scaled, 0.0, np.inf)
    ends = responses.forward(finals)
    anchor = np.where(np.isnan(finals), free, ends)
    if np.isnan(y).all():  # drawing from the prior alone
        towards = np.sign(ends - np.nan_to_num(starts))
        signs = np.where(signs, signs, np.nan_to_num(towards))
    scales = _fitting.measure_scales(y, unit, age, starts, signs, anchor)
    for j in np.flatnonzero(scales.sign * (ends - scales.start) <= 0):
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
        anchor = scales.anchor[j]
        is_tied = anchor == 0 or (kind == "initial" and anchor == np.inf)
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
            message = (
                f"X has one {one} only, so the spread between {many} is the prior's "
                f"alone, and so is any prediction for a new {one}. Add {many}, or set "
                f"{option}."
            )
            note("one_group", one, message)
    data, structure = problem.data, problem.structure
    if about["units"][1:] and not data.track.follows.any():
        message = (
            "Each unit is read at one time only. The fit assumes that its departure "
            "from the path is partly a gauge's error, which shortens no life, and only "
            "the priors say how much. If each row is a specimen that was destroyed, "
            "set destructive=True."
        )
        note("read_once", None, message)
    if structure.shared_noise and data.occasion_counts.max() < 2:
        message = (
            "No two readings have the same batch and time, so shared_noise=True cannot "
            "tell a shared error from their own. Check batch, or leave it out."
        )
        note("no_shared_occasion", None, message)
    columns = about["exposure_names"]
    plain = parse_features(columns).plain
    if idle := [columns[c] for c in plain if about["mean_row"][c] == 0]:
        message = (
            f"Exposure column(s) {listing(idle)} are 0 in every row, so their "
            "coefficients cannot be fitted and are set to 0. Drop them."
        )
        note("idle_columns", tuple(idle), message)
