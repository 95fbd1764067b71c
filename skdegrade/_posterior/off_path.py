"""The one rule for whether a unit's readings lie on any path of the model."""

from collections.abc import Container, Hashable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from skdegrade._draws import Integral, Logbook, PathDraws
from skdegrade._tables import listing
from skdegrade.exceptions import Finding

# A run of readings is off the path if noise of SLACK times the fitted size would miss
# it by as much less often than RARE. Real units differ in how noisy they are. Each of a
# unit's effects is judged like a single reading.
SLACK, RARE = 1.5, 1e-4
N_DRAWS = 64
MAX_NAMED = 5


class Stray(NamedTuple):
    column: int
    age: float
    value: float
    is_latest: bool  # so no later reading shows that it was a stray


class Misfit(NamedTuple):
    """A unit that no path fits or, if it has a `stray`, that fits without that one."""

    stray: Stray | None
    is_known: bool  # the model had readings of it
    age: float  # at its last reading


def find_misfits(
    members: Sequence[PathDraws],
    weights: Sequence[float],
    readings: Logbook,
    record: Logbook,
    known: Container[str] = (),
) -> dict[str, Misfit]:
    """Judge each unit of sorted readings, as most of the members' weight does.

    `record` has the readings that the draws rest on, and `known` any further units
    that were in the fit.
    """
    if not len(readings.age):
        return {}
    members = [own.only_units([]).thin(N_DRAWS) for own in members]

    def misses(some: Logbook) -> tuple[np.ndarray, ...]:
        each = [Integral(own, some).misses(own, SLACK) for own in members]
        return tuple(
            np.quantile(parts, 0.5, 0, weights=weights, method="inverted_cdf")
            for parts in zip(*each, strict=True)
        )

    scores, distances = misses(readings)
    # A unit that was in the fit has inflated sigma, and would hide behind it.
    scales: dict[str, np.ndarray] = {}
    if len((old := record.of_units(readings.unit).measured()).age):
        squares = (SLACK * (scores if old.matches(readings) else misses(old)[0])) ** 2
        total = np.isfinite(record.y).sum(axis=0)
        for rows in old.rows_by_unit():
            others = np.maximum(total - np.isfinite(old.y[rows]).sum(axis=0), 1)
            excess = np.nansum(squares[rows] - 1, axis=0) / others
            scales[str(old.unit[rows[0]])] = np.sqrt(np.clip(1 - excess, 0.1, 1))

    found, suspects = {}, {}
    for rows in readings.rows_by_unit():
        unit = str(readings.unit[rows[0]])
        own = scores[rows] / scales.get(unit, 1)
        if not _is_noise(own, distances[rows[0]]):
            is_known = unit in scales or unit in known
            found[unit] = Misfit(None, is_known, float(readings.age[rows[-1]]))
            worst, j = divmod(int(np.nanargmax(own)), own.shape[1])
            latest = rows[~np.isnan(own[:, j])][-1]
            stands_out = not _is_noise(own[None, worst], 0.0)
            if stands_out and np.isfinite(readings.y[rows, j]).sum() > 2:
                suspects[unit] = j, latest, rows[worst]
    # The latest is tried first: a path drawn to it makes earlier ones look stray.
    for attempt in (0, 1):
        y, is_tried = readings.y.copy(), np.isin(readings.unit, list(suspects))
        for j, *tried in suspects.values():
            y[tried[attempt], j] = np.nan
        others_only = readings._replace(y=y).take(is_tried)
        scores, distances = misses(others_only) if suspects else (scores, distances)
        for rows in others_only.rows_by_unit():
            unit = str(others_only.unit[rows[0]])
            if _is_noise(scores[rows] / scales.get(unit, 1), distances[rows[0]]):
                j, *tried = suspects.pop(unit)
                row = tried[attempt]
                stray = Stray(j, readings.age[row], readings.y[row, j], row == tried[0])
                found[unit] = found[unit]._replace(stray=stray)
    return found


def _is_noise(scores: np.ndarray, distance: float) -> bool:
    """`scores` are (row, characteristic), and `distance` is that of the effects."""
    for own in [*scores.T, np.array([distance])]:
        totals = np.append(0, (own[~np.isnan(own)] ** 2).cumsum())
        for length, limit in _runs(len(totals) - 1):
            if not (totals[length:] - totals[:-length]).max() <= limit:
                return False
    return True


@cache
def _runs(count: int) -> list[tuple[int, float]]:
    """Return lengths of runs, 1, 2, 4, ..., and the most their squares may add to."""
    lengths = {min(2**k, count) for k in range(count.bit_length() + 1)} - {0}
    return [(length, special.chdtri(length, RARE)) for length in lengths]


def name_strays(
    strays: Sequence[tuple[Hashable, Stray]], characteristic: Hashable = None
) -> Finding:
    """Each comes with its unit, or None. A fit also says of which characteristic."""
    each = [
        f"{s.value:g} at age {s.age:g}" + ("" if unit is None else f" in unit {unit!r}")
        for unit, s in strays
    ]
    if len(each) > MAX_NAMED:
        each[MAX_NAMED:] = [f"and {len(each) - MAX_NAMED:,} more"]
    if characteristic is not None:
        message = (
            f"A stray reading in column {characteristic!r} of y lies far from those "
            f"around it: {'; '.join(each)}. It was fitted as given, and sways every "
            "life. Correct it or, if it stands for a missing value, make it NaN."
        )
        return Finding("stray_reading", characteristic, message)
    message = (
        f"A stray reading lies far from the path of its unit's others: "
        f"{'; '.join(each)}. It did not end a life or update a path, but a fit "
        "that had it is swayed by it. Correct it or make it NaN. If it is the "
        "unit's latest, it may be a sudden failure: read the unit again."
    )
    return Finding("stray_reading", tuple(unit for unit, _ in strays), message)


def name_misfits(
    misfits: Mapping[str, Misfit], labels: Mapping[str, Hashable]
) -> list[Finding]:
    """`labels` has the units as the user spells them. A row with no id has none."""
    found, units = [], sorted(misfits, key=lambda unit: str(labels.get(unit)))
    off = [unit for unit in units if not misfits[unit].stray]
    if strays := [(labels[u], own) for u in units if (own := misfits[u].stray)]:
        found.append(name_strays(strays))
    if ages := sorted({misfits[unit].age for unit in off if unit not in labels}):
        message = (
            f"Readings at age {listing(ages)} lie far from any path of the model, so "
            "it learned nothing from them. Check their units of measure and of time."
        )
        found.append(Finding("off_path", None, message))
    if new := [labels[u] for u in off if u in labels and not misfits[u].is_known]:
        message = (
            f"The readings of unit {listing(new)} lie far from any path of the model, "
            "as after a knee, a reset or another start, so its forecast cannot be "
            "trusted. See plot.paths, and check their unit of measure."
        )
        found.append(Finding("off_path", tuple(new), message))
    if known := [labels[unit] for unit in off if misfits[unit].is_known]:
        message = (
            f"Unit {listing(known)} was in the fit, and its readings lie far from its "
            "fitted path and any other, so its forecast cannot be trusted. If it is "
            "another unit, give it another id. If not, look at plot.paths for a knee, "
            "a reset or another start, and check their unit of measure."
        )
        found.append(Finding("off_path", tuple(known), message))
    return found
