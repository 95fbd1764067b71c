"""How well a candidate forecasts readings that are hidden from it."""

from collections import defaultdict
from typing import Any, NamedTuple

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
    PathRegressor,
    crps,
    draws_of,
    posterior_of,
    read_rows,
    up_to_bounds,
)

N_SAMPLES = 400
HIDDEN = (0.45, 0.25)  # of each unit's reading times
N_GROUPS = 4  # one of so many groups of units is hidden whole, and two in part
SOONER = 0.7  # the share that is hidden of one of those two
LEAST_READINGS = 6
MOST_TIMES, MOST_UNITS = 12, 48  # beyond these, a backtest tells little more
WORST_RATIO = 10.0  # of a life that was foretold to the true one

# By question, the rows that are hidden for it: "later" readings, units "apart", the
# "mildest" stress, or the rest of the "lives" of some units, which "density" hides too.
Fold = dict[str, np.ndarray]


class Trial(NamedTuple):
    losses: dict[str, float]  # by question, in y's units or, of lives, in logs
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


def make_folds(
    series: Series, stresses: np.ndarray | None = None, has_hazard: bool = False
) -> list[Fold]:
    """Without units, go by stress. `stresses` is from `constant_stresses`."""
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
    lives = of_group(1) & later(SOONER) | of_group(3) & later(HIDDEN[0])
    lives &= ~mildest & (series.n_times >= FEW_READINGS)
    if has_hazard and lives.any() and (seen & ~lives).sum() >= LEAST_READINGS:
        # Failures cut the records short. Hiding every unit's end would hide all wear,
        # and a forecast of readings would count those that no unit lives to give.
        return [{"lives": lives, "density": lives}]
    last = {"later": later(HIDDEN[1]) & ~apart, "apart": apart}
    folds = [{"later": later(HIDDEN[0])}, {"lives": lives, "mildest": mildest}, last]
    if not apart.any() and np.array_equal(folds[0]["later"], last["later"]):
        del folds[0]
    folds = [own for own in folds if own.get("later", _hidden(own)).any()]
    folds = [own for own in folds if (seen & ~_hidden(own)).sum() >= LEAST_READINGS]
    return [{name: rows for name, rows in own.items() if rows.any()} for own in folds]


def _hidden(fold: Fold) -> np.ndarray:
    return np.any(list(fold.values()), axis=0)


def run_trial(
    regressor: BayesianGeneralPathRegressor, X: Any, series: Series, folds: list[Fold]
) -> Trial:
    y, sides = pd.Series(series.y, name=series.name), series.censored
    logs, inside, n_lives = defaultdict(list), [], 0
    quick = clone(regressor)
    quick.set_params(inference="laplace", n_chains=1, n_draws=N_SAMPLES)._share = 0.0
    try:
        with listening(quiet=True), np.errstate(all="ignore"):
            for fold in folds:
                quick.fit(X, y.mask(_hidden(fold)), censored=sides)
                for question, rows in fold.items():
                    samples, actual = _forecast(quick, X, series, question, rows)
                    lower, upper = np.quantile(samples, [0.025, 0.975], axis=0)
                    misses = np.abs(actual - actual.clip(lower, upper))
                    loss = crps(samples, actual).mean()
                    if question == "density":
                        loss = np.exp(-_log_density(quick, X, series))
                    if question == "lives":  # the CRPS alone forgives being too sure
                        loss = np.sqrt(loss * np.mean(upper - lower + 40 * misses))
                        n_lives = len(misses)
                    elif question in ("later", "density"):
                        inside += list(misses == 0)
                    logs[question].append(np.log(max(loss, 1e-300)))
            if not folds:
                quick.fit(X, y, censored=sides)
    except (ValueError, ArithmeticError) as error:
        return Trial.failed(error)
    losses = {question: float(np.exp(np.mean(own))) for question, own in logs.items()}
    if not np.isfinite([*losses.values()]).all():
        return Trial.failed(ArithmeticError("Its forecasts are not finite."))
    coverage = float(np.mean(inside)) if inside else np.nan
    bend = float(np.median(quick.posterior_.get("bend", 0.0)))
    return Trial(losses, coverage, n_lives, (*quick.diagnostics_["findings"],), bend)


def _forecast(
    fitted: PathRegressor, X: pd.DataFrame, series: Series, kind: str, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return samples of some hidden outcomes, and the actual ones.

    A life is the log exposure at which a unit gets to its last reading. The readings
    would not do for it: past a knee, a small error in time is a huge one in y.
    """
    if kind != "lives":
        actual, sides = series.y[rows], series.censored[rows]
        return up_to_bounds(fitted.sample_y(X[rows]), actual, sides), actual
    last = pd.Series(series.age)[rows].groupby(series.unit[rows]).idxmax().to_numpy()
    ends = Logbook.of(read_rows(fitted, X.iloc[last]), series.y[last, None])
    draws, ratios = draws_of(fitted), []
    z = special.ndtri((np.arange(draws.n_draws) + 0.5) / draws.n_draws)[:, None, None]
    for unit, batch, _, exposure, y, _, level in zip(*ends, strict=True):
        (own,) = draws.at(level).members
        effects = own.effects(np.zeros((1, own.n_normals)), unit, batch)
        needed = own.critical_exposure(y, effects, z, draws.readings_of(unit))
        ratios.append((needed / own.exposure(exposure[None])).ravel())
    return np.log(np.clip(ratios, 1 / WORST_RATIO, WORST_RATIO)).T, np.zeros(len(last))


def _log_density(fitted: PathRegressor, X: pd.DataFrame, series: Series) -> float:
    """Return its mean over all readings, with each unit taken as a new one.

    The fit saw most of them, so each kind of parameter is charged for, as in BIC.
    """
    values = series.y[:, None], series.censored[:, None]
    readings = Logbook.of(read_rows(fitted, X), *values)
    anew = readings._replace(unit=np.char.add("new", readings.unit))
    by_unit = posterior_of(fitted).log_evidence(anew, np.random.default_rng(0))
    n = np.isfinite(series.y).sum()
    return (sum(by_unit.values()) - len(fitted.posterior_) * np.log(n) / 2) / n


def fit_member(
    regressor: BayesianGeneralPathRegressor,
    X: Table,
    y: Readings,
    censored: Readings | None,
    weight: float = 1.0,
    events: Table | None = None,
) -> BayesianGeneralPathRegressor:
    """Turn to NUTS if a quick fit fails. Findings are left in ``diagnostics_``."""
    with listening(quiet=True):
        regressor._share = min(2 * weight, 1.0)
        regressor.fit(X, y, censored, events)
        del regressor._share
        # Where a learned path defeats the quick fit, chains mix worse still.
        is_learned = "turn1" in regressor.posterior_
        has_failed = not (regressor.diagnostics_["converged"] or is_learned)
        if regressor.inference == "laplace" and has_failed:
            regressor.set_params(inference="nuts").fit(X, y, censored, events)
    return regressor
