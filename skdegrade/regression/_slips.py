"""Slips that show in the readings themselves, whatever the model."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from skdegrade._draws import Logbook
from skdegrade._posterior import Stray, name_strays
from skdegrade.exceptions import Finding

# Real readings have long tails, so a stray must lie this many usual jitters off the
# course of its neighbours. It must also matter: alone, it adds this share of the whole
# change to the RMS error, or is larger than that change.
STRAY_JITTERS, STRAY_SHARE = 10.0, 0.03
MOST_IN_A_COURSE = 5
FEWEST_LEVELS = 12  # half a step is then 4% of the change
CLEAR_TREND = 3.0  # standard errors


def find_slips(
    readings: Logbook, names: Sequence[Hashable], labels: Mapping[str, Hashable]
) -> list[Finding]:
    """`labels` has the units as the user spells them."""
    found = wrong_sides(readings, names)
    for j, name in enumerate(names):
        table = _courses(readings, j).query("censored == 0")
        if len(strays := _strays(table)):
            each = [
                (labels.get(row.unit), Stray(j, row.age, row.y, False))
                for row in strays.itertuples()
            ]
            found.append(name_strays(each, name))
        elif step := _coarse_step(table):
            message = (
                f"The readings of {name!r} are rounded to steps of {step:g}, and span "
                f"only {np.ptp(table['y']) / step:.0f} of those. They were taken as "
                "exact, so lives may be biased and too sure. Use finer readings if "
                "there are any. These are best fitted with a free start, as a gauge "
                "may round down, and autocorrelation='ar1', as a rounding error lasts."
            )
            found.append(Finding("coarse_readings", name, message))
    return found


def wrong_sides(readings: Logbook, names: Sequence[Hashable]) -> list[Finding]:
    """Name bounds that every reading would meet: "at least" the least of all."""
    found = []
    for name, y, sides in zip(names, readings.y.T, readings.censored.T, strict=True):
        exact = y[(sides == 0) & ~np.isnan(y) & readings.exposure.any(axis=1)]
        for side, flag, other in [(1, "True or 1", "-1"), (-1, "-1", "1")]:
            if not (exact.size and (bounds := y[sides == side]).size):
                continue
            bound = float(np.median(bounds))
            if np.mean(side * exact < side * bound) < 0.02:
                said, meant = ["least", "most"][::side]
                message = (
                    f"censored is {flag} for {bounds.size:,} reading(s) of {name!r}, "
                    f"which means 'at {said} {bound:g}'. Nearly every reading meets "
                    f"that bound. If you meant 'at {meant} {bound:g}', as beyond a "
                    f"gauge's limit, give censored={other} there."
                )
                found.append(Finding("censored_side", name, message))
    return found


def shows_trend(readings: Logbook, j: int) -> bool:
    """Tell whether a characteristic moves with age by more than its noise would."""
    table = _courses(readings, j)
    if table.groupby("course")["age"].nunique().max() < 2:
        table["course"] = 0
    columns = table[["age", "y"]]
    age, y = (columns - columns.groupby(table["course"]).transform("mean")).T.to_numpy()
    degrees = len(table) - table["course"].nunique() - 1
    explained = (age @ y) ** 2 / max(age @ age, 1e-300)
    return bool(degrees * explained > CLEAR_TREND**2 * (y @ y - explained))


def _courses(readings: Logbook, j: int) -> pd.DataFrame:
    """Sort one characteristic by course and age.

    A course is a unit or, for specimens, all of one batch at one stress.
    """
    own = readings.take(~np.isnan(readings.y[:, j]))
    table = pd.DataFrame({"unit": own.unit, "age": own.age, "y": own.y[:, j]})
    table["censored"], table["exposed"] = own.censored[:, j], own.exposure.any(axis=1)
    table["course"] = own.courses(by_unit=bool(own.unit[:1].any()))
    return table.sort_values(["course", "age"], kind="stable")


def _strays(table: pd.DataFrame) -> pd.DataFrame:
    # Zeros for "missing" can come in runs, which a running median would follow.
    # They stand apart from all else, or fall back to where a course began.
    y = table["y"].mask(table["y"] == 0)
    others, is_far = y.groupby(table["course"]), y.abs().min() > 2 * (y.max() - y.min())
    start = table.groupby("course")["y"].first().abs().median()
    noise = STRAY_JITTERS * others.diff().diff().abs().quantile() + y.abs().min()
    is_back = others.ffill().abs() > 2 * start + noise
    is_stray = y.isna() & table["exposed"] & (is_far | is_back)
    is_stray &= is_stray.mean() < 0.5
    # The worst of a course goes first, since it can make a neighbour look stray.
    for _ in range(MOST_IN_A_COURSE):
        rest = table[~is_stray]
        if (gaps := _wide_gaps(rest)).empty:
            break
        is_stray[gaps.groupby(rest["course"]).idxmax()] = True
    return table[is_stray]


def _wide_gaps(table: pd.DataFrame) -> pd.Series:
    """Return how far strays lie from the running median of their course.

    A course that moves one way is its own running median, but for noise.
    """
    y, by_course = table["y"], table.groupby("course")["y"]
    size, by_turn = by_course.transform("size"), y.groupby(by_course.cumcount())
    window = np.column_stack([by_course.shift(k) for k in (2, 1, 0, -1, -2)])
    of_turns = by_turn.median()[by_turn.size() > 2]
    usual = np.r_[np.nanmedian(window[size > 2], 1), of_turns]
    if not (size.max() > 4 or by_turn.size().max() > 2):  # too few to tell the change
        return y[:0]
    low, high = usual.min(), usual.max()
    # Past its ends a course may go on by twice the change, or more if ages multiply.
    before = table.groupby("course")["age"].shift()
    growth = (table["age"] / before.where(before > 0)).quantile()
    reach = (high - low) * np.fmax(2, growth**2)
    beyond = np.repeat([low - reach, 0, high + reach], [2, 1, 2])
    rising, falling = (
        (y - np.median(np.where(np.isnan(window), ends, window), axis=1)).abs()
        for ends in (beyond, beyond[::-1])
    )
    gaps = min(rising, falling, key=np.sum)
    visit = table.groupby(["course", "age"])["y"].transform("median")
    between = (window[:, 1] + window[:, 3]) / 2
    if size.median() < 3:  # other units are all there is to go by
        between = by_turn.transform("median")
    jitter = max((y - centre).abs().quantile(0.75) for centre in (between, visit))
    least = (high - low) * min(STRAY_SHARE * len(y) ** 0.5, 1)
    return gaps[(size > 1) & (gaps > max(STRAY_JITTERS * jitter, least))]


def _coarse_step(table: pd.DataFrame) -> float:
    """Return the step of a grid with few levels that all readings lie on, or 0."""
    y, moves = table["y"].to_numpy(), table.groupby("course")["y"].diff().dropna()
    differs = table.groupby(["course", "age"])["y"].transform("nunique") > 1
    # Noise that steps back, or that parts repeated readings, hides the rounding.
    if max(min((moves > 0).mean(), (moves < 0).mean()), differs.mean()) > 0.1:
        return 0.0
    levels = np.unique(y)
    if not 1 < len(levels) <= len(y) / 3:
        return 0.0
    step = np.diff(levels).min()
    counts = (levels - levels[0]) / step
    is_grid = np.allclose(counts, counts.round(), rtol=0, atol=1e-3)
    return float(step) if is_grid and counts[-1] < FEWEST_LEVELS else 0.0
