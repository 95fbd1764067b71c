"""Try candidates for one characteristic, and weigh them."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.base import clone

from skdegrade._auto.backtest import Trial
from skdegrade._auto.candidates import FEW_READINGS, Options, Series
from skdegrade.regression import BayesianGeneralPathRegressor

# A backtest is one short history, so even a clear win is weak evidence: a score that is
# 10% worse leaves a candidate this share of the best one's weight.
KEPT_AT_TEN_PERCENT = 0.5
SHARE_OF_UNITS = 0.3  # of the score; the rest is that of later readings
LEAST_WEIGHT, MOST_MEMBERS = 0.04, 6
LEAST_COVERAGE = 0.75
# The factor on the score of a process that has taken its path's place in the last fit.
# It may forecast known units well, but its lives are wrong.
SWAMPED = 2.0
BY_CHARACTERISTIC = (
    "path",
    "direction",
    "initial",
    "final",
    "response",
    "process",
    "noise",
    "autocorrelation",
)


class Search(NamedTuple):
    """The candidates that were tried, and how they did."""

    options: list[Options]
    trials: list[Trial]

    def untried(self, more: Iterable[Options]) -> list[Options]:
        new: list[Options] = []
        for own in more:
            new += [own] * (own not in self.options + new)
        return new

    def fitted(self, place: int, is_flat: bool) -> BayesianGeneralPathRegressor:
        """Return a candidate's fit to all readings, which answers in the shape of y."""
        fit = self.trials[place].fitted
        assert fit is not None
        fit.structure_["flat_y"] = is_flat
        return fit

    @property
    def scores(self) -> np.ndarray:
        """Return each one's CRPS over the best one's; inf if it failed."""
        failed = np.array([trial.fitted is None for trial in self.trials])
        logs = np.zeros(len(self.trials))
        for name, share in [("later", 1 - SHARE_OF_UNITS), ("apart", SHARE_OF_UNITS)]:
            table = pd.DataFrame([pd.Series(getattr(t, name)) for t in self.trials])
            logs += share * np.log(table.clip(lower=1e-300)).mean(axis=1).fillna(0)
        logs += np.log(SWAMPED) * np.array(list(map(_is_swamped, self.trials)))
        logs = np.where(failed, np.inf, logs)
        return logs if failed.all() else np.exp(logs - logs.min())

    @property
    def ranked(self) -> list[Options]:
        return [self.options[i] for i in np.argsort(self.scores, kind="stable")]

    @property
    def bend(self) -> float:
        """The median bend of the first flexible path, or 0."""
        fits = (trial.fitted.posterior_ for trial in self.trials if trial.fitted)
        return next(
            (float(np.median(own["bend"])) for own in fits if "bend" in own), 0.0
        )

    @property
    def weights(self) -> np.ndarray:
        """Only those that agree with the best on the scale of y can be averaged."""
        best = self.ranked[0]
        is_akin = [
            all(own.get(name) == best.get(name) for name in ("response", "direction"))
            for own in self.options
        ]
        sharpness = np.log(KEPT_AT_TEN_PERCENT) / np.log(1.1)
        weights = softmax(np.where(is_akin, sharpness * np.log(self.scores), -np.inf))
        weights[np.argsort(-weights, kind="stable")[MOST_MEMBERS:]] = 0
        weights[weights < LEAST_WEIGHT * weights.sum()] = 0
        return weights / weights.sum()

    def table(self) -> pd.DataFrame:
        names = dict.fromkeys(name for own in self.options for name in own)
        table = pd.DataFrame(
            {
                n: [repr(o[n]).replace("'", "") if n in o else "" for o in self.options]
                for n in names
            },
            range(len(self.options)),
        )
        table["crps_later"] = [pd.Series(t.later).mean() for t in self.trials]
        table["crps_new_units"] = [pd.Series(t.apart).mean() for t in self.trials]
        table["coverage"] = [trial.coverage for trial in self.trials]
        table["score"], table["weight"] = self.scores, self.weights
        table["error"] = [trial.failure for trial in self.trials]
        return table.sort_values("score", kind="stable")


def _is_swamped(trial: Trial) -> bool:
    said = getattr(trial.fitted, "diagnostics_", {}).get("warnings", [])
    return any("taken the path's place" in message for _, message in said)


def pair_up(searches: list[Search]) -> list[tuple[tuple[int, ...], float]]:
    """Pair the characteristics' candidates, best with best, and weigh the pairings."""
    weights = [search.weights for search in searches]
    orders = [np.argsort(-own, kind="stable") for own in weights]
    if len(searches) == 1:
        return [((i,), weights[0][i]) for i in orders[0].tolist() if weights[0][i]]
    # Each pairing is a further fit of all characteristics, so a few must do.
    shares = (np.arange(MOST_MEMBERS - 2) + 0.5) / (MOST_MEMBERS - 2)
    places = [
        order[own[order].cumsum().searchsorted(np.r_[0, shares[1:]])].tolist()
        for own, order in zip(weights, orders, strict=True)
    ]
    pairings = list(zip(*places, strict=True))
    return [(p, pairings.count(p) / len(pairings)) for p in dict.fromkeys(pairings)]


def joined(
    template: BayesianGeneralPathRegressor,
    names: list[Hashable],
    searches: list[Search],
    places: tuple[int, ...],
) -> BayesianGeneralPathRegressor:
    """Return one regressor with each characteristic's own options."""
    each = [search.options[i] for search, i in zip(searches, places, strict=True)]
    options = {}
    for option in dict.fromkeys(name for own in each for name in own):
        values = [own.get(option, getattr(template, option)) for own in each]
        # Of an option that all must share, the first that was asked for holds.
        options[option] = next(own[option] for own in each if option in own)
        if option in BY_CHARACTERISTIC and any(v != values[0] for v in values):
            options[option] = dict(zip(names, values, strict=True))
    return clone(template).set_params(**options)


def doubts(series: Series, search: Search) -> list[tuple[str, str]]:
    """Return the class and the message of each warning about a search."""
    found, name = [], series.name
    coverage = np.array([trial.coverage for trial in search.trials])[search.weights > 0]
    if np.isnan(coverage).all():
        message = (
            f"{name!r} has too few readings or times for a backtest, so the candidates "
            "weigh alike. Fix the path if you know it."
        )
        found.append(("DataWarning", message))
    elif (best := coverage.max()) < LEAST_COVERAGE:
        message = (
            f"In the backtests of {name!r}, the 95% bands of the good candidates held "
            f"at most {best:.0%} of later readings, so forecasts and lives are likely "
            "too sure. Look at plot.paths for a knee or a change of conditions."
        )
        found.append(("ModelWarning", message))
    if 1 < series.n_times < FEW_READINGS:
        message = (
            f"With {series.n_times:g} readings a unit, {name!r} tells little of how a "
            "unit departs from its path, so its bands lean on the priors."
        )
        found.append(("DataWarning", message))
    return found
