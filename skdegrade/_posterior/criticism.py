"""Checks of a fit's residuals, for a model that does not suit the readings.

If the model is right, the residuals at one posterior draw are independent draws of the
noise, however many parameters were fitted. So these tests need no second fit.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import special, stats

from skdegrade._fitting import Estimate
from skdegrade._model import NOISE_FLOOR
from skdegrade._tables import listing
from skdegrade.exceptions import note
from skdegrade.paths import as_path

# How many standard errors make a finding. High, as every unit is tested.
CLEAR = 5.0
MOST_WANDER = 0.6  # at which one unit in twenty would end up better than new
# A pattern must be this unlikely in any characteristic, and large enough to matter.
CHANCE = 0.004
LEAST_CORRELATION, LEAST_SHIFT, LEAST_FAN = 0.2, 0.2, 0.15
N_STAGES = 5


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
        elif pattern := _forecast_fault(estimate, residuals[j], j, units):
            message = f"The residuals of {name!r} {pattern}"
            note("residual_pattern", name, message, "ModelWarning")
    return dict(zip(names, autocorrelation.tolist(), strict=True))


def _level(estimate: Estimate, j: int) -> float:
    typical = estimate.data.scales.typical_change[:, None]
    return float(estimate.fit.scatter.level(typical)[j, 0])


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
        other = ", or set initial='per_unit' if units start apart"
        other = "" if j in estimate.structure.units.places("initial")[1] else other
        return "wrong_way", (
            f"moves the wrong way in unit(s) {listing(units[i] for i in wrong)}, which "
            f"no path can follow. Check those readings{other}."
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
    remembers = estimate.structure.scatter[j].kind.remembers
    scale = 1.0 if remembers else min(noise / _level(estimate, j), 1.0)
    return np.flatnonzero(along(path, moved) < -CLEAR * scale - 1e-6)


def _forecast_fault(
    estimate: Estimate, residuals: np.ndarray, j: int, units: Sequence[Hashable]
) -> str | None:
    """Say what one characteristic's residuals show, and the likeliest cause, if any."""
    track, choice = estimate.data.track, estimate.structure.scatter[j]
    seen, has_units = np.asarray(track.observed[j]), bool(units)
    is_censored = track.censored is not None and track.censored[j].any()
    if seen.sum() < 3 * N_STAGES or is_censored:
        return None
    z = np.zeros(len(seen))
    z[seen] = special.ndtri(stats.rankdata(residuals[seen]) / (seen.sum() + 1))
    if choice.kind.monotone:  # short steps are more skewed, which ranks would show
        z[seen] = residuals[seen] - residuals[seen].mean()
    found: list[tuple[float, str, str]] = []  # a correlation, its sign and its cause
    chance, tau = CHANCE / len(track.y), np.asarray(estimate.fit.tau[j])[seen]
    stages = np.quantile(tau, np.arange(1, N_STAGES) / N_STAGES).searchsorted(tau)
    slow, sudden = (_shift(z[seen], own, chance) for own in (stages, tau.astype("f4")))
    if (shift := max(slow, sudden)) > LEAST_SHIFT:
        cause = _other_path(estimate, j)
        if sudden**2 > 2 * slow**2 and not estimate.structure.shared_noise:
            cause = "readings of one day share an error. Check the gauge's calibration"
            cause += ", or try shared_noise=True" if choice.noise else ""
        found.append((shift, f"share a sign by age (by {shift:.1f} SD)", cause))
    linked = np.asarray(track.follows[j]) & has_units
    now, before = z[linked], z[track.earlier[j][linked]]
    if (linkage := _correlation(now, before, chance)) > LEAST_CORRELATION:
        sign = f"drift within units (successive ones correlate at {linkage:.2f})"
        found.append((linkage, sign, _more_memory(estimate, j)))
    if not choice.kind.monotone:
        size, rank = np.abs(z[seen]), stats.rankdata(estimate.fit.damage[j][seen])
        fan = _correlation(size - size.mean(), rank - rank.mean(), chance)
        if fan > LEAST_FAN:
            remedy = _wider(estimate, j, has_units)
            found.append((fan, "fan out as damage grows", remedy))
    if not found:
        return None
    found.sort(reverse=True)  # by how much of the residuals each explains
    cause, squares = found[0][2], residuals**2
    if squares.max() > max(0.25, 25 / seen.sum()) * squares.sum() and choice.is_normal:
        row = squares.argmax()
        value = estimate.structure.responses.inverse(np.asarray(track.y[:, row]))[j]
        whose = f" in unit {units[int(estimate.data.unit[row])]!r}" if units else ""
        cause = f"one reading is astray: {value:g}{whose}. Check it"
    return (
        f"{', and '.join(sign for _, sign, _ in found)}. The model does not allow for "
        "that, so its forecasts and lives are likely too sure. The likeliest cause is "
        f"that {cause}."
    )


def _other_path(estimate: Estimate, j: int) -> str:
    if estimate.structure.paths[j] != as_path("flexible"):
        return "the path has another shape. Try path='flexible'"
    return "conditions changed, or the path has a knee. Look at plot.residuals"


def _more_memory(estimate: Estimate, j: int) -> str:
    choice = estimate.structure.scatter[j]
    if not estimate.structure.units.effects and not choice.kind.wanders:
        return "units differ. Try random_effects='amplitude'"
    has_hazard = estimate.structure.has_hazard
    if not choice.kind.remembers and (has_hazard or not choice.is_normal):  # no process
        return "units keep off their paths for a time. Try autocorrelation='ar1'"
    if has_hazard:
        return (
            "units wander off their paths, which a hazard cannot follow. Try a fit "
            "without events, with the level that failure_level gives as the threshold"
        )
    if not choice.kind.wanders:
        cause = "units wander off their paths. Try process='wiener'"
        if choice.kind.remembers:
            return cause
        return f"{cause} or, if they return, autocorrelation='ar1'"
    if "drift" not in choice.scatter:
        return "the units' slopes wander. Try process=('wiener', 'drift')"
    return _other_path(estimate, j)


def _wider(estimate: Estimate, j: int, has_units: bool) -> str:
    choice, track = estimate.structure.scatter[j], estimate.data.track
    is_last_resort = estimate.structure.has_hazard and choice.kind.remembers
    if choice.noise != "proportional" and not is_last_resort:
        return "the noise grows with the damage. Try noise='proportional'"
    if has_units:
        return _more_memory(estimate, j)
    is_positive = (track.y[j][track.observed[j]] > 0).all()
    can_log = is_positive and estimate.data.scales.start[j] > 0
    if can_log and estimate.structure.responses.names[j] is None:
        return "errors are in proportion to the reading. Try response='log'"
    return _other_path(estimate, j)


def _correlation(a: np.ndarray, b: np.ndarray, chance: float) -> float:
    """Return it if it is clearly positive, and else 0."""
    products = a * b
    if products.sum() <= -special.ndtri(chance) * np.sqrt((products**2).sum()):
        return 0.0
    return float(products.sum() / np.sqrt((a**2).sum() * (b**2).sum()))


def _shift(z: np.ndarray, labels: np.ndarray, chance: float) -> float:
    """Return how far the means of groups lie from 0, if that is clear, and else 0."""
    group = np.unique(labels, return_inverse=True)[1]
    means = np.bincount(group, z) / np.bincount(group)
    between = (means[group] ** 2).sum() / max(z.var(), 1e-9)
    is_clear = group.any() and special.chdtrc(group.max(), between) < chance
    return float(np.sqrt((between - group.max()) / len(z))) if is_clear else 0.0
