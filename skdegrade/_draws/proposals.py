"""Draws of the units' effects given their readings, by independence Metropolis."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from skdegrade._draws.modes import Modes
from skdegrade._draws.panel import PanelModel

NEARLY_NORMAL = 0.1  # the SD of the log weights below which Laplace's normal will do
DOF, PRIOR_SHARE = 6.0, 0.1  # proposals come from a t, or from the prior
# Where half the posterior has weights above this, the t is bent along its valley.
POOR_WEIGHT = 3.0
# The most steps of a panel's chains, and the most evaluations of a path at a reading.
MAX_STEPS, MAX_WORK = 256, 3 * 10**7
STIFF = 10.0  # an axis is stiff if the readings multiply its precision by more
VALLEY_STEPS, BENDING_COST = 6, 40  # the cost is in plain proposals


class Sampled(NamedTuple):
    normals: np.ndarray  # (normal, draw, unit)
    log_evidence: np.ndarray  # (draw, unit): the log of an unbiased estimate
    worth: np.ndarray  # (unit,): how many independent samples the proposals are worth


def sample_normals(
    model: PanelModel, modes: Modes, rng: np.random.Generator
) -> Sampled:
    """A batch's effects follow Laplace's normal, and its units' are corrected."""
    n, scores = model.n_own, rng.standard_normal(modes.centre.shape)
    scores[n:] = model.pooled(scores[n:]) * np.sqrt(model.share[n:])
    at_mode = model.log_joint(modes.centre)
    laplace = at_mode + (model.share * modes.log_widths()).sum(axis=0)
    normals = modes.centre + modes.offset(scores)
    if not n:
        return Sampled(normals, laplace, np.full(model.n_units, np.inf))
    log_joint = model.log_joint(normals)
    misses = log_joint - at_mode + model.prior_misfit(scores)
    if np.sqrt(np.mean(misses**2, axis=0)).max() < NEARLY_NORMAL:
        return Sampled(normals, laplace, np.full(model.n_units, np.inf))

    scores[:n] = 0
    modes = modes._replace(centre=modes.centre + modes.offset(scores))
    at_centre = at_mode if n == model.n_normals else model.log_joint(modes.centre)
    expected = at_centre + modes.log_widths()[:n].sum(axis=0)
    affordable = MAX_WORK // model.tau.size
    frame: _Straight = _Straight(model, modes)
    first = frame.propose(rng)
    can_bend = n > 1 and affordable > 4 * BENDING_COST
    if can_bend and _typical_weight(first[1] - expected).max() > POOR_WEIGHT:
        frame, affordable = _Bent(model, modes), affordable // BENDING_COST
        normals, log_weight = first = frame.propose(rng)
    else:
        log_weight = log_joint - frame.log_density(normals)

    # A chain forgets its start in about as many steps as its larger weights.
    tried, proposal, needed = [], first, 1.0
    while True:
        accepted = np.log(rng.random(log_weight.shape)) < proposal[1] - log_weight
        normals = np.where(accepted, proposal[0], normals)
        log_weight = np.where(accepted, proposal[1], log_weight)
        tried.append(proposal[1] - expected)
        if len(tried) >= needed:
            heavy = 3 * _typical_weight(np.concatenate(tried), power=3).max()
            needed = min(heavy, 2 * len(tried), MAX_STEPS, max(affordable, 3))
            if len(tried) >= needed:
                break
        proposal = frame.propose(rng)
    mean = np.logaddexp.reduce(tried) - np.log(len(tried))
    log_evidence = np.where(np.isfinite(laplace), laplace + mean, -np.inf)
    worth = len(tried) * len(laplace) / _typical_weight(np.concatenate(tried))
    return Sampled(normals, log_evidence, worth)


def _typical_weight(log_weights: np.ndarray, power: int = 2) -> np.ndarray:
    """Return, by unit, a posterior sample's typical weight over the mean weight."""
    log_weights = np.nan_to_num(log_weights, nan=-1e300, posinf=-1e300, neginf=-1e300)
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return (weights**power).sum(0) / (weights ** (power - 1)).sum(0) / weights.mean(0)


class _Straight:
    """Proposes each unit's own normals around their mode, and leaves its batch's."""

    def __init__(self, model: PanelModel, modes: Modes) -> None:
        self.model, self.modes, self.n = model, modes, model.n_own
        self.root = modes.root[: self.n, : self.n]
        self.log_width = modes.log_widths()[: self.n].sum(axis=0)

    def place(
        self, scores: np.ndarray, given: np.ndarray, is_given: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Map scores to offsets from the mode, except where those are `given`.

        Return the offsets, their scores, and the log of the map's Jacobian.
        """
        offset = np.where(is_given, given, self.modes.offset(scores)[: self.n])
        return offset, np.einsum("nksu,nsu->ksu", self.root, offset), self.log_width

    def propose(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return normals, and the logs of their importance weights."""
        normals = self.modes.centre.copy()
        own = normals[: self.n]
        prior = rng.standard_normal(own.shape)
        scores = prior * np.sqrt(DOF / rng.chisquare(DOF, own.shape[1:]))
        is_given = rng.random(own.shape[1:]) < PRIOR_SHARE
        offset, *placed = self.place(scores, prior - own, is_given)
        own += offset
        return normals, self.model.log_joint(normals) - self._mixed(own, *placed)

    def log_density(self, normals: np.ndarray) -> np.ndarray:
        """Like `log_joint`, it leaves out the prior's factors of 2 pi."""
        own = normals[: self.n]
        offset = own - self.modes.centre[: self.n]
        return self._mixed(own, *self.place(offset, offset, np.array(True))[1:])

    def _mixed(
        self, own: np.ndarray, scores: np.ndarray, log_width: np.ndarray
    ) -> np.ndarray:
        n = self.n
        near = gammaln((DOF + n) / 2) - gammaln(DOF / 2) - n / 2 * np.log(DOF / 2)
        near -= log_width + (DOF + n) / 2 * np.log1p((scores**2).sum(axis=0) / DOF)
        prior = np.log(PRIOR_SHARE) - (own**2).sum(axis=0) / 2
        return np.logaddexp(prior, np.log(1 - PRIOR_SHARE) + near)


class _Bent(_Straight):
    """A few precise readings confine the effects to a thin curved sheet.

    This follows it: the loose coordinates, along the principal axes at the mode, set
    the centre and the spread of the stiff ones.
    """

    def __init__(self, model: PanelModel, modes: Modes) -> None:
        super().__init__(model, modes)
        curvature = np.einsum("nksu,mksu->sunm", self.root, self.root)
        precision, self.axes = np.linalg.eigh(curvature)
        self.precision = np.maximum(precision, 1.0)

    def place(
        self, scores: np.ndarray, given: np.ndarray, is_given: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scores, is_given = np.moveaxis(scores, 0, -1), is_given[..., None]
        given = np.einsum("sunk,nsu->suk", self.axes, given)
        loose = np.where(is_given, given, scores / np.sqrt(self.precision))
        shift, root = self._valley(loose)
        along = shift + np.linalg.solve(root, scores[..., None])[..., 0]
        along = np.where(is_given, given, along)
        return (
            np.einsum("sunk,suk->nsu", self.axes, along),
            np.einsum("sukl,sul->ksu", root, along - shift),
            -np.log(root.diagonal(0, -2, -1)).sum(axis=-1),
        )

    def _valley(self, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the best stiff coordinates, given the loose ones of `along`.

        Return them, with 0 for the loose ones, and the upper Cholesky factor of the
        precision there. Neither depends on the stiff coordinates of `along`, and the
        factor leaves the loose ones as at the mode: the density rests on both.
        """
        model, axes, n = self.model, self.axes, self.n
        stiff, shift, eye = self.precision > STIFF, np.zeros_like(along), np.eye(n)
        for _ in range(VALLEY_STEPS):
            point = self.modes.centre.copy()
            point[:n] += np.einsum("sunk,suk->nsu", axes, np.where(stiff, shift, along))
            local = model.linearised(model.every, point, robust=True)
            system = model.newton_system(model.every, point, local)
            bend = axes.mT @ system[:n, :n].transpose(2, 3, 0, 1) @ axes
            # Rounding must not leave it singular.
            bend += 1e-14 * np.trace(bend, axis1=-2, axis2=-1)[..., None, None] * eye
            both = stiff[..., None] & stiff[..., None, :]
            bend = np.where(both, bend, self.precision[..., None] * eye)
            pull = stiff * np.einsum("sunk,nsu->suk", axes, system[-1, :n])
            step = np.linalg.solve(bend, pull[..., None])[..., 0]
            shift += step / np.maximum(np.linalg.norm(step, axis=-1, keepdims=True), 1)
        return shift, np.linalg.cholesky(bend, upper=True)
