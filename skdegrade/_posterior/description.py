"""What a fit keeps beside its draws, and the rows that it is asked about."""

from collections.abc import Hashable
from typing import NamedTuple, NotRequired, Protocol, TypedDict

import numpy as np

from skdegrade._model import Kind, NoiseName, ResponseName
from skdegrade.paths import Path, PathName


class Description(TypedDict):
    """The regressor's ``structure_``. It is saved, and so holds plain data only."""

    exposure_names: list[str]
    mean_row: np.ndarray
    paths: list[PathName | Path]  # by characteristic, as are the next four
    responses: list[ResponseName]
    signs: list[float]
    exact_start: list[bool]  # its readings at no exposure are `initial` by definition
    scatter: list[tuple[NoiseName, str]]
    members: dict[str, list[int]]  # the characteristics that have each parameter
    common_sigma: bool
    units: list[str]  # keys, where there are effects
    batches: list[str]
    unit_effects: list[tuple[str, Kind, int]]  # name, kind, characteristic
    batch_effects: list[tuple[str, Kind, int]]
    scales: dict[str, np.ndarray]
    flat_y: bool
    logbook: NotRequired[dict[str, np.ndarray]]  # format 1 kept no readings
    # After an update: the fit's own draws with the chains joined, and their weights.
    origin: NotRequired[dict[str, np.ndarray]]
    log_weight: NotRequired[np.ndarray]
    columns: NotRequired[list[Hashable]]  # of X
    basis: NotRequired[str | None]  # the tag of its knots
    seed: NotRequired[int]


class Fitted(Protocol):
    """What this package reads of a fitted regressor."""

    posterior_: dict[str, np.ndarray]
    sample_stats_: dict[str, np.ndarray]
    structure_: Description
    characteristics_: list[Hashable]
    units_: list[Hashable]
    batches_: list[Hashable]


class Rows(NamedTuple):
    """The rows of X. An id that X does not have is None."""

    exposure: np.ndarray  # (row, column)
    names: list[str]  # of those columns
    unit: np.ndarray | None  # keys
    label: np.ndarray | None  # the units as the user spells them
    batch: np.ndarray | None
    age: np.ndarray | None
    batch_label: np.ndarray | None = None
