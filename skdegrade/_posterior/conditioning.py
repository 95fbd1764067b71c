"""Update a fitted posterior with one more unit's readings, with no refit.

For each posterior draw, Gauss-Newton finds the unit's likeliest effects. Pairs of a
draw and effects are then proposed around those modes, and weighted by importance.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, softmax

from skdegrade._posterior.draws import PathDraws
from skdegrade._posterior.logbook import Logbook
from skdegrade._posterior.unit_modes import (
    Modes,
    UnitModel,
    find_modes,
    follow_valley,
    log_normal,
)
from skdegrade.exceptions import ConvergenceWarning

# Tempering keeps this many draws in effect, or a tenth of them if that is fewer.
MIN_DRAWS = 50
PROPOSAL_DOF = 6.0
# The share of proposals that come from the effects' prior, which bounds the weights.
PRIOR_SHARE = 0.1
# Proposals come in rounds, until they are worth ENOUGH independent ones or have cost
# MAX_WORK evaluations of a path at a reading.
ROUND, MAX_ROUNDS, ENOUGH, MAX_WORK = 4096, 16, 2000, 3 * 10**7
BENDING_COST = 20  # of a bent proposal, in plain ones
TOO_FEW = 25
TRIES = 4  # proposals for each draw in an update, if they are good


@dataclass(frozen=True)
class Conditioned:
    """Equally weighted samples of the parameters and of one unit's effects.

    Attributes
    ----------
    draw : ndarray of shape (n_samples,)
        Positions in the draws, for `PathDraws.take`.
    effects : ndarray of shape (n_samples, 1, K, J)
        The unit's and its batch's together.
    log_density : float
        The log predictive density of all the readings. It is never tempered.
    power : float
        The power of the readings' likelihood by which the draws were reweighted:
        below 1 if too few would have survived. Given the draw, the effects always
        follow the readings in full.
    distance : float
        How far the effects lie from the population's, in its standard deviations.
    """

    draw: np.ndarray
    effects: np.ndarray
    log_density: float
    power: float
    distance: float


def condition(
    draws: PathDraws,
    book: Logbook,
    *,
    batch: str | None,
    n_samples: int,
    rng: np.random.Generator,
    unit: str | None = None,
    counted: Logbook | None = None,
    rough: bool = False,
) -> Conditioned:
    """Condition on one unit's readings, which the fit must not have seen.

    A `batch` or `unit` key that the fit saw brings its own draws of the effects.
    `counted` are the unit's readings that the fit did see. If `rough`, one round of
    proposals has to do.
    """
    # An overflowing path has no likelihood, which is the right answer.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        model, modes, gain = weigh(draws, book, unit, batch, counted)
        power = tempering(gain, min(MIN_DRAWS, np.isfinite(gain).sum() / 10))
        log_share = power * gain
        log_share -= logsumexp(log_share)
        if model.n_normals and model.track.observed.any():
            draw, normals, log_ratio = _propose(
                model, modes, log_share, n_samples, rng, rough
            )
            density = logsumexp(log_ratio + (gain - log_share)[draw])
            density -= np.log(len(draw) * draws.n_draws)
            kept = resample(log_ratio, n_samples, rng)
            draw, normals = draw[kept], normals[kept]
        else:  # nothing to integrate out, so the evidence is exact
            density = logsumexp(gain) - np.log(draws.n_draws)
            draw = resample(log_share, n_samples, rng)
            normals = rng.standard_normal((n_samples, model.n_normals))
    is_exact = ~np.isnan(book.y) & (book.censored == 0)
    density += draws.responses.log_slope(book.y)[is_exact].sum()
    effects = model.effects(draw, normals)[:, None]
    distance = np.sqrt(np.mean(normals**2, axis=0).max(initial=0))
    return Conditioned(draw, effects, float(density), power, float(distance))


def weigh(
    draws: PathDraws,
    book: Logbook,
    unit: str | None,
    batch: str | None,
    counted: Logbook | None,
) -> tuple[UnitModel, Modes, np.ndarray]:
    """Return the log density of `book` by draw, given `counted`, and its makings."""
    whole, before = book, np.zeros(draws.n_draws)
    if counted is not None and len((counted := counted.measured()).age):
        whole = counted.joined(book)
        before = find_modes(UnitModel(draws, counted, unit, batch)).log_evidence
    model = UnitModel(draws, whole, unit, batch)
    modes = find_modes(model)
    gain = modes.log_evidence - before
    if not np.isfinite(gain).any():
        raise ValueError(
            "No posterior draw gives these readings a density above 0; the largest in "
            f"size is {np.nanmax(np.abs(book.y)):g}. Check their unit of measure."
        )
    return model, modes, np.where(np.isfinite(gain), gain, -np.inf)


def draw_normals(
    model: UnitModel, modes: Modes, rng: np.random.Generator
) -> np.ndarray:
    """Return a unit's normals given each draw: one of a few proposals, by weight."""
    every = np.arange(model.draws.n_draws)
    if not model.n_normals:
        return modes.centre
    rounds = [_round(model, modes, every, rng, bent=False)]
    is_poor = effective_size(np.nan_to_num(rounds[0][2], nan=-np.inf)) < len(every) / 2
    more = range(4 * TRIES if is_poor else TRIES - 1)
    rounds += [_round(model, modes, every, rng, bent=is_poor) for _ in more]
    _, normals, logs = map(np.stack, zip(*rounds, strict=True))
    best = (np.nan_to_num(logs, nan=-np.inf) + rng.gumbel(size=logs.shape)).argmax(0)
    return normals[best, every]


def reading_misses(draws: PathDraws, effects: np.ndarray, book: Logbook) -> np.ndarray:
    """Return how far each reading lies from a unit's path, in the noise's scales.

    `effects`, (S, K, J), are the unit's in each draw. The path is uncertain, so a miss
    is the size that nine draws in ten exceed. The result is laid out like its y.
    """
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        model = UnitModel(draws, book, None, None)
        sizes = model.likelihood_of(np.arange(draws.n_draws), effects).standardised()
    sizes = np.sort(np.fmin(np.abs(sizes), 1e6), axis=0)[draws.n_draws // 10]
    return np.where(np.isnan(book.y), np.nan, sizes.T[np.argsort(model.order)])


def tempering(log_evidence: np.ndarray, wanted: float) -> float:
    """Return the largest power up to 1 of the evidence that leaves `wanted` draws."""
    finite = log_evidence[np.isfinite(log_evidence)]
    wanted = min(wanted, len(finite) / 2)

    def surplus(log_power: float) -> float:
        return effective_size(np.exp(log_power) * (finite - finite.max())) - wanted

    if surplus(0.0) >= 0:
        return 1.0
    return float(np.exp(brentq(surplus, -np.log(np.ptp(finite)), 0.0)))


def _propose(
    model: UnitModel,
    modes: Modes,
    log_share: np.ndarray,
    n_samples: int,
    rng: np.random.Generator,
    rough: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return draws, normals, and the logs of their weights over Laplace's evidence."""
    size = max(ROUND, n_samples)
    work = size * model.track.y.size
    rounds = [_round(model, modes, resample(log_share, size, rng), rng, bent=False)]
    if rough:
        return rounds[0]
    worth = effective_size(rounds[0][2])
    bent = worth < size / 2 and work * BENDING_COST <= MAX_WORK
    if bent:
        rounds, worth, work = [], 0.0, work * BENDING_COST
    most = min(MAX_ROUNDS, MAX_WORK // work)
    while worth < max(ENOUGH, n_samples) and len(rounds) < most:
        draw = resample(log_share, size, rng)
        rounds.append(_round(model, modes, draw, rng, bent=bent))
        worth = effective_size(np.concatenate([part[2] for part in rounds]))
    if worth < TOO_FEW:
        warnings.warn(
            f"A new unit's effects rest on only {worth:.0f} effective samples, so "
            "what follows from its readings is rough. They may lie far from any path "
            "of the model. Check them, or refit with this unit included.",
            ConvergenceWarning,
            stacklevel=3,
        )
    draw, normals, log_ratio = map(np.concatenate, zip(*rounds, strict=True))
    return draw, normals, log_ratio


def _round(
    model: UnitModel,
    modes: Modes,
    draw: np.ndarray,
    rng: np.random.Generator,
    *,
    bent: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Propose normals for each of `draw`, mostly from a t around its mode.

    A few precise readings confine the effects to a thin curved sheet. A `bent` t
    follows it: the loose coordinates are drawn first, and they set the centre and the
    spread of the stiff ones.
    """
    centre, precision, axes = (part.take(draw, 0) for part in modes[:3])
    dims, dof = model.n_normals, PROPOSAL_DOF
    normals = rng.standard_normal(centre.shape)
    student = normals * np.sqrt(dof / rng.chisquare(dof, (len(draw), 1)))
    from_prior = rng.random((len(draw), 1)) < PRIOR_SHARE
    # Offsets are from the mode, along its axes.
    prior_offset = np.einsum("pnk,pn->pk", axes, normals - centre)
    offset = np.where(from_prior, prior_offset, student / np.sqrt(precision))
    shift, root = np.zeros_like(centre), np.sqrt(precision)[..., None] * np.eye(dims)
    if bent:
        shift, root = follow_valley(model, modes, draw, offset)
        near = shift + np.linalg.solve(root, student[..., None])[..., 0]
        offset = np.where(from_prior, prior_offset, near)
    normals = centre + np.einsum("pnk,pk->pn", axes, offset)

    distance = (np.einsum("pkl,pl->pk", root, offset - shift) ** 2).sum(axis=1)
    log_near = gammaln((dof + dims) / 2) - gammaln(dof / 2)
    log_near += np.log(root.diagonal(0, 1, 2) / np.sqrt(dof * np.pi)).sum(axis=1)
    log_near -= (dof + dims) / 2 * np.log1p(distance / dof)
    log_proposal = np.logaddexp(
        np.log(PRIOR_SHARE) + log_normal(normals),
        np.log(1 - PRIOR_SHARE) + log_near,
    )
    log_weight = model.log_joint(draw, normals) - log_proposal
    return draw, normals, log_weight - modes.log_evidence[draw]


def logsumexp(logs: np.ndarray) -> float:
    """SciPy's takes several times as long, which tells on a fleet."""
    most = logs.max()
    return most + np.log(np.exp(logs - most).sum()) if np.isfinite(most) else most


def effective_size(log_weights: np.ndarray) -> float:
    return float(1 / (softmax(log_weights) ** 2).sum())


def resample(
    log_weights: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Pick positions by systematic resampling, in random order."""
    edges = np.cumsum(softmax(log_weights))
    points = (rng.random() + np.arange(count)) / count * edges[-1]
    return rng.permutation(edges[:-1].searchsorted(points, side="right"))
