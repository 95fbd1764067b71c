"""Simulated lives of new units and of existing ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdegrade._draws import known_life
from skdegrade._tables import listing
from skdegrade.exceptions import note
from skdegrade.failure._cohorts import Cohort, Cohorts
from skdegrade.failure._futures import (
    Environment,
    Scenarios,
    Weather,
    check_range,
    joined,
)
from skdegrade.failure._hard import Course, hard_failures
from skdegrade.failure._levels import tested_levels
from skdegrade.failure._model import Model
from skdegrade.failure._passage import (
    BEYOND,
    Floats,
    Future,
    Ints,
    first_passage,
    sample_units,
)
from skdegrade.failure._tail import weak_directions, weak_units
from skdegrade.failure._thresholds import Limits, Sample
from skdegrade.failure._units import Subject
from skdegrade.regression import Mixture

DEFAULT_HORIZON_STEPS = 10_000
N_GROUPS = 32
_FAR_BEYOND = 5.0
_FIRST_STEPS = 96
_MAX_PATHS = 1024
_LIVES_AT_ONCE, _MOST_KEPT = 2**19, 2**23


class NewUnits(NamedTuple):
    """Arrays are (draw, unit)."""

    lives: Floats
    # The characteristic; plus their number, if by the limit behind it. The next after
    # all those is a hard failure.
    modes: Ints
    weights: Floats | None  # the share of real units that each stands for, if unequal
    levels: Floats  # (draw, unit, J) at a hard failure; J is 0 without a hazard


@dataclass(frozen=True)
class Simulation:
    """What every question shares."""

    model: Model
    environment: Environment | None  # None: a unit goes on at its own average rate
    limits: Limits
    n_simulations: int
    horizon: float | None
    seed: int
    levels: dict[str, pd.Series] = field(default_factory=dict)  # given to new units
    cohorts: Cohorts = field(default_factory=dict)  # filled when first needed
    # By size of sample: what all existing units share. Filled when first needed.
    _shared: dict[int, tuple[Mixture, Floats, Floats]] = field(default_factory=dict)

    @cached_property
    def level_shares(self) -> dict[str, float]:
        """Those of new units, by the key of their levels."""
        if not self.model.draws.members[0].factors:
            return {"": 1.0}
        levels = tested_levels(self.model.draws, self.levels)["level"]
        return dict(levels.value_counts(normalize=True).sort_index())

    def new_units(
        self, until: float, *, for_band: bool, tail: bool = False
    ) -> NewUnits:
        """Simulate units of a new batch; with `tail`, mostly weak ones."""
        count, environment = self.n_simulations, self.ahead()
        draws = self.some_draws(for_band=for_band)
        shape, n_characteristics = (draws.n_draws, count), len(draws.signs)
        # A band's paths are all the weather it sees; an estimate has 32 such sets.
        n_paths = int(np.clip(count // (4 if for_band else 16), 8, _MAX_PATHS))
        if isinstance(environment, Scenarios):
            # Histories may differ sharply, and a few would misweigh their kinds.
            n_paths = count
        key = for_band, tail, *self.level_shares.items()
        cohorts = self.cohorts.get(key) or self._make_cohorts(draws, for_band, tail)
        if draws.n_draws * count * n_characteristics <= _MOST_KEPT:
            cohorts = self.cohorts[key] = list(cohorts)
        lives, modes = np.empty(shape), np.empty(shape, dtype=np.intp)
        weights = np.empty(shape) if tail else None
        reached = np.empty((*shape, n_characteristics * draws.has_hazard))
        for own in cohorts:
            future = environment.future(n_paths, until, own.seed, own.replicate)
            found = self._follow(own.sample, own.critical, own.places, future, 0, until)
            lives[own.cells], modes[own.cells], reached[own.cells] = found
            if weights is not None:
                weights[own.cells] = own.weights
        return NewUnits(lives, modes, weights, reached)

    def _make_cohorts(
        self, draws: Mixture, for_band: bool, tail: bool
    ) -> Iterator[Cohort]:
        """Deal the draws into groups, and give each its units.

        For an estimate, each group has random numbers of its own, so that their errors
        cancel. For a band, all have the same, so that only the draws and the process's
        bootstrap replicates make them differ.
        """
        count, size = self.n_simulations, draws.n_normals + draws.n_deviates
        ends = np.round(count * np.cumsum([0, *self.level_shares.values()])).astype(int)
        by_level = zip(self.level_shares, map(slice, ends, ends[1:]), strict=True)
        levels = [(level, own) for level, own in by_level if own.start < own.stop]
        ways = weak_directions(draws, self.margins, self.seed) if tail else None
        for group in range(N_GROUPS):
            seed = self.seed + (0 if for_band else 1 + group)
            replicate = group if for_band else None
            places, normals = sample_units(count, size, seed)
            parts = self.parts_of(group, draws.n_draws)
            for part, (level, own) in product(parts, levels):
                some, z, weights = draws.take(part).at(level), normals[own], None
                if ways is not None:
                    z, shares = weak_units(z, ways)
                    weights = shares * len(z) / count
                effects, deviates = np.split(z, [draws.n_normals], axis=1)
                sample = Sample(some, some.effects(effects), deviates[None])
                critical = self.limits.critical_exposure(sample, seed)
                if not draws.has_hazard:  # nothing else needs the bulky effects again
                    sample = sample._replace(effects=np.empty(0))
                units = sample, places[own], critical, weights
                yield Cohort(seed, replicate, (part, own), *units)

    def units(self, count: int, seed: int) -> tuple[Floats, Floats, Floats]:
        """Spread units evenly: a place, and normals for its effects and its process."""
        draws = self.model.draws
        places, normals = sample_units(count, draws.n_normals + draws.n_deviates, seed)
        return places, normals[:, : draws.n_normals], normals[:, draws.n_normals :]

    def some_draws(self, *, for_band: bool) -> Mixture:
        """Return as many draws as an answer about new units needs."""
        draws = self.model.draws
        wanted = (4 if for_band else 2) * self.n_simulations  # the tails need more
        wanted //= 4 if draws.has_hazard else 1  # each such life is a search
        n_draws = int(np.clip(wanted, 128, max(draws.n_draws, 1024)))
        return draws.spread_to(n_draws)

    def parts_of(self, group: int, n_draws: int) -> list[Ints]:
        """Return a group's draws, in parts whose units fit in memory."""
        members = np.arange(group, n_draws, N_GROUPS)
        n_parts = -(-len(members) * self.n_simulations // _LIVES_AT_ONCE)
        return np.array_split(members, min(len(members), n_parts))

    def lives_of(
        self,
        subject: Subject | None,
        until: float,
        sample: Sample,
        place: int | None = None,
    ) -> Floats:
        """Return one unit's equally likely lives, given draws and its effects in each.

        With no `subject`, it has no past. With its `place` in a fleet, each draw has
        one future, which all units share.
        """
        draws, (n_draws, count) = sample.draws, sample.effects.shape[:2]
        critical = self.limits.critical_exposure(sample, self.seed + (place or 0))
        worked, failed = self.on_record(subject)
        if failed < np.inf:
            return worked + (failed - worked) * _shuffled(n_draws * count, self.seed)
        ahead, known = self.ahead(subject), 0.0 if subject is None else subject.past.end
        places = _shuffled(n_draws * count, self.seed).reshape(n_draws, count)
        places = places if place is None else places[:, :1].repeat(count, axis=1)
        lives = np.empty((n_draws, count))
        is_simulated = isinstance(ahead, Weather) and until > known
        n_groups = min(N_GROUPS // 2, n_draws) if is_simulated else 1
        n_paths = int(np.clip(self.n_simulations // 8, 8, _MAX_PATHS))
        for group in range(n_groups):
            part = np.s_[group::n_groups]
            future = ahead.future(n_paths, until - known, self.seed + 1 + group, group)
            whole = future if subject is None else joined(subject.past, future)
            deviates = (
                sample.deviates if sample.deviates is None else sample.deviates[part]
            )
            some = Sample(draws.take(part), sample.effects[part], deviates)
            given = some, critical[part], places[part], whole
            lives[part] = self._follow(*given, worked, until)[0]
        return lives.ravel()

    def on_record(self, subject: Subject | None) -> tuple[float, float]:
        """Return the ages to which a unit had no hard failure, and by which it had."""
        record = self.model.posterior
        if subject is None or record.logbook is None or record.events is None:
            return 0.0, np.inf
        return known_life(record.logbook, record.events, subject.key)

    def margins(self, sample: Sample) -> Floats:
        """Return the exposure, (S, n, way), at which units fail in each way.

        Hard failures are those under the test's average conditions.
        """
        draws, critical = sample.draws, self.limits.critical_exposure(sample, self.seed)
        if not (draws.has_hazard and draws.logbook):
            return critical
        rate = (
            draws.logbook.exposure.sum(axis=0, keepdims=True) / draws.logbook.age.sum()
        )
        lives = hard_failures(sample, Course.steady(rate), np.zeros(1))[0]
        return np.dstack([critical, lives[..., None] * draws.exposure(rate)[..., :1]])

    def effects_of(self, subject: Subject, factor: int = 1) -> Sample:
        """Return draws and effects: a known unit's own, else the population's."""
        if factor not in self._shared:
            wanted = 8 * factor * self.n_simulations
            draws = self.model.draws.thin(wanted)
            shape = draws.n_draws, -(-wanted // draws.n_draws)
            # Neighbouring draws are alike, and neighbouring points are far apart.
            _, *randoms = self.units(shape[0] * shape[1], self.seed)
            normals, deviates = (x.reshape(*shape, x.shape[1]) for x in randoms)
            self._shared[factor] = draws, normals, deviates
        draws, normals, deviates = self._shared[factor]
        draws = draws.at(subject.level)
        effects = draws.effects(normals, subject.key, subject.batch)
        return Sample(draws, effects, deviates, draws.readings_of(subject.key))

    def as_far_as(self, subject: Subject, age: float) -> "Simulation":
        """Within its own record a unit needs no environment."""
        return self if age > subject.past.end else replace(self, environment=None)

    def ahead(self, subject: Subject | None = None) -> Environment:
        """Return what a new unit meets, or this one once its record ends."""
        if subject is None:
            assert self.environment is not None
            return self.environment
        end = subject.past.end
        if self.environment is None:
            return Scenarios([subject.past.after(end)], "its average rate")
        return self.environment.following(subject.start, subject.dated, end)

    def horizon_after(self, known: float = 0.0) -> float:
        """Return the age to which lives are sought, where `known` is on record."""
        if not isinstance(self.environment, Weather):
            return np.inf
        if self.horizon is None:
            return known + DEFAULT_HORIZON_STEPS * self.environment.step
        return max(self.horizon, known)

    def search(self, compute: Callable[[float], Floats], known: float = 0.0) -> Floats:
        """Call `compute(until)`, looking further each time, until nothing is BEYOND."""
        horizon, n_steps = self.horizon_after(known), _FIRST_STEPS
        ahead = self.environment
        step = ahead.step if isinstance(ahead, Weather) else np.inf
        while True:
            until = min(known + n_steps * step, horizon)
            found = compute(until)
            if until == horizon or not (found == BEYOND).any():
                return found
            n_steps *= 4

    def beyond_data(self) -> float:
        """Return the exposure at which a typical unit fails, over the most tested."""
        draws = self.model.draws.thin(64)
        if draws.logbook is None:
            return np.nan
        most = draws.exposure(draws.logbook.measured().exposure).max(axis=1)
        needed = self.margins(Sample(draws, draws.typical_effects()))
        most = np.hstack([most, most[:, :1]])[:, : needed.shape[2]]
        return float(order_statistics((needed[:, 0] / most).min(axis=1), 0.5))

    def check_extrapolation(self) -> None:
        """A user who chose the path vouches for it. A backtest cannot."""
        is_automatic = hasattr(self.model.parts.regressor, "candidates_")
        if is_automatic and (ratio := self.beyond_data()) > _FAR_BEYOND:
            message = (
                f"A typical unit fails at {ratio:.3g} times the most exposure of any "
                "that was read. No backtest reaches that far, so the life rests on the "
                "form of the path. Fix the path if you know it, or test for longer."
            )
            note("far_beyond_data", None, message, "ExtrapolationWarning")

    def check_added_effects(self) -> None:
        """Warn if a part of the rate that no law slows has come to dominate it."""
        draws, ahead = self.model.draws.thin(16), self.environment
        lawful = list(draws.members[0].law_columns)
        if not (lawful and isinstance(ahead, Scenarios) and draws.logbook):
            return
        rates = np.mean([own.rate for own in ahead.scenarios], axis=0)
        rows = np.array([rates, draws.logbook.exposure.mean(axis=0)])
        added = rows * ~np.isin(range(len(rates)), lawful)
        with np.errstate(all="ignore"):
            in_use, in_test = np.median(draws.exposure(added) / draws.exposure(rows), 0)
        # In odds, the law's part must have shrunk threefold beside the rest.
        has_grown = in_use * (1 - in_test) > 3 * in_test * (1 - in_use)
        if (has_grown & (in_use > 0.5)).any():
            splines = listing(self.model.basis.splines if self.model.basis else [])
            message = (
                f"In this environment {in_use.max():.0%} of the damage comes from the "
                f"effect of {splines}, which adds to the stress law and is not slowed "
                "by it, so lives may be far too short. If the law acts on all damage, "
                "group them in multiply=. If it marks a category, name it in factors=."
            )
            note("added_effect", None, message, "ExtrapolationWarning")

    def check_reach(self, ages: Floats, subject: Subject | None = None) -> None:
        """Warn if getting to `ages` leaves a spline's range or outruns a schedule."""
        ages = np.where(ages == BEYOND, self.horizon_after(), ages)
        until = float(ages[np.isfinite(ages)].max(initial=0))
        ahead, known = self.ahead(subject), 0.0 if subject is None else subject.past.end
        future, name = ahead.future(16, until - known, self.seed), "the environment"
        if subject is not None:
            future, name = joined(subject.past, future), f"unit {subject.label!r}"
        check_range(self.model.basis, future, until, name)
        if not isinstance(ahead, Scenarios) or ahead.origin is None:
            return
        if until > (known + min(s.end for s in ahead.scenarios)) * (1 + 1e-9):
            message = (
                "The answer lies past the last record of the environment, which was "
                "continued at its average rate. That suits a cycle that repeats; "
                "otherwise extend the schedule."
            )
            note("past_schedule", None, message, "HorizonWarning")

    def _follow(
        self,
        sample: Sample,
        critical: Floats,
        places: Floats,
        future: Future,
        since: float,
        until: float,
    ) -> tuple[Floats, Ints, Floats]:
        """Return lives, modes and levels as in `NewUnits`. The hazard runs `since`."""
        basis, draws, n = self.model.basis, sample.draws, critical.shape[2]
        if draws.has_hazard:  # which reads them again
            future = replace(future, stretches=list(future.stretches))
        lives, modes = first_passage(draws, basis, critical, places, future, until)
        if (is_behind := critical < 0).any():
            modes += n * np.take_along_axis(is_behind, modes[..., None], 2)[..., 0]
        levels = np.empty((*lives.shape, 0))
        if draws.has_hazard:
            course = Course.of(basis, future, since, until)
            hard, levels = hard_failures(sample, course, places)
            lives, modes = np.minimum(lives, hard), np.where(hard < lives, 2 * n, modes)
        if future.rates is None:
            lives[(lives > until) & (lives < np.inf)] = BEYOND
        return lives, modes, levels


@lru_cache(maxsize=4)
def _shuffled(count: int, seed: int) -> Floats:
    # A generator of its own: the effects' normals must not decide the path too.
    return (np.random.default_rng(seed).permutation(count) + 0.5) / count


def warn_of_horizon(whose: str, horizon: float | None) -> None:
    reach = "the default horizon" if horizon is None else f"the horizon, {horizon:g}"
    message = (
        f"For {whose}, a life is finite but not within {reach}, and is given as NaN. "
        "Raise `horizon`, or use constant conditions or a schedule, which need none."
    )
    note("beyond_horizon", whose, message, "HorizonWarning")


def order_statistics(values: Floats, shares: ArrayLike, axis: int = 0) -> Floats:
    """Quantiles that never interpolate, and so keep BEYOND and inf as they are."""
    count = values.shape[axis]
    ranks = np.ceil(np.asarray(shares) * count - 1e-9).astype(np.intp) - 1
    return np.sort(values, axis=axis).take(np.clip(ranks, 0, count - 1), axis=axis)


def share_by(lives: Floats, times: Floats, weights: Floats | None = None) -> Floats:
    """Return the share of each row of `lives` that has ended by each time."""
    if weights is not None:
        order = np.argsort(times)
        places, n = times[order].searchsorted(lives), len(times) + 1
        sums = [np.bincount(*row, n)[:-1] for row in zip(places, weights, strict=True)]
        return np.cumsum(sums, axis=1, dtype=float)[:, np.argsort(order)]
    counts = [row.searchsorted(times, side="right") for row in np.sort(lives, axis=1)]
    return np.array(counts) / lives.shape[1]
