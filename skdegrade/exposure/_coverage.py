"""Whether a history covers the time for which its units were exposed."""

import numpy as np

from skdegrade._tables import is_date, warn_of_data
from skdegrade.exposure._readings import Readings
from skdegrade.exposure._records import Records

# In usual steps. A long weekend in a daily log is not a gap.
LONG_GAP = 5
# A shorter log is a schedule, whose steps may have any lengths.
MIN_RECORDS_FOR_GAPS = 8


def check_coverage(records: Records, readings: Readings) -> None:
    """Refuse exposure from before or after a log, and warn of long gaps in one."""
    last_times = readings.times[readings.last_rows]
    # Days, months and years differ a little in length.
    stretch = 1.05 if is_date(records.clock) else 1 + 1e-6
    everyone = np.arange(len(readings.keys))
    gaps = []
    for units in [everyone] if records.labels is None else everyone[:, None]:
        ends = records.ends[records.log_of(units[0])]
        steps = np.diff(ends)
        step = float(np.median(steps)) if steps.size else 0.0
        starts, stops = readings.starts[units], last_times[units]

        if stops.max() > ends[-1] + step * stretch:
            raise ValueError(
                f"Unit {readings.labels[units[stops.argmax()]]!r} has a reading at "
                f"{records.show(stops.max())}, but its history ends at "
                f"{records.show(ends[-1])}. The last record is carried for one usual "
                f"step ({step:g}) at most. Extend the history or drop the reading, and "
                "check that both tables use one unit of time."
            )
        begin = ends[0] - step * stretch if steps.size else -np.inf
        if starts.min() < (begin if is_date(records.clock) else min(begin, 0)):
            raise ValueError(
                f"Unit {readings.labels[units[starts.argmin()]]!r} starts at "
                f"{records.show(starts.min())}, but its history begins with the step "
                f"that ends at {records.show(ends[0])}. Extend the history back, or "
                "correct `start`."
            )
        if len(ends) < MIN_RECORDS_FOR_GAPS:
            continue
        edges = np.append(min(starts.min(), ends[0]), ends)
        for gap in np.flatnonzero(np.diff(edges) > LONG_GAP * step * stretch):
            low, high = edges[gap : gap + 2]
            inside = np.minimum(stops, high) - np.maximum(starts, low)
            if inside.max() > step:
                gaps.append((high - low, low, high, step, units[inside.argmax()]))
    if gaps:
        _, low, high, step, unit = max(gaps)
        warn_of_data(
            f"history has {len(gaps)} long gap(s). The longest is from "
            f"{records.show(low)} to {records.show(high)}, during the exposure of unit "
            f"{readings.labels[unit]!r}, where the usual step is {step:g}. The record "
            "that ends a gap was used for all of it. If that is wrong, add records, or "
            "add rows of NaN and set missing='interpolate'."
        )
