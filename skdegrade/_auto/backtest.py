"""How well a candidate forecasts readings that are hidden from it."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import clone

from skdegrade._auto.candidates import FEW_READINGS, Series
from skdegrade._tables import Readings, Table
from skdegrade.exceptions import Finding, listening
from skdegrade.exposure import is_later
from skdegrade.regression import (
    BayesianGeneralPathRegressor,
    Logbook,
    crps,
    draws_of,
    read_rows,
    up_to_bounds,
)

N_SAMPLES = 400
HIDDEN = (0.45, 0.25)  # of each unit's reading times
N_GROUPS = 4  # one of so many groups of units is hidden whole, and two in part
HIDDEN_OF_SOME = (0.7, 0.45)
LEAST_READINGS = 6
MOST_TIMES, MOST_UNITS = 12, 48  # beyond these, a backtest tells little more
MOST_LIFE_ERROR = 10.0  # a factor

# By question, the rows that are hidden for it: "later" readings, units "apart", the
# "mildest" stress, or the rest of the "lives" of some units.
Fold = dict[str, np.ndarray]


class Trial(NamedTuple):
    losses: dict[
        str, float
    ]  # by question, the mean CRPS: in y's units, or of log lives
    coverage: float  # of later readings, by the 95% bands
    n_lives: int = 0
    findings: tuple[Finding, ...] = ()  # of its fit to the most later readings
    bend: float = 0.0  # the median, of a flexible path
    failure: str = ""

    @classmethod
    def failed(cls, error: Exception) -> "Trial":
        return cls({}, np.nan, failure=str(error) or repr(error))


def thinned(series: Series) -> np.ndarray:
    """Mark evenly spread units and reading times, which are enough for the search."""
    if not series.n_times > 1:
        return np.ones(len(series.y), bool)
    ages = pd.Series(np.where(np.isnan(series.y), np.nan, series.age))
    rank = ages.groupby(series.unit).rank(method="dense")
    count = rank.groupby(series.unit).transform("max")
    is_kept = ((count - rank) % np.ceil(count / MOST_TIMES) == 0) | (rank == 1)
    order = series.by_harshness
    some = order[np.linspace(0, len(order) - 1, MOST_UNITS).round().astype(int)]
    return is_kept.to_numpy() & np.isin(series.unit, some)


def make_folds(series: Series, stresses: np.ndarray | None = None) -> list[Fold]:
    """Without units, go by stress. `stresses` numbers the rows' levels, mildest first."""
    is_read = ~np.isnan(series.y)
    seen, order = is_read & series.exposed, series.by_harshness
    age, group = series.age[seen], series.group[seen]
    # Those that were read at one age only make one path together.
    group = np.where(pd.Series(age).groupby(group).transform("nunique") > 1, group, -1)

    def later(share: float) -> np.ndarray:
        rows = np.zeros(len(seen), bool)
        rows[seen] = is_later(group, age, share)
        return rows

    def of_group(k: int) -> np.ndarray:
        # Evenly through the order of their exposure, so that none is an extreme.
        return np.isin(series.unit, order[k::N_GROUPS]) & (len(order) >= N_GROUPS)

    apart = of_group(2) & is_read
    mildest = is_read & (False if stresses is None else stresses == 0)
    lives = of_group(1) & later(HIDDEN_OF_SOME[0]) | of_group(3) & later(
        HIDDEN_OF_SOME[1]
    )
    folds = [
        {"later": later(HIDDEN[0])},
        {
            "lives": lives & ~mildest & (series.n_times >= FEW_READINGS),
            "mildest": mildest,
        },
        {"later": later(HIDDEN[1]) & ~apart, "apart": apart},
    ]
    if not apart.any() and np.array_equal(folds[0]["later"], folds[2]["later"]):
        del folds[0]
    return [
        {question: rows for question, rows in fold.items() if rows.any()}
        for fold in folds
        if fold.get("later", _hidden(fold)).any()
        and (seen & ~_hidden(fold)).sum() >= LEAST_READINGS
    ]


def _hidden(fold: Fold) -> np.ndarray:
    return np.any(list(fold.values()), axis=0)


def run_trial(
    regressor: BayesianGeneralPathRegressor,
    X: pd.DataFrame,
    series: Series,
    folds: list[Fold],
) -> Trial:
    y, sides = pd.Series(series.y, X.index, name=series.name), series.censored
    losses, inside, n_lives = defaultdict(list), [], 0
    quick = clone(regressor).set_params(
        inference="laplace", n_chains=1, n_draws=N_SAMPLES
    )
    quick._share = 0.0
    try:
        with listening(quiet=True), np.errstate(invalid="ignore", over="ignore"):
            for fold in folds or [{"none": np.zeros(len(y), bool)}]:
                quick.fit(X, y.mask(_hidden(fold)), censored=sides)
                for question, rows in fold.items() if folds else ():
                    if question == "lives":
                        samples = _life_errors(quick, X, series, rows)
                        actual, n_lives = np.zeros(1), samples.shape[1]
                    else:
                        actual = series.y[rows]
                        samples = up_to_bounds(
                            quick.sample_y(X[rows]), actual, sides[rows]
                        )
                    losses[question].append(crps(samples, actual).mean())
                    if question == "later":
                        lower, upper = np.quantile(samples, [0.025, 0.975], axis=0)
                        inside += list((lower <= actual) & (actual <= upper))
    except (ValueError, ArithmeticError) as error:
        return Trial.failed(error)
    if not all(np.isfinite(own).all() for own in losses.values()):
        return Trial.failed(ArithmeticError("Its forecasts are not finite."))
    return Trial(
        {
            question: float(np.prod(own) ** (1 / len(own)))
            for question, own in losses.items()
        },
        float(np.mean(inside)) if inside else np.nan,
        n_lives,
        tuple(quick.diagnostics_["findings"]),
        float(np.median(quick.posterior_.get("bend", 0.0))),
    )


def _life_errors(
    fitted: BayesianGeneralPathRegressor,
    X: pd.DataFrame,
    series: Series,
    rows: np.ndarray,
) -> np.ndarray:
    """Forecast when each unit gets to its last reading. Return log errors by draw.

    The readings would not do: past a knee, a small error in time is a huge one in y.
    """
    ages = pd.Series(series.age)[rows]
    last, draws = ages.groupby(series.unit[rows]).idxmax().to_numpy(), draws_of(fitted)
    ends, errors = Logbook.of(read_rows(fitted, X.iloc[last]), series.y[last, None]), []
    deviates = special.ndtri((np.arange(draws.n_draws) + 0.5) / draws.n_draws)
    for unit, batch, _, exposure, y, _, level in zip(*ends, strict=True):
        (own,) = draws.at(level).members
        effects = own.effects(np.zeros((1, own.n_normals)), unit, batch)
        needed = own.critical_exposure(
            y, effects, deviates[:, None, None], draws.readings_of(unit)
        )
        errors.append((needed / own.exposure(exposure[None])).ravel())
    return np.log(np.clip(errors, 1 / MOST_LIFE_ERROR, MOST_LIFE_ERROR)).T


def fit_member(
    regressor: BayesianGeneralPathRegressor,
    X: Table,
    y: Readings,
    censored: Readings | None,
    weight: float = 1.0,
) -> BayesianGeneralPathRegressor:
    """Turn to NUTS if a quick fit fails. Findings are left in ``diagnostics_``."""
    with listening(quiet=True):
        regressor._share = min(2 * weight, 1.0)
        regressor.fit(X, y, censored)
        del regressor._share
        # Where a learned path defeats the quick fit, chains mix worse still.
        has_failed = not (
            regressor.diagnostics_["converged"] or "turn1" in regressor.posterior_
        )
        if regressor.inference == "laplace" and has_failed:
            regressor.set_params(inference="nuts").fit(X, y, censored)
    return regressor
