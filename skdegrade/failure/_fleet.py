"""Answers about existing units."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdegrade._tables import central_quantiles, listing
from skdegrade.exceptions import DataWarning
from skdegrade.failure._lives import (
    Sample,
    Simulation,
    order_statistics,
    share_by,
    warn_of_horizon,
)
from skdegrade.failure._passage import BEYOND, Bools, Floats, Ints
from skdegrade.failure._units import Evidence, Subject, Units
from skdegrade.regression import condition

COLUMNS = ["estimate", "lower", "upper"]
# Fewer lives than the first call for a larger sample; fewer than the second, in that
# sample, say nothing of a unit that still works.
_ENOUGH_SURVIVORS, _FEWEST_SURVIVORS = 500, 20
# In predictive SDs: a unit whose typical reading is further off is not the fitted one.
_FAR_FROM_PATH = 3.0


@dataclass(frozen=True)
class Fleet:
    """The units of X, each row's subject, and any readings of them."""

    simulation: Simulation
    units: Units
    subjects: list[Subject]
    evidence: Evidence | None = None

    @cached_property
    def rows_by_subject(self) -> dict[Subject, list[int]]:
        rows: dict[Subject, list[int]] = {}
        for row, subject in enumerate(self.subjects):
            rows.setdefault(subject, []).append(row)
        return rows

    def median_lives(self) -> Floats:
        """Return the median life of each row's subject."""
        simulation, medians = self.simulation, np.empty(len(self.subjects))
        for subject, rows in self.rows_by_subject.items():
            medians[rows] = self._life(subject, simulation.effects_of(subject), 0.5)
        beyond = medians == BEYOND
        if late := [s.label for s, r in self.rows_by_subject.items() if beyond[r[0]]]:
            warn_of_horizon(f"unit {listing(late)}", simulation.horizon)
        return np.where(beyond, np.nan, medians)

    def failure_probabilities(self) -> Floats:
        """Return the chance that each row's subject has failed by the row's age."""
        chances = np.empty(len(self.subjects))
        for subject, rows in self.rows_by_subject.items():
            ages = self.units.ages[rows]
            simulation = self.simulation.as_far_as(subject, ages.max())
            sample = simulation.effects_of(subject)
            lives = simulation.existing_unit(subject, ages.max(), sample)
            simulation.check_reach(ages, subject)
            chances[rows] = share_by(lives[None], ages)[0]
        return chances

    def seen_failed(self, y: Floats) -> Bools:
        """Mark the rows whose unit has had a reading at or past a threshold by then."""
        signs, units = self.simulation.model.draws.signs, self.units
        is_past = ((y - self.simulation.levels) * signs >= 0).any(axis=1)
        first = np.full(len(units.labels), np.inf)
        np.minimum.at(first, units.codes[is_past], units.ages[is_past])
        return units.ages >= first[units.codes]

    def remaining_table(self, level: float) -> pd.DataFrame:
        """Return each unit's remaining life."""
        shares, failed = (
            [0.5, *central_quantiles(level)],
            np.zeros(len(self.subjects), bool),
        )
        if self.evidence is not None:
            failed = self.seen_failed(self.evidence.raw)
        table = pd.DataFrame(
            [
                self._remaining(rows, shares, failed[rows[-1]])
                for rows in self.units.rows
            ],
            index=pd.Index(self.units.labels, name="unit"),
            columns=[*COLUMNS, "age", "probability_working", "status"],
        )
        if len(beyond := table.index[table[COLUMNS].isna().any(axis=1)]):
            warn_of_horizon(f"unit {listing(beyond)}", self.simulation.horizon)
        table.attrs["level"] = level
        return table

    def sample(self, rows: Ints, factor: int = 1) -> Sample:
        """Return a unit's draws and effects, given readings that the fit never saw."""
        simulation, subject, seen = (
            self.simulation,
            self.subjects[rows[-1]],
            self.evidence,
        )
        draws = simulation.model.draws
        is_settled = subject.key in draws.units or not draws.n_normals
        if seen is None or is_settled or np.isnan(seen.y[rows]).all():
            return simulation.effects_of(subject, factor)
        given = condition(
            seen.draws,
            seen.rows.exposure[rows],
            self.units.ages[rows],
            seen.y[rows],
            batch=subject.batch,
            n_samples=min(8 * factor * simulation.n_simulations, 2**15),
            rng=np.random.default_rng(simulation.seed),
        )
        return draws.take(given.draw), given.effects

    def warn_of_unused_readings(self, fitted_ages: dict[str | None, float]) -> None:
        """Say so if a unit in the fit has been read since, which updates nothing."""
        assert self.evidence is not None
        ages = np.where(np.isnan(self.evidence.y).all(axis=1), -np.inf, self.units.ages)
        if late := [
            label
            for label, key, rows in self._known()
            if ages[rows].max() > fitted_ages.get(key, np.inf) * (1 + 1e-9)
        ]:
            warnings.warn(
                f"Unit {listing(late)} was in the fit, and y has later readings of it. "
                "They were compared with the thresholds but did not update its path. "
                "Refit to use them.",
                DataWarning,
                stacklevel=3,
            )

    def warn_of_other_readings(self) -> None:
        """Say so if a unit has an id from the fit, and readings far from its path."""
        if self.evidence is None or not (known := self._known()):
            return
        regressor, y = self.evidence.regressor, self.evidence.y
        path, sd = regressor.predict(self.evidence.inputs, return_std=True)
        far = np.abs(y - path.reshape(y.shape)) > _FAR_FROM_PATH * sd.reshape(y.shape)
        votes = 2 * far - np.isfinite(y)
        if others := [
            label for label, _, rows in known if votes[rows].sum(0).max() > 0
        ]:
            warnings.warn(
                f"Unit {listing(others)} was in the fit, and most of its readings in y "
                "lie far from its fitted path, which they did not update. If it is "
                "another unit, give it another id. If not, refit.",
                DataWarning,
                stacklevel=3,
            )

    def _known(self) -> list[tuple[Hashable, str | None, Ints]]:
        """Return the label, the key and the rows of each unit that the fit saw."""
        return [
            (label, key, rows)
            for label, rows in zip(self.units.labels, self.units.rows, strict=True)
            if (key := self.subjects[rows[0]].key) in self.simulation.model.draws.units
        ]

    def _remaining(
        self, rows: Ints, shares: list[float], has_failed: bool
    ) -> tuple[float | str, ...]:
        subject, age = self.subjects[rows[-1]], float(self.units.ages[rows[-1]])
        if has_failed:
            return 0.0, 0.0, 0.0, age, 0.0, "past threshold"
        so_far = self.simulation.as_far_as(subject, age)
        for factor in (1, 16):
            sample = self.sample(rows, factor)
            works = so_far.existing_unit(subject, age, sample) > age
            if works.sum() >= _ENOUGH_SURVIVORS:
                break
        if works.sum() < _FEWEST_SURVIVORS:
            return 0.0, 0.0, 0.0, age, works.mean(), "past threshold"
        ends = self._life(subject, sample, shares, age)
        status = "probably past threshold" if works.mean() < 0.5 else "working"
        status = {np.inf: "never fails", BEYOND: "beyond horizon"}.get(ends[0], status)
        return *np.where(ends == BEYOND, np.nan, ends - age), age, works.mean(), status

    def _life(
        self, subject: Subject, sample: Sample, shares: ArrayLike, age: float = -np.inf
    ) -> Floats:
        """Return quantiles of a unit's life, given that it is longer than `age`."""

        def compute(until: float) -> Floats:
            lives = self.simulation.existing_unit(subject, until, sample)
            lives = lives[lives > age]
            return order_statistics(lives if len(lives) else np.array([age]), shares)

        found = np.atleast_1d(
            self.simulation.search(compute, max(subject.past.end, age))
        )
        self.simulation.check_reach(found[:1], subject)
        return found
