"""Whether a history covers the time for which its units were exposed."""

import numpy as np

from skdegrade._tables import Floats, is_date
from skdegrade.exceptions import note
from skdegrade.exposure._readings import Readings
from skdegrade.exposure._records import LONG_GAP, MIN_LOG, Records, usual_step

# In an even log this long, it hardly matters whether records end or start at a time.
_DENSE = 100


def check_coverage(records: Records, readings: Readings) -> None:
    """Refuse exposure from before or after a log, and warn of long gaps in one."""
    last_times = readings.times[readings.last_rows]
    # Days, months and years differ a little in length.
    stretch = 1.05 if is_date(records.clock) else 1 + 1e-6
    everyone = np.arange(len(readings.keys))
    gaps, ignored = [], False
    for units in [everyone] if records.labels is None else everyone[:, None]:
        log = records.log_of(units[0])
        ends, step = records.ends[log], usual_step(records.ends[log])
        starts, stops = readings.starts[units], last_times[units]

        if stops.max() > ends[-1] + step * stretch:
            raise ValueError(
                f"Unit {readings.labels[units[stops.argmax()]]!r} has a reading at "
                f"{records.show(stops.max())}, but its history ends at "
                f"{records.show(ends[-1])}. The last record is carried for one usual "
                f"step ({step:g}) at most. Extend the history or drop the reading, and "
                "check that both tables use one unit of time."
            )
        begin = ends[0] - step * stretch if step else -np.inf
        begin = begin if is_date(records.clock) else min(begin, 0)
        if records.begins is None and starts.min() < begin:
            raise ValueError(
                f"Unit {readings.labels[units[starts.argmin()]]!r} starts at "
                f"{records.show(starts.min())}, but its history begins with the step "
                f"that ends at {records.show(ends[0])}. Extend the history back, or "
                "correct `start`."
            )
        if records.begins is None and starts.min() == ends[0] and not ignored:
            values = {name: column[log] for name, column in records.columns.items()}
            where = f"history {records.place(log.start)}"
            ignored = warn_of_ignored_record(ends, values, where)
        if len(ends) < MIN_LOG:
            continue
        edges = np.append(min(starts.min(), ends[0]), ends)
        for gap in np.flatnonzero(np.diff(edges) > LONG_GAP * step * stretch):
            low, high = edges[gap : gap + 2]
            inside = np.minimum(stops, high) - np.maximum(starts, low)
            if inside.max() > step:
                gaps.append((high - low, low, high, step, units[inside.argmax()]))
    if gaps:
        _, low, high, step, unit = max(gaps)
        message = (
            f"history has {len(gaps)} long gap(s). The longest is from "
            f"{records.show(low)} to {records.show(high)}, during the exposure of unit "
            f"{readings.labels[unit]!r}, where the usual step is {step:g}. One record "
            "was used for all of each gap. If that is wrong, add records, or "
            "add rows of NaN and set missing='interpolate'."
        )
        note("gap_in_history", None, message)


def check_beginnings(records: Records, readings: Readings, is_x: bool) -> None:
    """Refuse exposure from before a "starting" record, unless X has just one stress."""
    if records.begins is None:
        return
    begins = records.begins[records.unit_logs]
    for unit in np.flatnonzero(readings.starts < begins).tolist():
        log = records.log_of(unit)
        if not is_x or any(np.ptp(c[log]) for c in records.columns.values()):
            raise ValueError(
                f"Unit {readings.labels[unit]!r} starts at "
                f"{records.show(readings.starts[unit])}, but with records='starting' "
                f"its conditions are known only from {records.show(begins[unit])}. Add "
                "a record at its start, or correct `start` or `records`."
            )


def warn_of_ignored_record(
    ends: Floats, columns: dict[str, Floats], where: str
) -> bool:
    """Warn if a first record, which ends as exposure begins, differs from the next."""
    steps = np.diff(ends)
    if not steps.size or (
        len(ends) >= _DENSE and np.quantile(steps, 0.9) < 1.25 * np.quantile(steps, 0.1)
    ):
        return False
    for name, column in columns.items():
        if column[0] != column[1]:
            message = (
                f"The first record of {where}, where {name!r} is {column[0]:g}, was "
                f"not used: a record holds until its time, so {name!r} is "
                f"{column[1]:g} from the start. If each record holds from its time "
                "on, set records='starting' on the transformer. If not, drop this one."
            )
            note("record_unused", name, message)
            return True
    return False
