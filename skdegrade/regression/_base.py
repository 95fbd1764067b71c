"""What every fitted path regressor answers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skdegrade import _posterior, _tables
from skdegrade._draws import Description, Draws, Logbook, Rows
from skdegrade._posterior import Diagnostics, Mixture, Posterior
from skdegrade._sampling import array_work
from skdegrade._tables import Readings, Seed, Table
from skdegrade.exceptions import Finding, as_warnings, listening, relay
from skdegrade.regression import _inputs, _readings
from skdegrade.regression._effort import MAX_DRAWS
from skdegrade.regression._events import further_events, read_event_ages, read_starts
from skdegrade.regression._inputs import Ids, Schema


class PathRegressor(_tables.Saved, MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A subclass fits, and stores these."""

    posterior_: Draws
    sample_stats_: Draws
    structure_: Description
    diagnostics_: Diagnostics
    characteristics_: list[Hashable]
    exposure_names_: list[str]
    units_: list[Hashable]
    batches_: list[Hashable]
    n_features_in_: int

    unit: str | None
    time: str
    batch: str | None
    n_jobs: int | None
    verbose: bool | Literal["auto"]

    __metadata_request__predict: ClassVar = dict.fromkeys(
        ["return_std", "quantiles", "include_noise"], True
    )
    __metadata_request__fit: ClassVar = {"censored": True, "events": True}
    __metadata_request__score: ClassVar = {"sample_weight": True, "censored": True}

    @abstractmethod
    def _posterior(self) -> Posterior: ...

    @abstractmethod
    def _holding(self, posterior: Posterior, rows: Rows) -> Self:
        """Return a copy with this posterior. `rows` spell its new units and batches."""

    def update(
        self,
        X: Table,
        y: Readings,
        censored: Readings | None = None,
        events: Table | None = None,
    ) -> Self:
        """Return a copy that also knows these readings, of old units or new ones.

        The arguments are those of `fit`. It reweights the draws and runs no chains. X
        may hold all readings or only the new: those on record count once, and a revised
        value replaces the old. So does a unit's event, which counts if the unit is in X
        or on record. What it finds is in the copy's ``diagnostics_``.
        """
        with listening() as findings:
            rows, posterior = read_rows(self, X), self._posterior()
            readings = _readings.read_further(
                self._schema(), rows, X, y, censored, posterior.draws.responses
            )
            seeds = [self.structure_["seed"], len(self.structure_["logbook"]["age"])]
            rng = np.random.default_rng(seeds)
            starts = self.structure_.get("starts", {})
            ages = read_event_ages(events, X, self._ids, starts)
            known = Logbook(**self.structure_["logbook"]).joined(readings)
            lives = further_events(ages, known, posterior.events is not None)
            with array_work():
                found = posterior.condition(readings, rows.labels, rng, events=lives)
            misfits = {u: own for u, own in found.misfits.items() if u in found.read}
            relay([*_posterior.name_misfits(misfits, rows.labels), *found.findings])
        twin = self._holding(found.posterior, rows) if found.read else self._twin()
        if found.read and starts:
            twin.structure_["starts"] = starts | read_starts(X)
        twin._keep(findings)
        return twin

    @listening()
    def predict(
        self,
        X: Table,
        return_std: bool = False,
        quantiles: ArrayLike | None = None,
        include_noise: bool = True,
    ) -> Any:
        """Predict the median path: a known unit's own, or else the population's.

        Under a process, a known unit's path follows its readings, between them and
        beyond. AR(1) noise is carried into the rows after its last reading.

        Parameters
        ----------
        X : table
        return_std : bool, default=False
            Also return the SD.
        quantiles : array-like, optional
            Return these quantiles instead, on a last axis.
        include_noise : bool, default=True
            Whether the SD and quantiles are of a new reading, or of the path alone.

        Returns
        -------
        ndarray in the shape of y, or a pair of them
        """
        draws, rows = draws_of(self), read_rows(self, X)
        seed = self.structure_["seed"]
        if quantiles is None:
            median = self._like_y(_posterior.predict_median(draws, rows))
            if not return_std:
                return median
            sd = _posterior.predict_spread(draws, rows, None, include_noise, seed)
            return median, self._like_y(sd)
        if return_std:
            raise ValueError("Ask for return_std or for quantiles, not both at once.")
        levels = np.asarray(quantiles, dtype=float)
        if levels.ndim > 1 or not ((levels > 0) & (levels < 1)).all():
            raise ValueError(
                "quantiles must be numbers between 0 and 1, such as [0.025, 0.975], "
                f"got {quantiles!r}."
            )
        result = _posterior.predict_spread(draws, rows, levels, include_noise, seed)
        return self._like_y(result)

    @listening()
    def score(
        self,
        X: Table,
        y: Readings,
        sample_weight: ArrayLike | None = None,
        censored: Readings | None = None,
    ) -> float:
        """Return R² over the measured values, averaged over the characteristics.

        A censored reading has no error where the prediction lies past its bound.
        """
        predicted = _posterior.predict_median(draws_of(self), read_rows(self, X))
        readings = read_targets(self, y, X)
        sides = _readings.read_censored(censored, X, readings, self.characteristics_)
        predicted = _readings.up_to_bounds(predicted, readings, sides)
        weights = _tables.read_weights(sample_weight, len(readings))
        scores = []
        for actual, fitted in zip(readings.T, predicted.T, strict=True):
            seen = ~np.isnan(actual) & (weights > 0)
            if seen.sum() > 1:
                own = weights[seen]
                scores.append(r2_score(actual[seen], fitted[seen], sample_weight=own))
            elif seen.any():  # as r2_score does for readings that do not vary
                scores.append(float(actual[seen][0] == fitted[seen][0]))
        if not scores:
            raise ValueError("y has no measured value with any weight, so no score.")
        return float(np.mean(scores))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each parameter's median, SD, interval, R-hat and bulk ESS.

        An effect is shown by its gains in rate from the covariate's 10th percentile
        to its median, and from there to the 90th.
        """
        check_is_fitted(self)
        quantities = _posterior.identified_quantities(
            self.posterior_, self.structure_, self.characteristics_
        )
        return _posterior.summarise(quantities, level, mixed=bool(self.sample_stats_))

    def to_arviz(self) -> Any:
        """Return the draws with labelled axes, for ArviZ's plots and diagnostics."""
        check_is_fitted(self)
        labels = {
            "characteristic": self.characteristics_,
            "unit": self.units_,
            "batch": self.batches_,
        }
        return _posterior.to_inference_data(
            self.posterior_, self.sample_stats_, self.structure_, labels
        )

    @listening()
    def sample_y(
        self, X: Table, n_draws: int | None = None, random_state: Seed = None
    ) -> np.ndarray:
        """Simulate readings from the posterior: a y for each draw, on a first axis.

        Rows of one new unit or batch share its effect within a draw. By default there
        is one draw for each of the posterior's, and the fit's seed is used.
        """
        draws, rows = draws_of(self), read_rows(self, X)
        if n_draws is not None:
            count = _tables.check_count(n_draws, name="n_draws", low=1, high=MAX_DRAWS)
            draws = draws.spread_to(count)
        is_given = random_state is not None
        seed = seed_of(random_state) if is_given else self.structure_["seed"]
        readings = _posterior.sample_readings(draws, rows, seed)
        return readings[..., 0] if self.structure_["flat_y"] else readings

    def _keep(self, warned: list[Finding], unwarned: Sequence[Finding] = ()) -> None:
        """Add findings to ``diagnostics_``."""
        old = self.diagnostics_
        findings = dict.fromkeys([*old.get("findings", []), *warned, *unwarned])
        said = dict.fromkeys([*old.get("warnings", []), *as_warnings(warned)])
        self.diagnostics_ = old | {"findings": [*findings], "warnings": [*said]}

    @property
    def _ids(self) -> Ids:
        return Ids(self.unit, self.time, self.batch)

    def _schema(self) -> Schema:
        check_is_fitted(self)
        owner, named = type(self).__name__, hasattr(self, "feature_names_in_")
        return Schema(owner, self._ids, named, self.characteristics_, self.structure_)

    def _like_y(self, values: np.ndarray) -> np.ndarray:
        return values[:, 0] if self.structure_["flat_y"] else values

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags


def posterior_of(regressor: PathRegressor) -> Posterior:
    check_is_fitted(regressor)
    return regressor._posterior()


def draws_of(regressor: PathRegressor) -> Mixture:
    return posterior_of(regressor).draws


def read_rows(regressor: PathRegressor, X: Table) -> Rows:
    rows = _inputs.match_rows(regressor._schema(), X)
    if rows.unit is not None:
        _readings.check_levels(regressor.structure_, rows.unit, rows.level)
    return rows


def read_events(regressor: PathRegressor, events: Table, X: Table) -> _tables.Events:
    """Return the events of the units of X as ages."""
    found = read_event_ages(events, X, regressor._ids)
    assert found is not None
    return found


def read_targets(regressor: PathRegressor, y: Readings, X: Table) -> np.ndarray:
    return _inputs.match_targets(regressor._schema(), y, X)


def without_baselines(
    regressor: PathRegressor, rows: Rows, y: np.ndarray
) -> np.ndarray:
    return _inputs.blank_baselines(regressor._schema(), rows, y)


def seed_of(random_state: Seed) -> int:
    return int(_tables.as_generator(random_state).integers(2**31))
