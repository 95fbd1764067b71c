"""Rank-normalised R-hat and bulk ESS (Vehtari and others, 2021).

Both take draws of shape (chain, draw, quantity). NumPyro has the classical forms.
"""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy import special, stats

from skdegrade._sampling.metric import Floats

MIN_DRAWS = 4


def r_hat(draws: Floats) -> Floats:
    """The larger of split R-hat for the location and for the spread."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    with np.errstate(divide="ignore", invalid="ignore"):
        both = [gelman_rubin(_normal_scores(values)) for values in (halves, folded)]
    return np.nan_to_num(np.fmax(*both), nan=np.inf, posinf=np.inf)


def bulk_ess(draws: Floats) -> Floats:
    """The effective sample size for the centre of the distribution."""
    total = draws.shape[0] * draws.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        ess = np.nan_to_num(effective_sample_size(_normal_scores(_split(draws))))
    # Chains that alternate strongly can make the estimate of 1 / ESS negative.
    most = total * np.log10(total)
    return np.where(ess < 0, most, np.minimum(ess, most))


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    total = draws.shape[0] * draws.shape[1]
    ranks = stats.rankdata(draws.reshape(total, -1), axis=0)
    return special.ndtri((ranks - 0.375) / (total + 0.25)).reshape(draws.shape)
