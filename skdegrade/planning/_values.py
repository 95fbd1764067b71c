"""Planning values: draws of one model's parameters, and small changes to each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skdegrade._draws import Description, Draws, PathDraws, Rows
from skdegrade._model import SIGNED
from skdegrade._tables import Table, as_frame
from skdegrade.exposure import Basis, CumulativeBSplineExposure
from skdegrade.failure import FailureTimeEstimator
from skdegrade.regression import Parts, as_table, read_new_rows, split_model

_OF_RATE = ("coef", "law_coef", "law", "law_bend")
_OF_LEVELS = ("level_rate", "level_law", "level_initial")
_IN_Y = ("initial", "break_in", "level_initial")


@dataclass(frozen=True)
class Values:
    """Draws with no unit's or batch's own effects. Of an average, its best member's."""

    parts: Parts
    source: Draws

    @classmethod
    def of(cls, life: FailureTimeEstimator) -> "Values":
        if not isinstance(life, FailureTimeEstimator):
            raise TypeError(
                "life must be a FailureTimeEstimator, fitted to a pilot or made by "
                f"planning.assume, got {type(life).__name__}."
            )
        remedy = "Fit it to a pilot test, or state its values with planning.assume."
        check_is_fitted(life, msg=f"This %(name)s is not fitted. {remedy}")
        parts = split_model(life)
        source = {
            name: x.reshape(x.shape[0] * x.shape[1], *x.shape[2:])
            for name, x in parts.regressor.posterior_.items()
            if not name.endswith("_effect")
        }
        if "association" in source:
            raise ValueError(
                "Tests can be planned for thresholds only, and this model has hard "
                "failures. Fit the pilot without events."
            )
        if parts.steps and parts.regressor.exposure_names_ != _names(life, parts):
            raise ValueError(
                "Planning needs the regressor's exposures to be all the columns of one "
                "CumulativeBSplineExposure, unchanged. Remove the steps between them."
            )
        return cls(parts, source)

    @cached_property
    def about(self) -> Description:
        return self.parts.regressor.structure_ | {"units": [], "batches": []}

    @cached_property
    def draws(self) -> PathDraws:
        return PathDraws.from_parameters(self.source, self.about)

    @property
    def is_destructive(self) -> bool:
        return self.draws.form.scatter[0].scatter == "specimen"

    def take(self, draws: np.ndarray) -> "Values":
        return replace(self, source={n: x[draws] for n, x in self.source.items()})

    @cached_property
    def unknowns(self) -> list[tuple[str, tuple[int, ...]]]:
        """What a test must estimate, by name and place. Some may be redundant."""
        source, members = self.source, self.about["members"]
        found: list[tuple[str, tuple[int, ...]]] = []
        for name in [name for name in members if name != "log_rate"]:
            is_pooled = name == "sigma" and self.about["common_sigma"]
            found += (
                [(name, ())] if is_pooled else [(name, (j,)) for j in members[name]]
            )
        for name in [name for name in _OF_RATE + _OF_LEVELS if name in source]:
            is_padded = name in ("coef", "level_initial")
            used = np.argwhere(source[name].any(axis=0) | (not is_padded))
            found += [(name, tuple(place)) for place in used]
        if "common_correlation" in source:
            found.append(("correlation", ()))
        elif "correlation" in source:
            pairs = np.argwhere(np.triu(np.ones_like(source["correlation"][0]), 1))
            found += [("correlation", tuple(pair)) for pair in pairs]
        return found

    def nudged(self, step: float) -> Iterator[tuple[PathDraws, PathDraws]]:
        """Yield the draws with each unknown moved up and down, on a scale near 1."""
        for name, place in self.unknowns:
            yield self._moved(name, place, step), self._moved(name, place, -step)

    def _moved(self, name: str, place: tuple[int, ...], step: float) -> PathDraws:
        draws, responses = self.draws, self.draws.form.responses
        new = (draws["start"] if name == "initial" else draws[name]).copy()
        changes, own = {name: new}, np.moveaxis(new, 0, -1)[place]
        if name == "correlation":
            own += step * (1 - own**2)
            new[:] = np.triu(new) + np.triu(new, 1).mT
        elif name in _IN_Y:
            own += step * self.about["scales"]["change"][place[0]]
        elif name in ("law", "level_law"):
            own += step / draws.laws[place[-1]].span
        else:
            own += step if name in SIGNED + _OF_LEVELS else step * own
        if name == "initial":  # an amplitude may be the start's distance from a level
            anchor = np.nan_to_num(draws["anchor"], posinf=0)
            is_tied = np.isclose(draws["alpha"], abs(draws["start"] - anchor), atol=0)
            changes["alpha"] = np.where(is_tied, abs(new - anchor), draws["alpha"])
            changes["initial"] = responses.inverse(new)
        return PathDraws.from_parameters(self.source | changes, self.about)

    def transformer(
        self, X: Table, history: Table | None
    ) -> CumulativeBSplineExposure | None:
        """Return the model's own, set to read the plan's conditions."""
        if (step := self.parts.exposure) is None:
            if history is not None:
                raise ValueError(
                    "The model has no CumulativeBSplineExposure to read a history."
                )
            return None
        if history is not None:
            return step._twin(history=history)
        columns = list(as_frame(X, name="X"))
        if step.history is not None and not set(step.covariates_) <= set(columns):
            return step
        start = step.start if step.start in columns else None
        return step._twin(history=None, site=None, start=start)

    def rows(self, X: Table, history: Table | None = None) -> Rows:
        """Read a planned test."""
        step, ids = self.transformer(X, history), self.parts.regressor._ids
        table = as_table(ids, X if step is None else step.transform(X))
        rows = read_new_rows(ids, table, names := self.about["exposure_names"])
        form = self.draws.form
        absent = [name for name in names if name not in rows.names]
        if rows.unit is None and (form.units.effects or form.remembers):
            absent.append(str(ids.unit))
        if rows.batch is None and form.batches.effects:
            absent.append(str(ids.batch))
        if absent:
            raise ValueError(
                f"X lacks the column {absent[0]!r}, which the model needs."
            )
        exposure = rows.exposure[:, [rows.names.index(name) for name in names]]
        unit = None if self.is_destructive else rows.unit
        return rows._replace(exposure=exposure, names=names, unit=unit)


def _names(life: FailureTimeEstimator, parts: Parts) -> list[str] | None:
    """Name the transformer's exposure columns, if they reach the regressor as made."""
    return Basis.of(parts.exposures[0]).names if life._training["has_basis"] else None
