"""From what the user allows to the rows of the best test."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from math import prod
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdegrade._tables import check_count, check_keys, listing, read_level, to_numbers
from skdegrade.exceptions import listening
from skdegrade.failure import FailureTimeEstimator
from skdegrade.planning._assess import describe
from skdegrade.planning._plan import MOST_UNITS, Plan
from skdegrade.planning._target import Target
from skdegrade.planning._values import Values

MOST_CANDIDATES = 5_000


@listening()
def plan_test(
    life: FailureTimeEstimator,
    n_units: int | None = None,
    *,
    times: ArrayLike,
    stresses: Mapping[str, ArrayLike] | None = None,
    p: float = 0.1,
    factor: float | None = None,
    n_readings: int | None = None,
    middle_share: float = 0.0,
    n_batches: int | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Return the rows of the test at constant stresses that fixes a life best.

    Parameters
    ----------
    n_units : int, optional
        The units, or specimens, to share out. Give this or `factor`.
    times : array-like
        The ages at which readings are allowed. Include 0 if the start is not known.
    stresses : dict, optional
        By covariate, the levels that are allowed, in any combination.
    factor : float, optional
        Find the fewest units that fix the life within this factor, at `level`.
    n_readings : int, optional
        How many of `times` to choose for all units; by default all. In a destructive
        test each specimen gets its own.
    middle_share : float, default=0.0
        The share of units to hold midway between the best levels, to check the law.
    n_batches : int, optional
        Where the model has batches: how many to deal the units among, in turn. By
        default as many as the pilot had, or else 1.

    Returns
    -------
    DataFrame
        An X. Its `attrs` hold the result of `assess_plan`, "n_units", and "cost": how
        many times the best plan's units a compromise needs to be as precise.
    """
    if (n_units is None) == (factor is None):
        raise ValueError("Give either n_units, or the factor that is to be reached.")
    if n_units is not None:
        n_units = check_count(n_units, name="n_units", low=1, high=MOST_UNITS)
    elif not (isinstance(factor, Real) and factor > 1):
        raise ValueError(
            f"factor must be a number above 1, such as 1.5, got {factor!r}."
        )
    if not (isinstance(middle_share, Real) and 0 <= middle_share < 1):
        raise ValueError(
            f"middle_share must be from 0 to below 1, got {middle_share!r}."
        )
    level, target = read_level(level), Target.of(life, p)
    if n_batches is None:
        n_batches = len(target.values.parts.regressor.batches_) or 1
    n_batches = check_count(n_batches, name="n_batches", low=1, high=MOST_UNITS)
    ages = np.unique(to_numbers(times, name="times"))
    if not ages.size or ages[0] < 0 or ages[-1] == 0:
        raise ValueError(f"times must be ages from 0 up, and not all 0, got {times!r}.")
    candidates = _candidates(target.values, stresses or {}, ages)
    plan = best = Plan(target, candidates, ages, n_batches).optimised()
    if n_readings is not None:
        if target.values.is_destructive:
            raise ValueError("A specimen is read once, so leave n_readings out.")
        count = check_count(n_readings, name="n_readings", low=1, high=len(ages))
        plan = best = plan.with_best_times(count)
    if middle_share:
        plan = best.with_middle(middle_share)
    if n_units is None:
        assert factor is not None
        n_units = plan.fewest_units(factor, level)
    X, design, sds = plan.assessed(n_units)
    X.attrs = describe(target, design, sds, level)
    least = best.assessed(n_units)[2] if middle_share else sds
    X.attrs |= {"n_units": n_units, "cost": float(np.sum(sds**2) / np.sum(least**2))}
    return X


def _candidates(
    values: Values, stresses: Mapping[str, ArrayLike], ages: np.ndarray
) -> pd.DataFrame:
    """Return a row for each thing that can be done with one unit."""
    step = values.parts.exposure
    covariates = [] if step is None else step.covariates_
    check_keys(stresses, covariates, name="stresses")
    if absent := [name for name in covariates if not np.size(stresses.get(name, []))]:
        raise ValueError(
            f"stresses must list the levels that are allowed of {listing(absent)}."
        )
    axes = {n: np.unique(to_numbers(stresses[n], name=n)).tolist() for n in covariates}
    axes |= {name: [*own.values()] for name, own in values.about["factors"].items()}
    time = (step or values.parts.regressor).time
    axes[time] = ages.tolist() if values.is_destructive else [ages[-1]]
    if (count := prod(map(len, axes.values()))) > MOST_CANDIDATES:
        raise ValueError(
            f"stresses and times make {count:,} combinations, and the limit is "
            f"{MOST_CANDIDATES:,}. Allow fewer levels."
        )
    table = pd.DataFrame(product(*axes.values()), columns=list(axes))
    # At time 0 no stress has acted, so the mildest stands for all.
    is_mildest = (table[covariates] == table[covariates].min()).all(axis=1)
    return table[is_mildest | (table[time] > 0)].reset_index(drop=True)
