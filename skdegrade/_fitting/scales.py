"""Where each characteristic starts, which way it moves, and how far."""

import numpy as np

from skdegrade._model import Scales


def measure_scales(
    y: np.ndarray,
    unit: np.ndarray,
    age: np.ndarray,
    initial: np.ndarray,
    signs: np.ndarray,
    anchor: np.ndarray,
) -> Scales:
    """Measure `y`, (characteristic, row), whose rows are sorted by unit and age.

    `initial` is NaN where it is to be fitted, and `signs` 0 where it is to be found.
    """
    columns = []
    for readings, start, sign in zip(y, initial, signs, strict=True):
        seen = ~np.isnan(readings)
        columns.append(_measure(readings[seen], unit[seen], age[seen], start, sign))
    gaps = np.diff(age)[np.diff(unit) == 0]
    gap = np.median(gaps[gaps > 0]) if (gaps > 0).any() else max(age.max(), 1e-12)
    return Scales._make([*np.array(columns).T.copy(), anchor, np.float64(gap)])


def _measure(
    readings: np.ndarray, unit: np.ndarray, age: np.ndarray, start: float, sign: float
) -> tuple[float, ...]:
    if not readings.size:  # drawing from the prior alone
        return sign or -1.0, np.nan_to_num(start), 1.0, 1.0, 0.5
    _, first, group = np.unique(unit, return_index=True, return_inverse=True)
    if np.isnan(start):
        centred = age - (np.bincount(group, age) / np.bincount(group))[group]
        start = float(np.median(readings[first]))
        if np.abs(centred).max() <= 1e-9 * age.max():  # a single age for each unit
            centred, start = age - age.mean(), readings[age.argmin()]
        trend = centred @ (readings - start)
    else:
        trend = age @ (readings - start)
    distances = np.abs(readings - start)
    change = distances.max() or abs(start) or 1.0
    spread = max(change, float(np.ptp(readings[first])))
    typical = max(distances.mean(), 0.01 * change)
    return sign or (1.0 if trend > 0 else -1.0), start, spread, change, typical
