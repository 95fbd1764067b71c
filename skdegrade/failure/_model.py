"""A fitted model as failure times need it, and the units of a table as it sees them."""

from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd

from skdegrade._tables import as_frame
from skdegrade.exposure import (
    Basis,
    Roles,
    parse_features,
    read_readings,
    training_history,
    unit_logs,
    without_prefix,
)
from skdegrade.failure._futures import Scenario
from skdegrade.failure._passage import Floats, Ints
from skdegrade.regression import Parts, read_rows, split_model
from skdegrade.regression._draws import PathDraws


@dataclass(frozen=True)
class Model:
    """The posterior, with its exposure columns in the order of `basis`.

    `basis` is None if the exposures cannot be worked out from conditions. Then only
    the regressor's own rows are known, and each goes on at its average rate.
    """

    parts: Parts
    draws: PathDraws
    basis: Basis | None

    @classmethod
    def of(cls, estimator: Any, has_basis: bool) -> "Model":
        parts = split_model(estimator)
        draws = PathDraws.of(parts.regressor)
        if not has_basis:
            return cls(parts, draws, None)
        basis = Basis.of(parts.exposures[0])
        places = [basis.names.index(name) for name in _exposure_names(parts)]
        coef = np.zeros((*draws.coef.shape[:2], basis.n_features))
        coef[..., places] = draws.coef
        laws = tuple(places[column] for column in draws.law_columns)
        return cls(parts, replace(draws, coef=coef, law_columns=laws), basis)

    def require_basis(self, wanted: str) -> Basis:
        if self.basis is not None:
            return self.basis
        if self.parts.exposures:
            raise ValueError(
                f"The model cannot be given {wanted}: the regressor's exposures are "
                "not just the columns of one CumulativeBSplineExposure, unchanged. "
                "Make every exposure a covariate of one such step, and rescale none "
                "of its columns."
            )
        raise ValueError(
            "This FailureTimeEstimator sees exposures only, not the conditions behind "
            f"them, so it cannot be given {wanted}. Put the pipeline inside it: "
            "FailureTimeEstimator(make_pipeline(exposure, regressor), thresholds)."
        )


def follows_basis(parts: Parts, X: Any) -> bool:
    """Tell whether the regressor's exposures are one transformer's, as it made them."""
    if len(parts.exposures) != 1:
        return False
    exposure, names = parts.exposures[0], _exposure_names(parts)
    if not set(names) <= set(Basis.of(exposure).names):
        return False
    if not parts.steps_after(exposure):
        return True
    made = as_frame(exposure.transform(parts.to_exposure_input(X)), name="X")[names]
    seen = read_rows(parts.regressor, parts.to_regressor_input(X)).exposure
    return bool(np.allclose(made, seen, rtol=1e-6, atol=0))


def _exposure_names(parts: Parts) -> list[str]:
    return [without_prefix(name) for name in parts.regressor.exposure_names_]


@dataclass(frozen=True)
class Subject:
    """An existing unit: who it is, and what it is known to have been through."""

    key: str | None
    label: Any
    batch: str | None
    past: Scenario
    start: float = 0.0
    dated: bool = False


@dataclass(frozen=True)
class Table:
    """The rows of X. A row's subject is its unit, unless only exposures are known."""

    subjects: list[Subject]
    row_subjects: Ints
    row_units: Ints
    ages: Floats
    labels: list[Any]  # by unit

    def rows_by_subject(self) -> list[Ints]:
        return _grouped(self.row_subjects)

    def rows_by_unit(self) -> list[Ints]:
        """Return each unit's rows, from its earliest to its latest."""
        units = _grouped(self.row_units)
        return [rows[np.argsort(self.ages[rows], kind="stable")] for rows in units]


def _grouped(codes: Ints) -> list[Ints]:
    return np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])


def read_table(
    model: Model, X: Any, history: Any = None, usual_rate: Floats | None = None
) -> Table:
    """Read X. With exposures only, a row of age 0 gets `usual_rate`."""
    if history is not None:
        model.require_basis("a history")
    if model.basis is None:
        return _read_exposures(model, X, usual_rate)
    exposure = model.parts.exposures[0]
    roles = Roles.of(exposure)
    given = model.parts.to_exposure_input(X)
    frame = as_frame(given, name="X", index_columns=roles.columns)
    if isinstance(frame.columns, pd.RangeIndex):
        if frame.shape[1] != exposure.n_features_in_:
            raise ValueError(
                f"X has {frame.shape[1]} features, but FailureTimeEstimator is "
                f"expecting {exposure.n_features_in_} features as input."
            )
        frame.columns = getattr(exposure, "feature_names_in_", frame.columns)
    frame = roles.named(frame, "X")
    readings = read_readings(frame, roles)
    if history is not None or exposure.history is not None:
        # Ask for each log as of age 0. It is then the same whichever rows X has, and
        # a row may lie beyond its end.
        is_column = isinstance(roles.start, str) and roles.start in frame
        start = frame[roles.start] if is_column else roles.start
        frame[roles.time] = 0.0 if start is None else start

    # Units that began together at one site share a log, in memory and when saved.
    distinct: dict[bytes, Scenario] = {}
    subjects = []
    for log in unit_logs(exposure, frame, history):
        digest = blake2b(log.ends.tobytes() + log.values.tobytes()).digest()
        if digest not in distinct:
            values = log.values.copy()
            distinct[digest] = Scenario.recorded(model.basis, log.ends, values)
        past = distinct[digest]
        subjects.append(
            Subject(log.key, log.label, log.batch, past, log.start, log.is_date)
        )
    units = readings.units.astype(np.intp)
    return Table(subjects, units, units, readings.ages, readings.labels)


def _read_exposures(model: Model, X: Any, usual_rate: Floats | None) -> Table:
    regressor = model.parts.regressor
    rows = read_rows(regressor, model.parts.to_regressor_input(X))
    ages = _implied_ages(regressor, rows.exposure) if rows.age is None else rows.age
    each, begun = np.arange(len(ages)), ages > 0
    rates = rows.exposure / np.where(begun, ages, 1)[:, None]
    if usual_rate is not None:
        rates[~begun] = usual_rate
    nobody = [None] * len(ages)
    subjects = [
        Subject(key, key, batch, Scenario.steady(rate))
        for key, batch, rate in zip(
            nobody if rows.unit is None else rows.unit,
            nobody if rows.batch is None else rows.batch,
            rates,
            strict=True,
        )
    ]
    if rows.unit is None:
        return Table(subjects, each, each, ages, each.tolist())
    units = pd.factorize(rows.unit)[0]
    firsts = np.unique(units, return_index=True)[1]
    labels = np.asarray(rows.label, dtype=object)[firsts].tolist()
    return Table(subjects, each, units, ages, labels)


def _implied_ages(regressor: Any, exposure: Floats) -> Floats:
    """Without a time column, find the age in the exposures themselves."""
    layout = parse_features(regressor.exposure_names_)
    if layout.splines:
        return exposure[:, next(iter(layout.splines.values()))].sum(axis=1)
    if layout.laws:
        # The middle of the grid is where every law's parameter is 0.
        return exposure[:, layout.law_columns[len(layout.law_columns) // 2]]
    if exposure.shape[1] == 1:
        return exposure[:, 0]
    raise ValueError(
        f"X has {exposure.shape[1]} exposure columns and no column {regressor.time!r}, "
        "so there is no clock to measure a life on. Add each row's age as that column."
    )


def remember_training(model: Model, X: Any) -> dict[str, Any]:
    """Keep, as plain data, what the training units went through."""
    table = read_table(model, X)
    lasts = [rows[-1] for rows in table.rows_by_unit()]
    units = [table.subjects[table.row_subjects[row]] for row in lasts]
    ages = table.ages[lasts]
    pasts = [
        unit.past
        for unit, age in zip(units, ages, strict=True)
        if model.basis is not None or age > 0  # no exposure yet, so no rate either
    ]
    if not pasts:
        raise ValueError("Every row of X has age 0. Give at least one later reading.")
    # In order of severity, so that an even choice among them is a stratified one.
    rates = np.array([past.rate for past in pasts])
    severity = model.draws.thin(16).exposure(rates).mean(axis=0)
    order = np.argsort((severity / np.maximum(severity.mean(axis=0), 1e-300)).sum(1))
    history = None
    if model.basis is not None and not {"unit", "time"} & {*model.basis.covariates}:
        given = model.parts.to_exposure_input(X)
        history = training_history(model.parts.exposures[0], given)
    return {
        "has_basis": model.basis is not None,
        "scenarios": [(pasts[i].ends, pasts[i].values, pasts[i].rate) for i in order],
        "usual_rate": rates.mean(axis=0),
        "starts": np.sort([unit.start for unit in units]),
        "dated": units[0].dated,
        "ages": {u.key: float(age) for u, age in zip(units, ages, strict=True)},
        "history": history,
    }
