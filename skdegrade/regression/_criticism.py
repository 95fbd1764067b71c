"""Checks of the readings against the model, before and after a fit."""

import warnings
from typing import Any

import numpy as np

from skdegrade._tables import listing
from skdegrade.exceptions import DataWarning, ModelWarning
from skdegrade.regression._noise import lag_one_correlation
from skdegrade.regression._priors import NOISE_FLOOR
from skdegrade.regression._problem import Problem
from skdegrade.regression._tuning import Estimate

STRONG_AUTOCORRELATION = 0.4
# How many standard errors make a finding. High, as every unit is tested.
CLEAR = 5.0


def check_design(problem: Problem, names: list[Any]) -> None:
    """Refuse or warn of what these rows cannot tell, however the readings turn out."""
    for name, seen in zip(names, problem.data.observed, strict=True):
        if not seen.any():
            raise ValueError(
                f"y has no reading of {name!r} after the start: all are NaN. Drop that "
                "characteristic, or check how its column was read."
            )
    description = problem.description
    for level, key, option in [
        ("unit", "units", "random_effects=None"),
        ("batch", "batches", "batch=None"),
    ]:
        if len(description[key]) == 1:
            _warn(
                f"X has one {level} only, so the spread between {key} is the prior's "
                f"alone, and so is any prediction for a new {level}. Add {key}, or set "
                f"{option}.",
                DataWarning,
            )
    mean_row = description["mean_row"]
    plain = problem.linear_columns[
        len(problem.linear_columns) - problem.structure.n_plain :
    ]
    if idle := [description["exposure_names"][c] for c in plain if mean_row[c] == 0]:
        _warn(
            f"Exposure column(s) {listing(idle)} are 0 in every row, so their "
            "coefficients cannot be fitted and are set to 0. Drop them.",
            DataWarning,
        )


def check_residuals(
    problem: Problem, estimate: Estimate, names: list[Any]
) -> dict[str, Any]:
    """Return the residuals' autocorrelation, and warn of a model that does not fit."""
    data, structure = problem.data, problem.structure
    residuals = estimate.residuals()
    autocorrelation = lag_one_correlation(residuals, data.lags)
    for j, name in enumerate(names):
        sigma, seen = estimate.found["sigma"][j], data.observed[j]
        if fault := _misfit(problem, estimate, j):
            _warn(f"{name!r} {fault}", ModelWarning)
        elif sigma < 3 * NOISE_FLOOR * data.scales.change[j]:
            _warn(
                f"The readings of {name!r} have next to no noise: sigma is near its "
                f"floor, {NOISE_FLOOR:g} of the largest change, so intervals mean "
                "little. Fit measured readings, not fitted or computed ones.",
                DataWarning,
            )
        elif not structure.ar1 and problem.unit_labels:
            chance = CLEAR / np.sqrt(max(data.lags.exists[j][seen].sum(), 1))
            if autocorrelation[j] > max(STRONG_AUTOCORRELATION, chance):
                _warn(
                    f"Successive residuals of {name!r} have a correlation of "
                    f"{autocorrelation[j]:.2f}, but the model takes them as "
                    "independent, so its intervals are too narrow. Set "
                    "autocorrelation='ar1', or try another path.",
                    ModelWarning,
                )
    return {"autocorrelation": dict(zip(names, autocorrelation.tolist(), strict=True))}


def _misfit(problem: Problem, estimate: Estimate, j: int) -> str | None:
    """Say what is plainly wrong with one characteristic, if anything."""
    data = problem.data
    seen = data.observed[j]
    y, unit, tau = data.y[j, seen], data.unit[seen], estimate.tau[j, seen]
    start, sign = estimate.start[j, unit], data.scales.sign[j]
    moved = sign * (y - start)
    linked = data.lags.exists[j, seen] > 0
    # Steps between readings give the noise even where the model is wrong.
    steps = (y - data.lags.reading[j, seen])[linked]
    noise = np.std(steps) / np.sqrt(2) if len(steps) > 2 else np.std(y)
    sigma = estimate.found["sigma"][j]

    if j not in problem.structure.fitted_initial and linked.mean() > 0.5:
        offset, span = np.median((y - start)[~linked]), np.ptp(y)
        unexposed = not tau[~linked].any()
        apart = abs(offset) > max((0.1 if unexposed else 3) * span, CLEAR * noise)
        drift = np.sign(offset) * steps.sum() / np.sqrt(2 * (~linked).sum())
        returning = drift < -CLEAR * noise and abs(offset) > CLEAR * noise
        if apart or returning:
            return (
                f"starts near {start[0] + offset:.4g}, but initial is {start[0]:g}. "
                "Set initial to the starting value, to 'fit' or to 'per_unit'."
            )
    if np.linalg.norm(estimate.change[j, seen]) < 3 * sigma or not moved.any():
        way = "rise" if sign > 0 else "fall"
        return (
            f"shows no {way} beyond its noise, so its path and any life are the "
            "prior's. Check direction and initial, or leave it out."
        )
    wrong = _backward_units(problem, estimate, j, noise)
    if wrong.size and problem.unit_labels:
        units = listing(problem.unit_labels[i] for i in wrong)
        return (
            f"moves the wrong way in unit(s) {units}, which no path can follow. Check "
            "those readings, or set initial='per_unit' if units start apart."
        )
    return None


def _backward_units(
    problem: Problem, estimate: Estimate, j: int, noise: float
) -> np.ndarray:
    """Find the units whose readings have a clearly negative slope on their path."""
    data, structure = problem.data, problem.structure
    moved = data.scales.sign[:, None] * (data.y - estimate.start[:, data.unit])
    path, moved, level = (
        estimate.whiten(x)[j] for x in (estimate.change, moved, np.ones_like(moved))
    )

    def along(direction: np.ndarray, values: np.ndarray) -> np.ndarray:
        norms = np.sqrt(np.bincount(data.unit, direction**2))
        return np.bincount(data.unit, direction * values) / np.maximum(norms, 1e-9)

    if j in structure.members("unit_initial"):
        # The estimate is one draw, and its start may lie above or below the readings.
        shift = along(level, path) / np.maximum(along(level, level), 1e-9)
        path = path - shift[data.unit] * level
    # Units that go the wrong way inflate sigma, and would hide behind it.
    scale = 1.0 if structure.ar1 else min(noise / estimate.found["sigma"][j], 1.0)
    return np.flatnonzero(along(path, moved) < -CLEAR * scale - 1e-6)


def _warn(message: str, category: type[Warning]) -> None:
    warnings.warn(message, category, stacklevel=4)
