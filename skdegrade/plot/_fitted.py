"""What the pictures ask of a fitted model, however it is wrapped."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_float, is_list_like
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from skdegrade._draws import known_life
from skdegrade._tables import Readings, Table, listing, suggestion, unit_keys
from skdegrade.exposure import CumulativeBSplineExposure
from skdegrade.failure import FailureTimeEstimator, Limits, Units, read_fleet
from skdegrade.regression import (
    Mixture,
    draws_of,
    posterior_of,
    read_censored,
    read_targets,
    split_model,
    thawed,
    wrapped,
)


class Fitted:
    """A model's parts, and the names that its user knows them by."""

    def __init__(self, model: BaseEstimator) -> None:
        self.model = model
        self.kind, self.parts = type(model).__name__, split_model(model)
        self.regressor, exposures = self.parts.regressor, self.parts.exposures
        reader = exposures[0] if exposures else self.regressor
        self.unit = str("unit" if reader.unit is None else reader.unit)
        self.time = str(reader.time)
        self.has_start = bool(exposures) and reader.start is not None
        while (model := thawed(model)) is not self.regressor:
            if isinstance(model, FailureTimeEstimator):
                break
            model = model[-1] if isinstance(model, Pipeline) else wrapped(model)
        self.maybe_life = model if isinstance(model, FailureTimeEstimator) else None

    @cached_property
    def draws(self) -> Mixture:
        return draws_of(self.regressor)

    @property
    def has_units(self) -> bool:
        """Whether the fit followed units. In a destructive test, rows stand alone."""
        known = self.regressor.structure_.get("logbook")
        return known is None or bool(known["unit"][0])

    @cached_property
    def events(self) -> pd.DataFrame:
        """By unit's key: the "age" at which it "failed" hard, or was last seen to work.

        A failure between two inspections is put halfway.
        """
        posterior, found = posterior_of(self.regressor), {}
        if posterior.logbook is not None and posterior.events is not None:
            for key in np.unique(posterior.logbook.unit):
                worked, failed = known_life(posterior.logbook, posterior.events, key)
                is_failed = bool(failed < np.inf)
                found[key] = (worked + failed) / 2 if is_failed else worked, is_failed
        return pd.DataFrame(found.values(), list(found), ["age", "failed"])

    def readings(
        self, X: Table, y: Readings, censored: Readings | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return y, (row, J), and the side on which each reading is censored."""
        values = read_targets(self.regressor, y, X)
        names = self.regressor.characteristics_
        return values, read_censored(censored, X, values, names)

    @property
    def life(self) -> FailureTimeEstimator:
        """The FailureTimeEstimator that the model is, holds or ends in."""
        if self.maybe_life is None:
            raise TypeError(
                f"This needs thresholds, and the {self.kind} has none. Pass "
                "FailureTimeEstimator(FrozenEstimator(model), thresholds).fit(X)."
            )
        return self.maybe_life

    @property
    def exposure(self) -> CumulativeBSplineExposure:
        """The model's transformer, which must have covariates."""
        if self.parts.exposure is None or not self.parts.exposure.covariates_:
            raise ValueError(
                "The model has no covariates to draw. Pass the whole pipeline, from a "
                "CumulativeBSplineExposure that has a history or covariates in X."
            )
        return self.parts.exposure

    @property
    def limits(self) -> Limits:
        if self.maybe_life is None:
            return Limits.of(None, False, self.regressor)
        return self.life._limits()

    def unit_limits(
        self, X: Table, y: Readings, rows: list[np.ndarray]
    ) -> list[Limits]:
        """Return the thresholds, in y's units, of the units with these rows."""
        if not self.limits.relative.any():
            return [self.limits] * len(rows)
        known = y if self.has_units else None
        fleet = read_fleet(self.model, self.life, X, known, None)
        return [fleet.limits(own) for own in rows]

    @property
    def names(self) -> list[str]:
        """The names of the columns of y, also if it was an array."""
        names = self.regressor.characteristics_
        if not all(isinstance(name, Integral) for name in names):
            return [str(name) for name in names]
        return ["y"] if len(names) == 1 else [f"y[{name}]" for name in names]

    def age_name(self, units: Units | None = None) -> str:
        """Name an axis of ages: by the user's time column, if that is what it holds."""
        dated = self.life._training["dated"] if units is None else units.dated
        if dated:
            return "age (days)"
        return f"{self.time} since start" if self.has_start else self.time

    def life_name(self, quantity: str) -> str:
        """Name an axis of lengths of time, with what they are measured in."""
        return f"{quantity} ({'days' if self.life._training['dated'] else self.time})"

    def to_life_input(self, X: Table) -> Table:
        """Put X through the steps that come before the FailureTimeEstimator."""
        steps = self.parts.steps
        for step in steps[: len(steps) - len(split_model(self.life).steps)]:
            X = step.transform(X)
        return X


def settings(held: Mapping[Any, object], digits: int = 6) -> str:
    """Put stresses and factors' levels in words."""
    said = (format(x, f".{digits}g") if is_float(x) else x for x in held.values())
    return ", ".join(map("{} = {}".format, held, said))


def choose(labels: list[Hashable], units: Any) -> list[int]:
    """Return the places of one unit or several; None is all of them."""
    if units is None:
        return list(range(len(labels)))
    wanted: list = list(units) if is_list_like(units) else [units]
    if not wanted:
        raise ValueError("units is empty. Name at least one unit, or leave it out.")
    places = {key: i for i, key in enumerate(unit_keys(labels, name="X"))}
    keys = unit_keys(wanted, name="units")
    for label, key in zip(wanted, keys, strict=True):
        if key not in places:
            raise ValueError(
                f"X has no unit {listing([label])}.{suggestion(label, labels)}"
                f" Choose units from: {listing(labels)}."
            )
    return [places[key] for key in dict.fromkeys(keys)]
