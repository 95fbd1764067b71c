"""What the pictures ask of a fitted model, however it is wrapped."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skdegrade._tables import as_frame, listing, suggestion, unit_keys
from skdegrade.exposure import CumulativeBSplineExposure, Roles, is_date, read_readings
from skdegrade.failure import FailureTimeEstimator
from skdegrade.failure._model import Model, read_table
from skdegrade.failure._passage import Floats, Ints
from skdegrade.regression import Parts, split_model, thawed, wrapped


def find_life(model: Any) -> FailureTimeEstimator | None:
    """Return the FailureTimeEstimator that a model is, holds or ends in, if any."""
    regressor = split_model(model).regressor
    while (model := thawed(model)) is not regressor:
        if isinstance(model, FailureTimeEstimator):
            return model
        model = model.steps[-1][1] if isinstance(model, Pipeline) else wrapped(model)
    return None


def require_life(model: Any) -> FailureTimeEstimator:
    life = find_life(model)
    if life is None:
        raise TypeError(
            f"This picture needs thresholds, and the {type(model).__name__} has none. "
            "Pass FailureTimeEstimator(FrozenEstimator(model), thresholds).fit(X)."
        )
    return life


def to_life_input(model: Any, X: Any) -> Any:
    """Put X through the steps that come before the FailureTimeEstimator."""
    steps = split_model(model).steps
    for step in steps[: len(steps) - len(split_model(require_life(model)).steps)]:
        X = step.transform(X)
    return X


def threshold_levels(model: Any) -> Floats:
    """Return the thresholds by characteristic, with NaN for none."""
    life, names = find_life(model), split_model(model).regressor.characteristics_
    known = {} if life is None else life.thresholds_
    return np.array([known.get(name, np.nan) for name in names])


def require_exposure(parts: Parts) -> CumulativeBSplineExposure:
    """Return the model's transformer, which must have covariates."""
    if parts.exposure is None or not parts.exposure.covariates_:
        raise ValueError(
            "The model has no covariates to draw. Pass the whole pipeline, from a "
            "CumulativeBSplineExposure that has a history or covariates in X."
        )
    return parts.exposure


def characteristic_names(regressor: Any) -> list[str]:
    """Name the columns of y, also if it was an array."""
    names = regressor.characteristics_
    if not all(isinstance(name, Integral) for name in names):
        return [str(name) for name in names]
    return ["y"] if len(names) == 1 else [f"y[{name}]" for name in names]


def age_name(parts: Parts, dated: bool = False) -> str:
    """Name an axis of ages: by the user's time column, if that is what it holds."""
    if dated:
        return "age (days)"
    if not parts.exposures:
        return str(parts.regressor.time)
    exposure = parts.exposures[0]
    return str(exposure.time) + ("" if exposure.start is None else " since start")


def life_age_name(model: Any) -> str:
    return age_name(split_model(model), require_life(model)._training["dated"])


def life_name(model: Any, quantity: str) -> str:
    """Name an axis of lengths of time, with what they are measured in."""
    parts = split_model(model)
    time = (parts.exposures[0] if parts.exposures else parts.regressor).time
    return f"{quantity} ({'days' if require_life(model)._training['dated'] else time})"


def unit_name(parts: Parts) -> str:
    return str((parts.exposures[0] if parts.exposures else parts.regressor).unit)


@dataclass(frozen=True)
class Units:
    """Whose the rows of X are, and at what age."""

    labels: list[Any]
    rows: list[Ints]  # by unit, from its earliest to its latest
    ages: Floats  # by row
    age_name: str

    @classmethod
    def of(cls, model: Any, X: Any) -> "Units":
        """Read X alone, so that a unit needs no history."""
        parts = split_model(model)
        if len(parts.exposures) != 1:
            table = read_table(Model.of(model, has_basis=False), X)
            return cls(table.labels, table.rows_by_unit(), table.ages, age_name(parts))
        exposure = parts.exposures[0]
        roles = Roles.of(exposure)
        frame = as_frame(parts.to_exposure_input(X), name="X")
        names = getattr(exposure, "feature_names_in_", ())
        if isinstance(frame.columns, pd.RangeIndex) and frame.shape[1] == len(names):
            frame.columns = names
        found = read_readings(roles.named(frame, "X"), roles)
        order = np.lexsort((found.ages, found.units))
        rows = np.split(order, np.bincount(found.units).cumsum()[:-1])
        name = age_name(parts, is_date(found.clock))
        return cls(found.labels, rows, found.ages, name)

    def choose(self, units: Any) -> list[int]:
        """Return the places of one unit or several; None is all of them."""
        if units is None:
            return list(range(len(self.labels)))
        wanted = list(units) if pd.api.types.is_list_like(units) else [units]
        if not wanted:
            raise ValueError("units is empty. Name at least one unit, or leave it out.")
        places = {key: i for i, key in enumerate(unit_keys(self.labels, name="X"))}
        keys = unit_keys(wanted, name="units")
        for label, key in zip(wanted, keys, strict=True):
            if key not in places:
                raise ValueError(
                    f"X has no unit {listing([label])}.{suggestion(label, self.labels)}"
                    f" Choose units from: {listing(self.labels)}."
                )
        return [places[key] for key in dict.fromkeys(keys)]
