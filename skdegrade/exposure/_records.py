"""The conditions that units saw, as sorted arrays, from every form of history."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skdegrade import _tables
from skdegrade._tables import ClockKind, Floats, Table, is_date, listing, to_numbers
from skdegrade.exceptions import note
from skdegrade.exposure._readings import Readings, Roles, empty_rows, require_one_clock

# In usual steps. A long weekend in a daily log is not a gap.
LONG_GAP = 5
# Fewer records are a plan, whose steps may have any lengths.
MIN_LOG = 8
_SHARED_IDS = (
    " If each oven numbers its own specimens, give different units different ids."
)
_ONE_SITE = (
    " With no column {!r}, the history is one site: if it has a log for each unit, "
    "name its unit column as in X."
)


@dataclass(frozen=True)
class Records:
    """Logs laid end to end, each in order of time: one per unit, or one for a site.

    A record holds from the end of the one before it until its own end. Its values may
    be NaN only if it is a row of X at age 0, which covers no time. The last record of
    a plan given by its change points ends at inf.
    """

    ends: Floats
    columns: dict[str, Floats]  # by covariate
    offsets: NDArray[np.intp]  # log g is offsets[g]:offsets[g + 1]
    unit_logs: NDArray[np.intp]  # by unit of X: its log
    labels: Sequence[Hashable] | None  # by unit; None if all share one log
    clock: ClockKind
    begins: Floats | None = None  # by log, if its records were given as "starting"

    def log_of(self, unit: int) -> slice:
        """Return the records of a unit of X."""
        log = self.unit_logs[unit]
        return slice(self.offsets[log], self.offsets[log + 1])

    def after(self, times: Floats) -> NDArray[np.bool_]:
        """Mark the records that end after the time given for their log."""
        return self.ends > np.repeat(times, np.diff(self.offsets))

    def show(self, time: float) -> str:
        """Write a time for a message."""
        if is_date(self.clock):
            return str(pd.Timestamp(round(time * 86400), unit="s"))
        return f"{time:.10g}"

    def place(self, record: int) -> str:
        """Say where a record is, for a message."""
        time = f"at time {self.show(self.ends[record])}"
        if self.labels is None:
            return time
        log = np.searchsorted(self.offsets, record, side="right") - 1
        return f"for unit {self.labels[(self.unit_logs == log).argmax()]!r} {time}"


def history_frame(history: Table, roles: Roles, keys: Collection[str]) -> pd.DataFrame:
    """Return the history as a frame with a time column and no empty rows.

    A heading such as "Unit" is taken for the ids only if it has one of `keys`, the
    units of X, since a site's log may give a unit of measure under it.
    """
    given = _tables.as_frame(history, name="history")
    frame = roles.named(given, "history")
    near = _tables.near_heading(given.columns, roles.unit)
    if near is not None and roles.unit in frame:
        ids = frame[roles.unit].dropna()
        found = _tables.unit_codes(ids, name=f"Column {near!r} of history")
        if set(found[1]).isdisjoint(keys):
            frame = frame.rename(columns={roles.unit: near})
    _tables.require_columns(frame, [roles.time], name="history")
    if (empty := empty_rows(frame, roles)).all():
        raise ValueError("history has only empty rows. Check how it was read.")
    if empty.any():
        message = (
            f"history has {empty.sum()} empty row(s), which were skipped. Remove them "
            "with .dropna(how='all')."
        )
        note("empty_rows", "history", message)
    return frame[~empty] if empty.any() else frame


def read_records(
    history: pd.DataFrame | None,
    readings: Readings,
    roles: Roles,
    covariates: Sequence[str],
    missing: str,
    starting: bool,
) -> tuple[Readings, Records]:
    """Read the logs of the units in X, from `history` or else from X itself.

    The readings come back on the clock of the records.
    """
    frame, name = (readings.frame, "X") if history is None else (history, "history")
    remedy = "" if history is None else "With a history, X supplies no covariate."
    _tables.require_columns(frame, covariates, name=name, remedy=remedy)
    ids = frame.get(roles.unit)
    if history is None:
        ends, clock = readings.times, readings.clock
        logs, unit_logs = readings.units, np.arange(len(readings.keys))
    else:
        time = f"Column {roles.time!r} of history"
        ends, clock = _tables.read_clock(frame[roles.time], name=time, units=ids)
        logs, unit_logs = _match_units(ids, len(frame), readings, roles)
        if ids is not None and is_date(readings.clock) and not is_date(clock):
            # Numbers in a unit's own log, beside dates in X, can only be its ages.
            starts, clock = np.zeros_like(readings.starts), "durations"
            ages = readings.ages
            readings = replace(readings, times=ages, starts=starts, clock=clock)
        own = f"column {roles.time!r} of X" if roles.start is None else "start"
        require_one_clock(("the history", clock), (own, readings.clock))

    rows = _sorted_rows(logs, ends)
    offsets = logs[rows].searchsorted(np.arange(unit_logs.max() + 2, dtype=logs.dtype))
    names = {covariate: f"Column {covariate!r} of {name}" for covariate in covariates}
    columns = {
        c: to_numbers(frame[c], name=names[c], allow_missing=True, units=ids)[rows]
        for c in covariates
    }
    labels = None if ids is None and history is not None else readings.labels
    records = Records(ends[rows], columns, offsets, unit_logs, labels, clock)
    # A row of X at age 0 needs no value, unless that holds until a later row.
    idle = np.full(len(offsets) - 1, -np.inf)
    if history is None:
        is_exposed = readings.ages[readings.last_rows] > 0
        idle = np.where(is_exposed & starting, -np.inf, readings.starts)
    hint = _SHARED_IDS if history is None else _ONE_SITE if ids is None else ""
    records = _without_repeats(records, names, idle, hint.format(roles.unit))
    needed = records.after(idle)
    for c, column in records.columns.items():
        _tables.warn_of_sentinels(column[needed], name=names[c])
        filled = _without_missing(column, names[c], records, missing, needed)
        records.columns[c] = filled
        if missing == "interpolate":
            _warn_of_outages(np.isnan(column) & needed, names[c], records, readings)
    if not starting:
        return readings, records
    logs_of = np.split(records.ends, records.offsets[1:-1])
    ends = np.concatenate([ends_of(log, history is None) for log in logs_of])
    begins = records.ends[records.offsets[:-1]]
    return readings, replace(records, ends=ends, begins=begins)


def ends_of(starts: Floats, is_plan: bool = False) -> Floats:
    """Return when records end, from the distinct, rising times at which they start."""
    if is_plan or len(starts) < MIN_LOG:
        return np.append(starts[1:], np.inf)
    return np.append(starts[1:], starts[-1] + usual_step(starts))


def usual_step(times: Floats) -> float:
    """Return the median time between records, or 0 if there is only one."""
    steps = np.diff(times[np.isfinite(times)])
    return float(np.median(steps)) if steps.size else 0.0


def _match_units(
    ids: pd.Series | None, n_rows: int, readings: Readings, roles: Roles
) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
    """Number the logs that X needs; return them by record (or -1) and by unit."""
    if ids is None:
        return np.zeros(n_rows, np.int32), np.zeros(len(readings.keys), np.intp)
    codes, keys = _tables.unit_codes(ids, name=f"Column {roles.unit!r} of history")
    found = pd.Index(keys).get_indexer(readings.keys)
    if (found < 0).any():
        absent = [readings.labels[unit] for unit in np.flatnonzero(found < 0)]
        raise ValueError(
            f"history has no records of unit {listing(absent)} in column "
            f"{roles.unit!r}; it has {listing(ids.unique())}. Add their records (to a "
            "fitted transformer with set_params(history=...)), or drop their readings."
        )
    # Logs keep the history's order, so that a sorted history is never copied.
    numbers = np.full(len(keys), -1, dtype=np.int32)
    numbers[np.sort(found)] = np.arange(len(found))
    return numbers[codes], numbers[found].astype(np.intp)


def _sorted_rows(logs: NDArray[np.int32], ends: Floats) -> NDArray[np.intp] | slice:
    """Select the needed rows by log and time, sorting no more than is necessary."""

    def in_order(rows: NDArray[np.intp] | slice) -> bool:
        g, t = logs[rows], ends[rows]
        return bool(((g[1:] > g[:-1]) | ((g[1:] == g[:-1]) & (t[1:] >= t[:-1]))).all())

    if logs.min() >= 0 and in_order(slice(None)):
        return slice(None)
    rows = np.flatnonzero(logs >= 0)
    # NumPy sorts 16-bit integers in linear time.
    narrow = logs.astype(np.int16) if logs.max() < 2**15 else logs
    grouped = rows[np.argsort(narrow[rows], kind="stable")]
    if in_order(grouped):
        return grouped
    rows = rows[np.argsort(ends[rows])]
    return rows[np.argsort(narrow[rows], kind="stable")]


def _without_repeats(
    records: Records, names: dict[str, str], idle: Floats, hint: str
) -> Records:
    is_repeat = np.append(False, records.ends[1:] == records.ends[:-1])
    is_repeat[records.offsets[:-1]] = False
    repeats = np.flatnonzero(is_repeat)
    if not repeats.size:
        return records
    for covariate, column in records.columns.items():
        earlier, later = column[repeats - 1], column[repeats]
        differs = (earlier != later) & ~(np.isnan(earlier) & np.isnan(later))
        differs &= records.after(idle)[repeats]
        if differs.any():
            at = differs.argmax()
            cause = _tables.clock_change(records.ends, repeats[at], records.clock) or (
                "A step in stress needs no second row. If the column is no covariate, "
                f"list the real ones in `covariates`.{hint}"
            )
            raise ValueError(
                f"{names[covariate]} has both {earlier[at]:.10g} and {later[at]:.10g} "
                f"{records.place(repeats[at])}. Repeated records must be "
                f"equal: keep one, average them, or tell them apart by site=. {cause}"
            )
    return replace(
        records,
        ends=records.ends[~is_repeat],
        columns={c: column[~is_repeat] for c, column in records.columns.items()},
        offsets=records.offsets - np.searchsorted(repeats, records.offsets),
    )


def _without_missing(
    column: Floats, name: str, records: Records, missing: str, needed: NDArray[np.bool_]
) -> Floats:
    holes = np.flatnonzero(np.isnan(column) & needed)
    if not holes.size:
        return column
    if missing == "error":
        raise ValueError(
            f"{name} has {holes.size} missing value(s) (NaN or empty), the first "
            f"{records.place(holes[0])}. Fill them in, or set "
            "missing='interpolate'."
        )
    column = column.copy()
    for log in np.unique(np.searchsorted(records.offsets, holes, side="right") - 1):
        rows = slice(records.offsets[log], records.offsets[log + 1])
        times, values = records.ends[rows], column[rows]
        known = ~np.isnan(values)
        if not known.any():
            raise ValueError(
                f"{name} has no value to interpolate from "
                f"{records.place(rows.start)} or later. Give the log at "
                "least one, or leave the column out of `covariates`."
            )
        values[~known] = np.interp(times[~known], times[known], values[known])
    return column


def _warn_of_outages(
    filled: NDArray[np.bool_], name: str, records: Records, readings: Readings
) -> None:
    """Warn if long stretches that were filled in make up 5% of a unit's exposure."""
    if not filled.any():
        return
    ages, worst = readings.ages[readings.last_rows], (0.0, 0, 0.0, 0.0)
    everyone = np.arange(len(ages))
    for units in [everyone] if records.labels is None else everyone[:, None]:
        log = records.log_of(units[0])
        times, edges = records.ends[log], np.diff(np.r_[0, filled[log], 0])
        # From the last value before each run to the first after it.
        lows = np.r_[times[0] - usual_step(times), times][edges > 0]
        highs = np.r_[times, times[-1]][edges < 0]
        is_long = highs - lows > (LONG_GAP + 1.5) * usual_step(times)
        lows, highs = lows[is_long], highs[is_long]
        for unit in units[ages[units] > 0] if is_long.any() else []:
            start, age = readings.starts[unit], ages[unit]
            inside = np.minimum(highs, start + age) - np.maximum(lows, start)
            share, at = inside[inside > age / 100].sum() / age, inside.argmax()
            worst = max(worst, (share, unit, lows[at], highs[at]))
    share, unit, low, high = worst
    if share > 0.05:
        message = (
            f"{name} is missing for long stretches, the longest from "
            f"{records.show(low)} to {records.show(high)}. They were filled with "
            f"straight lines, which make up {share:.0%} of the exposure of unit "
            f"{readings.labels[unit]!r} and miss any season or cycle. Fill them from "
            "another source, or drop the readings that follow them."
        )
        note("long_outage", name, message)
