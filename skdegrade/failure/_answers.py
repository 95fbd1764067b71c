"""From simulated lives to tables, with what a reader must know about them."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from skdegrade._tables import central_quantiles, listing
from skdegrade.exceptions import DataWarning, HorizonWarning
from skdegrade.failure._futures import Environment, Scenarios
from skdegrade.failure._lives import Simulation, order_statistics, share_by
from skdegrade.failure._model import Subject, Table
from skdegrade.failure._passage import BEYOND, Floats
from skdegrade.regression._conditioning import condition
from skdegrade.regression._draws import PathDraws

COLUMNS = ["estimate", "lower", "upper"]
# Fewer lives than the first call for a larger sample; fewer than the second, in that
# sample, say nothing of a unit that still works.
_ENOUGH_SURVIVORS, _FEWEST_SURVIVORS = 500, 20
# In predictive SDs: a unit whose typical reading is further off is not the fitted one.
_FAR_FROM_PATH = 3.0


def cdf_table(
    simulation: Simulation, environment: Environment, times: Floats, level: float
) -> pd.DataFrame:
    """Return the chance that a new unit has failed by each time, and its band."""
    until = float(times.max())
    lives, _ = simulation.new_units(environment, until, for_band=False)
    # Ranked from the top, so that these curves and the life quantiles are inverses.
    estimate = -order_statistics(-share_by(lives, times), 0.5)
    never = float(np.median(np.isinf(lives).mean(axis=1)))
    lives, _ = simulation.new_units(environment, until, for_band=True)
    band = -order_statistics(-share_by(lives, times), central_quantiles(level)[::-1])
    check_reach(simulation, environment, times)
    table = pd.DataFrame(_with_band(estimate, band), pd.Index(times, name="time"))
    table.attrs.update(level=level, never_fails=never)
    return table


def quantile_table(
    simulation: Simulation, environment: Environment, shares: Floats, level: float
) -> pd.DataFrame:
    """Return the age by which each share of new units has failed, and its band."""
    never = []

    def across_draws(among: Any, for_band: bool) -> Floats:
        def compute(until: float) -> Floats:
            lives, _ = simulation.new_units(environment, until, for_band=for_band)
            never.append(float(np.median(np.isinf(lives).mean(axis=1))))
            return order_statistics(order_statistics(lives, shares, axis=1), among)

        return simulation.quantiles(compute, environment)

    estimate = across_draws(0.5, for_band=False)
    band = across_draws(central_quantiles(level), for_band=True)
    check_reach(simulation, environment, estimate)
    table = pd.DataFrame(
        _with_band(estimate, band), pd.Index(shares, name="probability")
    )
    horizon = simulation.horizon_of(environment)
    if (beyond := table == BEYOND).any(axis=None):
        _warn_of_horizon(f"probability {listing(shares[beyond.any(axis=1)])}", horizon)
    table = table.mask(beyond)
    table.attrs.update(level=level, never_fails=never[0], horizon=horizon)
    return table


def modes_table(
    simulation: Simulation, environment: Environment, times: Floats, names: list[Any]
) -> pd.DataFrame:
    """Return the chance that each characteristic has ended a life by each time."""
    lives, modes = simulation.new_units(environment, times.max(), for_band=False)
    check_reach(simulation, environment, times)
    shares = {
        names[j]: share_by(np.where(modes == j, lives, np.inf).reshape(1, -1), times)[0]
        for j in np.flatnonzero(~np.isnan(simulation.levels))
    }
    return pd.DataFrame(shares, pd.Index(times, name="time"))


def median_lives(
    simulation: Simulation, environment: Environment | None, table: Table
) -> Floats:
    """Return the median life of each row's subject."""
    medians = np.array(
        [
            _life_after(simulation, environment, s, simulation.effects_of(s), 0.5)[0]
            for s in table.subjects
        ]
    )
    if (beyond := medians == BEYOND).any():
        labels = [table.subjects[i].label for i in np.flatnonzero(beyond)]
        _warn_of_horizon(f"unit {listing(labels)}", simulation.horizon)
    return np.where(beyond, np.nan, medians)[table.row_subjects]


def failure_probabilities(
    simulation: Simulation, environment: Environment | None, table: Table
) -> Floats:
    """Return the chance that each row's subject has failed by the row's age."""
    chances = np.empty(len(table.ages))
    for subject, rows in zip(table.subjects, table.rows_by_subject(), strict=True):
        ages = table.ages[rows]
        # Within its own record a unit needs no environment.
        ahead = environment if ages.max() > subject.past.end else None
        sample = simulation.effects_of(subject)
        lives = simulation.existing_unit(subject, ahead, ages.max(), sample)
        check_reach(simulation, ahead, ages, subject)
        chances[rows] = share_by(lives[None], ages)[0]
    return chances


def remaining_table(
    simulation: Simulation,
    environment: Environment | None,
    table: Table,
    readings: tuple[PathDraws, Floats, Floats] | None,
    failed: Any,
    level: float,
) -> pd.DataFrame:
    """Return each unit's remaining life.

    `readings` is the regressor's draws, its exposure by row, and y. `failed` marks the
    rows by which a reading was past a threshold.
    """
    shares = np.array([0.5, *central_quantiles(level)])
    records: list[tuple[Any, ...]] = []
    for rows in table.rows_by_unit():
        subject = table.subjects[table.row_subjects[rows[-1]]]
        age = float(table.ages[rows[-1]])
        if failed[rows[-1]]:
            records.append((0.0, 0.0, 0.0, age, 0.0, "past threshold"))
            continue
        for factor in (1, 16):
            sample = updated(simulation, subject, table.ages, rows, readings, factor)
            ahead = environment if age > subject.past.end else None
            lives = simulation.existing_unit(subject, ahead, age, sample)
            if (n_working := int((lives > age).sum())) >= _ENOUGH_SURVIVORS:
                break
        working = n_working / len(lives)
        if n_working < _FEWEST_SURVIVORS:
            records.append((0.0, 0.0, 0.0, age, working, "past threshold"))
            continue
        ends = _life_after(simulation, environment, subject, sample, shares, age)
        status = (
            "never fails"
            if ends[0] == np.inf
            else "beyond horizon"
            if ends[0] == BEYOND
            else "probably past threshold"
            if working < 0.5
            else "working"
        )
        left = np.where(ends == BEYOND, np.nan, ends - age)
        records.append((*left, age, working, status))
    result = pd.DataFrame(
        records,
        index=pd.Index(table.labels, name="unit"),
        columns=[*COLUMNS, "age", "probability_working", "status"],
    )
    if (beyond := result[COLUMNS].isna().any(axis=1)).any():
        _warn_of_horizon(f"unit {listing(result.index[beyond])}", simulation.horizon)
    result.attrs["level"] = level
    return result


def warn_of_unused_readings(
    table: Table, readings: Floats, draws: PathDraws, fitted_ages: dict[str, float]
) -> None:
    """Say so if a unit in the fit has been read since, which updates nothing."""
    measured, late = np.isfinite(readings).sum(axis=1) > 0, []
    for label, rows in zip(table.labels, table.rows_by_unit(), strict=True):
        key = table.subjects[table.row_subjects[rows[0]]].key
        if key is not None and key in draws.units:
            known = fitted_ages.get(key, np.inf) * (1 + 1e-9)
            late += [label] * bool((table.ages[rows][measured[rows]] > known).any())
    if late:
        warnings.warn(
            f"Unit {listing(late)} was in the fit, and y has later readings of it. "
            "They were compared with the thresholds but did not update its path. "
            "Refit to use them.",
            DataWarning,
            stacklevel=3,
        )


def warn_of_other_readings(
    table: Table, readings: Floats, regressor: Any, inputs: Any
) -> None:
    """Say so if a unit has the id of one in the fit, and readings far from its path."""
    fitted = set(regressor.structure_["units"])
    known = [
        (label, rows)
        for label, rows in zip(table.labels, table.rows_by_unit(), strict=True)
        if table.subjects[table.row_subjects[rows[0]]].key in fitted
    ]
    if not known:
        return
    path, sd = regressor.predict(inputs, return_std=True)
    misses = np.abs(readings - path.reshape(readings.shape))
    far, seen = (
        misses > _FAR_FROM_PATH * sd.reshape(readings.shape),
        ~np.isnan(readings),
    )
    if others := [
        label
        for label, rows in known
        if (2 * far[rows].sum(0) > seen[rows].sum(0)).any()
    ]:
        warnings.warn(
            f"Unit {listing(others)} was in the fit, and most of its readings in y lie "
            "far from its fitted path, which they did not update. If it is another "
            "unit, give it another id. If not, refit.",
            DataWarning,
            stacklevel=3,
        )


def updated(
    simulation: Simulation,
    subject: Subject,
    ages: Floats,
    rows: Any,
    readings: tuple[PathDraws, Floats, Floats] | None,
    factor: int,
) -> tuple[PathDraws, Floats]:
    """Return draws and effects of a unit, given its readings if the fit had none."""
    if readings is None or subject.key in simulation.model.draws.units:
        return simulation.effects_of(subject, factor)
    draws, exposure, y = readings
    if np.isnan(y[rows]).all() or not draws.n_normals:
        return simulation.effects_of(subject, factor)
    given = condition(
        draws,
        exposure[rows],
        ages[rows],
        y[rows],
        batch=subject.batch,
        n_samples=min(8 * factor * simulation.n_simulations, 2**15),
        rng=np.random.default_rng(simulation.seed),
    )
    return simulation.model.draws.take(given.draw), given.effects


def _life_after(
    simulation: Simulation,
    environment: Environment | None,
    subject: Subject,
    sample: tuple[PathDraws, Floats],
    shares: Any,
    age: float = -np.inf,
) -> Floats:
    """Return quantiles of a unit's life, given that it is longer than `age`."""

    def compute(until: float) -> Floats:
        lives = simulation.existing_unit(subject, environment, until, sample)
        lives = lives[lives > age]
        return order_statistics(lives if len(lives) else np.array([age]), shares)

    known = max(subject.past.end, age)
    found = np.atleast_1d(simulation.quantiles(compute, environment, known))
    check_reach(simulation, environment, found[:1], subject)
    return found


def _with_band(estimate: Floats, band: Floats) -> dict[str, Floats]:
    # A band narrower than its simulation error could otherwise miss the estimate.
    ends = np.minimum(band[0], estimate), np.maximum(band[1], estimate)
    return dict(zip(COLUMNS, (estimate, *ends), strict=True))


def check_reach(
    simulation: Simulation,
    environment: Environment | None,
    ages: Floats,
    subject: Subject | None = None,
) -> None:
    """Warn if getting to `ages` leaves a spline's range or outruns a schedule."""
    simulation.check_range(environment, ages, subject)
    if not isinstance(environment, Scenarios) or environment.origin is None:
        return
    known = 0.0
    if subject is not None:
        known = subject.past.end
        environment = environment.following(subject.start, subject.dated, known)
    end = known + min(scenario.end for scenario in environment.scenarios)
    if ((ages > end * (1 + 1e-9)) & np.isfinite(ages)).any():
        warnings.warn(
            "The answer lies past the last record of the environment, which was "
            "continued at its average rate. That suits a cycle that repeats; "
            "otherwise extend the schedule.",
            HorizonWarning,
            stacklevel=2,
        )


def _warn_of_horizon(whose: str, horizon: float | None) -> None:
    reach = "the default horizon" if horizon is None else f"the horizon, {horizon:g}"
    warnings.warn(
        f"For {whose}, a life is finite but not within {reach}, and is given as NaN. "
        "Raise `horizon`, or use constant conditions or a schedule, which need none.",
        HorizonWarning,
        stacklevel=2,
    )
