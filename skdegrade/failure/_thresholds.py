"""Failure thresholds, read and checked."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from skdegrade._tables import check_keys, listing
from skdegrade.failure._passage import Floats
from skdegrade.regression import PathDraws

Thresholds: TypeAlias = (
    float | Sequence[float | None] | Floats | Mapping[Any, float | None] | pd.Series
)


def read_thresholds(
    thresholds: object, characteristics: Sequence[Hashable]
) -> dict[Hashable, float]:
    """Return the thresholds by characteristic, in the order of `characteristics`."""
    if isinstance(thresholds, Mapping | pd.Series):
        given = dict(thresholds.items())
        check_keys(given, characteristics, name="thresholds")
    elif isinstance(thresholds, list | tuple) or np.asarray(thresholds).ndim == 1:
        values = list(np.asarray(thresholds, dtype=object))
        if len(values) != len(characteristics):
            raise ValueError(
                f"thresholds has {len(values)} value(s), but y has "
                f"{len(characteristics)} characteristic(s): {listing(characteristics)}."
                " Give one for each, or a dict, which may leave some out."
            )
        given = dict(zip(characteristics, values, strict=True))
    else:
        given = dict.fromkeys(characteristics, thresholds)
    given = {name: value for name, value in given.items() if value is not None}
    if not given:
        raise ValueError(
            f"thresholds={thresholds!r} sets no threshold, so nothing could fail. Give "
            f"one for at least one of {listing(characteristics)}."
        )
    for name, value in given.items():
        problem = (
            f"The threshold of {name!r} must be a finite number, got {value!r}. For a "
            "characteristic with no threshold, use None or leave it out of a dict."
        )
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(problem)
        if not np.isfinite(float(value)):
            raise ValueError(problem)
    return {name: float(given[name]) for name in characteristics if name in given}


def check_sides(
    thresholds: dict[Hashable, float],
    characteristics: Sequence[Hashable],
    draws: PathDraws,
) -> None:
    """Refuse a threshold that the typical unit is at or past when new."""
    starts = np.median(draws.initial, axis=0)
    for name, start, sign in zip(characteristics, starts, draws.signs, strict=True):
        if name in thresholds and sign * (thresholds[name] - start) <= 0:
            moves, side = ("rises", "above") if sign > 0 else ("falls", "below")
            raise ValueError(
                f"The threshold of {name!r}, {thresholds[name]:g}, is on the wrong "
                f"side of the start: {name!r} {moves} from {start:g}, so it must be "
                f"{side} that. A threshold is a level of y, not a change. Check its "
                "sign, and the regressor's `initial` and `direction`."
            )
