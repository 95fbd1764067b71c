"""Failure thresholds, read and checked."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from sklearn.utils import gen_batches

from skdegrade._tables import check_keys, listing
from skdegrade.exceptions import note
from skdegrade.failure._passage import Bools, Floats
from skdegrade.regression import Logbook, Mixture, PathDraws, PathRegressor

Limit: TypeAlias = float | tuple[float, float]
Thresholds: TypeAlias = (
    float
    | Sequence[float | None]
    | Floats
    | Mapping[Any, Limit | None]
    | pd.Series
    | None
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
    deviates: Floats | None = None  # standard normals, (S or 1, n, `n_deviates`)
    readings: Logbook | None = None  # their readings, if all are one unit


@dataclass(frozen=True)
class Limits:
    """The thresholds by characteristic, with NaN for none."""

    levels: Floats  # on the side to which the path moves
    behind: Floats  # of limits on both sides, the other
    relative: Bools  # where they are multiples of the unit's own start
    signs: Floats

    @classmethod
    def of(
        cls, thresholds: object, relative: object, regressor: PathRegressor
    ) -> "Limits":
        names, signs = regressor.characteristics_, regressor.structure_["signs"]
        given = read_thresholds(thresholds, names)
        pairs = np.full((2, len(names)), np.nan)
        for j, name in enumerate(names):
            own = np.ravel(given.get(name, np.nan))[:: -int(signs[j])]
            pairs[: len(own), j] = own
        is_relative = [name in read_relative(relative, given) for name in names]
        return cls(pairs[0], pairs[1], np.array(is_relative), np.array(signs))

    def scale(self, draws: Mixture | PathDraws, effects: Floats) -> Floats:
        """Return what puts them in y's units, to broadcast to (S, n, J)."""
        if not self.relative.any():
            return np.ones((1, 1, 1))
        return np.where(self.relative, _starts(draws, effects), 1)

    def of_unit(self, draws: Mixture, effects: Floats) -> "Limits":
        """Return them in y's units, given what is known of one unit's start."""
        scale = np.median(self.scale(draws, effects), axis=(0, 1))
        return replace(self, levels=scale * self.levels, behind=scale * self.behind)

    def excess(self, y: Floats, censored: np.ndarray) -> Floats:
        """Return how far readings lie past them, or NaN if a bound leaves that open."""
        ahead, behind = (
            np.where(censored * (y - limit) < 0, np.nan, y - limit) * self.signs
            for limit in (self.levels, self.behind)
        )
        return np.where(behind < 0, -behind, ahead)

    def critical_exposure(self, sample: Sample, seed: int = 0) -> Floats:
        """Return the exposure, (S, n, J), at which each unit reaches its threshold.

        It is -1 for one that starts beyond the limit behind it.
        """
        found = self._exposure_at(self.levels, sample, seed)
        if np.isnan(self.behind).all():
            return found
        is_short = self._exposure_at(self.behind, sample, seed) > 0
        return np.where(is_short & ~np.isnan(self.behind), -1.0, found)

    def _exposure_at(self, levels: Floats, sample: Sample, seed: int) -> Floats:
        draws, effects, deviates, readings = sample

        def critical(member: PathDraws, *own: Any) -> Floats:
            return member.critical_exposure(levels * self.scale(member, own[0]), *own)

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
) -> dict[Hashable, Limit]:
    """Return the thresholds by characteristic, in the order of `characteristics`."""
    if thresholds is None:
        return {}
    if isinstance(thresholds, Mapping | pd.Series):
        given = dict(thresholds.items())
        check_keys(given, characteristics, name="thresholds")
    elif isinstance(thresholds, list | tuple) or np.asarray(thresholds).ndim == 1:
        values = list(np.asarray(thresholds, dtype=object))
        if len(values) != len(characteristics):
            raise ValueError(
                f"thresholds has {len(values)} value(s), but y has "
                f"{len(characteristics)} characteristic(s): {listing(characteristics)}."
                " Give one for each, or a dict, which may leave some out, or"
                " give limits on both sides as a pair."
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
    return {n: _read_limit(given[n], n) for n in characteristics if n in given}


def _read_limit(value: Any, name: Hashable) -> Limit:
    if isinstance(value, list | tuple) and len(value) == 2:
        low, high = (float(np.min(_read_limit(own, name))) for own in value)
        if low < high:
            return low, high
    problem = (
        f"The threshold of {name!r} must be a finite number, or a pair of them from "
        f"low to high, got {value!r}. For a characteristic with no threshold, use None "
        "or leave it out of a dict."
    )
    if isinstance(value, bool) or not isinstance(value, Real):
        raise (ValueError if isinstance(value, list | tuple) else TypeError)(problem)
    if not np.isfinite(float(value)):
        raise ValueError(problem)
    return float(value)


def read_relative(relative: object, thresholds: Collection[Hashable]) -> list[Hashable]:
    """Return the characteristics whose thresholds are multiples of a unit's start."""
    given = dict.fromkeys(thresholds, relative)
    if isinstance(relative, Mapping):
        given = dict(relative)
        named = [name for name in given if given[name] is not False]
        check_keys(named, thresholds, name="relative")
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
        behind = limits.behind[j] * (start if limits.relative[j] else 1)
        if sign * (start - behind) <= 0:
            raise ValueError(
                f"{name!r} starts at {start:g}, outside its limits of "
                f"{min(behind, level):g} and {max(behind, level):g}. {meaning}"
            )
        if _is_on_another_scale(level, start, furthest[j]):
            message = (
                f"{said}, seems to be on another scale than the readings, as a "
                f"fraction is for percentages: in the test {name!r} {moves} from "
                f"{start:.4g} to about {furthest[j]:.3g}. {meaning}"
            )
            note("threshold_scale", name, message)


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
