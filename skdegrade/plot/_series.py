"""Which rows belong on one curve: a unit's or, with no units, a stress level's."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skdegrade._tables import Table
from skdegrade.exposure import fitted_frame
from skdegrade.failure import Units
from skdegrade.plot._fitted import Fitted, settings
from skdegrade.regression import read_rows

MAX_GROUPS = 12  # colours and dashes tell no more apart


@dataclass(frozen=True)
class Series(Units):
    """`kind` goes before a label in a legend."""

    kind: str = ""
    # By series: the stresses at which it was held, and its levels of the factors.
    conditions: pd.DataFrame = field(default_factory=pd.DataFrame)
    factors: Sequence[str] = ()

    @classmethod
    def among(cls, fitted: Fitted, X: Table) -> "Series":
        units = Units.of(fitted.parts, X)
        ages, dated, begun = units.ages, units.dated, units.ages > 0
        table, factors = _conditions(fitted, X, ages)
        if fitted.has_units:
            held = table.take([own[-1] for own in units.rows]).reset_index(drop=True)
            if table[begun].groupby(units.codes[begun]).nunique().gt(1).any(axis=None):
                held = held[factors]
            kind = fitted.unit
            return cls(units.labels, units.codes, ages, dated, kind, held, factors)
        if fitted.regressor.batches_ and not (table[begun].nunique() > 1).any():
            rows = read_rows(fitted.regressor, fitted.parts.to_regressor_input(X))
            codes, labels = pd.factorize(np.asarray(rows.batch_label))
            return cls(labels.tolist(), codes, ages, dated, "batch")
        if table.columns.empty:
            return cls(["readings"], np.zeros(len(ages), np.intp), ages, dated)
        # Specimens that were never aged belong to no level, whatever X says.
        groups = table[begun].groupby(list(table), dropna=False)
        held = groups.size().index.to_frame(index=False)
        names: list = list(map(settings, held.to_dict("records")))
        codes = np.full(len(ages), len(names))
        codes[begun] = groups.ngroup()
        names += [] if begun.all() else ["unaged"]
        return cls(names, codes, ages, dated, "", held, factors)

    @cached_property
    def groups(self) -> list[tuple[dict[Any, Any], list[int]]]:
        """Each test condition or, of too many, each level, and its series' places."""
        if len((held := self.conditions).drop_duplicates()) > MAX_GROUPS:
            held = held[list(self.factors)]
        if held.empty:
            return []
        each = (own for _, own in held.groupby(list(held)))
        return [(own[:1].to_dict("records")[0], list(own.index)) for own in each]

    def name(self, place: int) -> str:
        held = [settings(own) for own, among in self.groups if place in among]
        name = f"{self.kind} {self.labels[place]}".strip()
        return ", ".join([name, *held]) if self.kind else name


def _conditions(
    fitted: Fitted, X: Table, ages: np.ndarray
) -> tuple[pd.DataFrame, list[str]]:
    """Return each row's stresses and factors, and the factors' names.

    With only exposures to go by, a specimen's rate stands for its stresses.
    """
    parts, names = fitted.parts, fitted.regressor.structure_["factors"]
    given: Any = {}
    table = pd.DataFrame(index=range(len(ages)))
    if parts.exposures:  # units then need no history
        step = parts.exposures[0]
        given = fitted_frame(step, parts.to_exposure_input(X)).rename(columns=str)
    elif names:
        given = read_rows(parts.regressor, parts.to_regressor_input(X)).factors
    if len(parts.exposures) == 1:
        for name in step.covariates_ if step.history is None else []:
            if name in given:
                table[name] = np.asarray(pd.to_numeric(given[name], "coerce"), float)
    elif not fitted.has_units:
        rows = read_rows(parts.regressor, parts.to_regressor_input(X))
        tau = np.median(fitted.draws.thin(16).exposure(rows.exposure)[..., 0], axis=0)
        table["rate"] = [float(f"{x:.3g}") for x in tau / np.where(ages > 0, ages, 1)]
    factors = {name: np.asarray(given[name]) for name in names if name in given}
    return table.assign(**factors), list(factors)
