"""The model and the readings that a report is about."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skdegrade._tables import Readings, Table
from skdegrade.failure import Evidence
from skdegrade.plot import Fitted, Series
from skdegrade.regression import Logbook

SHARES = (0.01, 0.1, 0.5)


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
        self.steps = [step for step in fitted.parts.exposures if step.covariates_]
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
        self.candidates = getattr(self.regressor, "candidates_", None)
        self.factors = self.regressor.structure_["factors"]
        self.known = self.regressor.structure_.get("logbook")
        if censored is None and self.known and self.known["censored"].any():
            raise ValueError(
                "The model was fitted to censored readings, which the report would "
                "show as exact. Pass censored= as for fit, with 0 for exact readings."
            )

    def drawing(self, picture: Callable[..., object], **more: object) -> partial:
        more["censored"] = self.censored
        return partial(picture, self.model, self.X, self.y, **more)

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

    @cached_property
    def tested(self) -> dict[str, np.ndarray]:
        """The lowest and the highest value of each covariate in training."""
        return {n: s.quantiles_[n][[0, -1]] for s in self.steps for n in s.covariates_}

    @cached_property
    def is_training_set(self) -> bool:
        """Whether these are the readings of the fit, and all of them."""
        if self.known is None:
            return True
        both = Logbook(**self.known), Logbook.of(self.held.rows, self.held.y)
        first, second = (np.sort(own.y[~np.isnan(own.y)]) for own in both)
        return first.shape == second.shape and np.allclose(first, second)
