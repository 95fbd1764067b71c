"""Patterns in residuals that make a model's forecasts too sure of themselves.

If the model is right, the residuals at one posterior draw are independent draws of the
noise, however many parameters were fitted. So these tests need no second fit.
"""

import numpy as np
from scipy import special, stats

from skdegrade._fitting import Estimate
from skdegrade._model import Choice

# A pattern must be this unlikely in any characteristic, and large enough to matter.
CHANCE = 0.004
LEAST_CORRELATION, LEAST_SHIFT, LEAST_FAN = 0.2, 0.2, 0.15
N_STAGES = 5


def forecast_fault(
    estimate: Estimate, residuals: np.ndarray, j: int, has_units: bool
) -> str | None:
    """Say what one characteristic's residuals show, and what to try, if anything."""
    track, choice = estimate.data.track, estimate.structure.scatter[j]
    seen = np.asarray(track.observed[j])
    is_censored = track.censored is not None and track.censored[j].any()
    if seen.sum() < 3 * N_STAGES or is_censored:
        return None
    z = np.zeros(len(seen))
    z[seen] = special.ndtri(stats.rankdata(residuals[seen]) / (seen.sum() + 1))
    if choice.kind.monotone:  # short steps are more skewed, which ranks would show
        z[seen] = residuals[seen] - residuals[seen].mean()
    signs, remedies, chance = [], [], CHANCE / len(track.y)

    linked = np.asarray(track.follows[j]) & has_units
    now, before = z[linked], z[track.earlier[j][linked]]
    if (found := _correlation(now, before, chance)) > LEAST_CORRELATION:
        signs.append(f"drift within units (successive ones correlate at {found:.2f})")
        if not estimate.structure.units.effects:
            remedies.append("random_effects='amplitude'")
        remedies.append(_more_memory(choice))
    tau = np.asarray(estimate.fit.tau[j])[seen]
    stages = np.quantile(tau, np.arange(1, N_STAGES) / N_STAGES).searchsorted(tau)
    found = max(
        _shift(z[seen], own, chance) for own in (stages, tau.astype(np.float32))
    )
    if found > LEAST_SHIFT:
        signs.append(f"share a sign by age (by {found:.1f} SD)")
        remedies.append("another path, such as 'flexible'")
        if not estimate.structure.shared_noise:
            remedies.append("shared_noise=True if readings of one day share an error")
    if not choice.kind.monotone:
        size, rank = np.abs(z[seen]), stats.rankdata(estimate.fit.damage[j][seen])
        if _correlation(size - size.mean(), rank - rank.mean(), chance) > LEAST_FAN:
            signs.append("fan out as damage grows")
            if choice.noise != "proportional":
                remedies.append("noise='proportional'")
            remedies.append(_more_memory(choice) if has_units else "response='log'")
    if not signs:
        return None
    return (
        f"{', and '.join(signs)}. The model does not allow for that, so its forecasts "
        f"and lives are likely too sure. Try {', or '.join(dict.fromkeys(remedies))}."
    )


def _more_memory(choice: Choice) -> str:
    if choice.kind.wanders:
        return (
            "process=('wiener', 'drift')"
            if "+" not in choice.scatter
            else "another path"
        )
    if choice.kind.remembers:
        return "process='wiener' in place of AR(1) noise"
    return "process='wiener' (or autocorrelation='ar1', if units return to their paths)"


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
