"""One unit's likelihood, and its likeliest effects under each posterior draw."""

from typing import NamedTuple

import numpy as np

from skdegrade._model import INITIAL, KINDS, RATE, TINY, Likelihood
from skdegrade._posterior.draws import PathDraws
from skdegrade._posterior.logbook import Logbook

MAX_STEPS, VALLEY_STEPS = 100, 6
# An axis is stiff if the readings multiply its precision by more than this.
STIFF = 10.0
# Numbers in a block of work: small enough to stay in the processor's cache.
BLOCK = 2**15


class UnitModel:
    """One unit's likelihood. Methods take draws, (P,), and normals, (P, n_normals).

    On such short axes, `take` and `einsum` are faster than indexing and `sum`.
    """

    def __init__(
        self,
        draws: PathDraws,
        book: Logbook,
        unit: str | None,
        batch: str | None,
    ) -> None:
        self.known = draws.effects(np.zeros((1, draws.n_normals)), unit, batch)[:, 0]
        factors = [
            draws.unit_factor[:, : 0 if unit in draws.units else None],
            draws.batch_factor[:, : 0 if batch in draws.batches else None],
        ]
        self.factor = np.concatenate(factors, axis=1)
        self.n_normals = self.factor.shape[1]
        self.kinds = np.flatnonzero(self.factor.any(axis=(0, 1, 3))).tolist()
        self.order = np.argsort(book.age, kind="stable")
        book = book.take(self.order)
        self.draws, self.track, self.age = draws, draws.track(book), book.age
        self.tau = np.ascontiguousarray(draws.exposure(book.exposure).mT)

    def effects(self, draw: np.ndarray, normals: np.ndarray) -> np.ndarray:
        known, factor = self.known.take(draw, 0), self.factor.take(draw, 0)
        return known + np.einsum("pn,pnkj->pkj", normals, factor)

    def likelihood(self, draw: np.ndarray, normals: np.ndarray) -> Likelihood:
        return self.likelihood_of(draw, self.effects(draw, normals))

    def likelihood_of(self, draw: np.ndarray, effects: np.ndarray) -> Likelihood:
        curve = self.draws.curve(effects[:, None], draw)
        scatter = self.draws.scatter.take(draw)
        return Likelihood(self.track, curve, self.tau.take(draw, 0), scatter)

    def log_joint(self, draw: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Return the log density of the readings and the normals together."""
        total = log_normal(normals)
        for block in self._blocks(len(draw)):
            terms = self.likelihood(draw[block], normals[block]).log_density()
            total[block] += np.einsum("pjr->p", terms)
        return np.where(np.isnan(total), -np.inf, total)

    def linearise(
        self, draw: np.ndarray, normals: np.ndarray, *, robust: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a misfit, its downhill gradient and its Gauss-Newton curvature.

        Unless `robust`, the noise is taken to be normal.
        """
        misfit, downhill = 0.5 * (normals**2).sum(axis=1), -normals
        curvature = np.tile(np.eye(self.n_normals), (len(draw), 1, 1))
        for block in self._blocks(len(draw)):
            fit = self.likelihood(draw[block], normals[block])
            local = fit.linearised([KINDS[k] for k in self.kinds], robust=robust)
            factor = self.factor[draw[block]][:, :, self.kinds].transpose(0, 3, 1, 2)
            misfit[block] += np.einsum("pjr->p", local.misfit)
            downhill[block] += np.einsum(
                "pjnk,kpj->pn", factor, np.einsum("kpjr->kpj", local.score)
            )
            for slopes in local.slopes:
                information = np.einsum("kpjr,lpjr->pjkl", slopes, slopes)
                curvature[block] += (factor @ information @ factor.mT).sum(axis=1)
        usable = np.isfinite(misfit + curvature.sum(axis=(1, 2)) + downhill.sum(axis=1))
        misfit[~usable], downhill[~usable] = np.inf, 0.0
        curvature[~usable] = np.eye(self.n_normals)
        return misfit, downhill, curvature

    def _blocks(self, count: int) -> list[slice]:
        size = max(BLOCK // max(self.track.y.size, 1), 1)
        return [slice(start, start + size) for start in range(0, count, size)]


def log_normal(normals: np.ndarray) -> np.ndarray:
    return -0.5 * (normals**2 + np.log(2 * np.pi)).sum(axis=1)


class Modes(NamedTuple):
    """By draw, Laplace's approximation to the normals given the readings."""

    centre: np.ndarray
    precision: np.ndarray  # along each axis
    axes: np.ndarray  # in columns
    log_evidence: np.ndarray


def find_modes(model: UnitModel) -> Modes:
    every = np.arange(model.draws.n_draws)
    centre = np.zeros((len(every), model.n_normals))
    precision = np.ones_like(centre)
    axes = np.tile(np.eye(model.n_normals), (len(every), 1, 1))
    if len(model.kinds) and model.track.observed.any():
        # Heavy tails alone could dismiss every reading, and stay where they began.
        centre, precision, axes = _descend(model, _start(model), robust=False)
        groups = model.draws.scatter.groups().values()
        if any(np.any(s.noise.weight(np.zeros(1)) != 1) for s in groups):
            centre, precision, axes = _descend(model, centre, robust=True)
    log_volume = 0.5 * np.log(2 * np.pi / precision).sum(axis=1)
    return Modes(centre, precision, axes, model.log_joint(every, centre) + log_volume)


def follow_valley(
    model: UnitModel, modes: Modes, draw: np.ndarray, offset: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the best stiff coordinates, given the loose ones of `offset` from the mode.

    Return them, with 0 for the loose ones, and the upper Cholesky factor of the
    precision there. Neither depends on the stiff coordinates of `offset`, and the
    factor leaves the loose ones as at the mode: the proposal's density rests on both.
    """
    centre, precision, axes = (part[draw] for part in modes[:3])
    stiff, eye = precision > STIFF, np.eye(model.n_normals)
    shift = np.zeros_like(offset)
    for _ in range(VALLEY_STEPS):
        point = centre + np.einsum("pnk,pk->pn", axes, np.where(stiff, shift, offset))
        _, downhill, curvature = model.linearise(draw, point, robust=True)
        local = axes.mT @ curvature @ axes
        # Rounding must not leave it singular.
        local += 1e-14 * np.trace(local, axis1=1, axis2=2)[:, None, None] * eye
        local = np.where(
            stiff[:, None] & stiff[..., None], local, precision[:, None] * eye
        )
        pull = stiff * np.einsum("pnk,pn->pk", axes, downhill)
        step = np.linalg.solve(local, pull[..., None])[..., 0]
        shift += step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True), 1)
    return shift, np.linalg.cholesky(local, upper=True)


def _start(model: UnitModel) -> np.ndarray:
    """Start at no effect, but slow down paths that run away: they have no slope."""
    draw = np.arange(model.draws.n_draws)
    normals = np.zeros((len(draw), model.n_normals))
    if RATE not in model.kinds:
        return normals
    rate = model.factor[:, :, RATE]
    one_sd = np.linalg.pinv(rate.swapaxes(1, 2)) * np.linalg.norm(rate, axis=1)[:, None]
    y, observed = model.track.y, model.track.observed
    seen = np.abs(observed * (y - model.draws.initial[..., None])).max(axis=2) + TINY
    seen += np.asarray(model.draws.scatter.level(seen[..., None]))[..., 0]
    for _ in range(8):
        damage = observed * model.likelihood(draw, normals[draw]).damage
        runs_away = damage.max(axis=2) > 100 * seen[draw]
        normals[draw] -= np.einsum("pnj,pj->pn", one_sd[draw], runs_away)
        draw = draw[runs_away.any(axis=1)]
    return normals


def _descend(
    model: UnitModel, start: np.ndarray, *, robust: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run damped Gauss-Newton on every draw; return the modes, precisions and axes."""
    centre, active = start.copy(), np.arange(len(start))
    misfit, downhill, curvature = model.linearise(active, centre, robust=robust)
    # A step need only beat the worst of the last few points. Precise readings leave a
    # narrow curved valley, which strictly downhill steps would only crawl along.
    recent = np.tile(misfit[:, None], 3)
    damping = np.ones(len(centre))
    for _ in range(MAX_STEPS):
        precision, axes = _principal_axes(curvature[active])
        along = np.einsum("pnk,pn->pk", axes, downhill[active])
        step = np.einsum("pnk,pk->pn", axes, along / precision)
        going = damping[active] * (along**2 / precision).sum(axis=1) > 0.01
        active, step = active[going], step[going]
        if not len(active):
            break
        # The linearisation is not to be trusted past a factor of e.
        logs = np.einsum("pn,pnkj->pkj", step, model.factor[active])
        reach = np.abs(logs[:, INITIAL + 1 :]).max(axis=(1, 2), initial=1.0)
        trial = centre[active] + step * (damping[active] / reach)[:, None]
        new = model.linearise(active, trial, robust=robust)
        better, accepted = new[0] < misfit[active], new[0] < recent[active].max(axis=1)
        damping[active] = np.minimum(damping[active] * np.where(better, 2, 0.4), 1)
        moved = active[accepted]
        centre[moved] = trial[accepted]
        misfit[moved], downhill[moved], curvature[moved] = (a[accepted] for a in new)
        recent[moved] = np.column_stack([recent[moved, 1:], misfit[moved]])
    return centre, *_principal_axes(curvature)


def _principal_axes(curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    precision, axes = np.linalg.eigh(curvature)
    return np.maximum(precision, 1.0), axes  # only rounding goes below the prior's
