"""When a unit's readings say that it crossed a threshold."""

from typing import NamedTuple

import numpy as np

from skdegrade.failure._passage import Floats


class Crossing(NamedTuple):
    """When a unit's readings went past a threshold, and stayed there."""

    seen: float = np.inf  # the age at the first of them
    age: float = np.inf  # interpolated from the reading before
    lead: int = 0  # from then on, the readings that are past less those that are not
    is_first: bool = False  # no reading came before


def find_crossing(ages: Floats, excess: Floats) -> Crossing:
    """Return the earliest crossing in `excess`, (row, J), how far past each reading is.

    Paths never turn back, so a characteristic crosses where that leaves the fewest
    readings on the wrong side; in a tie, as late as can be. No model has a say.
    """
    found = []
    for column in excess.T[(excess >= 0).any(axis=0)]:
        times, values = ages[~np.isnan(column)], column[~np.isnan(column)]
        if (np.diff(times) == 0).any():
            times, firsts = np.unique(times, return_index=True)
            values = np.array([np.median(v) for v in np.split(values, firsts[1:])])
        leads = np.where(values >= 0, 1, -1)[::-1].cumsum()
        if (lead := int(leads.max())) > 0:
            past = len(times) - 1 - int(leads.argmax())
            pair = slice(max(past - 1, 0), past + 1)
            age = float(np.interp(0, values[pair], times[pair]))
            found.append(Crossing(float(times[past]), age, lead, past == 0))
    if not found:
        return Crossing()
    first = min(found, key=lambda crossing: crossing.age)
    return first._replace(lead=max(crossing.lead for crossing in found))
