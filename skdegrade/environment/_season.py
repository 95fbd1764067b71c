"""Where a time falls in the season, and a mean and spread that vary with it."""

from numbers import Real

import numpy as np

from skdegrade.environment._records import Floats

# A season in which a covariate never varies would have an unbounded likelihood.
_SPREAD_FLOOR = 0.02
_MAX_ITERATIONS = 100


def check_length(value: object, *, name: str) -> float:
    """Return a length of time as a float, if it is a positive number."""
    rule = f"{name} must be a positive number, in days for dates; got {value!r}."
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real):
        raise TypeError(rule)
    if not 0 < float(value) < np.inf:
        raise ValueError(rule)
    return float(value)


def phase_of(times: Floats, period: float) -> Floats:
    """The share of the period that has passed, from 0 to under 1."""
    # Rounded, so that equal phases stay equal in any unit of time.
    return np.round(times / period % 1, 9) % 1


def require_season(times: Floats, period: float, n_waves: int, remedy: str) -> float:
    """Return the longest time between records, with all periods laid over each other.

    It must be under a quarter of the period, and under half of each of its `n_waves`.
    """
    phases = np.unique(phase_of(times, period))
    unseen = float(np.diff(phases, append=phases[0] + 1).max() * period)
    share = min(1 / 4, 1 / (2 * n_waves))
    if unseen >= share * period * (1 - 1e-6):
        raise ValueError(
            f"history is too short or too sparse to tell the season. Its records span "
            f"{np.ptp(times):g}, and leave a stretch of {unseen:g} in the period of "
            f"{period:g} unseen; that must be under {share * period:.4g}, or the "
            "weather there would be a guess. Give a longer record, such as a nearby "
            "station's, and check that period is in the unit of the time column (days "
            f"for dates). {remedy}"
        )
    return unseen


def harmonics(times: Floats, period: float, n_harmonics: int) -> Floats:
    """The terms 1, sin, cos, sin 2, cos 2 and so on, on a new last axis."""
    angle = (2 * np.pi / period * times)[..., None] * np.arange(1, n_harmonics + 1)
    terms = np.ones((*times.shape, 2 * n_harmonics + 1))
    terms[..., 1::2], terms[..., 2::2] = np.sin(angle), np.cos(angle)
    return terms


def spread_at(terms: Floats, coef: Floats) -> Floats:
    """The seasonal standard deviation, kept above zero."""
    return np.maximum(terms @ coef, _SPREAD_FLOOR * np.abs(coef[0]))


def departures(terms: Floats, values: Floats, mean: Floats, spread: Floats) -> Floats:
    """Values in seasonal SDs from the seasonal mean; 0 where there is no spread."""
    sd = spread_at(terms, spread)
    return (values - terms @ mean) / np.where(sd > 0, sd, np.inf)


def fit_season(terms: Floats, x: Floats, varies: bool) -> tuple[Floats, Floats]:
    """The Gaussian maximum-likelihood coefficients of one covariate's mean and SD.

    The SD is zero for a covariate that is constant, or exactly seasonal.
    """
    centre = np.median(x)
    mean = np.linalg.lstsq(terms, x - centre)[0].astype(np.float64)
    residual = x - centre - terms @ mean
    mean[0] += centre
    scale = np.sqrt(np.mean(residual**2))
    constant = np.eye(len(mean))[0]
    if scale <= 1e-9 * np.ptp(x):
        return mean, 0 * constant
    if not varies:
        return mean, scale * constant
    shift, spread = _fisher_scoring(terms, residual / scale)
    return mean + scale * shift, scale * spread


def _fisher_scoring(terms: Floats, x: Floats) -> Floats:
    """Fit mean and SD together, for `x` of about zero mean and unit variance."""

    def evaluate(coef: Floats) -> tuple[float, Floats, Floats]:
        spread = spread_at(terms, coef[1])
        z = (x - terms @ coef[0]) / spread
        return float(np.mean(np.log(spread) + z**2 / 2)), spread, z

    coef = np.zeros((2, terms.shape[1]))
    coef[1, 0] = 1
    loss, spread, z = evaluate(coef)
    for _ in range(_MAX_ITERATIONS):
        weighted = terms / spread[:, None]
        scores = np.stack([z, (z**2 - 1) / 2]) @ weighted
        change = np.linalg.solve(weighted.T @ weighted, scores.T).T
        while np.abs(change).max() > 1e-5:
            trial = evaluate(coef + change)
            if trial[0] < loss:
                break
            change /= 2
        else:
            break
        coef += change
        loss, spread, z = trial
    return coef
