"""Which rows belong on one curve: a unit's or, with no units, a stress level's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skdegrade._tables import Table
from skdegrade.exposure import Settings, fitted_frame
from skdegrade.failure import Units
from skdegrade.plot._fitted import Fitted
from skdegrade.regression import read_rows


@dataclass(frozen=True)
class Series(Units):
    """`kind` goes before a label in a legend."""

    kind: str = ""
    by_batch: bool = False

    @classmethod
    def among(cls, fitted: Fitted, X: Table) -> "Series":
        units = Units.of(fitted.parts, X)
        ages, dated = units.ages, units.dated
        if fitted.has_units:
            return cls(units.labels, units.codes, ages, dated, fitted.unit)
        table, begun = _conditions(fitted, X, ages), ages > 0
        if fitted.regressor.batches_ and not (table[begun].nunique() > 1).any():
            rows = read_rows(fitted.regressor, fitted.parts.to_regressor_input(X))
            if rows.batch_label is not None:
                codes, labels = pd.factorize(rows.batch_label)
                return cls(labels.tolist(), codes, ages, dated, "batch", True)
        if table.columns.empty:
            return cls(["readings"], np.zeros(len(ages), np.intp), ages, dated)
        # Specimens that were never aged belong to no level, whatever X says.
        levels, own = np.unique(table[begun], axis=0, return_inverse=True)
        codes = np.full(len(ages), len(levels))
        codes[begun] = own.ravel()
        names: list = [
            ", ".join(map("{} = {:g}".format, table.columns, level)) for level in levels
        ]
        return cls(names if begun.all() else [*names, "unaged"], codes, ages, dated)

    def name(self, place: int) -> str:
        return f"{self.kind} {self.labels[place]}".strip()


def _conditions(fitted: Fitted, X: Table, ages: np.ndarray) -> pd.DataFrame:
    """Return each row's stresses or, with only exposures to go by, their rate."""
    parts = fitted.parts
    if len(parts.exposures) == 1:
        step = parts.exposures[0]
        frame = fitted_frame(Settings.fitted(step), parts.to_exposure_input(X)).rename(
            columns=str
        )
        own = step.covariates_ if step.history is None else []
        return frame[own].apply(pd.to_numeric, errors="coerce").astype(float)
    rows = read_rows(parts.regressor, parts.to_regressor_input(X))
    tau = np.median(fitted.draws.thin(16).exposure(rows.exposure)[..., 0], axis=0)
    rates = tau / np.where(ages > 0, ages, 1)
    return pd.DataFrame({"rate": [float(f"{rate:.3g}") for rate in rates]})
