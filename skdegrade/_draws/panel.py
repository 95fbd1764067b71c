"""Readings of several units side by side, and their likelihood given their effects.

Effects are standard normals, (normal, draw, unit): a unit's own, and then its batch's.
Small matrices have their two axes first, which NumPy is quickest with.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from sklearn.utils import gen_batches

from skdegrade import _model
from skdegrade._draws.draws import PathDraws
from skdegrade._draws.events import follow_up
from skdegrade._draws.logbook import Logbook

PANEL_SIZE, LEAST_COLUMNS = 2048, 48  # a panel is full when it has both
MOST_PADDING = 1.7  # a panel's cells over its readings, once it is large
# Numbers worked on at once: few enough to stay in the processor's cache. A filter takes
# one row of the panel at a time, and is given more.
BLOCK, FILTER_BLOCK = 2**15, 2**12
NUDGE = 1e-6  # of a standard normal

T = TypeVar("T")


class Panel(NamedTuple):
    """A column for each unit, or for each batch of rows that have no unit."""

    rows: np.ndarray  # (step, column): places in the readings; the last repeats
    unit: list[str]
    batch: list[str]
    level: np.ndarray
    track: _model.Track
    exposure: _model.Exposure
    occasion: np.ndarray | None
    free: tuple[_model.Level, ...]  # whose effects are unknown
    # The first column of each batch, if columns share unknown effects.
    firsts: np.ndarray | None
    lives: _model.FollowUp | None  # if hard failures count


def make_panels(
    draws: PathDraws,
    readings: Logbook,
    occasion: np.ndarray | None,
    events: Logbook | None,
) -> Iterator[Panel]:
    """Deal out the units, those of like length together. Their names play no part."""
    kinds: dict[tuple[_model.Level, ...], dict[object, list[np.ndarray]]] = {}
    for place, rows in enumerate(readings.rows_by_unit()):
        keys = readings.unit[rows[0]], readings.batch[rows[0]]
        free = tuple(
            level
            for level, key in zip(draws.levels, keys, strict=True)
            if level.effects and key not in draws.keys[level.name]
        )
        group = keys[1] if draws.form.batches in free else place
        kinds.setdefault(free, {}).setdefault(group, []).append(rows)

    def panel(free: tuple[_model.Level, ...], groups: list[list[np.ndarray]]) -> Panel:
        columns = [rows for group in groups for rows in group]
        counts = np.array([len(rows) for rows in columns])
        steps = np.arange(counts.max())[:, None]
        rows = np.concatenate(columns)[counts.cumsum() - np.maximum(counts - steps, 1)]
        own, sizes = readings.take(rows.ravel()), [len(group) for group in groups]
        own.y[(steps >= counts).ravel()] = np.nan
        units, levels, lives = readings.unit[rows[0]], readings.level[rows[0]], None
        if events is not None:
            lives = follow_up(
                own.sorted(),
                events.of_units(units),
                units,
                lambda x: draws.exposure_rows(x, np.resize(levels, len(x))),
            )
        return Panel(
            rows,
            units.tolist(),
            readings.batch[rows[0]].tolist(),
            levels,
            draws.track(own, len(columns)),
            draws.exposure_rows(own.exposure, own.level),
            None if occasion is None else occasion[rows.ravel()],
            free,
            np.cumsum(sizes) - sizes if max(sizes) > 1 else None,
            lives,
        )

    for free, by_group in kinds.items():
        groups = sorted(by_group.values(), key=lambda own: -max(map(len, own)))
        first = cells = filled = 0
        for place, group in enumerate(groups):
            more = len(group) * max(map(len, groups[first]))
            size, depth = (cells + more) * readings.y.shape[1], more // len(group)
            is_full = size > max(PANEL_SIZE, min(LEAST_COLUMNS * depth, 4 * PANEL_SIZE))
            is_sparse = size > PANEL_SIZE / 8 and cells > MOST_PADDING * filled
            if place > first and (is_full or is_sparse):
                yield panel(free, groups[first:place])
                first, cells, filled = place, 0, 0
                more = len(group) * max(map(len, group))
            cells, filled = cells + more, filled + sum(map(len, group))
        yield panel(free, groups[first:])


def _by_row(block: slice, n_steps: int, values: _model.Array) -> _model.Array:
    values = values[block] if values.ndim == 3 else values
    return values if values.shape[-1] == 1 else np.tile(values, n_steps)


class Local(NamedTuple):
    """A quadratic stand-in for the log likelihood, in the effects themselves."""

    misfit: np.ndarray  # (draw, unit): minus the log likelihood
    score: np.ndarray  # (kind, draw, J, unit)
    information: np.ndarray  # (kind, kind, draw, J, unit)
    # What events add to `newton_system`, as a hazard ties the characteristics together.
    of_events: np.ndarray | float = 0.0


class PanelModel:
    """A panel under some draws. An argument `draw` picks among those."""

    def __init__(self, draws: PathDraws, panel: Panel) -> None:
        self.draws, self.panel, self.n_units = draws, panel, len(panel.unit)
        self.every = np.arange(draws.n_draws)
        self.tau = np.asarray(draws.rates.tau(panel.exposure))
        if panel.lives is not None:
            self.tau_of_lives = panel.lives.tau(draws.rates)
        self.known: dict[_model.Kind, np.ndarray] = {}
        if (starts := draws.level_starts(panel.level)) is not None:
            self.known["initial"] = starts
        for level, keys in zip(draws.levels, (panel.unit, panel.batch), strict=True):
            if level.effects and level not in panel.free:
                fitted = draws.fitted_effects(level, keys).transpose(2, 0, 3, 1)
                for kind in {effect.kind for effect in level.effects}:
                    own = fitted[_model.KINDS.index(kind)]
                    self.known[kind] = own + self.known.get(kind, 0)
        used = {effect.kind for level in panel.free for effect in level.effects}
        self.kinds = [kind for kind in _model.KINDS if kind in used]
        factors = [draws[f"{level.name}_factor"] for level in panel.free]
        factor = np.concatenate([draws["unit_factor"][:, :0], *factors], axis=1)
        # (normal, kind, draw, J, 1)
        self.factor = factor.transpose(1, 2, 0, 3)[
            :, list(map(_model.KINDS.index, self.kinds)), ..., None
        ]
        self.n_normals = self.n_own = len(self.factor)
        # A batch's normals stand in each of its columns, which share their prior.
        self.share = np.ones((self.n_normals, 1, self.n_units))
        if panel.firsts is not None:
            self.n_own -= len(draws.form.batches.effects)
            self.share[self.n_own :] /= self.pooled(np.ones(self.n_units))

    def pooled(self, values: np.ndarray, how: np.ufunc = np.add) -> np.ndarray:
        """Give each column the total of all that share unknown effects with it."""
        if (firsts := self.panel.firsts) is None:
            return values
        sizes = np.diff(firsts, append=self.n_units)
        return how.reduceat(values, firsts, axis=-1).repeat(sizes, axis=-1)

    def moves(self, draw: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Return the effects, (kind, draw, J, unit), that the normals stand for."""
        return np.einsum("nksju,nsu->ksju", self.factor[:, :, draw], normals)

    def curves(
        self, draw: np.ndarray, normals: np.ndarray
    ) -> tuple[PathDraws, _model.Curve]:
        effects = {kind: own[draw] for kind, own in self.known.items()}
        for kind, own in zip(self.kinds, self.moves(draw, normals), strict=True):
            effects[kind] = own + effects.get(kind, 0)
        draws = self.draws if draw is self.every else self.draws.take(draw)
        return draws, draws.moved(effects)

    def log_hazards(self, draw: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Return those of `FollowUp`, working on one block of the draws at a time."""
        lives, (draws, curve) = self.panel.lives, self.curves(draw, normals)
        assert lives is not None
        size, found = max(BLOCK // self.tau_of_lives[:, 0].size, 1), []
        for block in gen_batches(len(draw), size):
            own = curve.mapped(partial(_by_row, block, 1))
            hazard = draws.take(block).hazard
            found.append(
                lives.log_hazards(hazard, own, self.tau_of_lives[:, draw[block]])
            )
        return np.hstack(found)

    def by_block(
        self,
        question: Callable[[_model.Likelihood], T],
        draw: np.ndarray,
        normals: np.ndarray,
    ) -> list[T]:
        """Put a question to the likelihood of each block of the draws."""
        track, n_steps = self.panel.track, len(self.panel.rows)
        size = max(BLOCK, FILTER_BLOCK * n_steps) if self.draws.form.wanders else BLOCK
        size = max(min(size, 2**20) // track.y.size, 1)
        (draws, curve), occasion = self.curves(draw, normals), self.panel.occasion

        def answer(block: slice) -> T:
            own_curve = curve.mapped(partial(_by_row, block, n_steps))
            shared = None
            if occasion is not None:
                shared = draws["shared_effect"][block].mT[..., occasion]
            given = own_curve, self.tau[draw[block]], draws.scatter.take(block), shared
            return question(_model.Likelihood(track, *given))

        return [answer(np.s_[k : k + size]) for k in range(0, len(draw), size)]

    def by_unit(self, values: _model.Array) -> np.ndarray:
        """Lay out (..., row) as (..., step, unit)."""
        return np.asarray(values).reshape(*values.shape[:-1], *self.panel.rows.shape)

    def prior_misfit(self, normals: np.ndarray) -> np.ndarray:
        return np.einsum("nsu,nsu->su", self.share * normals, normals) / 2

    def log_joint(self, normals: np.ndarray) -> np.ndarray:
        """Return that of the readings and the normals, (draw, unit), but for 2 pi."""

        def log_density(fit: _model.Likelihood) -> np.ndarray:
            return np.einsum("sjtu->su", self.by_unit(fit.log_density()))

        terms = self.by_block(log_density, self.every, normals)
        total = np.concatenate(terms) - self.prior_misfit(normals)
        if (lives := self.panel.lives) is not None:
            total += lives.log_density(self.log_hazards(self.every, normals))
        return np.where(np.isnan(total), -np.inf, total)

    def linearised(self, draw: np.ndarray, normals: np.ndarray, robust: bool) -> Local:
        """Unless `robust`, the noise is taken to be normal, and events do not count."""

        def totals(fit: _model.Likelihood) -> tuple:
            misfit, _, score, slopes = fit.linearised(self.kinds, robust=robust)
            grids = map(self.by_unit, slopes)
            return (
                np.einsum("sjtu->su", self.by_unit(misfit)),
                np.einsum("ksjtu->ksju", self.by_unit(score)),
                sum(np.einsum("ksjtu,lsjtu->klsju", x, x) for x in grids),
            )

        misfits, *others = zip(*self.by_block(totals, draw, normals), strict=True)
        by_draw = (np.concatenate(own, -3) for own in others)
        local = Local(np.concatenate(misfits), *by_draw)
        if (lives := self.panel.lives) is None or not robust:
            return local
        logs, steps = self.log_hazards(draw, normals), NUDGE * np.eye(self.n_normals)
        nudged = [self.log_hazards(draw, normals + own[:, None, None]) for own in steps]
        moves = (np.reshape(nudged, (-1, *logs.shape)) - logs) / NUDGE
        pulls, weights = lives.slopes(logs)
        system = np.einsum("npsu,mpsu->nmsu", np.r_[moves * weights, [pulls]], moves)
        misfit = local.misfit - lives.log_density(logs)
        return local._replace(misfit=misfit, of_events=system)

    def newton_system(
        self, draw: np.ndarray, normals: np.ndarray, local: Local
    ) -> np.ndarray:
        """Return the curvature in the normals, and below it the downhill slope."""
        factor, n = self.factor[:, :, draw], self.n_normals
        system = np.empty((n + 1, n, len(draw), self.n_units))
        half = np.einsum("nksju,klsju->nlsju", factor, local.information)
        np.einsum("nlsju,mlsju->nmsu", half, factor, out=system[:n])
        np.einsum("nksju,ksju->nsu", factor, local.score, out=system[n])
        system += local.of_events
        system[n] -= self.share * normals
        if not (usable := np.isfinite(system.sum(axis=(0, 1)))).all():
            system[:, :, ~usable] = 0.0
        system[range(n), range(n)] += self.share
        return system
