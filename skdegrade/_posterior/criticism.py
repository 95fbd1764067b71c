"""Checks of a fit's residuals, for a model that does not suit the readings."""

from collections.abc import Hashable, Sequence

import numpy as np

from skdegrade._fitting import Estimate
from skdegrade._model import NOISE_FLOOR
from skdegrade._posterior.patterns import forecast_fault
from skdegrade._tables import listing
from skdegrade.exceptions import note

# How many standard errors make a finding. High, as every unit is tested.
CLEAR = 5.0
MOST_WANDER = 0.6  # at which one unit in twenty would end up better than new


def check_residuals(
    estimate: Estimate,
    names: Sequence[Hashable],
    units: Sequence[Hashable],
    slipped: Sequence[Hashable] = (),
) -> dict[Hashable, float]:
    """Return the residuals' autocorrelation, and warn of a model that does not fit.

    The characteristics in `slipped` have a slip in their data, which is the likelier
    cause of any misfit, and has been named.
    """
    data, track = estimate.data, estimate.data.track
    residuals = estimate.fit.standardised()
    now, before = residuals * track.follows, track.before(residuals) * track.follows
    spread = np.sqrt((now**2).sum(-1) * (before**2).sum(-1))
    autocorrelation = (now * before).sum(-1) / np.where(spread > 0, spread, 1.0)
    for j, name in enumerate(names):
        if name in slipped:
            continue
        if fault := _misfit(estimate, j, units):
            note(fault[0], name, f"{name!r} {fault[1]}", "ModelWarning")
        elif _level(estimate, j) < 3 * NOISE_FLOOR * data.scales.change[j]:
            message = (
                f"The readings of {name!r} have next to no noise: sigma is near its "
                f"floor, {NOISE_FLOOR:g} of the largest change, so intervals mean "
                "little. Fit measured readings, not fitted or computed ones."
            )
            note("no_noise", name, message)
        elif pattern := forecast_fault(estimate, residuals[j], j, units):
            message = f"The residuals of {name!r} {pattern}"
            note("residual_pattern", name, message, "ModelWarning")
    return dict(zip(names, autocorrelation.tolist(), strict=True))


def _level(estimate: Estimate, j: int) -> float:
    typical = estimate.data.scales.typical_change[:, None]
    return float(estimate.fit.scatter.level(typical)[j, 0])


def _remembers(estimate: Estimate, j: int) -> bool:
    return estimate.structure.scatter[j].kind.remembers


def _misfit(
    estimate: Estimate, j: int, units: Sequence[Hashable]
) -> tuple[str, str] | None:
    """Return a code and words for what is plainly wrong with one characteristic."""
    fit, track = estimate.fit, estimate.data.track
    seen, sign = track.observed[j], estimate.data.scales.sign[j]
    y, linked = track.y[j, seen], track.follows[j, seen]
    start = np.broadcast_to(fit.curve.start, track.y.shape)[j, seen]
    # Steps between readings give the noise even where the model is wrong.
    steps = (track.y - track.before(track.y) - track.offset)[j, track.follows[j]]
    noise = float(np.std(steps) / np.sqrt(2) if len(steps) > 2 else np.std(y))

    if j not in estimate.structure.fitted_initial and linked.mean() > 0.5:
        offsets = y - start
        if track.censored is not None:  # a bound that the start meets says nothing
            offsets = np.where(track.censored[j, seen] * offsets < 0, 0, offsets)
        offset, span = np.median(offsets[~linked]), np.ptp(y)
        unexposed = not fit.tau[j, seen][~linked].any()
        apart = abs(offset) > max((0.1 if unexposed else 3) * span, CLEAR * noise)
        drift = np.sign(offset) * steps.sum() / np.sqrt(2 * (~linked).sum())
        returning = drift < -CLEAR * noise and abs(offset) > CLEAR * noise
        if apart or returning:
            return "other_start", (
                f"starts near {start[0] + offset:.4g}, but initial is {start[0]:g}. "
                "Set initial to the starting value, to 'fit' or to 'per_unit'."
            )
    most = np.max(fit.damage * track.observed, axis=1, keepdims=True)
    (wander,) = fit.scatter.each(lambda s, own: (s.variance(own) ** 0.5,), most)
    can_improve = not estimate.structure.scatter[j].kind.monotone
    if can_improve and wander[j, 0] > MOST_WANDER * most[j, 0]:
        return "process_replaces_path", (
            f"wanders by {wander[j, 0] / most[j, 0]:.0%} of its mean damage, so the "
            "process has taken the path's place. Forecasts of units that were read may "
            "hold, but lives of new ones do not. Try another path or process, or "
            "autocorrelation='ar1'."
        )
    is_faint = np.linalg.norm(fit.damage[j, seen]) < 3 * _level(estimate, j)
    if is_faint or (y == start).all():
        return "no_trend", (
            f"shows no {'rise' if sign > 0 else 'fall'} beyond its noise, so its path "
            "and any life are the prior's. Check direction and initial, or leave it "
            "out."
        )
    if units and (wrong := _backward_units(estimate, j, noise)).size:
        return "wrong_way", (
            f"moves the wrong way in unit(s) {listing(units[i] for i in wrong)}, which "
            "no path can follow. Check those readings, or set initial='per_unit' if "
            "units start apart."
        )
    return None


def _backward_units(estimate: Estimate, j: int, noise: float) -> np.ndarray:
    """Find the units whose readings have a clearly negative slope on their path."""
    fit, unit = estimate.fit, estimate.data.unit
    moved = fit.curve.sign * (fit.track.y - fit.curve.start)
    courses = fit.damage, moved, np.ones_like(moved)
    path, moved, level = (fit.whitened(x)[j] for x in courses)

    def along(direction: np.ndarray, values: np.ndarray) -> np.ndarray:
        norms = np.sqrt(np.bincount(unit, direction**2))
        return np.bincount(unit, direction * values) / np.maximum(norms, 1e-9)

    if j in estimate.structure.units.places("initial")[1]:
        # The estimate is one draw, and its start may lie above or below the readings.
        shift = along(level, path) / np.maximum(along(level, level), 1e-9)
        path = path - shift[unit] * level
    # Units that go the wrong way inflate sigma, and would hide behind it.
    scale = 1.0 if _remembers(estimate, j) else min(noise / _level(estimate, j), 1.0)
    return np.flatnonzero(along(path, moved) < -CLEAR * scale - 1e-6)
