"""The model and the readings that a report is about."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skdegrade._tables import Readings, Table
from skdegrade.exposure import parse_features
from skdegrade.failure import Evidence, read_fleet
from skdegrade.plot import Fitted, Series
from skdegrade.regression import Logbook

SHARES = (0.01, 0.1, 0.5)
BAND = ["estimate", "lower", "upper"]


class Study:
    def __init__(
        self,
        model: BaseEstimator,
        X: Table,
        y: Readings,
        censored: Readings | None,
        history: Table | None,
        level: float,
        time_unit: str | None,
    ) -> None:
        self.model, self.X, self.y = model, X, y
        self.censored, self.history, self.level = censored, history, level
        self.fitted = fitted = Fitted(model)
        self.regressor, self.life = fitted.regressor, fitted.maybe_life
        self.series = Series.among(fitted, X)
        self.held = Evidence.of(fitted.parts, X, y, history)
        self.values, self.sides = fitted.readings(X, y, censored)
        self.interval = f"{100 * level:.10g}% interval"
        self.fits: list = getattr(self.regressor, "estimators_", [self.regressor])
        self.best = self.fits[0]
        self.names = dict(zip(self.best.characteristics_, fitted.names, strict=True))
        self.factors = self.regressor.structure_["factors"]
        self.is_updated = "effective_draws" in self.regressor.diagnostics_
        self.known = self.regressor.structure_.get("logbook")
        if censored is None and self.known and self.known["censored"].any():
            raise ValueError(
                "The model was fitted to censored readings, which the report would "
                "show as exact. Pass censored= as for fit, with 0 for exact readings."
            )
        # A model does not know what its ages are in, but a name such as "hours" tells.
        is_plural = fitted.time.isalpha() and fitted.time.endswith("s")
        self.measure = "days" if self.series.dated else time_unit
        self.measure = self.measure or (fitted.time if is_plural else None)
        self.clock = self.measure or fitted.time
        if self.series.dated and time_unit not in (None, "days"):
            raise ValueError(
                f"Ages from dates are in days, but time_unit is {time_unit!r}. Leave "
                "it out."
            )

        # By covariate: its lowest and highest value in training, and its median.
        steps = {n: step for step in fitted.parts.exposures for n in step.covariates_}
        self.tested = {n: step.quantiles_[n][[0, -1]] for n, step in steps.items()}
        self.reference = {n: step.reference_[n] for n, step in steps.items()}
        self.baseline = {n: self.use.get(n, x) for n, x in self.reference.items()}
        axes = parse_features(self.regressor.exposure_names_).laws
        self.laws = {name: law for name, law, _ in axes}
        whole = read_fleet(model, self.life, X, None, history).simulation.model
        self.basis, self.draws = whole.basis, whole.draws
        self.takes_conditions = self.life and self.life._training["has_basis"]

    def age(self, number: str) -> str:
        return f"{number} {self.measure}" if self.measure else f"{self.clock} {number}"

    def axis_name(self, name: str) -> str:
        """Put the unit of time, which plots do not know, into the name of an axis."""
        time = self.fitted.time
        if self.series.dated or self.clock == time:
            return name
        if name in (time, f"{time} since start"):
            return f"{name} ({self.clock})"
        return name.replace(f"life ({time})", f"life ({self.clock})")

    def by_measure(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put a table's characteristics in its index, if there are several."""
        names = table["characteristic"].map(self.names).rename("Measured")
        return table.set_index(names, append=True) if len(self.names) > 1 else table

    def drawing(self, plot: Callable, *args: object, **more: object) -> partial:
        """Give a plot the model and these arguments, and any others that it takes."""
        names = {"censored", "history", "level"} & set(signature(plot).parameters)
        own = {name: getattr(self, name) for name in names}
        return partial(plot, self.model, *args, **own | more)

    @cached_property
    def lives(self) -> pd.DataFrame:
        life = self.fitted.life
        shares = [share for share in SHARES if share * life.n_simulations >= 1]
        return life.life_quantile(shares, level=self.level)

    @cached_property
    def use(self) -> dict[str, Any]:
        """The conditions of use that are constant, and levels of factors."""
        given = None if self.life is None else self.life.environment_
        items: Any = given.items() if isinstance(given, Mapping | pd.Series) else []
        own = {n: x for n, x in items if np.ndim(x) == 0}
        return {n: x if n in self.factors else float(x) for n, x in own.items()}

    @property
    def was_checked(self) -> bool:
        """Whether a FailureTimeEstimator's `fit` made its checks on these readings."""
        is_kept = self.life is not None and "_findings" in vars(self.life)
        return is_kept and self.is_training_set and not self.is_updated

    @cached_property
    def is_training_set(self) -> bool:
        """Whether these are the readings of the fit, and all of them."""
        if self.known is None:
            return True
        both = Logbook(**self.known), Logbook.of(self.held.rows, self.held.y)
        first, second = (np.sort(own.y[~np.isnan(own.y)]) for own in both)
        return first.shape == second.shape and np.allclose(first, second)
