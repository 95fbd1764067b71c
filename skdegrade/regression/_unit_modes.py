"""One unit's likelihood, and its likeliest effects under each posterior draw."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skdegrade.regression._draws import AMPLITUDE, INITIAL, RATE, PathDraws
from skdegrade.regression._noise import at_lag, carry_over, find_lags, log_density

MAX_STEPS, VALLEY_STEPS = 100, 6
# An axis is stiff if the readings multiply its precision by more than this.
STIFF = 10.0
# Numbers in a block of work: small enough to stay in the processor's cache.
BLOCK = 2**15


class UnitModel:
    """One unit's likelihood. Methods take draws, (P,), and normals, (P, n_normals)."""

    def __init__(
        self,
        draws: PathDraws,
        exposure: np.ndarray,
        age: np.ndarray | None,
        y: np.ndarray,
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
        self.measured = ~np.isnan(y.T)
        self.y = np.where(self.measured, y.T, 0.0)
        self.tau = np.ascontiguousarray(draws.exposure(exposure).swapaxes(1, 2))
        # Without its large arrays, the record is cheap to index by proposal.
        none = np.empty(draws.n_draws)
        large = ("coef", "law_weights", "unit_effect", "batch_effect")
        self.draws = replace(draws, **dict.fromkeys(large, none))  # type: ignore[arg-type]
        scale = np.broadcast_to(draws.sigma[..., None], self.tau.shape)
        self.kept = None
        if draws.correlation_time is not None:
            if age is None:
                raise ValueError("Autocorrelated noise needs the readings' times.")
            self.lags = find_lags(np.zeros(len(y)), age, y.T)
            self.kept, fresh = carry_over(self.lags, draws.correlation_time, np)
            scale = scale * fresh
        self.inverse_scale = self.measured / scale
        # The log density at no residual, less what the unmeasured cells would add.
        dof = None if draws.dof is None else draws.dof[..., None]
        peak = log_density(np.zeros(1), dof)
        self.constant = np.where(self.measured, -np.log(scale), -peak).sum(axis=(1, 2))

    def blocks(self, count: int) -> list[slice]:
        size = max(BLOCK // max(self.y.size, 1), 1)
        return [slice(start, start + size) for start in range(0, count, size)]

    def effects(self, draw: np.ndarray, normals: np.ndarray) -> np.ndarray:
        return self.known[draw] + np.einsum("pn,pnkj->pkj", normals, self.factor[draw])

    def path(self, draw: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Return the paths, (P, J, n)."""
        tau = self.tau[draw].swapaxes(1, 2)
        return self.draws.take(draw).value(tau, effects[:, None]).swapaxes(1, 2)

    def log_joint(self, draw: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Return the log density of the readings and the normals together."""
        total = self.constant[draw] + log_density(normals, None).sum(axis=1)
        for block in self.blocks(len(draw)):
            some = draw[block]
            path = self.path(some, self.effects(some, normals[block]))
            terms = log_density(self._residuals(some, path), self._dof(some))
            total[block] += terms.sum(axis=(1, 2))
        return np.where(np.isnan(total), -np.inf, total)

    def linearise(
        self, draw: np.ndarray, normals: np.ndarray, *, robust: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a misfit, its downhill gradient and its Gauss-Newton curvature.

        Unless `robust`, the noise is taken to be normal.
        """
        misfit = 0.5 * (normals**2).sum(axis=1)
        downhill = -normals
        curvature = np.tile(np.eye(self.n_normals), (len(draw), 1, 1))
        for block in self.blocks(len(draw)):
            some = draw[block]
            effects = self.effects(some, normals[block])
            path = self.path(some, effects)
            residuals, dof = self._residuals(some, path), self._dof(some)
            slopes = np.stack(
                [self._slope(some, effects, path, kind) for kind in self.kinds], axis=2
            )
            weighted = slopes
            if robust and dof is not None:
                weighted = slopes * ((dof + 1) / (dof + residuals**2))[:, :, None]
            terms = log_density(residuals, dof if robust else None)
            misfit[block] -= terms.sum(axis=(1, 2))
            factor = self.factor[some][:, :, self.kinds].transpose(0, 3, 1, 2)
            pull = factor @ (weighted @ residuals[..., None])
            downhill[block] += pull.sum(axis=1)[..., 0]
            information = weighted @ slopes.swapaxes(2, 3)
            curvature[block] += (factor @ information @ factor.swapaxes(2, 3)).sum(1)
        usable = np.isfinite(misfit + curvature.sum(axis=(1, 2)) + downhill.sum(axis=1))
        misfit[~usable], downhill[~usable] = np.inf, 0.0
        curvature[~usable] = np.eye(self.n_normals)
        return misfit, downhill, curvature

    def _dof(self, draw: np.ndarray) -> np.ndarray | None:
        return None if self.draws.dof is None else self.draws.dof[draw][..., None]

    def _residuals(self, draw: np.ndarray, path: np.ndarray) -> np.ndarray:
        residuals = self.y - path
        if self.kept is not None:
            residuals -= self.kept[draw] * (self.lags.reading - at_lag(path, self.lags))
        return residuals * self.inverse_scale[draw]

    def _slope(
        self, draw: np.ndarray, effects: np.ndarray, path: np.ndarray, kind: int
    ) -> np.ndarray:
        """Return how fast the residuals fall as one kind of effect rises."""
        if kind == INITIAL:
            slope = np.ones_like(path)
        elif kind == AMPLITUDE:
            slope = path - (self.draws.initial[draw] + effects[:, INITIAL])[..., None]
        else:  # a user's own path comes with no derivative
            nudged = effects.copy()
            nudged[:, RATE] += 1e-6
            slope = (self.path(draw, nudged) - path) / 1e-6
        if self.kept is not None:
            slope -= self.kept[draw] * at_lag(slope, self.lags)
        return slope * self.inverse_scale[draw]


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
    if len(model.kinds) and model.measured.any():
        # Heavy tails alone could dismiss every reading, and stay where they began.
        centre, precision, axes = _descend(model, _start(model), robust=False)
        if model.draws.dof is not None:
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
    initial = model.draws.initial[..., None]
    seen = np.abs(model.measured * (model.y - initial)).max(axis=2) + model.draws.sigma
    for _ in range(8):
        path = model.path(draw, model.effects(draw, normals[draw]))
        change = np.abs(model.measured * (path - initial[draw])).max(axis=2)
        runs_away = change > 100 * seen[draw]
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
        reach = np.abs(logs[:, [RATE, AMPLITUDE]]).max(axis=(1, 2), initial=1.0)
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
