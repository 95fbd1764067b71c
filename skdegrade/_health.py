"""The HealthIndex transformer: many sensors to one characteristic."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from skdegrade import _tables
from skdegrade._tables import Floats, Table, listing
from skdegrade.exceptions import listening, note
from skdegrade.exposure import Roles, read_names, read_readings, require_one_clock

# A unit's lasting offset is partly wear that it began with, so it counts for less than
# noise. On simulated engines, any weight from 0 to 0.1 gave much the same lives.
OFFSET_WEIGHT = 0.1
LEAST_PRECISION = 0.1  # of a row's index, beside that of the median training row


@_tables.public
@dataclass(eq=False, repr=False)
class HealthIndex(_tables.Saved, TransformerMixin, BaseEstimator):
    """Learn one characteristic from many sensors, to serve as a regressor's y.

    The index is the weighted sum of the sensors that best follows the squared share
    of life used by the units that failed. On average it is 0 at a first reading and 1
    at the last before a failure. A working unit's life is unknown, so it gets a trend
    of its own, and tells only how noisy the sensors are and how units differ when new.

    Parameters
    ----------
    sensors : list of str, optional
        By default every column of numbers that has no other role.
    unit, time, start
        As in `CumulativeBSplineExposure`. Dates need a `start`.

    Attributes
    ----------
    weights_ : Series
        By sensor: its share of the index's rise. They add up to 1. A flat sensor has
        0, and one that serves to cancel an error of others may be negative.
    coef_, intercept_ : Series, float
        With no value missing, the index is ``table[coef_.index] @ coef_ + intercept_``.
    """

    sensors: Sequence[str] | None = None
    _: KW_ONLY
    unit: str = "unit"
    time: str = "time"
    start: str | float | dt.date | dt.timedelta | np.generic | None = None

    weights_: pd.Series = field(init=False)
    coef_: pd.Series = field(init=False)
    intercept_: float = field(init=False)
    __metadata_request__fit: ClassVar = {"events": True}

    @listening()
    def fit(self, X: Table, y: None = None, *, events: Table | None = None) -> Self:
        """Weigh the sensors in X, which has a row per reading. NaN means not measured.

        `events` has unit, time and failed. Units that X lacks are ignored, and a unit
        with no event counts as working. y is not used.
        """
        if events is None:
            raise ValueError("Pass events= by name: a table of unit, time and failed.")
        roles = Roles(self.unit, self.time, self.start, None)
        frame = roles.named(X, "X")
        units, ages, lives = _read_lives(frame, roles, events)
        if (names := read_names(self.sensors, "sensors")) is None:
            names = list(map(str, _tables.number_columns(frame, roles.columns)))
        table, failed = _read_sensors(frame, names, self.unit), ~np.isnan(lives)
        by_unit = table[failed].groupby(units[failed])
        moves = (by_unit.max() - by_unit.min()).max() > 1e-9 * table.abs().max()
        if not moves.any():
            raise ValueError(
                f"No sensor changes in a unit that failed (sensors: {listing(names)}). "
                "Give columns of numbers, and several readings of each unit."
            )
        validate_data(self, _tables.as_frame(X, name="X"), skip_check_array=True)
        table = table.loc[:, moves]
        self._new, self._rise, self._errors = _fit_course(table, units, ages, lives)
        coef = np.linalg.solve(self._errors, self._rise)
        coef = pd.Series(coef / (coef @ self._rise), table.columns)
        self.coef_, self.intercept_ = coef, -float(coef @ self._new)
        self.weights_ = (coef * self._rise).reindex(names, fill_value=0.0)
        self._usual_precision = np.nanmedian(self._estimate(table.to_numpy())[1])
        return self

    @listening()
    def transform(self, X: Table) -> pd.DataFrame:
        """Return the column "health_index", with X's index.

        A row's value comes from that row alone. Where sensors are missing, the others
        are weighed anew; if those say too little, the value is NaN.
        """
        check_is_fitted(self)
        frame = Roles(self.unit, self.time, self.start, None).named(X, "X")
        table = _read_sensors(frame, list(self.coef_.index), self.unit)
        index, precision = self._estimate(table.to_numpy())
        if (vague := precision < LEAST_PRECISION * self._usual_precision).any():
            message = (
                f"{vague.sum()} row(s) lack the sensors that matter most, the first at "
                f"row position {vague.argmax()}. Their index is NaN: not measured."
            )
            note("too_few_sensors", None, message)
        index[vague] = np.nan
        return pd.DataFrame({"health_index": index}, frame.index)

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """Name the output's column. `input_features` must be those that `fit` saw."""
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)  # checks them
        return np.array(["health_index"], dtype=object)

    def _estimate(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each row's index and its precision, by generalised least squares."""
        index, precision = np.full((2, len(values)), np.nan)
        present = pd.DataFrame(~np.isnan(values))
        for rows in present.groupby(list(present)).indices.values():
            if (has := ~np.isnan(values[rows[0]])).any():
                coef = np.linalg.solve(self._errors[np.ix_(has, has)], self._rise[has])
                precision[rows] = total = coef @ self._rise[has] + 1e-100
                index[rows] = (values[rows] - self._new)[:, has] @ coef / total
        return index, precision


def _read_sensors(frame: pd.DataFrame, names: list[str], unit: str) -> pd.DataFrame:
    _tables.require_columns(frame, names, name="X", remedy="A lost sensor is NaN.")
    table = pd.DataFrame(np.nan, range(len(frame)), names)
    for sensor in names:
        name = f"Column {sensor!r} of X"
        table[sensor] = _tables.to_numbers(
            frame[sensor], name=name, allow_missing=True, units=frame.get(unit)
        )
        _tables.warn_of_sentinels(table[sensor], name=name)
    return table


def _read_lives(
    frame: pd.DataFrame, roles: Roles, events: Table
) -> tuple[np.ndarray, Floats, Floats]:
    """Return by row: the unit's number, its age, and its life or, if it works, NaN."""
    readings = read_readings(frame, roles)
    known = _tables.read_events(events, roles.unit, roles.time)
    ends = pd.DataFrame({"after": known.last_working, "by": known.time}, known.unit)
    after, by = ends[known.failed].reindex(readings.keys).to_numpy().T
    if np.isnan(by).all():
        raise ValueError(
            f"events has no failure of a unit of X ({listing(readings.labels)}), and "
            "the index is learned from failures. Check that the ids match."
        )
    if _tables.is_date(known.clock) or not _tables.is_date(readings.clock):
        require_one_clock(("X", readings.clock), ("events", known.clock))
        after, by = after - readings.starts, by - readings.starts
    last = readings.ages[readings.last_rows]
    if len(late := np.flatnonzero(last > by * (1 + 1e-9))):
        raise ValueError(
            f"X has readings of unit {listing(readings.labels[i] for i in late)} after "
            "its failure. Drop them or, if the part was replaced, give it a new id."
        )
    lives = (np.maximum(after, last) + by) / 2
    return readings.units, readings.ages, lives[readings.units]


def _fit_course(
    table: pd.DataFrame, units: np.ndarray, ages: Floats, lives: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the sensors' levels when new, their rises, and the errors' covariance."""

    def by_unit(values: Floats, how: str = "mean") -> Floats:
        return pd.DataFrame(values).groupby(units).transform(how).to_numpy()

    failed, oldest = ~np.isnan(lives), by_unit(ages, "max")[:, 0]
    used = (ages / np.fmax(np.fmax(lives, oldest), 1e-100))[:, None] ** 2
    guides = np.column_stack([failed, used, failed[:, None] * used])
    values, unseen_variance = _fill(table, guides)
    rise, new = np.polyfit(used[failed, 0], values[failed], 1)
    centred = used - by_unit(used)
    own_rise = by_unit(centred * values) / (by_unit(centred**2) + 1e-12)
    errors = values - new - used * np.where(failed[:, None], rise, own_rise)
    errors -= (1 - OFFSET_WEIGHT**0.5) * by_unit(errors)
    covariance = errors.T @ errors / len(errors)
    # The ridge, the size of the sampling error, steadies many sensors on few rows.
    ridge = covariance.diagonal() * len(rise) / failed.sum() + 1e-9 * values.var(axis=0)
    covariance += np.diag(unseen_variance + ridge)

    coef = np.linalg.solve(covariance, rise)
    index = (values - new) @ coef / (coef @ rise)
    first = index[ages == by_unit(ages, "min")[:, 0]].mean()
    last = index[failed & (ages == oldest)].mean()
    explained = np.corrcoef(index[failed], used[failed, 0])[0, 1] ** 2
    if explained < 0.25 + len(rise) / failed.sum() or last <= first:
        message = (
            f"The index explains {explained:.0%} of the wear of the units that failed, "
            f"little for {len(rise)} sensor(s) and {failed.sum()} readings. Add "
            "failures, or take the effect of changing conditions out of the sensors."
        )
        note("weak_index", None, message, "ModelWarning")
    return new + first * rise, rise * (last - first), covariance


def _fill(table: pd.DataFrame, guides: Floats) -> tuple[Floats, Floats]:
    """Predict missing values by EM. Also return the variance that predictions lack."""
    mean, scale = table.mean().to_numpy(), table.std().to_numpy()
    filled = np.column_stack([(table - mean) / scale, guides])
    missing = np.isnan(filled)
    filled[missing], lacking = 0.0, missing.mean(axis=0)
    for _ in range(100 if missing.any() else 0):
        precision = np.linalg.inv(np.cov(filled.T) + np.diag(lacking + 1e-6))
        lacking, centre = missing.mean(axis=0) / precision.diagonal(), filled.mean(0)
        for k in np.flatnonzero(lacking):
            rows = missing[:, k]
            filled[rows, k] -= (filled[rows] - centre) @ precision[k] / precision[k, k]
    return mean + scale * filled[:, : len(mean)], scale**2 * lacking[: len(mean)]
