"""Failure thresholds, read and checked."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from sklearn.utils import gen_batches

from skdegrade._tables import check_keys, listing
from skdegrade.exceptions import note
from skdegrade.failure._passage import Bools, Floats
from skdegrade.regression import Logbook, Mixture, PathDraws

Thresholds: TypeAlias = (
    float | Sequence[float | None] | Floats | Mapping[Any, float | None] | pd.Series
)
Relative: TypeAlias = bool | Mapping[Any, bool]

# A factor of 100 between two scales shows as at least this, if the test covered from
# half to twice the way to the threshold.
_OTHER_SCALE = 50
_READINGS_AT_ONCE = 2**20


class Sample(NamedTuple):
    """Units under each draw. Without `deviates` they keep to their mean paths."""

    draws: Mixture
    effects: Floats  # (S, n, K, J)
    deviates: Floats | None = None  # standard normals, to broadcast to (S, n, J)
    readings: Logbook | None = None  # their readings, if all are one unit


@dataclass(frozen=True)
class Limits:
    """The thresholds by characteristic, with NaN for none."""

    levels: Floats
    relative: Bools  # where a level is a multiple of the unit's own start

    @classmethod
    def of(
        cls,
        thresholds: Mapping[Hashable, float],
        relative: Sequence[Hashable],
        characteristics: Sequence[Hashable],
    ) -> "Limits":
        levels = [thresholds.get(name, np.nan) for name in characteristics]
        return cls(np.array(levels), np.array([n in relative for n in characteristics]))

    def of_units(self, draws: Mixture | PathDraws, effects: Floats) -> Floats:
        """Return them in y's units, to broadcast to (S, n, J)."""
        if not self.relative.any():
            return self.levels[None, None]
        return self.levels * np.where(self.relative, _starts(draws, effects), 1)

    def critical_exposure(self, sample: Sample, seed: int = 0) -> Floats:
        """Return the exposure, (S, n, J), at which each unit reaches its threshold."""
        draws, effects, deviates, readings = sample

        def critical(member: PathDraws, *own: Any) -> Floats:
            return member.critical_exposure(self.of_units(member, own[0]), *own)

        if deviates is None or readings is None or not draws.wanders:
            return draws.each(critical, effects, deviates, None, seed)
        # Each follows a path of its own through the readings.
        owners = np.repeat(np.arange(draws.n_draws), effects.shape[1])
        each = effects.reshape(len(owners), 1, *effects.shape[2:])
        deviates, found = deviates.reshape(len(owners), 1, -1), []
        for part in gen_batches(len(owners), -(-_READINGS_AT_ONCE // readings.y.size)):
            own = each[part], deviates[part], readings, seed + part.start
            found.append(draws.take(owners[part]).each(critical, *own))
        return np.concatenate(found).reshape(*effects.shape[:2], -1)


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


def read_relative(relative: object, thresholds: Collection[Hashable]) -> list[Hashable]:
    """Return the characteristics whose thresholds are multiples of a unit's start."""
    given = dict.fromkeys(thresholds, relative)
    if isinstance(relative, Mapping):
        given = dict(relative)
        check_keys(
            [n for n in given if given[n] is not False], thresholds, name="relative"
        )
    if not all(isinstance(value, bool | np.bool_) for value in given.values()):
        raise TypeError(
            "relative must be True, False or a dict of those by characteristic, got "
            f"{relative!r}. The multiple itself, such as 0.8, goes in thresholds."
        )
    return [name for name in thresholds if given.get(name)]


def check_limits(
    limits: Limits, names: Sequence[Hashable], draws: Mixture, furthest: Floats
) -> None:
    """Refuse a threshold that a new unit is past, and warn of one on another scale.

    `furthest` is how far a typical unit got under the harshest test, or NaN.
    """
    typical = draws.typical_effects()
    starts = _starts(draws, typical)[:, 0]
    for j in np.flatnonzero(~np.isnan(limits.levels)).tolist():
        name, given, sign = names[j], limits.levels[j], draws.signs[j]
        low, start, high = np.quantile(starts[:, j], [0.025, 0.5, 0.975])
        level, moves = given, "rises" if sign > 0 else "falls"
        said = f"The threshold of {name!r}, {given:g}"
        meaning = (
            "A threshold is a level of y, in y's unit of measure, and not a change; "
            "for a multiple of each unit's start, such as 0.8, set relative=True."
        )
        if limits.relative[j]:
            level, said = given * start, f"{said} times the start"
            meaning = "With relative=True, 0.8 is four fifths of the start."
            if low <= 0 <= high:
                raise ValueError(
                    f"{said}, means nothing: {name!r} starts at or near 0. Give a "
                    "level of y with relative=False, or check the model's `initial`."
                )
        if sign * (level - start) <= 0:
            raise ValueError(
                f"{said}, is on the wrong side of the start: {name!r} {moves} from "
                f"{start:g}, so it must be {'above' if sign > 0 else 'below'} that. "
                f"{meaning} Check also its sign, and the regressor's `initial` and "
                "`direction`."
            )
        if _is_on_another_scale(level, start, furthest[j]):
            note(
                "threshold_scale",
                name,
                f"{said}, seems to be on another scale than the readings, as a "
                f"fraction is for percentages: in the test {name!r} {moves} from "
                f"{start:.4g} to about {furthest[j]:.3g}. {meaning}",
            )


def _is_on_another_scale(level: float, start: float, end: float) -> bool:
    """Compare sizes, not ages: a life far beyond the test is nothing odd."""
    small, large = np.sort(np.abs([start, end]))
    is_huge = abs(level) > _OTHER_SCALE * large
    # A path that falls towards 0 may well have lost half of its start in the test.
    is_tiny = start * end > 0 and 0 < abs(level) < 2 * small / _OTHER_SCALE
    is_at_once = abs(level - start) < abs(end - start) / _OTHER_SCALE
    return bool(is_huge or is_tiny or (is_at_once and small < large / _OTHER_SCALE))


def _starts(draws: Mixture | PathDraws, effects: Floats) -> Floats:
    return draws.value(np.zeros((draws.n_draws, 1, len(draws.signs))), effects)
