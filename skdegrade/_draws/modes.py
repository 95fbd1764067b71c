"""Each unit's likeliest effects under each draw, by damped Gauss-Newton."""

from typing import NamedTuple

import numpy as np

from skdegrade._draws.panel import Local, PanelModel
from skdegrade._model import TINY, Likelihood

MAX_STEPS, MAX_HINTED_STEPS = 100, 25
CLOSE = 0.01  # a squared step, in SDs, that can be taken unchecked


class Modes(NamedTuple):
    """Laplace's approximation to the normals, given the readings."""

    centre: np.ndarray  # (normal, draw, unit)
    root: np.ndarray  # (normal, normal, draw, unit): the precision's Cholesky factor

    def offset(self, scores: np.ndarray) -> np.ndarray:
        """Map standard scores of the first normals to offsets from the centre."""
        return _back_substitute(self.root, scores)

    def log_widths(self) -> np.ndarray:
        return -np.log(np.einsum("nnsu->nsu", self.root))


def find_modes(model: PanelModel, tolerance: float, hint: Local | None = None) -> Modes:
    """Search until the squared step is `tolerance`. `hint` is from a draw nearby."""
    start = np.zeros((model.n_normals, model.draws.n_draws, model.n_units))
    if not model.n_normals:
        return Modes(start, start[None][:0])
    if hint is not None:
        start = _solve(model, model.newton_system(model.every, start, hint))[1]
    start = _slowed(model, start)
    is_normal = all(own.is_normal for own in model.draws.form.scatter)
    if hint is None and not (is_normal and model.panel.lives is None):
        # Heavy tails alone could dismiss every reading, and stay where they began. A
        # steep hazard is a wall, which is best approached from the readings' own path.
        start = _descend(model, start, tolerance, False, MAX_STEPS).centre
    n_steps = MAX_STEPS if hint is None else MAX_HINTED_STEPS
    return _descend(model, start, tolerance, True, n_steps)


def hint_from(model: PanelModel, modes: Modes) -> Local | None:
    """Return the first draw's quadratic stand-in, taken back to no effects."""
    if not model.n_normals:
        return None
    draw, centre = model.every[:1], modes.centre[:, :1]
    local = model.linearised(draw, centre, robust=True)
    pull = np.einsum("klsju,lsju->ksju", local.information, model.moves(draw, centre))
    return local._replace(score=local.score + pull, of_events=0.0)


def _solve(
    model: PanelModel, system: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Cholesky factor, the Newton step, and that step's squared length.

    Once the units' own normals are eliminated, what is left adds up by batch.
    """
    for k in range(model.n_normals):
        if k == model.n_own:
            system[k:, k:] = model.pooled(system[k:, k:])
        # Only rounding takes a pivot below the prior's.
        system[k, k] = np.sqrt(np.maximum(system[k, k], 1.0))
        system[k + 1 :, k] /= system[k, k]
        system[k + 1 :, k + 1 :] -= system[k + 1 :, k, None] * system[k + 1 : -1, k]
        system[k, k + 1 :] = 0.0
    root, scores = system[:-1], system[-1]
    length = model.pooled(2 * model.prior_misfit(scores))
    return root, _back_substitute(root, scores), length


def _back_substitute(root: np.ndarray, scores: np.ndarray) -> np.ndarray:
    found, n = np.zeros(root.shape[1:]), len(scores)
    for k in reversed(range(n)):
        known = np.einsum("nsu,nsu->su", root[k + 1 : n, k], found[k + 1 : n])
        found[k] = (scores[k] - known) / root[k, k]
    return found


def _slowed(model: PanelModel, normals: np.ndarray) -> np.ndarray:
    """Slow down paths that run away, as they have no slope to follow."""
    if "rate" not in model.kinds:
        return normals
    rate = model.factor[: model.n_own, model.kinds.index("rate")]
    one_sd = rate / (np.linalg.norm(rate, axis=0) + TINY)
    track, draw = model.panel.track, model.every
    seen = np.abs(track.observed * (track.y - model.draws["start"][..., None]))
    seen = model.by_unit(seen).max(axis=2) + TINY
    seen += model.draws.scatter.level(seen)

    def furthest(fit: Likelihood) -> np.ndarray:
        return model.by_unit(track.observed * fit.damage).max(axis=2)

    for _ in range(8):
        most = model.by_block(furthest, draw, normals[:, draw])
        runs_away = np.concatenate(most) > 100 * seen[draw]
        normals[: model.n_own, draw] -= (one_sd[:, draw] * runs_away).sum(axis=2)
        if not len(draw := draw[runs_away.any(axis=(1, 2))]):
            break
    return normals


def _descend(
    model: PanelModel, centre: np.ndarray, tolerance: float, robust: bool, n_steps: int
) -> Modes:
    def look(draw: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, ...]:
        local = model.linearised(draw, normals, robust)
        misfit = model.pooled(local.misfit + model.prior_misfit(normals))
        system = model.newton_system(draw, normals, local)
        slope = system[-1].copy()
        misfit = np.nan_to_num(misfit, nan=np.inf, posinf=np.inf)
        return misfit, slope, *_solve(model, system)

    misfit, _, root, step, length = state = look(model.every, centre)
    # A step need only beat the worst of the last few points. Precise readings leave a
    # narrow curved valley, which strictly downhill steps would only crawl along.
    recent, damping = np.stack([misfit] * 3), np.ones(misfit.shape)
    is_log = [kind != "initial" for kind in model.kinds]
    for _ in range(n_steps):
        going = damping * length > tolerance
        if not len(draw := np.flatnonzero(going.any(axis=1))):
            break
        # The linearisation is not to be trusted past a factor of e.
        logs = np.abs(model.moves(draw, step[:, draw])[is_log])
        reach = model.pooled(logs.max(axis=(0, 2), initial=1.0), np.maximum)
        part = damping[draw] / reach
        trial = centre[:, draw] + part * step[:, draw]
        new = look(draw, trial)
        accepted = going[draw] & (new[0] < recent[:, draw].max(axis=0))
        # The slope that is left shows how far the step should have gone.
        left = model.pooled((new[1] * step[:, draw]).sum(axis=0)) / length[draw]
        most = 2 * np.minimum(damping[draw], 1)
        best = np.fmin(part / np.maximum(1 - left, 1e-9), most)
        best = np.where(new[0] < misfit[draw], best, np.minimum(best, 0.5 * part))
        best = np.maximum(best, 0.1 * part)
        damping[draw] = np.where(going[draw], best, damping[draw])
        shifted = np.concatenate([recent[1:, draw], new[0][None]])
        pairs = zip([centre, recent, *state], [trial, shifted, *new], strict=True)
        for old, own in pairs:
            old[..., draw, :] = np.where(accepted, own, old[..., draw, :])
    return Modes(centre + np.where(length < CLOSE, step * damping, 0), root)
