"""A unit's path at any age: along its record, and then in the environment."""

import numpy as np
from sklearn.base import BaseEstimator

from skdegrade._tables import Readings, Table
from skdegrade.failure._environments import read_environment
from skdegrade.failure._estimator import FailureTimeEstimator
from skdegrade.failure._fleet import Fleet
from skdegrade.failure._futures import Weather, joined
from skdegrade.failure._levels import without_levels
from skdegrade.failure._lives import N_GROUPS, Simulation
from skdegrade.failure._model import Model, follows_basis
from skdegrade.failure._passage import Floats, Ints, exposure_by
from skdegrade.failure._thresholds import Limits, Sample
from skdegrade.failure._units import Evidence, read_subjects
from skdegrade.regression import PathDraws, split_model

_N_SIMULATIONS = 256  # a unit gets eight times as many paths
_N_FUTURES = 64


def read_fleet(
    estimator: BaseEstimator,
    life: FailureTimeEstimator | None,
    X: Table,
    y: Readings | None,
    history: Table | None,
    censored: Readings | None = None,
) -> Fleet:
    """See the units of X as `remaining_life` does, also if there is no `life`."""
    parts = split_model(estimator)
    seed = parts.regressor.structure_["seed"] if life is None else life._seed
    has_basis = life is not None and life._training["has_basis"]
    model = Model.of(estimator, has_basis or follows_basis(parts, X))
    settled = None if life is None else life.environment_
    settled = without_levels(settled, parts.regressor.structure_["factors"])
    environment = read_environment(settled, model, seed, N_GROUPS)
    limits = Limits.of(None, False, parts.regressor) if life is None else life._limits()
    simulation = Simulation(model, environment, limits, _N_SIMULATIONS, None, seed)
    ages = {} if life is None else life._training["ages"]
    fleet = Fleet(simulation, *read_subjects(model, X, history, None), ages)
    if y is None:
        return fleet
    return fleet.given(Evidence.of(parts, X, y, history, censored))


def unit_paths(fleet: Fleet, rows: Ints, sample: Sample, ages: Floats) -> Floats:
    """Return equally likely levels, (path, age, J), of the unit with these rows."""
    (draws, effects, _, readings), futures = sample, _exposures(fleet, rows, ages)
    # A pair of a draw and its effects meets one future; they are dealt in turn.
    owners = np.repeat(np.arange(draws.n_draws), effects.shape[1])
    effects = effects.reshape(len(owners), 1, *effects.shape[2:])
    tau = np.empty((len(owners), len(ages), len(draws.signs)))
    for place, exposure in enumerate(futures):
        part = np.s_[place :: len(futures)]
        tau[part] = draws.take(owners[part]).exposure(exposure)
    rng = np.random.default_rng(fleet.simulation.seed)
    given = tau, effects, ages, readings, rng
    return draws.take(owners).each(PathDraws.wandering_value, *given)


def _exposures(fleet: Fleet, rows: Ints, ages: Floats) -> Floats:
    """Return the exposure columns in each future, (future, age, column)."""
    subject, basis = fleet.subjects[rows[-1]], fleet.simulation.model.basis
    if basis is None:
        # Only the rows' own exposures are known: join them, and go on as the last.
        known = np.r_[0, fleet.units.ages[rows]]
        rates = np.array([fleet.subjects[row].past.rate for row in [rows[-1], *rows]])
        within = [np.interp(ages, known, known * rate) for rate in rates.T]
        beyond = np.maximum(ages - known[-1], 0)[:, None] * subject.past.rate
        return (np.column_stack(within) + beyond)[None]
    simulation = fleet.simulation.as_far_as(subject, ages[-1])
    simulation.check_reach(ages[-1:], subject)
    ahead, left = simulation.ahead(subject), ages[-1] - subject.past.end
    if isinstance(ahead, Weather):
        left += ahead.step  # so that rounding cannot leave the last age unreached
    future = ahead.future(_N_FUTURES, left, simulation.seed)
    return exposure_by(basis, joined(subject.past, future), ages)
