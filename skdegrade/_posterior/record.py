"""Which readings are on record, which revise one that is, and which are new."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdegrade._draws import Logbook

DIGITS = 1e-6  # a file, or another unit of time, may change what lies past this share
COARSEST = 0.02  # of the range on record: a larger change is never taken for rounding


class Reconciled(NamedTuple):
    kept: Logbook  # the record, with NaN for what was revised
    added: Logbook  # the given rows, with NaN for what is on record
    revised: list[tuple[str, float]]  # the unit and the age of each
    gone_back: list[str]  # units whose new readings all precede their last on record
    n_alike: int  # readings with no unit that were taken for some of those on record


def reconcile(record: Logbook, given: Logbook) -> Reconciled:
    """A reading is on record if its unit, age and value are, but for rounding.

    Another value of that unit at that age replaces it. Specimens have no ids on record,
    so their values must agree for all of one age and stress, on one side at least.
    """
    kept, added, revised, n_alike = record.y.copy(), given.y.copy(), [], 0
    has_ids = bool(len(record.unit) and record.unit[0])
    visits = _visits(record, given, has_ids)
    for j, (old, new) in enumerate(zip(kept.T, added.T, strict=True)):
        tolerance = max(_rounding(old, old), _rounding(new, old))
        for old_rows, new_rows in visits:
            left = [k for k in old_rows if old[k] == old[k]]
            same, other = [], []
            for row in (row for row in new_rows if new[row] == new[row]):
                most = tolerance + DIGITS * abs(new[row])
                k = min(left, key=lambda k: abs(old[k] - new[row]), default=None)
                if k is not None and abs(old[k] - new[row]) <= most:
                    left.remove(k)
                    same.append(row)
                else:
                    other.append(row)
            if has_ids or not (left and other):
                added[same, j] = np.nan
                n_alike += len(same) if left and not has_ids else 0
            for k, row in zip(left if has_ids else [], other, strict=False):
                if abs(record.age[k] - given.age[row]) <= DIGITS * record.age[k]:
                    old[k] = np.nan
                    revised.append((str(record.unit[k]), float(record.age[k])))
    record, news = record._replace(y=kept), given._replace(y=added)
    gone_back = _gone_back(record, given, news.measured()) if has_ids else []
    return Reconciled(record, news, sorted(set(revised)), gone_back, n_alike)


def reconcile_events(
    record: Logbook | None, given: Logbook | None
) -> tuple[Logbook | None, np.ndarray]:
    """A unit's event replaces that on record. Also return the units with news."""
    if record is None or given is None:
        return record, np.array([], str)
    old, new = (
        {*zip(own.unit.tolist(), own.age.astype(np.float32), own.y[:, 0], strict=True)}
        for own in (record.of_units(given.unit), given)
    )
    changed = np.unique(np.array([unit for unit, *_ in old ^ new], str))
    kept = record.take(~np.isin(record.unit, changed))
    return kept.joined(given.of_units(changed)), changed


def _visits(record: Logbook, given: Logbook, has_ids: bool) -> list[tuple[list, list]]:
    """Return the rows on record, and the given ones, of each age that both have."""
    both = Logbook._make(map(np.concatenate, zip(record, given, strict=True)))
    series = both.courses(has_ids)
    rows = pd.DataFrame({"series": series, "age": both.age.astype(float)})
    old, new = rows[: len(record.age)], rows[len(record.age) :].reset_index(drop=True)
    old = old[old["series"].isin(new["series"])]
    nearest = pd.merge_asof(
        new.reset_index().sort_values("age"),
        old.assign(on_record=old["age"]).sort_values("age"),
        on="age",
        by="series",
        direction="nearest",
    )
    gap = (nearest["age"] - nearest["on_record"]).abs()
    nearest = nearest[gap <= _rounding(given.age, record.age) + DIGITS * nearest["age"]]
    found: dict[tuple, tuple[list, list]] = defaultdict(lambda: ([], []))
    for row, *visit in nearest.set_index("index")[["series", "on_record"]].itertuples():
        found[tuple(visit)][1].append(row)
    for row, *visit in old.itertuples():
        if tuple(visit) in found:
            found[tuple(visit)][0].append(row)
    return list(found.values())


def _rounding(values: np.ndarray, on_record: np.ndarray) -> float:
    """Return how far rounding to their last decimal may have moved the values."""
    values, on_record = (x[~np.isnan(x)] for x in (values, on_record))
    for decimals in range(10 if on_record.size else 0):
        if np.allclose(values, values.round(decimals), rtol=1e-13, atol=0):
            return min(0.501 * 10.0**-decimals, COARSEST * float(np.ptp(on_record)))
    return 0.0


def _gone_back(record: Logbook, given: Logbook, added: Logbook) -> list[str]:
    def last_ages(readings: Logbook) -> pd.Series:
        return pd.Series(readings.age).groupby(readings.unit).max()

    new, old = (
        pd.MultiIndex.from_arrays([x.unit, x.age.astype(np.float32)])
        for x in (added, record.of_units(added.unit))
    )
    units = added.unit[~new.isin(old)]
    before = last_ages(record.of_units(units).measured())
    now = last_ages(given.of_units(units)).reindex(before.index)
    least = before * (1 - DIGITS) - _rounding(given.age, record.age)
    return before.index[now < least].tolist()
