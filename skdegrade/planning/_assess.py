"""How precisely a planned test would fix a life."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil

import numpy as np
import pandas as pd
from scipy import special

from skdegrade._tables import Seed, Table, check_count, read_level, to_numbers
from skdegrade.exceptions import listening, note
from skdegrade.failure import FailureTimeEstimator
from skdegrade.planning._information import Design, whole_information
from skdegrade.planning._simulate import refit
from skdegrade.planning._target import Target


@listening()
def assess_plan(
    life: FailureTimeEstimator,
    X: Table,
    p: float = 0.1,
    *,
    requirement: float | None = None,
    level: float = 0.95,
    history: Table | None = None,
    n_refits: int | None = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> pd.Series:
    """Say how precisely the test X, with no other data or priors, would fix a life.

    Parameters
    ----------
    requirement : float, optional
        An age that the life should be shown to exceed.
    level : float, default=0.95
        Of the life's interval, and of the one-sided bound that meets `requirement`.
    n_refits : int, optional
        Simulate so many tests and fit the model to each, priors included. By default
        the answer comes from the information matrix, which holds for large tests.
    n_jobs, random_state
        For the refits, which run through joblib.

    Returns
    -------
    Series
        The "life" under the planning values; "log_sd", the SD of its estimate's log;
        the "factor" that the interval reaches above and below the estimate;
        "share_crossing", of units by their last readings; and with a requirement,
        "probability_demonstrated". Refits add the "log_bias" and the "coverage" of
        their intervals.
    """
    level = read_level(level)
    if np.asarray(requirement).size != 1:
        raise ValueError(f"requirement must be one age, got {requirement!r}.")
    least = None if requirement is None else positive(requirement, "requirement")[0]
    target = Target.of(life, p)
    design = Design.of(target.values, target.values.rows(X, history))
    sds = target.log_sds(whole_information(target.values, design)(1))
    with listening(quiet=n_refits is not None):
        found = describe(target, design, sds, level)
    bounds = target.log_lives - special.ndtri(level) * sds
    chances = special.ndtr((bounds - np.log(least or 1)) / sds)
    if n_refits is not None:
        count = check_count(n_refits, name="n_refits", low=2, high=100_000)
        fits = refit(life, target, X, history, level, count, n_jobs, random_state)
        errors = np.log(fits["estimate"] / fits["truth"])
        found["log_sd"], found["log_bias"] = errors.std(), errors.mean()
        found["factor"] = np.sqrt(fits["upper"] / fits["lower"]).median()
        found["coverage"] = fits["truth"].between(fits["lower"], fits["upper"]).mean()
        chances = fits["bound"] >= (least or 1)
    if least is not None:
        found["probability_demonstrated"] = chances.mean()
    return pd.Series(found)


def describe(
    target: Target, design: Design, sds: np.ndarray, level: float
) -> dict[str, float]:
    if design.n_units < 3 * (n_unknowns := len(target.values.unknowns)):
        message = (
            f"The plan has {design.n_units} units for {n_unknowns} parameters. The "
            "information matrix flatters so small a test; check it with n_refits."
        )
        note("small_plan", None, message)
    return {
        "life": float(np.exp(np.median(target.log_lives))),
        "log_sd": float(np.sqrt(np.mean(sds**2))),
        "factor": factor_of(sds, level),
        "share_crossing": float(target.share_crossing(design)),
    }


def factor_of(sds: np.ndarray, level: float) -> float:
    return float(np.exp(special.ndtri((1 + level) / 2) * np.sqrt(np.mean(sds**2))))


@listening()
def precision_table(
    life: FailureTimeEstimator,
    X: Table,
    p: float = 0.1,
    *,
    n_units: Sequence[int] | None = None,
    lengths: Sequence[float] | None = None,
    level: float = 0.95,
    history: Table | None = None,
) -> pd.DataFrame:
    """Return the "factor" of `assess_plan` for larger and longer versions of a test.

    A row has one of `n_units`, split as in X, and a column has the schedule stretched
    to one of `lengths`. By default both run from half to four times those of X. A test
    that cannot fix the life gets NaN.
    """
    target, level = Target.of(life, p), read_level(level)
    design = Design.of(target.values, target.values.rows(X, history))
    book, end = design.readings, design.readings.age.max()
    if n_units is None:
        n_units = sorted({ceil(design.n_units * x) for x in np.geomspace(0.5, 4, 13)})
    counts = [check_count(n, name="n_units", low=1, high=10**9) for n in n_units]
    ends = positive(end * 2.0 ** np.r_[-1:3] if lengths is None else lengths, "lengths")
    found, refusal = np.full((len(counts), len(ends)), np.nan), None
    for k, ratio in enumerate(ends / end):
        longer = book._replace(age=ratio * book.age, exposure=ratio * book.exposure)
        information = whole_information(target.values, design._replace(readings=longer))
        for i, count in enumerate(counts):
            try:
                with listening(quiet=True):
                    sds = target.log_sds(information(count / design.n_units))
                found[i, k] = factor_of(sds, level)
            except ValueError as error:
                refusal = error
    if refusal is not None and np.isnan(found).all():
        raise refusal
    rows, columns = pd.Index(counts, name="n_units"), pd.Index(ends, name="length")
    return pd.DataFrame(found, rows, columns)


def positive(given: object, name: str) -> np.ndarray:
    numbers = to_numbers(given, name=name)
    if not numbers.size or numbers.min() <= 0:
        raise ValueError(f"{name} must be above 0, got {given!r}.")
    return numbers
