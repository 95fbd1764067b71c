"""The table of events: when each unit failed, or was last known to work."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdegrade._tables.clock import ClockKind, read_clock
from skdegrade._tables.frames import Table, as_frame, listing, require_columns
from skdegrade._tables.ids import unit_keys
from skdegrade._tables.numbers import Floats

_HEADINGS = "unit", "time", "failed", "last_working"


class Events(NamedTuple):
    """Arrays are by unit. A failure lies from `last_working` to `time`."""

    unit: np.ndarray  # keys
    label: np.ndarray  # the units as the user spells them
    time: Floats
    last_working: Floats
    failed: np.ndarray
    clock: ClockKind


def read_events(
    events: Table, unit: Hashable = "unit", time: Hashable = "time"
) -> Events:
    """Check the table. Its ids and times have these headings, or the default ones."""
    frame = as_frame(events, name="events", index_columns=[unit, time, *_HEADINGS])
    unit = unit if unit in frame else "unit"
    time = time if time in frame else "time"
    remedy = "Give a row for each unit, with failed 1 if it failed then, and else 0."
    require_columns(frame, [unit, time, "failed"], name="events", remedy=remedy)
    if frame.empty:
        none = np.zeros(0)
        return Events(none.astype(str), none, none, none, none > 0, "numbers")
    keys = unit_keys(frame[unit], name=f"Column {unit!r} of events").astype(str)
    labels = frame[unit].to_numpy()
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    if len(twice := labels[firsts[counts > 1]]):
        raise ValueError(
            f"events has more than one row for unit {listing(twice)}, but a unit fails "
            "once. Keep its last row or, if the part was replaced, give it a new id."
        )
    flags = frame["failed"].astype(object).map({0: 0, 1: 1}.get)
    for row in np.flatnonzero(flags.isna())[:1]:
        raise ValueError(
            f"Column 'failed' of events must be 0 or 1, but is "
            f"{listing(frame['failed'].iloc[[row]])} for unit {listing(labels[[row]])}."
            " Give 1 if it failed at that time, and 0 if it still worked."
        )
    failed = flags.to_numpy(bool)
    name = f"Column {time!r} of events"
    times, clock = read_clock(frame[time], name=name, units=labels)
    before = times.copy()
    if (given := failed & pd.notna(frame.get("last_working"))).any():
        name = "Column 'last_working' of events"
        column = frame["last_working"][given]
        before[given], kind = read_clock(column, name=name, units=labels[given])
        if kind != clock:
            raise ValueError(
                f"{name} holds {kind}, but {time!r} {clock}. Use one kind."
            )
        if len(late := labels[before > times]):
            raise ValueError(
                f"{name} is after the time of failure of unit {listing(late)}. Give "
                "the last inspection that it passed, or leave that empty."
            )
    return Events(keys, labels, times, before, failed, clock)
