"""Simulated lives of new units and of existing ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skdegrade.failure._futures import (
    Environment,
    Scenarios,
    Weather,
    check_range,
    joined,
)
from skdegrade.failure._model import Model, Subject
from skdegrade.failure._passage import (
    BEYOND,
    Floats,
    Future,
    Ints,
    first_passage,
    sample_units,
)
from skdegrade.regression._draws import PathDraws

DEFAULT_HORIZON_STEPS = 10_000
N_GROUPS = 32
_FIRST_STEPS = 96
_MAX_PATHS = 1024
_LIVES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Simulation:
    """What every question shares. `levels` is the thresholds, with NaN for none."""

    model: Model
    levels: Floats
    n_simulations: int
    horizon: float | None
    seed: int

    def new_units(
        self, environment: Environment, until: float, *, for_band: bool
    ) -> tuple[Floats, Ints]:
        """Return lives and failure modes, (draw, unit), of units of a new batch.

        The draws are dealt into groups. For an estimate, each group has random numbers
        of its own, so that their errors cancel. For a band, all have the same, so that
        only the draws and the process's bootstrap replicates make them differ.
        """
        count, draws = self.n_simulations, self.model.draws
        wanted = (4 if for_band else 2) * count  # the tails need more draws
        n_draws = int(np.clip(wanted, 128, max(draws.n_draws, 1024)))
        draws = draws.take(np.arange(n_draws) * draws.n_draws // n_draws)
        # A band's paths are all the weather it sees; an estimate has 32 such sets.
        n_paths = int(np.clip(count // (4 if for_band else 16), 8, _MAX_PATHS))
        if isinstance(environment, Scenarios):
            # Histories may differ sharply, and a few would misweigh their kinds.
            n_paths = count
        lives = np.empty((n_draws, count))
        modes = np.empty((n_draws, count), dtype=np.int16)
        for group in range(N_GROUPS):
            seed = self.seed + (0 if for_band else 1 + group)
            if group == 0 or not for_band:
                places, normals = sample_units(count, draws.n_normals, seed)
            members = np.arange(group, n_draws, N_GROUPS)
            n_parts = min(len(members), -(-len(members) * count // _LIVES_AT_ONCE))
            for part in np.array_split(members, n_parts):
                some = draws.take(part)
                future = environment.future(
                    n_paths, until, seed, group if for_band else None
                )
                lives[part], modes[part] = self._follow(
                    some, some.effects(normals), places, future, until
                )
        return lives, modes  # type: ignore[return-value]

    def existing_unit(
        self,
        subject: Subject,
        environment: Environment | None,
        until: float,
        sample: tuple[PathDraws, Floats],
    ) -> Floats:
        """Return a unit's equally likely lives, given draws and its effects in each."""
        draws, effects = sample
        n_draws, count = effects.shape[:2]
        ahead = self.ahead_of(subject, environment)
        # A generator of its own: the effects' normals must not decide the path too.
        order = np.random.default_rng(self.seed).permutation(n_draws * count)
        places = ((order + 0.5) / order.size).reshape(n_draws, count)
        lives = np.empty((n_draws, count))
        is_simulated = isinstance(ahead, Weather) and until > subject.past.end
        n_groups = min(N_GROUPS // 2, n_draws) if is_simulated else 1
        n_paths = int(np.clip(self.n_simulations // 8, 8, _MAX_PATHS))
        for group in range(n_groups):
            part = np.s_[group::n_groups]
            left = until - subject.past.end
            future = ahead.future(n_paths, left, self.seed + 1 + group, group)
            lives[part] = self._follow(
                draws.take(part),
                effects[part],
                places[part],
                joined(subject.past, future),
                until,
            )[0]
        return lives.ravel()

    def effects_of(self, subject: Subject, factor: int = 1) -> tuple[PathDraws, Floats]:
        """Return draws and effects: a known unit's own, else the population's."""
        wanted, draws = 8 * factor * self.n_simulations, self.model.draws
        draws = draws.thin(wanted)
        count = -(-wanted // draws.n_draws)
        _, normals = sample_units(draws.n_draws * count, draws.n_normals, self.seed)
        # Neighbouring draws are alike, and neighbouring points are far apart.
        normals = normals.reshape(draws.n_draws, count, draws.n_normals)
        return draws, draws.effects(normals, subject.key, subject.batch)

    def horizon_of(self, environment: Environment | None, known: float = 0.0) -> float:
        """Return the age to which lives are sought, where `known` is on record."""
        if not isinstance(environment, Weather):
            return np.inf
        if self.horizon is None:
            return known + DEFAULT_HORIZON_STEPS * environment.step
        return max(self.horizon, known)

    def quantiles(
        self,
        compute: Callable[[float], Floats],
        environment: Environment | None,
        known: float = 0.0,
    ) -> Floats:
        """Call `compute(until)`, looking further each time, until nothing is BEYOND."""
        horizon = self.horizon_of(environment, known)
        if not isinstance(environment, Weather):
            return compute(horizon)
        n_steps = _FIRST_STEPS
        while True:
            until = min(known + n_steps * environment.step, horizon)
            found = compute(until)
            if until == horizon or not (found == BEYOND).any():
                return found
            n_steps *= 4

    def check_range(
        self, environment: Environment | None, ages: Any, subject: Subject | None = None
    ) -> None:
        """Apply the `extrapolation` rule to the conditions that led up to `ages`."""
        ages = np.where(ages == BEYOND, self.horizon_of(environment), ages)
        until = float(ages[np.isfinite(ages)].max(initial=0))
        if subject is None:
            assert environment is not None
            future, name = environment.future(16, until, self.seed), "the environment"
        else:
            left = until - subject.past.end
            ahead = self.ahead_of(subject, environment).future(16, left, self.seed)
            future, name = joined(subject.past, ahead), f"unit {subject.label!r}"
        check_range(self.model.basis, future, until, name)

    def ahead_of(
        self, subject: Subject, environment: Environment | None
    ) -> Environment:
        if environment is None:
            return Scenarios([subject.past.after(subject.past.end)], "its average rate")
        return environment.following(subject.start, subject.dated, subject.past.end)

    def _follow(
        self,
        draws: PathDraws,
        effects: Floats,
        places: Floats,
        future: Future,
        until: float,
    ) -> tuple[Floats, Ints]:
        critical = draws.critical_exposure(self.levels, effects)
        lives, modes = first_passage(
            draws, self.model.basis, critical, places, future, until
        )
        if future.rates is None:
            lives[(lives > until) & (lives < np.inf)] = BEYOND
        return lives, modes


def order_statistics(values: Floats, shares: Any, axis: int = 0) -> Floats:
    """Quantiles that never interpolate, and so keep BEYOND and inf as they are."""
    count = values.shape[axis]
    ranks = np.ceil(np.asarray(shares) * count - 1e-9).astype(np.intp) - 1
    return np.sort(values, axis=axis).take(np.clip(ranks, 0, count - 1), axis=axis)


def share_by(lives: Floats, times: Floats) -> Floats:
    """Return the share of each row of `lives` that has ended by each time."""
    counts = [row.searchsorted(times, side="right") for row in np.sort(lives, axis=1)]
    return np.array(counts) / lives.shape[1]
