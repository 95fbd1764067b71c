"""Answers about existing units."""

import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdegrade._sampling import progress_bar
from skdegrade._tables import central_quantiles, listing
from skdegrade.exceptions import DataWarning
from skdegrade.failure._lives import (
    Simulation,
    order_statistics,
    share_by,
    warn_of_horizon,
)
from skdegrade.failure._passage import BEYOND, Bools, Floats, Ints
from skdegrade.failure._readings import Crossing, Judge, Verdict, find_crossing
from skdegrade.failure._thresholds import Sample
from skdegrade.failure._units import Evidence, Subject, Units
from skdegrade.regression import Logbook, condition, reading_misses

COLUMNS = ["estimate", "lower", "upper"]
# Fewer lives than the first call for a larger sample; fewer than the second, in that
# sample, say nothing of a unit that still works.
_ENOUGH_SURVIVORS, _FEWEST_SURVIVORS = 500, 20
_PATHS_TO_JUDGE = 64
# In the population's SDs: a path that needs effects further off is not the model's.
_FURTHEST_EFFECT = 8.0
_SECONDS_UNSHOWN = 2.0

T = TypeVar("T")


@dataclass(frozen=True)
class Fleet:
    """The units of X, each row's subject, and any readings of them."""

    simulation: Simulation
    units: Units
    subjects: list[Subject]
    evidence: Evidence | None = None
    n_fitted_rows: int = 0  # if known

    @cached_property
    def rows_by_subject(self) -> dict[Subject, list[int]]:
        rows: dict[Subject, list[int]] = {}
        for row, subject in enumerate(self.subjects):
            rows.setdefault(subject, []).append(row)
        return rows

    def median_lives(self) -> Floats:
        """Return the median life of each row's subject."""
        simulation, medians = self.simulation, np.empty(len(self.subjects))
        for subject, rows in self._in_turn(list(self.rows_by_subject.items())):
            medians[rows] = self._life(subject, simulation.effects_of(subject), 0.5)
        beyond = medians == BEYOND
        if late := [s.label for s, r in self.rows_by_subject.items() if beyond[r[0]]]:
            warn_of_horizon(f"unit {listing(late)}", simulation.horizon)
        return np.where(beyond, np.nan, medians)

    def failure_probabilities(self) -> Floats:
        """Return the chance that each row's subject has failed by the row's age."""
        chances = np.empty(len(self.subjects))
        for subject, rows in self._in_turn(list(self.rows_by_subject.items())):
            ages = self.units.ages[rows]
            simulation = self.simulation.as_far_as(subject, ages.max())
            sample = simulation.effects_of(subject)
            lives = simulation.lives_of(subject, ages.max(), sample)
            simulation.check_reach(ages, subject)
            chances[rows] = share_by(lives[None], ages)[0]
        return chances

    def levels(self, rows: Ints, sample: Sample | None = None) -> Floats:
        """Return a unit's thresholds in y's units, given what is known of its start."""
        limits = self.simulation.limits
        if not limits.relative.any():
            return limits.levels
        levels = limits.of_units(*(sample or self.examine(rows)[0])[:2])
        return np.median(levels, axis=(0, 1))

    def crossing(self, rows: Ints, y: Floats, sample: Sample | None = None) -> Crossing:
        """Return when the readings `y` of the unit with these rows show it failed."""
        excess = (y - self.levels(rows, sample)) * self.simulation.model.draws.signs
        return find_crossing(self.units.ages[rows], excess)

    def seen_failed(self, y: Floats) -> Bools:
        """Mark the rows by whose age their unit's readings have crossed a threshold."""
        seen = np.array([self.crossing(rows, y[rows]).seen for rows in self.units.rows])
        return self.units.ages >= seen[self.units.codes]

    def remaining_table(self, level: float) -> pd.DataFrame:
        """Return each unit's remaining life."""
        shares = [0.5, *central_quantiles(level)]
        found = [self._remaining(r, shares) for r in self._in_turn(self.units.rows)]
        table = pd.DataFrame(
            [answer for answer, _ in found],
            index=pd.Index(self.units.labels, name="unit"),
            columns=[*COLUMNS, "age", "probability_working", "status"],
        )
        self.warn_of_misses(dict(enumerate(verdict for _, verdict in found)))
        if len(beyond := table.index[table[COLUMNS].isna().any(axis=1)]):
            warn_of_horizon(f"unit {listing(beyond)}", self.simulation.horizon)
        table.attrs["level"] = level
        return table

    def examine(self, rows: Ints, factor: int = 1) -> tuple[Sample, Verdict]:
        """Return a unit's draws and effects, and how its readings sit with them.

        Readings that the fit never saw update the effects, but for a stray one.
        """
        seen, model = self.evidence, self.simulation.model
        subject = self.subjects[rows[-1]]
        if seen is None or np.isnan(seen.y[rows]).all():
            return self.simulation.effects_of(subject, factor), Verdict()
        readings, is_unseen = seen.y[rows], ~np.isnan(seen.unseen[rows])
        exposure = model.arranged(seen.rows.exposure[rows])
        book = Logbook.of_one(exposure, self.units.ages[rows], readings)

        def sample_of(y: Floats, rough: bool = False) -> tuple[Sample, float]:
            unseen = book._replace(y=np.where(is_unseen, y, np.nan))
            return self._sample(subject, unseen.measured(), factor, rough)

        def misses_of(y: Floats) -> Floats:
            draws, effects, *_ = sample if y is readings else sample_of(y, True)[0]
            some = np.arange(_PATHS_TO_JUDGE) * draws.n_draws // _PATHS_TO_JUDGE
            return reading_misses(
                draws.take(some), effects[some, 0], book._replace(y=y)
            )

        sample, distance = sample_of(readings)
        n_fitted = np.inf
        if subject.key in model.draws.units:
            n_fitted = max(self.n_fitted_rows, len(rows) * len(model.draws.units))
        verdict = self._judge.verdict(readings, misses_of, n_fitted)
        if verdict.stray:
            readings[verdict.stray] = np.nan
            sample, distance = sample_of(readings)
        return sample, Verdict(fits=False) if distance > _FURTHEST_EFFECT else verdict

    def warn_of_misses(self, verdicts: dict[int, Verdict]) -> None:
        """Name the units, by their places, whose readings miss their paths."""
        labels, model = self.units.labels, self.simulation.model
        strays: list[str] = []
        off: dict[bool, list[object]] = {True: [], False: []}  # by being in the fit
        for unit, verdict in verdicts.items():
            rows = self.units.rows[unit]
            if verdict.stray and self.evidence is not None:
                row, j = rows[verdict.stray[0]], verdict.stray[1]
                strays.append(
                    f"{self.evidence.raw[row, j]:g} at age {self.units.ages[row]:g} in "
                    f"unit {labels[unit]!r}"
                )
            if not verdict.fits:
                off[self.subjects[rows[0]].key in model.draws.units].append(
                    labels[unit]
                )
        if strays:
            more = f" and {len(strays) - 5:,} more" * (len(strays) > 5)
            _warn(
                f"A stray reading lies far from the path of its unit's others: "
                f"{'; '.join(strays[:5])}{more}. It did not end a life or update a "
                "path, but a fit that had it is swayed by it. Correct it or make it "
                "NaN. If it is the unit's latest, it may be a sudden failure: read the "
                "unit again."
            )
        if off[False]:
            _warn(
                f"The readings of unit {listing(off[False])} lie far from any path of "
                "the model, as after a knee, a reset or another start, so its forecast "
                "cannot be trusted. See plot.paths, and check their unit of measure."
            )
        if off[True]:
            _warn(
                f"Unit {listing(off[True])} was in the fit, and its readings in y lie "
                "far from its fitted path, so its forecast cannot be trusted. If it is "
                "another unit, give it another id. If not, look at plot.paths for a "
                "knee, a reset or another start."
            )

    def warn_of_unused_readings(self, fitted_ages: dict[str | None, float]) -> None:
        """Say so if a model that kept no readings is given later ones of its units."""
        if self.evidence is None or self.simulation.model.draws.logbook is not None:
            return
        ages = np.where(np.isnan(self.evidence.y).all(axis=1), -np.inf, self.units.ages)
        if late := [
            label
            for label, rows in zip(self.units.labels, self.units.rows, strict=True)
            if (key := self.subjects[rows[0]].key) in self.simulation.model.draws.units
            and ages[rows].max() > fitted_ages.get(key, np.inf) * (1 + 1e-9)
        ]:
            _warn(
                f"Unit {listing(late)} was in the fit, and y has later readings of it. "
                "They were compared with the thresholds but did not update its path. "
                "Refit to use them."
            )

    @cached_property
    def _judge(self) -> Judge:
        return Judge.of(self.simulation.model.draws)

    def _in_turn(self, items: Sequence[T]) -> Iterator[T]:
        """Yield the items, and show progress if they take long."""
        done, quiet_until = 0, time.monotonic() + _SECONDS_UNSHOWN
        while done < len(items) and time.monotonic() < quiet_until:
            yield items[done]
            done += 1
        if done == len(items):
            return
        verbose = self.simulation.model.parts.regressor.verbose
        with progress_bar(verbose, len(items), "Lives", "unit") as bar:
            bar.n = bar.initial = done
            for item in items[done:]:
                yield item
                bar.update()

    def _sample(
        self, subject: Subject, unseen: Logbook, factor: int, rough: bool
    ) -> tuple[Sample, float]:
        """Also return how far the readings moved the effects, in their SDs."""
        simulation, model = self.simulation, self.simulation.model
        draws, counted = model.draws, model.readings_of(subject.key)
        is_stuck = subject.key in model.draws.units and model.draws.logbook is None
        if is_stuck or not (
            unseen.age.size and (draws.n_normals or draws.scatter.wanders)
        ):
            return simulation.effects_of(subject, factor), 0.0
        wanted = factor * simulation.n_simulations
        # All the draws are needed only if the readings rule most of a part out.
        for count in sorted({min(max(2 * wanted, 1024), draws.n_draws), draws.n_draws}):
            some = draws.thin(count)
            given = condition(
                some,
                unseen,
                batch=subject.batch,
                n_samples=min(6 * wanted, 2**15),
                rng=np.random.default_rng(simulation.seed),
                counted=counted,
                rough=rough,
            )
            if np.count_nonzero(np.bincount(given.draw)) > min(count, 6 * wanted) / 2:
                break
        *_, luck = simulation.units(len(given.draw), simulation.seed)
        book = unseen.sorted() if counted is None else counted.joined(unseen)
        sample = Sample(some.take(given.draw), given.effects, luck[:, None], book)
        return sample, given.distance

    def _remaining(
        self, rows: Ints, shares: list[float]
    ) -> tuple[tuple[float | str, ...], Verdict]:
        age, crossing = float(self.units.ages[rows[-1]]), Crossing()
        examined = cache(lambda: self.examine(rows))
        if self.evidence is not None:
            own = examined()[0] if self.simulation.limits.relative.any() else None
            crossing = self.crossing(rows, self.evidence.raw[rows], own)
        # That takes no path to see, unless all the readings may be on another scale.
        if crossing.lead > 1 and not crossing.is_first:
            return (0.0, 0.0, 0.0, age, 0.0, "past threshold"), Verdict()
        sample, verdict = examined()
        # One reading past a threshold is left to the model, if that fits the others.
        if crossing.lead > (1 if verdict.fits else 0):
            is_odd = crossing.is_first and not verdict.fits
            answer = 0.0, 0.0, 0.0, age, 0.0, "off path" if is_odd else "past threshold"
            return answer, verdict if is_odd else Verdict()
        left, working, status = self._forecast(rows, sample, shares)
        if verdict.is_latest or not verdict.fits:
            status = "off path"
            left[1] = 0.0 if crossing.lead else left[1]
        elif crossing.lead and status != "past threshold":
            status = "probably past threshold"
        return (*left, age, working, status), verdict

    def _forecast(
        self, rows: Ints, sample: Sample, shares: list[float]
    ) -> tuple[Floats, float, str]:
        """Return quantiles of what is left, the chance of working, and a status."""
        simulation, subject = self.simulation, self.subjects[rows[-1]]
        age = float(self.units.ages[rows[-1]])
        # Without simulated weather, whole lives cost no more than their first part.
        until = np.inf if simulation.horizon_after() == np.inf else age
        so_far = simulation.as_far_as(subject, until)
        lives = so_far.lives_of(subject, until, sample)
        is_whole = sample[0].n_draws == simulation.model.draws.n_draws
        has_one_past = age <= subject.past.end or simulation.environment is None
        draws = simulation.model.draws
        is_settled = subject.key in draws.units or not draws.n_normals
        is_all_known = (
            is_whole and has_one_past and is_settled and not draws.scatter.spreads_lives
        )
        if (lives > age).sum() < _ENOUGH_SURVIVORS and not is_all_known:
            sample, _ = self.examine(rows, 16)
            lives = so_far.lives_of(subject, until, sample)
        working = float(np.mean(lives > age))
        if (lives > age).sum() < _FEWEST_SURVIVORS:
            return np.zeros(len(shares)), working, "past threshold"
        if until == np.inf:
            ends = order_statistics(lives[lives > age], shares)
            simulation.check_reach(ends[:1], subject)
        else:
            ends = self._life(subject, sample, shares, age)
        status = "probably past threshold" if working < 0.5 else "working"
        status = {np.inf: "never fails", BEYOND: "beyond horizon"}.get(ends[0], status)
        return np.where(ends == BEYOND, np.nan, ends - age), working, status

    def _life(
        self, subject: Subject, sample: Sample, shares: ArrayLike, age: float = -np.inf
    ) -> Floats:
        """Return quantiles of a unit's life, given that it is longer than `age`."""

        def compute(until: float) -> Floats:
            lives = self.simulation.lives_of(subject, until, sample)
            lives = lives[lives > age]
            return order_statistics(lives if len(lives) else np.array([age]), shares)

        found = np.atleast_1d(
            self.simulation.search(compute, max(subject.past.end, age))
        )
        self.simulation.check_reach(found[:1], subject)
        return found


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
