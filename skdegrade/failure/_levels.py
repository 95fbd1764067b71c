"""Which levels of the factors new units have."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from skdegrade._tables import level_keys, levels_of
from skdegrade.regression import Mixture, warn_of_unseen_levels


def without_levels(environment: Any, factors: Collection[str]) -> Any:
    """Return the conditions alone, or None if a dict gives nothing but levels."""
    if not (
        isinstance(environment, Mapping | pd.Series)
        and given_levels(environment, factors)
    ):
        return environment
    return {n: x for n, x in environment.items() if n not in factors} or None


def given_levels(environment: Any, factors: Collection[str]) -> dict[str, pd.Series]:
    """Return the levels that a dict or a schedule names, each as a column of one."""
    if not isinstance(environment, Mapping | pd.Series | pd.DataFrame):
        return {}
    found = {n: pd.Series(environment[n]) for n in factors if n in environment}
    for name, column in found.items():
        if column.nunique() != 1 or column.hasnans:
            raise ValueError(
                f"environment must give one level of {name!r}, got "
                f"{column.unique().tolist()}. Ask for each in turn, or use compare."
            )
    return {name: column[:1] for name, column in found.items()}


def tested_levels(draws: Mixture, given: dict[str, pd.Series]) -> pd.DataFrame:
    """Return the "unit", "batch" and "level" of each unit or specimen on record.

    The levels that are `given` take the place of their own.
    """
    factors, record = draws.members[0].factors, draws.logbook
    assert record is not None
    warn_of_unseen_levels(factors, given)
    table = pd.DataFrame({n: getattr(record, n) for n in ("unit", "batch", "level")})
    table = table.drop_duplicates() if record.unit[0] else table
    keys = {
        key: level_keys({n: [x] for n, x in levels_of(key).items()} | given)[0]
        for key in set(table["level"])
    }
    return table.assign(level=table["level"].map(keys))
