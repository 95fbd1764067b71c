"""The plain form in which a fitted regressor saves its model and its readings."""

from collections.abc import Collection, Hashable, Mapping
from typing import NotRequired, TypedDict

import numpy as np

from skdegrade import _model
from skdegrade._model import Effect, Form, Kind, NoiseName, ResponseName, Structure
from skdegrade._tables import levels_of
from skdegrade.paths import Path, PathName, as_path

Draws = dict[str, np.ndarray]


class SavedStructure(TypedDict):
    paths: list[PathName | Path]  # by characteristic, as are the next two
    responses: list[ResponseName]
    scatter: list[tuple[NoiseName, str]]
    unit_effects: list[tuple[str, Kind, int]]  # name, kind, characteristic
    batch_effects: list[tuple[str, Kind, int]]
    members: dict[str, list[int]]  # the characteristics that have each parameter
    common_sigma: bool


class Description(SavedStructure):
    """The regressor's ``structure_``."""

    exposure_names: list[str]
    mean_row: np.ndarray
    middles: list[float]  # see `Law`
    signs: list[float]
    exact_start: list[bool]  # its readings at no exposure are `initial` by definition
    units: list[str]  # keys, where there are effects
    batches: list[str]
    factors: dict[str, dict[str, Hashable]]  # by name: each level's key and label
    scales: dict[str, np.ndarray]
    flat_y: bool
    logbook: NotRequired[dict[str, np.ndarray]]  # format 1 kept no readings
    # With hard failures: their `Reference`, and the events on record.
    reference: NotRequired[dict[str, np.ndarray]]
    events: NotRequired[dict[str, np.ndarray]]
    starts: NotRequired[dict[str, float]]  # by unit, on the clock of its events
    # After an update: the fit's own draws with the chains joined, their weights, and
    # the readings that were set aside.
    origin: NotRequired[Draws]
    log_weight: NotRequired[np.ndarray]
    recent_log_weight: NotRequired[np.ndarray | float]  # see `Posterior.settled`
    settled: NotRequired[dict[str, float]]
    strays: NotRequired[dict[str, np.ndarray]]
    columns: NotRequired[list[Hashable]]  # of X
    basis: NotRequired[str | None]  # the tag of its knots
    seed: NotRequired[int]


def describe(structure: Structure, paths: list[PathName | Path]) -> SavedStructure:
    """Make a structure plain. `paths` are its paths as the user named them."""
    members = {name: list(p.members) for name, p in structure.sampled.items()}
    spreads = {name: members.pop(name) for name in [*members] if name.endswith("_sd")}
    return SavedStructure(
        paths=paths,
        responses=list(structure.responses.names),
        scatter=[(*choice,) for choice in structure.scatter],
        unit_effects=[(*effect,) for effect in structure.units.reported],
        batch_effects=[(*effect,) for effect in structure.batches.reported],
        members=members | {"log_rate": list(range(len(paths)))} | spreads,
        common_sigma=structure.common_sigma,
    )


def level_flags(factors: Mapping[str, Collection[str]], keys: np.ndarray) -> np.ndarray:
    """Flag the levels, (level, row), in the order of `Factors`."""
    distinct, rows = np.unique(keys, return_inverse=True)
    given, flags = [levels_of(key) for key in distinct], []
    for name, known in factors.items():
        flags += [[own.get(name) == level for own in given] for level in known]
        flags.append([name in own and own[name] not in known for own in given])
    return np.array(flags, float).reshape(len(flags), len(distinct))[:, rows]


def restore(saved: SavedStructure) -> Form:
    """Undo `describe`, as far as a fitted model needs."""

    def effects(named: list[tuple[str, Kind, int]]) -> tuple[Effect, ...]:
        effects = map(Effect._make, named)
        return tuple(sorted(effects, key=lambda own: _model.KINDS.index(own.kind)))

    return Form(
        paths=tuple(map(as_path, saved["paths"])),
        units=_model.Level("unit", effects(saved["unit_effects"])),
        batches=_model.Level("batch", effects(saved["batch_effects"])),
        scatter=tuple(_model.Choice(*own) for own in saved["scatter"]),
        responses=_model.Responses(tuple(saved["responses"])),
    )
