"""Patterns in residuals that make a model's forecasts too sure of themselves.

If the model is right, the residuals at one posterior draw are independent draws of the
noise, however many parameters were fitted. So these tests need no second fit.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import special, stats

from skdegrade._fitting import Estimate
from skdegrade._model import Choice
from skdegrade.paths import as_path

# A pattern must be this unlikely in any characteristic, and large enough to matter.
CHANCE = 0.004
LEAST_CORRELATION, LEAST_SHIFT, LEAST_FAN = 0.2, 0.2, 0.15
N_STAGES = 5


def forecast_fault(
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
            cause = _shared_error(choice)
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


def _shared_error(choice: Choice) -> str:
    cause = "readings of one day share an error. Check the gauge's calibration"
    return f"{cause}, or try shared_noise=True" if choice.noise else cause


def _other_path(estimate: Estimate, j: int) -> str:
    if estimate.structure.paths[j] != as_path("flexible"):
        return "the path has another shape. Try path='flexible'"
    return "conditions changed, or the path has a knee. Look at plot.residuals"


def _more_memory(estimate: Estimate, j: int) -> str:
    choice = estimate.structure.scatter[j]
    if not estimate.structure.units.effects and not choice.kind.wanders:
        return "units differ. Try random_effects='amplitude'"
    if not choice.kind.remembers and not choice.is_normal:  # which no process takes
        return "units keep off their paths for a time. Try autocorrelation='ar1'"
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
    if choice.noise != "proportional":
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
