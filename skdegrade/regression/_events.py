"""The regressor's `events`: on the units' clocks, and checked against the model."""

import json
from collections.abc import Mapping

import numpy as np

from skdegrade._draws import Logbook, Rows, event_rows, refuse_later_readings
from skdegrade._model import Reference, Structure
from skdegrade._tables import Events, Table, is_date, listing, read_events
from skdegrade.exceptions import note
from skdegrade.exposure import CLOCK_TAG, require_one_clock
from skdegrade.regression._inputs import Ids


def read_starts(X: Table) -> dict[str, float]:
    """Return when each unit began, if the exposure transformer was told."""
    return _clock(X).get("starts", {})


def read_event_ages(
    events: Table | None, X: Table, ids: Ids, starts: Mapping[str, float] = {}
) -> Events | None:
    """Return the events as ages. `starts` are those of units that X lacks."""
    if events is None:
        return None
    tag = _clock(X)
    found = read_events(events, tag.get("unit", ids.unit), tag.get("time", ids.time))
    starts = {**starts, **tag.get("starts", {})}
    if is_date(found.clock) and not is_date(tag.get("clock", "")):
        raise ValueError(
            "The times in events are dates, but X gives no unit a date to start from. "
            "Put CumulativeBSplineExposure(start=...) right before the regressor, or "
            "give the events as ages."
        )
    if is_date(found.clock):
        require_one_clock(("events", found.clock), ("start", tag["clock"]))
    # As in X, plain numbers beside a dated start are ages.
    if starts and is_date(found.clock) == is_date(tag.get("clock", "")):
        began = np.array([starts.get(key, -np.inf) for key in found.unit])
        time, last_working = found.time - began, found.last_working - began
        found = found._replace(time=time, last_working=last_working)
    is_early = (found.last_working < 0) | (found.failed & (found.time <= 0))
    if len(early := found.label[is_early]):
        raise ValueError(
            f"The event of unit {listing(early)} is not after its start. Correct the "
            "time. Leave out a unit that never worked, as it has no path."
        )
    return found


def _clock(X: Table) -> dict:
    return json.loads(getattr(X, "attrs", {}).get(CLOCK_TAG, "{}"))


def training_events(
    events: Events | None, readings: Logbook, rows: Rows, structure: Structure
) -> Logbook | None:
    """Return the events of these units, if there is a hazard to fit to them."""
    if events is None:
        return None
    if rows.unit is None or rows.age is None:
        raise ValueError(
            "events are the lives of units, so X needs a column of units and one of "
            "times, and the test cannot be destructive."
        )
    found = event_rows(events, readings)
    if not found.y.any():
        message = (
            "No unit of X has failed in events, so no hazard was fitted. If some did, "
            "check that both tables spell the ids alike."
        )
        note("no_failures", None, message)
        return None
    for choice in (own for own in structure.scatter if own.kind.wanders):
        raise ValueError(
            f"events cannot be combined with {choice.option}, as the hazard follows a "
            "unit's mean path. Use autocorrelation='ar1', or more random_effects."
        )
    refuse_later_readings(readings, found, rows.labels)
    return found


def typical_failure(
    events: Logbook, readings: Logbook, structure: Structure
) -> Reference:
    """Return the median age at failure, and the median last reading before it."""
    failures = events.take(events.y[:, 0] == 1)
    y, levels = structure.responses.forward(readings.y), []
    for column in y.T:
        seen = ~np.isnan(column)
        unit = readings.unit[seen]
        is_last = np.append(unit[1:] != unit[:-1], True)[: len(unit)]
        failed = is_last & np.isin(unit, failures.unit)
        own = column[seen][failed if failed.any() else is_last]
        levels.append(np.median(own) if len(own) else 0.0)
    return Reference(np.array(np.median(failures.age)), np.array(levels))


def further_events(
    events: Events | None, readings: Logbook, has_hazard: bool
) -> Logbook | None:
    """Return those of these units, for a fitted model."""
    found = None if events is None else event_rows(events, readings)
    if events is not None and len(events.unit) and not (found and len(found.age)):
        message = (
            f"The events of unit {listing(events.label)} were ignored, as neither X "
            "nor the model has such a unit. Check the ids."
        )
        note("events_unmatched", None, message)
    if found is not None and found.y.any() and not has_hazard:
        raise ValueError(
            "events has a failure, but the model was fitted to none, so it has no "
            "hazard to update. Fit it again with events=."
        )
    return found
