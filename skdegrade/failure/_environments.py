"""Reading the `environment` and `start` that a user gives."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from sklearn.base import clone

from skdegrade import _tables
from skdegrade._tables import Floats, Table, listing
from skdegrade.exceptions import note_idle
from skdegrade.exposure import (
    Basis,
    CumulativeBSplineExposure,
    ends_of,
    warn_of_days,
    warn_of_ignored_record,
)
from skdegrade.failure._futures import (
    Environment,
    Process,
    Scenario,
    Scenarios,
    Weather,
)
from skdegrade.failure._model import Model
from skdegrade.failure._units import Training

Conditions: TypeAlias = Table | Process | None

# How far the last record of a plan is laid out, in lengths of the plan before it.
_HOLD = 1e8


class Exposed(Protocol):
    """What an environment is checked against: a model, or its transformer alone."""

    @property
    def exposure(self) -> CumulativeBSplineExposure: ...

    def require_basis(self, wanted: str) -> Basis: ...


def is_process(environment: object) -> TypeGuard[Process]:
    """Tell a weather process from the other kinds of environment."""
    return hasattr(environment, "fit") and hasattr(environment, "sample")


def is_fitted_process(environment: object) -> TypeGuard[Process]:
    return is_process(environment) and hasattr(environment, "covariates_")


def settle(
    environment: Conditions, model: Exposed, history: pd.DataFrame | None
) -> Conditions:
    """Return an environment's own copy, with a process fitted unless it already is."""
    if environment is None:
        return None
    basis = model.require_basis("another environment")
    if not is_process(environment):
        return copy.deepcopy(environment)
    if isinstance(environment, type):
        raise TypeError(f"environment must be an instance: {environment.__name__}().")
    if not hasattr(environment, "bootstrap"):
        raise TypeError(
            f"{type(environment).__name__} has no method `bootstrap`. For a process "
            "whose parameters are certain, it can return [self] * n_replicates."
        )
    if is_fitted_process(environment):
        return copy.deepcopy(environment)
    if history is None or not basis.covariates:
        raise ValueError(
            "The model has no history of covariates to fit the process to (or one of "
            "them is named 'unit' or 'time'). Fit it first: environment="
            f"{type(environment).__name__}().fit(weather)."
        )
    in_x = {*getattr(model.exposure, "feature_names_in_", [])} & {*basis.covariates}
    if "unit" in history and model.exposure.history is not None:
        for name in (n for n in in_x if history.groupby("unit")[n].nunique().max() < 2):
            raise ValueError(
                f"{name!r} is a fixed trait, which no weather process can learn. Fit "
                "the process to one site's log, with a constant column for the trait."
            )
    process = clone(environment, safe=False)
    names = {role: getattr(process, role, None) or role for role in ("unit", "time")}
    process.fit(history.rename(columns=names))
    return process


def read_environment(
    settled: Conditions, model: Exposed, seed: int, n_replicates: int
) -> Environment | None:
    """Check what `settle` returned against the model's covariates."""
    if settled is None:
        return None
    basis = model.require_basis("another environment")
    if is_process(settled):
        known = [str(name) for name in settled.covariates_]
        if absent := [name for name in basis.covariates if name not in known]:
            raise ValueError(
                f"The process simulates {listing(known)}, but the model also needs "
                f"{listing(absent)}. Fit it to a history that has those columns."
            )
        columns = [known.index(name) for name in basis.covariates]
        name = f"weather simulated by {type(settled).__name__}"
        # The bootstrap must not share the futures' seeds, just above `seed`.
        return Weather(settled, name, columns, None, seed + 1000, n_replicates)
    if isinstance(settled, Mapping | pd.Series):
        if not any(is_list_like(value) for _, value in settled.items()):
            return _constant(dict(settled.items()), basis)
    elif not hasattr(settled, "columns") and np.asarray(settled).ndim != 2:
        raise TypeError(
            "environment must be None, a dict of constant conditions, a table with a "
            "time column and the covariates, or a process such as SeasonalVAR(), got "
            f"{type(settled).__name__}."
        )
    return read_schedule(settled, basis, model.exposure)


def _constant(conditions: dict[str, object], basis: Basis) -> Scenarios:
    _tables.check_keys(conditions, basis.covariates, name="environment")
    if absent := [name for name in basis.covariates if name not in conditions]:
        raise ValueError(
            f"environment gives no value for {listing(absent)}. Constant conditions "
            f"need one for each of {listing(basis.covariates)}."
        )
    values = [
        _tables.to_numbers([conditions[name]], name=f"environment[{name!r}]")[0]
        for name in basis.covariates
    ]
    basis.check_range([values], name="the environment")
    return Scenarios([Scenario.steady(basis.rates(values))], "constant conditions")


def read_schedule(
    table: Table, basis: Basis, step: CumulativeBSplineExposure | None
) -> Scenarios:
    """Read a table laid out like the history of `step`, or else the training one.

    Each of its units is one scenario.
    """
    unit, time = ("unit", "time") if step is None else (step.unit, step.time)
    unit = "unit" if unit is None else unit  # scenarios have ids, if specimens do not
    starting = step is not None and step.records == "starting"
    frame = _tables.as_frame(table, name="environment", index_columns=[unit, time])
    frame.columns = [c if c in (unit, time) else str(c) for c in frame.columns]
    _tables.require_columns(frame, [time, *basis.covariates], name="environment")
    _tables.check_one_site(frame, unit, [time, *basis.covariates], name="environment")
    if frame.empty:
        raise ValueError("environment has no rows. A schedule needs at least one.")
    times, clock = _tables.read_clock(
        frame[time], name=f"Column {time!r} of environment"
    )
    if step is not None and clock == "durations":
        warn_of_days(step, clock, f"Column {time!r} of environment")
    values = np.empty((len(frame), len(basis.covariates)))
    for k, covariate in enumerate(basis.covariates):
        name = f"Column {covariate!r} of environment"
        values[:, k] = _tables.to_numbers(frame[covariate], name=name)
        _tables.warn_of_sentinels(values[:, k], name=name)
    logs = np.zeros(len(frame), dtype=np.intp)
    if unit in frame:
        codes, keys = _tables.unit_codes(
            frame[unit], name=f"Column {unit!r} of environment"
        )
        logs = np.argsort(np.argsort(keys))[codes]

    dated, origin = _tables.is_date(clock), 0.0
    if starting:
        origin = float(times.min())
    elif dated:
        steps = np.diff(np.unique(times))
        origin = float(times.min() - (np.median(steps) if len(steps) else 1.0))
    if times.min() < origin:
        raise ValueError(
            f"Column {time!r} of environment has {times.min():g}, but a schedule "
            "begins at time 0. Shift its times."
        )
    order = np.lexsort((times, logs))
    scenarios = []
    for rows in np.split(order, np.flatnonzero(np.diff(logs[order])) + 1):
        clash = (np.diff(times[rows]) == 0) & np.diff(values[rows], axis=0).any(axis=1)
        if clash.any():
            row = rows[1:][clash][0]
            cause = _tables.clock_change(times, row, clock) or (
                "A step needs no second row: keep one. To give several scenarios, tell "
                f"them apart in a column {unit!r}."
            )
            raise ValueError(
                "environment has two different records at time "
                f"{listing(frame[time].iloc[[row]])}. {cause}"
            )
        rows = rows[np.append(True, np.diff(times[rows]) > 0)]
        ages, own = times[rows] - origin, values[rows]
        if starting:
            ages, own = _as_ending(ages, own)
        elif step is not None and ages[0] == 0:
            columns = dict(zip(basis.covariates, own.T, strict=True))
            warn_of_ignored_record(ages, columns, "environment, at time 0")
        scenarios.append(Scenario.recorded(basis, ages, own))
    return Scenarios(scenarios, "a schedule", origin, dated)


def _as_ending(starts: Floats, values: Floats) -> tuple[Floats, Floats]:
    if starts[0] > 0:
        raise ValueError(
            "With records='starting', the scenarios of environment must begin at one "
            f"time, but one begins {starts[0]:g} after another. Add its first record."
        )
    ends = ends_of(starts)
    if ends[-1] < np.inf:
        return ends, values
    # Its last record is one of the schedule's, however late a unit starts or fails.
    ends = np.insert(ends, -1, _HOLD * max(starts[-1], 1))
    return ends, np.vstack([values, values[-1]])


def for_new_units(
    environment: Environment | None, start: object, model: Model, training: Training
) -> tuple[Environment, dict[str, object]]:
    """Fix when new units begin, and say what was chosen."""
    if environment is None and start is not None:
        environment = _site(model, training["history"])
    if environment is None:
        starts, dated = training["starts"], training["dated"]
        scenarios = [Scenario(*scenario) for scenario in training["scenarios"]]
        kind = "average rates" if model.basis is None else "recorded histories"
        recorded = Scenarios(scenarios, f"the training units' {kind}")
        return recorded, _said(starts, dated, "the training units")
    if isinstance(environment, Weather):
        dated = bool(environment.process.dated_)
        if start is not None:
            earliest = getattr(environment.process, "start_", np.inf)
            starts, source = _read_starts(start, dated, model, earliest), "given"
        elif dated == training["dated"]:
            starts, source = training["starts"], "the training units"
            _warn_of_idle_resume(environment.process, starts)
        else:
            return environment, {}  # which refuses to simulate, and says why
        begun = replace(environment, starts=np.sort(starts))
        return begun, _said(starts, dated, source)
    if environment.origin is None:
        if start is not None:
            note_idle("start", start, "the conditions are constant")
        return environment, _said(np.empty(0), False, "of no effect")
    origin, dated = environment.origin, environment.dated
    if start is None:
        return environment, _said(np.array([origin]), dated, "the schedule's beginning")
    starts = np.sort(_read_starts(start, dated, model))
    end = origin + min(scenario.end for scenario in environment.scenarios)
    if starts[0] < origin - 1e-6 or starts[-1] >= end:
        span = _shown(np.array([origin, end]), dated)
        raise ValueError(
            f"start must lie within the environment's records, from {span[0]} to "
            f"before {span[1]}, got {listing(_shown(starts, dated))}."
        )
    basis = model.require_basis("another start")
    rests = [s.after(at - origin) for at in starts for s in environment.scenarios]
    scenarios = [Scenario.recorded(basis, rest.ends, rest.values) for rest in rests]
    return replace(environment, scenarios=scenarios), _said(starts, dated, "given")


def _site(model: Model, history: pd.DataFrame | None) -> Scenarios:
    basis = model.require_basis("another start")
    if history is None or "unit" in history:
        raise ValueError(
            "Each training unit's history begins at that unit's own start, so `start` "
            "needs another environment: a process such as SeasonalVAR(), or a schedule."
        )
    site = read_schedule(history, basis, None)
    return replace(site, description="the site's recorded history")


def _warn_of_idle_resume(process: Process, starts: Floats) -> None:
    record_end = getattr(process, "start_", -np.inf)
    if getattr(process, "resume", False) and starts.max() < record_end:
        reason = (
            "new units start when the training units did, before the record ends. To "
            "go on from its end, pass start=life.environment_.start_"
        )
        note_idle("resume", True, reason)


def _read_starts(
    start: object, dated: bool, model: Model, earliest: float = np.inf
) -> Floats:
    """A process has its `earliest` start in days since 1970, so such numbers pass."""
    starts, clock = _tables.read_clock(start, name="start")
    if clock == "durations":
        warn_of_days(model.exposure, clock, "start")
    if not len(starts):
        raise ValueError("start is empty. Give at least one, or leave it None.")
    are_days = (starts == earliest) | (starts > max(earliest, 366))  # no day of a year
    if _tables.is_date(clock) != dated and not (clock == "numbers" and are_days.all()):
        wanted = "dates, such as '2024-03-01'" if dated else "numbers"
        raise ValueError(
            f"start holds {clock}, but the environment's times are {wanted}. Give "
            "start in the same way."
        )
    return starts


def _said(starts: Floats, dated: bool, source: str) -> dict[str, object]:
    return {"starts": _shown(np.unique(starts), dated), "starts_from": source}


def _shown(times: Floats, dated: bool) -> list[float] | list[str]:
    if not dated:
        return list(times.tolist())
    stamps = np.round(times * 86_400).astype(np.int64).astype("datetime64[s]")
    return [str(stamp).removesuffix("T00:00:00") for stamp in stamps]
