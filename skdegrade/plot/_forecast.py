"""A unit's path at any age: along its record, and then in the environment."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skdegrade.exposure import Basis
from skdegrade.failure._answers import check_reach, updated, warn_of_unused_readings
from skdegrade.failure._environments import read_environment
from skdegrade.failure._futures import Environment, Weather, joined
from skdegrade.failure._lives import N_GROUPS, Simulation
from skdegrade.failure._model import Model, Table, follows_basis, read_table
from skdegrade.failure._passage import Floats, Future, Ints
from skdegrade.plot._fitted import find_life, threshold_levels
from skdegrade.regression import (
    PathDraws,
    read_rows,
    read_targets,
    split_model,
    without_baselines,
)

_N_SIMULATIONS = 256  # a unit gets eight times as many paths
_N_FUTURES = 64
_STEPS_AT_ONCE = 128


@dataclass(frozen=True)
class Forecast:
    """The units of X, seen as `FailureTimeEstimator.remaining_life` sees them."""

    simulation: Simulation
    environment: Environment | None
    table: Table
    readings: tuple[PathDraws, Floats, Floats] | None

    @classmethod
    def of(cls, model: Any, X: Any, y: Any, history: Any) -> "Forecast":
        parts, life = split_model(model), find_life(model)
        if life is None:
            has_basis, seed = (
                follows_basis(parts, X),
                parts.regressor.structure_["seed"],
            )
        else:
            has_basis, seed = life._training["has_basis"], life._seed
            has_basis = has_basis or follows_basis(parts, X)
        inner = Model.of(model, has_basis)
        settled = None if life is None else life.environment_
        environment = read_environment(settled, inner, seed, N_GROUPS)
        table, readings = read_table(inner, X, history), None
        if y is not None:
            rows = read_rows(parts.regressor, parts.to_regressor_input(X, history))
            values = read_targets(parts.regressor, y, X)
            values = without_baselines(parts.regressor, rows, values)
            readings = PathDraws.of(parts.regressor), rows.exposure, values
            if life is not None:
                ages = life._training["ages"]
                warn_of_unused_readings(table, values, readings[0], ages)
        levels = threshold_levels(model)
        simulation = Simulation(inner, levels, _N_SIMULATIONS, None, seed)
        return cls(simulation, environment, table, readings)

    def paths(self, rows: Ints, ages: Floats) -> Floats:
        """Return equally likely paths, (path, age, J), of the unit with these rows."""
        table = self.table
        subject = table.subjects[table.row_subjects[rows[-1]]]
        draws, effects = updated(
            self.simulation, subject, table.ages, rows, self.readings, 1
        )
        futures = self._exposures(rows, ages)
        # A pair of a draw and its effects meets one future; they are dealt in turn.
        owners = np.repeat(np.arange(draws.n_draws), effects.shape[1])
        effects = effects.reshape(len(owners), 1, *effects.shape[2:])
        paths = np.empty((len(owners), len(ages), len(draws.paths)))
        for place, exposure in enumerate(futures):
            part = np.s_[place :: len(futures)]
            some = draws.take(owners[part])
            paths[part] = some.value(some.exposure(exposure), effects[part])
        return paths

    def _exposures(self, rows: Ints, ages: Floats) -> Floats:
        """Return the exposure columns in each future, (future, age, column)."""
        simulation, table = self.simulation, self.table
        subjects = [table.subjects[place] for place in table.row_subjects[rows]]
        subject, basis = subjects[-1], simulation.model.basis
        if basis is None:
            # Only the rows' own exposures are known: join them, and go on as the last.
            known = np.r_[0, table.ages[rows]]
            rates = np.array([s.past.rate for s in [subject, *subjects]])
            within = [np.interp(ages, known, known * rate) for rate in rates.T]
            beyond = np.maximum(ages - known[-1], 0)[:, None] * subject.past.rate
            return (np.column_stack(within) + beyond)[None]
        left = ages[-1] - subject.past.end
        environment = self.environment if left > 0 else None
        check_reach(simulation, environment, ages[-1:], subject)
        ahead = simulation.ahead_of(subject, environment)
        if isinstance(ahead, Weather):
            left += ahead.step  # so that rounding cannot leave the last age unreached
        future = ahead.future(_N_FUTURES, left, simulation.seed)
        return _accumulate(basis, joined(subject.past, future), ages)


def _accumulate(basis: Basis, future: Future, ages: Floats) -> Floats:
    total = np.zeros((future.n_paths, len(ages), basis.n_features))
    clock = np.zeros((1, 1))
    for durations, conditions in future.stretches:
        for first in range(0, durations.shape[1], _STEPS_AT_ONCE):
            if clock.min() >= ages[-1]:
                return total
            part = np.s_[:, first : first + _STEPS_AT_ONCE]
            steps = durations[part]
            ends = clock + steps.cumsum(axis=1)
            spent = np.clip(ages[:, None] - (ends - steps)[:, None], 0, steps[:, None])
            total += spent @ basis.rates(conditions[part])
            clock = ends[:, -1:]
    if future.rates is not None:
        total += np.maximum(ages - clock, 0)[..., None] * future.rates[:, None]
    return total
