"""Answers about existing units."""

import time
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdegrade._posterior import Misfit, name_misfits
from skdegrade._sampling import array_work, progress_bar
from skdegrade._tables import central_quantiles, listing
from skdegrade.exceptions import note, relay
from skdegrade.failure._lives import (
    Simulation,
    order_statistics,
    share_by,
    warn_of_horizon,
)
from skdegrade.failure._passage import BEYOND, Bools, Floats, Ints
from skdegrade.failure._readings import Crossing, find_crossing
from skdegrade.failure._thresholds import Limits, Sample
from skdegrade.failure._units import Evidence, Subject, Units
from skdegrade.regression import Logbook, check_censoring

COLUMNS = ["estimate", "lower", "upper"]
# Fewer lives than the first call for a larger sample; fewer than the second, in that
# sample, say nothing of a unit that still works.
_ENOUGH_SURVIVORS, _FEWEST_SURVIVORS = 500, 20
# Findings of an update that matter only if the updated model is kept.
_FOR_UPDATES = ("refit_needed", "revised_readings", "specimens_on_record")
_SECONDS_UNSHOWN = 2.0

T = TypeVar("T")


@dataclass(frozen=True)
class Fleet:
    """The units of X, each row's subject, and any readings of them."""

    simulation: Simulation
    units: Units
    subjects: list[Subject]
    fitted_ages: dict[str | None, float]  # of the training units, if known
    evidence: Evidence | None = None
    misfits: dict[str, Misfit] = field(default_factory=dict)  # by key

    def given(self, evidence: Evidence) -> "Fleet":
        """Update the model with these readings, as `update` would."""
        simulation, model = self.simulation, self.simulation.model
        names = evidence.regressor.characteristics_
        for member in model.draws.members:
            check_censoring(evidence.censored, member.form.scatter, names)
        readings = self.readings(evidence)
        keys = np.unique(readings.unit).tolist()
        posterior = model.posterior.mapped(lambda own: own.only_units(keys))
        n_draws = max(8 * simulation.n_simulations, model.draws.n_draws)
        rng = np.random.default_rng(simulation.seed)
        with array_work():
            found = posterior.condition(readings, self._labels, rng, n_draws)
        relay(own for own in found.findings if own.code not in _FOR_UPDATES)
        if model.posterior.logbook is None:
            self._warn_of_unused_readings(evidence)
        model = replace(model, posterior=found.posterior)
        simulation = replace(simulation, model=model, cohorts={}, _shared={})
        return replace(
            self, simulation=simulation, evidence=evidence, misfits=found.misfits
        )

    def readings(self, evidence: Evidence) -> Logbook:
        """Return these readings as the model keeps them."""
        model = self.simulation.model
        keys, batches = np.array(
            [(s.key or "", s.batch or "") for s in self.subjects]
        ).T
        rows = evidence.rows._replace(unit=keys, age=self.units.ages)
        rows = rows._replace(batch=batches if model.draws.batches else None)
        return model.arranged(Logbook.of(rows, evidence.y, evidence.censored))

    @cached_property
    def rows_by_subject(self) -> dict[Subject, list[int]]:
        rows: dict[Subject, list[int]] = {}
        for row, subject in enumerate(self.subjects):
            rows.setdefault(subject, []).append(row)
        return rows

    def median_lives(self) -> Floats:
        """Return the median life of each row's subject."""
        simulation, medians = self.simulation, np.empty(len(self.subjects))
        for subject, rows in self.in_turn(list(self.rows_by_subject.items())):
            medians[rows] = self._life(subject, simulation.effects_of(subject), 0.5)
        beyond = medians == BEYOND
        if late := [s.label for s, r in self.rows_by_subject.items() if beyond[r[0]]]:
            warn_of_horizon(f"unit {listing(late)}", simulation.horizon)
        return np.where(beyond, np.nan, medians)

    def failure_probabilities(self) -> Floats:
        """Return the chance that each row's subject has failed by the row's age."""
        chances = np.empty(len(self.subjects))
        for subject, rows in self.in_turn(list(self.rows_by_subject.items())):
            chances[rows] = self.failure_probability(subject, self.units.ages[rows])
        return chances

    def failure_probability(self, subject: Subject, ages: Floats) -> Floats:
        simulation = self.simulation.as_far_as(subject, ages.max())
        lives = simulation.lives_of(subject, ages.max(), simulation.effects_of(subject))
        simulation.check_reach(ages, subject)
        return share_by(lives[None], ages)[0]

    def age(self, rows: Ints) -> float:
        """Return a unit's age at its last row, or at its event if that is later."""
        events, key = (
            self.simulation.model.posterior.events,
            self.subjects[rows[-1]].key,
        )
        age = float(self.units.ages[rows[-1]])
        return age if events is None else float(events.own(key).age.max(initial=age))

    def has_ended(self, rows: Ints) -> str:
        """Return the status of a unit that has failed by its event or its readings."""
        if self.simulation.on_record(self.subjects[rows[-1]])[1] < np.inf:
            return "failed"
        crossing, misfit = self._signs(rows)
        is_off = misfit is not None and misfit.stray is None
        # One reading past a threshold is left to the model, if that fits the others.
        if crossing.lead <= (0 if is_off else 1):
            return ""
        # If all of them are past it, they may be on another scale.
        return "off path" if crossing.is_first and is_off else "past threshold"

    def sample(self, rows: Ints, factor: int = 1) -> Sample:
        """Return the draws and the effects of the unit with these rows."""
        return self.simulation.effects_of(self.subjects[rows[-1]], factor)

    def limits(self, rows: Ints) -> Limits:
        """Return a unit's thresholds in y's units, given what is known of its start."""
        limits = self.simulation.limits
        is_relative = limits.relative.any()
        return limits.of_unit(*self.sample(rows)[:2]) if is_relative else limits

    def excess(self, rows: Ints, evidence: Evidence) -> Floats:
        return self.limits(rows).excess(evidence.raw[rows], evidence.censored[rows])

    def outcomes(self, evidence: Evidence) -> tuple[Bools, Bools]:
        """Mark the rows by whose age their unit had failed, and those that tell."""
        failed, is_known = np.zeros((2, len(self.subjects)), bool)
        for rows in self.units.rows:
            ages, excess = self.units.ages[rows], self.excess(rows, evidence)
            failed[rows] = ages >= find_crossing(ages, excess).seen
            is_known[rows] = failed[rows] | ~np.isnan(excess).all(axis=1)
        return failed, is_known

    def remaining_table(self, level: float) -> pd.DataFrame:
        """Return each unit's remaining life."""
        shares = [0.5, *central_quantiles(level)]
        found = [self._remaining(r, shares) for r in self.in_turn(self.units.rows)]
        columns = [*COLUMNS, "age", "probability_working", "status"]
        table = pd.DataFrame(found, pd.Index(self.units.labels, name="unit"), columns)
        # A unit that has failed need not be on a path.
        is_past = table["status"].isin(["past threshold", "failed"])
        each = zip(self.units.rows, is_past, strict=True)
        self.name_misfits(
            [own for own, past in each if not past or self._has_stray(own)]
        )
        self._warn_of_later_readings()
        if len(beyond := table.index[table[COLUMNS].isna().any(axis=1)]):
            warn_of_horizon(f"unit {listing(beyond)}", self.simulation.horizon)
        table.attrs["level"] = level
        return table

    def name_misfits(self, units: list[Ints]) -> None:
        """Name those of the units with these rows whose readings miss their paths."""
        keys = {self.subjects[rows[-1]].key for rows in units}
        keys |= {key for key in self.misfits if key not in self._labels}
        own = {key: misfit for key, misfit in self.misfits.items() if key in keys}
        relay(name_misfits(own, self._labels))

    def _has_stray(self, rows: Ints) -> bool:
        misfit = self.misfits.get(self.subjects[rows[-1]].key or "")
        return misfit is not None and misfit.stray is not None

    @cached_property
    def _labels(self) -> dict[str, Hashable]:
        each = zip(self.units.rows, self.units.labels, strict=True)
        return {key: name for own, name in each if (key := self.subjects[own[-1]].key)}

    def _warn_of_later_readings(self) -> None:
        """Name the units whose rows end before their readings on record do."""
        if (record := self.simulation.model.posterior.logbook) is None:
            return
        stale = {}
        for label, rows in zip(self.units.labels, self.units.rows, strict=True):
            last = record.own(self.subjects[rows[-1]].key).measured().age.max(initial=0)
            if last > (age := self.units.ages[rows[-1]]) * 1.001:
                stale[label] = f"{age:g}, against {last:g}"
        if stale:
            message = (
                f"The rows of unit {listing(stale)} end before its readings on record "
                f"do (at age {next(iter(stale.values()))}). Its remaining life counts "
                "from the earlier age, and yet rests on the later readings too. Pass "
                "its latest rows or, to look back, fit a model to the earlier ones."
            )
            note("older_than_record", tuple(stale), message)

    def _warn_of_unused_readings(self, evidence: Evidence) -> None:
        """A model that kept no readings cannot take later ones of its own units."""
        ages = np.where(np.isnan(evidence.y).all(axis=1), -np.inf, self.units.ages)
        if late := [
            label
            for label, rows in zip(self.units.labels, self.units.rows, strict=True)
            if (key := self.subjects[rows[0]].key) in self.simulation.model.draws.units
            and ages[rows].max() > self.fitted_ages.get(key, np.inf) * (1 + 1e-9)
        ]:
            message = (
                f"Unit {listing(late)} was in the fit, and y has later readings of it. "
                "They were compared with the thresholds but did not update its path. "
                "Refit to use them."
            )
            note("readings_unused", tuple(late), message)

    def in_turn(self, items: Sequence[T]) -> Iterator[T]:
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

    def _signs(self, rows: Ints) -> tuple[Crossing, Misfit | None]:
        """Return what a unit's readings say of the thresholds, and of its path."""
        misfit = self.misfits.get(self.subjects[rows[-1]].key or "")
        if self.evidence is None:
            return Crossing(), misfit
        return find_crossing(
            self.units.ages[rows], self.excess(rows, self.evidence)
        ), misfit

    def _remaining(self, rows: Ints, shares: list[float]) -> tuple[float | str, ...]:
        age, (crossing, misfit) = self.age(rows), self._signs(rows)
        if status := self.has_ended(rows):
            return 0.0, 0.0, 0.0, age, 0.0, status
        left, working, status = self._forecast(rows, shares)
        if misfit is not None and (misfit.stray is None or misfit.stray.is_latest):
            status = "off path"
            left[1] = 0.0 if crossing.lead else left[1]
        elif crossing.lead and status != "past threshold":
            status = "probably past threshold"
        return *left, age, working, status

    def _forecast(self, rows: Ints, shares: list[float]) -> tuple[Floats, float, str]:
        """Return quantiles of what is left, the chance of working, and a status."""
        simulation, subject = self.simulation, self.subjects[rows[-1]]
        age = self.age(rows)
        # Without simulated weather, whole lives cost no more than their first part.
        until = np.inf if simulation.horizon_after() == np.inf else age
        so_far, sample = simulation.as_far_as(subject, until), self.sample(rows)
        lives = so_far.lives_of(subject, until, sample)
        is_whole = sample[0].n_draws == simulation.model.draws.n_draws
        has_one_past = age <= subject.past.end or simulation.environment is None
        draws = simulation.model.draws
        is_settled = subject.key in draws.units or not draws.n_normals
        is_all_known = is_whole and has_one_past and is_settled
        is_all_known &= not draws.n_deviates
        if (lives > age).sum() < _ENOUGH_SURVIVORS and not is_all_known:
            sample = self.sample(rows, 16)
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

        known = max(subject.past.end, age)
        found = np.atleast_1d(self.simulation.search(compute, known))
        self.simulation.check_reach(found[:1], subject)
        return found
