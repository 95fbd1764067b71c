"""The events on record, and how long they show each unit to have worked.

They are a `Logbook` whose one column of y is 0 at an age when the unit worked, and 1 at
the age by which it had failed. An exact failure has both rows at one age.
"""

import re
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from skdegrade._draws.logbook import Logbook
from skdegrade._model import NODES, Exposure, FollowUp
from skdegrade._tables import Events, listing
from skdegrade.exceptions import note


def event_rows(events: Events, readings: Logbook) -> Logbook:
    """Return the events, whose times are ages, of the units of these sorted rows."""
    known = np.flatnonzero(np.isin(events.unit, readings.unit))
    _name_near_misses(events, readings.unit)
    owners = np.r_[known, known[events.failed[known]]]
    flags = (np.arange(len(owners)) >= len(known))[:, None]
    ages = np.where(flags[:, 0], events.time[owners], events.last_working[owners])
    begun = readings.take(readings.age > 0)
    rates = begun.exposure / begun.age[:, None]
    is_uniform = np.allclose(rates, rates[:1], rtol=1e-6, atol=0)
    exposure = np.empty((len(owners), rates.shape[1]))
    for row, owner in enumerate(owners):
        own = begun.own(events.unit[owner])
        if ages[row] and not (len(own.age) or is_uniform):
            raise ValueError(
                f"Unit {listing(events.label[[owner]])} has no row in X after its "
                "start, so the conditions that it met are unknown. Add a row at the "
                "time of its event, with NaN in y."
            )
        exposure[row] = exposure_at(
            own if len(own.age) else begun.take(np.s_[:1]), ages[[row]]
        )
    firsts = readings.take(readings.unit.searchsorted(events.unit[owners]))
    none = np.zeros(flags.shape, np.int8)
    return firsts._replace(
        age=ages, exposure=exposure, y=1.0 * flags, censored=none
    ).sorted()


def _name_near_misses(events: Events, units: np.ndarray) -> None:
    """Events of other units are ignored, unless they look meant for these."""

    def loosely(key: str) -> str:
        return re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", key)

    without_event = {*map(loosely, np.setdiff1d(units, events.unit))}
    is_near = [loosely(key) in without_event for key in events.unit]
    if len(
        near := events.label[~np.isin(events.unit, units) & np.array(is_near, bool)]
    ):
        message = (
            f"The events of unit {listing(near)} were ignored, as X has no such id, "
            "but it has one much like it. If they are the same, spell them alike."
        )
        note("events_unmatched", tuple(near), message)


def as_blanks(events: Logbook, readings: Logbook) -> Logbook:
    """Return the events as rows like these, in which nothing was measured."""
    none = np.zeros((len(events.age), readings.y.shape[1]), np.int8)
    return events._replace(y=none + np.nan, censored=none)


def known_life(
    readings: Logbook, events: Logbook, unit: str | None
) -> tuple[float, float]:
    """Return the age to which a unit worked, and that by which it failed, or inf."""
    own, last = events.own(unit), readings.own(unit).measured().age.max(initial=0)
    failed = own.y[:, 0] == 1
    return own.age[~failed].max(initial=last), own.age[failed].min(initial=np.inf)


def refuse_later_readings(
    readings: Logbook, events: Logbook, labels: Mapping[str, Hashable]
) -> None:
    for unit in events.unit[events.y[:, 0] == 1]:
        worked, failed = known_life(readings, events, unit)
        if worked > failed * (1 + 1e-9):
            raise ValueError(
                f"Unit {listing([labels.get(unit, unit)])} has a reading at age "
                f"{worked:g}, after its failure at {failed:g}. Correct the event, or "
                "make that reading NaN. If the part was replaced, give it a new id."
            )


def follow_up(
    readings: Logbook,
    events: Logbook,
    units: np.ndarray,
    as_exposure: Callable[[np.ndarray], Exposure],
) -> FollowUp:
    """Lay out these units' lives. One with no event works at its last reading."""
    worked, failed = np.array([known_life(readings, events, own) for own in units]).T
    ends = np.asarray(np.where(failed < np.inf, failed, worked))
    is_exact = worked >= failed * (1 - 1e-9)
    ages = np.outer(NODES, np.where(ends > 0, ends, 1))
    is_between = (failed < np.inf) & ~is_exact
    for place in np.flatnonzero(
        is_between & (worked > 0)
    ):  # a node marks the inspection
        ages[max(ages[:, place].searchsorted(worked[place]) - 1, 1), place] = worked[
            place
        ]
    rows = readings.of_units(units).joined(as_blanks(events, readings))
    each = [
        exposure_at(rows.own(key), own) for key, own in zip(units, ages.T, strict=True)
    ]
    exposure = np.stack(each, axis=1)
    exposure[0] = 0
    outlived = (ages[1:] <= worked) | is_exact
    widths = np.diff(np.log(ages), axis=0) * [outlived, ~outlived & is_between]
    at_nodes = as_exposure(exposure.reshape(ages.size, -1))
    return FollowUp(at_nodes, np.log(ages), widths, is_exact, is_between)


def exposure_at(unit: Logbook, ages: np.ndarray) -> np.ndarray:
    """Join a unit's exposures by straight lines, and go on at their average rate."""
    known, exposure = np.r_[0, unit.age], np.pad(unit.exposure, [(1, 0), (0, 0)])
    within = np.column_stack([np.interp(ages, known, own) for own in exposure.T])
    return within * np.maximum(ages / (known[-1] or np.inf), 1)[:, None]
