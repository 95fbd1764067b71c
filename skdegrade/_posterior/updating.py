"""Take further readings into a posterior, with no new chains.

Each of the fit's draws gains weight by how well it foresaw the readings, and gives the
units that were read new effects. The weights are kept beside the fit's own draws, so
that daily updates lose no more than one of all their readings would.
"""

import warnings
from typing import NamedTuple

import numpy as np

from skdegrade._fitting import Draws
from skdegrade._model import KINDS
from skdegrade._posterior.conditioning import (
    draw_normals,
    effective_size,
    resample,
    tempering,
    weigh,
)
from skdegrade._posterior.description import Description
from skdegrade._posterior.draws import PathDraws
from skdegrade._posterior.logbook import Logbook
from skdegrade._posterior.unit_modes import UnitModel
from skdegrade._tables import listing, warn_of_data
from skdegrade.exceptions import ConvergenceWarning

LEAST_SHARE = 0.1  # of the draws stay in effect
LEAST_POWER = 0.5
SLACK, RARE = 1.5, 1e-6  # far: noise this much larger would miss so widely this rarely


class Update(NamedTuple):
    posterior: Draws
    structure: Description
    effective_draws: float


def update(
    posterior: Draws, structure: Description, new: Logbook, rng: np.random.Generator
) -> Update:
    """Add readings that the fit has not seen. New units and batches come last."""
    shape, known = posterior["alpha"].shape[:2], Logbook(**structure["logbook"])
    flat = {name: x.reshape(-1, *x.shape[2:]) for name, x in posterior.items()}
    origin = dict(structure.get("origin", flat))
    log_weight = structure.get("log_weight", np.zeros(len(origin["alpha"])))
    units = _make_room(origin, structure["unit_effects"], structure["units"], new.unit)
    batches = _make_room(
        origin, structure["batch_effects"], structure["batches"], new.batch
    )
    seen_batches = structure["batches"]

    def population() -> PathDraws:
        return PathDraws.from_parameters(
            origin, structure | {"units": [], "batches": seen_batches}
        )

    draws, off_path = population(), []
    for own in new.groups():
        unit, batch = str(own.unit[0]), str(own.batch[0])
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            model, modes, gain = weigh(draws, own, None, batch, known.own(unit))
            normals = draw_normals(model, modes, rng)
        if _is_far(model, normals, own):
            off_path.append(unit or batch)
        log_weight, split = log_weight + gain, draws.unit_factor.shape[1]
        if units:
            effects = np.einsum("sn,snkj->skj", normals[:, :split], draws.unit_factor)
            _store(origin, structure["unit_effects"], units[unit], effects)
        if batches and batch not in seen_batches:
            effects = np.einsum("sn,snkj->skj", normals[:, split:], draws.batch_factor)
            _store(origin, structure["batch_effects"], batches[batch], effects)
            seen_batches = [*seen_batches, batch]
            draws = population()

    if off_path:
        whose = f" of {listing(off_path)}" * any(off_path)
        warn_of_data(
            f"New readings{whose} lie far from any path of the model, so forecasts "
            "from the updated one cannot be trusted. Check their units of measure and "
            "of time, and look for a knee or a reset. The earlier model is unchanged."
        )
    power = tempering(log_weight, LEAST_SHARE * len(log_weight))
    if power < LEAST_POWER:
        warnings.warn(
            "The readings added since the fit say more of the population than its "
            f"draws can follow, so it has taken in {power:.0%} of that. Each unit's "
            "own forecast uses all of its readings. Refit to use them in full.",
            ConvergenceWarning,
            stacklevel=3,
        )
    kept = np.sort(resample(power * log_weight, len(log_weight), rng))
    changes: Description = structure | {
        "units": list(units),
        "batches": list(batches),
        "logbook": known.joined(new)._asdict(),
        "origin": origin,
        "log_weight": log_weight,
    }
    chains = {name: x[kept].reshape(*shape, *x.shape[1:]) for name, x in origin.items()}
    return Update(chains, changes, effective_size(power * log_weight))


def _is_far(model: UnitModel, normals: np.ndarray, new: Logbook) -> bool:
    """Tell whether a new reading misses its path in nine draws out of ten."""
    some = np.arange(64) * len(normals) // 64
    with np.errstate(all="ignore"):
        fit = model.likelihood(some, normals[some])
        (limit,) = fit.scatter.each(lambda s: (s.noise.quantile(np.array([[RARE]])),))
        misses = np.nan_to_num(fit.standardised(), nan=np.inf)
    is_far = (np.abs(misses) > SLACK * np.abs(limit)).mean(axis=0) > 0.9
    return bool((is_far & np.isin(model.age, new.age)).any())


def _make_room(
    origin: Draws, effects: list, keys: list[str], read: np.ndarray
) -> dict[str, int]:
    """Copy these effects, with room for the new keys. Return each key's place."""
    every = dict.fromkeys([*keys, *read.tolist()] if effects else [])
    for name in {f"{name}_effect" for name, *_ in effects}:
        origin[name] = np.pad(
            origin[name], [(0, 0), (0, len(every) - len(keys)), (0, 0)]
        )
    return {key: place for place, key in enumerate(every)}


def _store(origin: Draws, effects: list, place: int, values: np.ndarray) -> None:
    for name, kind, j in effects:
        origin[f"{name}_effect"][:, place, j] = values[:, KINDS.index(kind), j]
