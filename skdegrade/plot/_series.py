"""Which rows belong on one curve: a unit's or, with no units, a stress level's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdegrade._tables import Table
from skdegrade.exposure import fitted_frame
from skdegrade.failure import Units
from skdegrade.plot._fitted import Fitted, setting
from skdegrade.regression import read_rows


@dataclass(frozen=True)
class Series(Units):
    """`kind` goes before a label in a legend."""

    kind: str = ""
    by_batch: bool = False
    levels: Sequence[str] = ()  # each unit's of the factors, in words

    @classmethod
    def among(cls, fitted: Fitted, X: Table) -> "Series":
        units = Units.of(fitted.parts, X)
        ages, dated, factors = units.ages, units.dated, _levels(fitted, X)
        if fitted.has_units:
            firsts = [own[0] for own in units.rows if factors.size]
            said = _in_words(factors.take(firsts))
            return cls(units.labels, units.codes, ages, dated, fitted.unit, levels=said)
        table, begun = _conditions(fitted, X, ages), ages > 0
        table = table.reset_index(drop=True).join(factors)
        is_uniform = not (table[begun].nunique() > 1).any()
        if fitted.regressor.batches_ and is_uniform:
            rows = read_rows(fitted.regressor, fitted.parts.to_regressor_input(X))
            codes, labels = pd.factorize(np.asarray(rows.batch_label))
            return cls(labels.tolist(), codes, ages, dated, "batch", True)
        if table.columns.empty:
            return cls(["readings"], np.zeros(len(ages), np.intp), ages, dated)
        # Specimens that were never aged belong to no level, whatever X says.
        groups = table[begun].groupby(list(table), dropna=False)
        names: list = _in_words(groups.size().index.to_frame())
        codes = np.full(len(ages), len(names))
        codes[begun] = groups.ngroup()
        return cls(names if begun.all() else [*names, "unaged"], codes, ages, dated)

    def name(self, place: int) -> str:
        name = f"{self.kind} {self.labels[place]}".strip()
        return f"{name}, {self.levels[place]}" if self.levels else name


def _levels(fitted: Fitted, X: Table) -> pd.DataFrame:
    """Return the factors that X has. Units need no history for it."""
    parts, names = fitted.parts, fitted.regressor.structure_["factors"]
    found: Any = {}
    if names and parts.exposures:
        found = fitted_frame(parts.exposures[0], parts.to_exposure_input(X))
    elif names:
        found = read_rows(parts.regressor, parts.to_regressor_input(X)).factors
    return pd.DataFrame({n: np.asarray(found[n], str) for n in names if n in found})


def _in_words(table: pd.DataFrame) -> list[str]:
    return [", ".join(map(setting, table, row)) for row in table.to_numpy(object)]


def _conditions(fitted: Fitted, X: Table, ages: np.ndarray) -> pd.DataFrame:
    """Return each row's stresses or, with only exposures to go by, their rate."""
    parts = fitted.parts
    if len(parts.exposures) == 1:
        step = parts.exposures[0]
        frame = fitted_frame(step, parts.to_exposure_input(X)).rename(columns=str)
        own = step.covariates_ if step.history is None else []
        return frame[own].apply(pd.to_numeric, errors="coerce").astype(float)
    rows = read_rows(parts.regressor, parts.to_regressor_input(X))
    tau = np.median(fitted.draws.thin(16).exposure(rows.exposure)[..., 0], axis=0)
    rates = tau / np.where(ages > 0, ages, 1)
    return pd.DataFrame({"rate": [float(f"{rate:.3g}") for rate in rates]})
