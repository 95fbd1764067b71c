"""Signs that X or the history is not what it seems. They never change an exposure."""

import re
from collections.abc import Container, Hashable

import numpy as np
import pandas as pd

from skdegrade._tables import Readings, readings_of
from skdegrade.exceptions import note
from skdegrade.exposure._integration import Intervals
from skdegrade.exposure._splines import MARGIN, NEGLIGIBLE_SHARE

_COUNTER = re.compile(
    r"(cycle|km|mile|met(re|er))s?$|count|total|cum|mileage|throughput", re.I
)


def warn_of_running_totals(intervals: Intervals, declared: Container[str]) -> None:
    """Warn of a covariate that only ever grows, from little.

    So may a ramp of stress that the user has `declared`, or a site's weather in a short
    log. Those need a telling name too.
    """
    records = intervals.records
    firsts, lasts = records.offsets[:-1], records.offsets[1:] - 1
    for name, column in records.columns.items():
        steps = np.delete(np.diff(column), lasts[:-1])
        steps = steps[~np.isnan(steps)]
        if len(steps) < 2 * len(firsts) or steps.min() < 0 or np.mean(steps > 0) <= 0.5:
            continue
        doubles = np.mean(column[lasts] >= 2 * np.nan_to_num(column[firsts])) > 0.5
        could_be_meant = name in declared or records.labels is None
        if _COUNTER.search(name) or (doubles and not could_be_meant):
            message = (
                f"{name!r} only grows with age, as a running count does, but it was "
                "taken for a condition, like a temperature. For two clocks, give its "
                "growth per unit of time instead, with n_basis=2 and degree=1: damage "
                "is then so much per unit of time plus so much per count. If it is a "
                "ramp of stress, call it so, and list it in covariates."
            )
            note("running_total", name, message)


def warn_of_ignored_columns(intervals: Intervals, used: Container[Hashable]) -> None:
    """Name the columns of X that sort the units into groups, and have no role."""
    readings = intervals.readings
    for name, column in readings.frame.items():
        if name in used or name in intervals.records.columns or name == "batch":
            continue
        text = column.astype(str).groupby(readings.units)
        n_groups = text.first().nunique()
        if 1 < n_groups <= len(readings.keys) / 2 and text.nunique().max() == 1:
            message = (
                f"Column {name!r} of X sorts the units into {n_groups} groups, but was "
                "not used, so every life is for a blend of them. Name it in factors= "
                "(or, if it is a stress, in covariates=), or drop it."
            )
            note("column_ignored", name, message)


def warn_of_unmeasured_conditions(intervals: Intervals, y: Readings | None) -> None:
    """Warn of conditions that lead to no reading, and yet count as tested."""
    for label, values in readings_of(y, len(intervals.row_to)).items():
        measured = intervals.up_to(np.flatnonzero(~np.isnan(values)))
        is_same = np.array_equal(measured.n_exposed, intervals.n_exposed)
        if is_same or not measured.n_exposed.any():
            continue
        weights, used = intervals.record_weights(), measured.record_weights() > 0
        for name, column in intervals.records.columns.items():
            low, high = column[used].min(), column[used].max()
            outside = np.abs(column - column.clip(low, high)) > MARGIN * (high - low)
            if weights[outside].sum() > NEGLIGIBLE_SHARE * weights.sum():
                message = (
                    f"Column {label!r} of y is NaN wherever a unit had seen {name!r} "
                    f"well outside {low:g} to {high:g}. Those conditions count as "
                    "tested, but their effect on it is the prior's. Drop the rows that "
                    "measure nothing, or trust it only within that range."
                )
                note("unmeasured_conditions", name, message)


def warn_of_reused_ids(intervals: Intervals, y: Readings | None) -> None:
    """Warn of ids that go to and fro between the stresses in X, as do their readings.

    A real unit's readings are closest to the one before, whatever its stress was.
    Those of several units under one id are closer to the last at the same stress.
    """
    readings, names = intervals.readings, list(intervals.records.columns)
    if not names:
        return
    stresses = pd.DataFrame(intervals.records.columns)
    levels = stresses.groupby(names, dropna=False).ngroup().to_numpy()
    level = levels[intervals.cut_records[intervals.row_to]]
    rows = pd.DataFrame({"unit": readings.units, "age": readings.ages, "level": level})
    for label, values in readings_of(y, len(rows)).items():
        table = rows.assign(y=values).dropna().query("age > 0").sort_values("age")
        by_unit = table.groupby("unit")["level"]
        n_stays = by_unit.diff().ne(0).groupby(table["unit"]).transform("sum")
        table = table[n_stays > by_unit.transform("nunique")]
        in_time = table.groupby("unit")["y"].diff().dropna()
        at_one_stress = table.groupby(["unit", "level"])["y"].diff().dropna()
        if len(at_one_stress) < 8:
            continue
        # Steps back against the trend. Longer steps, at one stress, have fewer.
        trend = np.sign(at_one_stress.sum())
        back, usual = ((s * trend).clip(upper=0) for s in (in_time, at_one_stress))
        if (back**2).mean() > max(10 * (usual**2).mean(), at_one_stress.var() / 2):
            unit = readings.labels[readings.units[back.idxmin()]]
            message = (
                f"Unit {unit!r} goes to and fro between conditions, and column "
                f"{label!r} of y jumps up and down with them, as if several units "
                "shared that id. They were taken for one. If each oven numbers its own "
                "specimens, give different units different ids."
            )
            note("reused_id", unit, message)
            return
