"""The units of a table: whose the rows are, and what each has been through."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import Self, TypedDict

import numpy as np
import pandas as pd

from skdegrade import regression
from skdegrade._tables import Readings, Table
from skdegrade.exposure import (
    Roles,
    fitted_frame,
    parse_features,
    read_readings,
    training_history,
    unit_logs,
)
from skdegrade.failure._futures import Scenario
from skdegrade.failure._model import Model
from skdegrade.failure._passage import Floats, Ints
from skdegrade.regression import Parts, PathRegressor, Rows


@dataclass(frozen=True)
class Units:
    """Whose the rows of X are, and at what age."""

    labels: list[Hashable]
    codes: Ints  # by row, a place in `labels`
    ages: Floats
    dated: bool = False

    @classmethod
    def of(cls, parts: Parts, X: Table) -> "Units":
        """Read X alone, so that a unit needs no history."""
        if len(parts.exposures) != 1:
            return _from_exposures(parts, X)[0]
        found = read_readings(*_frame_and_roles(parts, X))
        dated = found.clock.startswith("dates")
        return cls(found.labels, found.units.astype(np.intp), found.ages, dated)

    @cached_property
    def rows(self) -> list[Ints]:
        """Each unit's rows, from its earliest to its latest."""
        order = np.lexsort((self.ages, self.codes))
        return np.split(order, np.bincount(self.codes).cumsum()[:-1])


@dataclass(frozen=True, eq=False)
class Subject:
    """An existing unit: who it is, and what it is known to have been through."""

    key: str | None
    label: Hashable
    batch: str | None
    level: str
    past: Scenario
    start: float = 0.0
    dated: bool = False


@dataclass(frozen=True)
class Evidence:
    """Readings, (row, characteristic), and their rows as the regressor sees them."""

    regressor: PathRegressor
    inputs: Table
    rows: Rows
    raw: Floats
    y: Floats  # without the readings that are the start by definition
    censored: np.ndarray

    @classmethod
    def of(
        cls,
        parts: Parts,
        X: Table,
        y: Readings,
        history: Table | None,
        censored: Readings | None = None,
    ) -> Self:
        regressor, inputs = parts.regressor, parts.to_regressor_input(X, history)
        rows, raw = (
            regression.read_rows(regressor, inputs),
            regression.read_targets(regressor, y, X),
        )
        sides = regression.read_censored(censored, X, raw, regressor.characteristics_)
        values = regression.without_baselines(regressor, rows, raw)
        return cls(regressor, inputs, rows, raw, values, sides)


class Training(TypedDict):
    """What the training units went through, as plain data."""

    has_basis: bool
    scenarios: list[tuple[Floats, Floats, Floats]]
    usual_rate: Floats
    starts: Floats
    dated: bool
    ages: dict[str | None, float]
    history: pd.DataFrame | None


def read_subjects(
    model: Model, X: Table, history: Table | None, usual_rate: Floats | None
) -> tuple[Units, list[Subject]]:
    """Return the units, and each row's subject, which a unit's rows share.

    With exposures only, each row has its own, and one of age 0 gets `usual_rate`.
    """
    if history is not None:
        model.require_basis("a history")
    if model.basis is None:
        units, rows = _from_exposures(model.parts, X)
        begun, nobody = units.ages > 0, [None] * len(units.ages)
        rates = rows.exposure / np.where(begun, units.ages, 1)[:, None]
        if usual_rate is not None:
            rates[~begun] = usual_rate
        keys, batches = (nobody if c is None else c for c in (rows.unit, rows.batch))
        pasts = map(Scenario.steady, rates)
        return units, list(map(Subject, keys, keys, batches, rows.level, pasts))
    units, exposure = Units.of(model.parts, X), model.exposure
    frame, roles = _frame_and_roles(model.parts, X)
    if history is not None or exposure.history is not None:
        # Ask for each log as of age 0. It is then the same whichever rows X has, and
        # a row may lie beyond its end.
        is_column = isinstance(roles.start, str) and roles.start in frame
        start = frame[roles.start] if is_column else roles.start
        frame[roles.time] = 0.0 if start is None else start

    # Units that began together at one site share a log, in memory and when saved.
    distinct: dict[bytes, Scenario] = {}
    subjects = []
    ages = units.ages[[rows[-1] for rows in units.rows]]
    for log in unit_logs(exposure, frame, history, ages):
        digest = blake2b(log.ends.tobytes() + log.values.tobytes()).digest()
        if digest not in distinct:
            values = log.values.copy()
            distinct[digest] = Scenario.recorded(model.basis, log.ends, values)
        who = log.key, log.label, log.batch, log.level
        subjects.append(Subject(*who, distinct[digest], log.start, log.is_date))
    return units, [subjects[code] for code in units.codes]


def _frame_and_roles(parts: Parts, X: Table) -> tuple[pd.DataFrame, Roles]:
    exposure = parts.exposures[0]
    roles = Roles.of(exposure)
    frame = fitted_frame(exposure, parts.to_exposure_input(X))
    return roles.named(frame, "X"), roles


def _from_exposures(parts: Parts, X: Table) -> tuple[Units, Rows]:
    rows = regression.read_rows(parts.regressor, parts.to_regressor_input(X))
    ages = _implied_ages(parts.regressor, rows) if rows.age is None else rows.age
    if rows.unit is None:
        return Units(list(range(len(ages))), np.arange(len(ages)), ages), rows
    codes = pd.factorize(rows.unit)[0]
    firsts = np.unique(codes, return_index=True)[1]
    return Units(np.asarray(rows.label, object)[firsts].tolist(), codes, ages), rows


def _implied_ages(regressor: PathRegressor, rows: Rows) -> Floats:
    """Without a time column, find the age in the exposures themselves."""
    layout, exposure = parse_features(rows.names), rows.exposure
    if layout.age_columns:
        return exposure[:, layout.age_columns].sum(axis=1)
    if exposure.shape[1] == 1:
        return exposure[:, 0]
    raise ValueError(
        f"X has {exposure.shape[1]} exposure columns and no column {regressor.time!r}, "
        "so there is no clock to measure a life on. Add each row's age as that column."
    )


def remember_training(model: Model, X: Table) -> tuple[Training, Floats]:
    """Also return the furthest level that a typical unit reached in the test."""
    table, subjects = read_subjects(model, X, None, None)
    lasts = [rows[-1] for rows in table.rows]
    units, ages = [subjects[row] for row in lasts], table.ages[lasts]
    pasts = [
        unit.past
        for unit, age in zip(units, ages, strict=True)
        if model.basis is not None or age > 0  # no exposure yet, so no rate either
    ]
    if not pasts:
        raise ValueError("Every row of X has age 0. Give at least one later reading.")
    # In order of severity, so that an even choice among them is a stratified one.
    rates = np.array([past.rate for past in pasts])
    draws = model.draws.thin(16)
    severity = draws.exposure(rates).mean(axis=0)
    order = np.argsort((severity / np.maximum(severity.mean(axis=0), 1e-300)).sum(1))
    history = None
    if model.basis is not None and not {"unit", "time"} & {*model.basis.covariates}:
        given = model.parts.to_exposure_input(X)
        history = training_history(model.exposure, given)
    training: Training = {
        "has_basis": model.basis is not None,
        "scenarios": [(pasts[i].ends, pasts[i].values, pasts[i].rate) for i in order],
        "usual_rate": rates.mean(axis=0),
        "starts": np.sort([unit.start for unit in units]),
        "dated": units[0].dated,
        "ages": {u.key: float(age) for u, age in zip(units, ages, strict=True)},
        "history": history,
    }
    if len(units) < len(model.draws.units):  # a frozen model, and a part of its test
        return training, np.full(len(draws.signs), np.nan)
    totals = np.array([unit.past.rate for unit in units]) * ages[:, None]
    tau = draws.exposure(totals).max(axis=1, keepdims=True)
    typical = draws.typical_effects()
    return training, np.median(draws.value(tau, typical), axis=(0, 1))
