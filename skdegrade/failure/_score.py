"""Brier scores of the chance that a unit has failed."""

from dataclasses import replace

import numpy as np
from scipy import stats

from skdegrade._draws import known_life
from skdegrade.exceptions import listening, note
from skdegrade.failure._fleet import Fleet
from skdegrade.failure._passage import Floats
from skdegrade.failure._readings import find_crossing
from skdegrade.failure._units import Evidence
from skdegrade.regression import Logbook

N_AGES = 20  # at which lives with events are scored


def brier_score(
    fleet: Fleet, evidence: Evidence, events: Logbook | None, weights: Floats
) -> float:
    """Score each row at its own age or, with `events`, each unit at common ages."""
    informed = fleet
    if fleet.simulation.limits.relative.any():  # exact readings tell where each started
        exact = np.where(evidence.censored, np.nan, evidence.y)
        with listening(quiet=True):
            informed = fleet.given(
                replace(evidence, y=exact, censored=0 * evidence.censored)
            )
    if events is None:
        failed, is_known = informed.outcomes(evidence)
        errors, weights = fleet.failure_probabilities() - failed, weights * is_known
    else:
        record = fleet.simulation.model.posterior.events
        if record is not None and np.isin(record.unit, events.unit).any():
            message = (
                "The model was fitted to the events of some of these units, so the "
                "score flatters it. Hold out whole units, as GroupKFold does."
            )
            note("scored_on_record", None, message)
        ages, has_failed, shares = _outcomes(informed, evidence, events)
        each = [
            fleet.failure_probability(fleet.subjects[r[-1]], ages)
            for r in fleet.units.rows
        ]
        by_unit = np.array([weights[rows].mean() for rows in fleet.units.rows])
        errors, weights = np.array(each) - has_failed, by_unit[:, None] * shares
    if not weights.any():
        message = (
            "y has no weighted reading of a characteristic with a threshold, so "
            "the score is 0 for any model. Choose folds that have some."
        )
        note("nothing_to_score", None, message)
        return 0.0
    return -float(np.average(errors**2, weights=weights))


def _outcomes(fleet: Fleet, evidence: Evidence, events: Logbook) -> tuple[Floats, ...]:
    """Return the ages, which units had failed by each, (unit, age), and weights.

    A unit counts for more by as much as others like it were lost from view.
    """
    readings, ends = fleet.readings(evidence).sorted(), []
    for rows in fleet.units.rows:
        worked, failed = known_life(readings, events, fleet.subjects[rows[-1]].key)
        seen = find_crossing(fleet.units.ages[rows], fleet.excess(rows, evidence)).seen
        ends.append((min(worked, seen), min(failed, seen)))
    worked, failed = np.transpose(ends)
    is_lost = failed == np.inf
    end = np.asarray(np.where(is_lost, worked, failed))
    # Each age needs a unit that is still in view, to stand for those that are not.
    ages = end.max() * (np.arange(N_AGES) + 0.5) / N_AGES
    in_view = stats.ecdf(stats.CensoredData(end[is_lost], right=end[~is_lost])).sf
    has_failed = failed[:, None] <= ages
    is_known = has_failed | (ages <= worked[:, None])
    shares = in_view.evaluate(np.minimum(end[:, None], ages) * (1 - 1e-9))
    return ages, has_failed, is_known / shares
