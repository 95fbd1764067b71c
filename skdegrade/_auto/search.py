"""Try candidates for one characteristic, and weigh them."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.base import clone

from skdegrade._auto.backtest import Trial
from skdegrade._auto.candidates import FEW_READINGS, Options, Series
from skdegrade.exceptions import Finding
from skdegrade.regression import BayesianGeneralPathRegressor

# All units' forecasts share the error of one short history, so together they count as
# only so many independent ones. Each life that was foretold adds half of one.
FORECASTS_WORTH, LIFE_WORTH = 4, 0.5
SHARES = {"later": 0.7, "apart": 0.15, "mildest": 0.15}  # of that, by question
COLUMNS = {"later": "crps_later", "apart": "crps_new_units", "mildest": "crps_mildest"}
DENSITY_WORTH = 48  # readings: one for each unit of a backtest
LEAST_WEIGHT, MOST_MEMBERS = 0.04, 6
LEAST_COVERAGE = 0.75
# The factor on the score of a process that has taken its path's place.
# It may forecast known units well, but its lives are wrong.
SWAMPED = 2.0
BY_CHARACTERISTIC = ["path", "direction", "initial", "final", "break_in", "response"]
BY_CHARACTERISTIC += ["process", "noise", "autocorrelation"]


class Search(NamedTuple):
    """The candidates that were tried, and how they did."""

    options: list[Options]
    trials: list[Trial]

    @property
    def evidence(self) -> float:
        """How many independent outcomes the scores rest on."""
        return FORECASTS_WORTH + LIFE_WORTH * max(own.n_lives for own in self.trials)

    @property
    def scores(self) -> np.ndarray:
        """Return each one's mean loss, geometric, over the best's; inf if it failed."""
        failed = np.array([bool(trial.failure) for trial in self.trials])
        losses = pd.DataFrame([own.losses for own in self.trials], range(len(failed)))
        counts = pd.Series({q: SHARES[q] for q in losses if q in SHARES}, dtype=float)
        counts *= FORECASTS_WORTH / (counts.sum() or 1)
        counts["lives"] = self.evidence - FORECASTS_WORTH
        counts["density"] = DENSITY_WORTH
        logs = (np.log(losses.clip(lower=1e-300)) * counts).sum(axis=1) / self.evidence
        logs += np.log(SWAMPED) * np.array(list(map(_is_swamped, self.trials)))
        logs = np.where(failed, np.inf, logs)
        return logs if failed.all() else np.exp(logs - logs.min())

    @property
    def ranked(self) -> list[Options]:
        return [self.options[i] for i in np.argsort(self.scores, kind="stable")]

    @property
    def bend(self) -> float:
        """The median bend of the first flexible path, or 0."""
        return next((trial.bend for trial in self.trials if trial.bend), 0.0)

    @property
    def weights(self) -> np.ndarray:
        """Only those that agree with the best on the direction can be averaged."""
        way = self.ranked[0].get("direction")
        is_akin = [own.get("direction") == way for own in self.options]
        logs = -self.evidence * np.log(self.scores)
        return _pruned(softmax(np.where(is_akin, logs, -np.inf)))

    def table(self, weights: np.ndarray) -> pd.DataFrame:
        shown = [{n: repr(x) for n, x in own.items()} for own in self.options]
        table = pd.DataFrame(shown).fillna("").replace("'", "", regex=True)
        for question, name in (COLUMNS | {"lives": "life_score"}).items():
            table[name] = [trial.losses.get(question, np.nan) for trial in self.trials]
        if any(density := [trial.losses.get("density") for trial in self.trials]):
            table["log_density"] = -np.log(np.array(density, float))
        table["coverage"] = [trial.coverage for trial in self.trials]
        table["score"], table["weight"] = self.scores, weights[: len(table)]
        table["error"] = [trial.failure for trial in self.trials]
        return table.sort_values("score", kind="stable")


def _is_swamped(trial: Trial) -> bool:
    return any(finding.code == "process_replaces_path" for finding in trial.findings)


def _pruned(weights: np.ndarray, most: int = MOST_MEMBERS) -> np.ndarray:
    """Each member is a further fit, so keep the few that matter."""
    weights[np.argsort(-weights, kind="stable")[min(most, MOST_MEMBERS) :]] = 0
    weights[weights < LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


def pair_up(
    searches: list[Search], most: int = MOST_MEMBERS
) -> list[tuple[tuple[int, ...], float]]:
    """Pair the characteristics' candidates, best with best, from the most weight down.

    Each one's candidates are laid along a line by their weights, and every stretch on
    which none changes is a pairing.
    """
    orders = [np.argsort(-own.weights, kind="stable") for own in searches]
    ends = [np.sort(own.weights)[::-1].cumsum() for own in searches]
    edges = np.unique(np.concatenate([[0], *ends]).round(12))
    middles, weights = (edges[1:] + edges[:-1]) / 2, _pruned(np.diff(edges), most)
    each = zip(orders, ends, strict=True)
    places = [order[own.searchsorted(middles)] for order, own in each]
    kept = [k for k in np.argsort(-weights, kind="stable") if weights[k]]
    return [(tuple(int(own[k]) for own in places), float(weights[k])) for k in kept]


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


def check_search(series: Series, search: Search) -> list[Finding]:
    found, name = [], series.name
    coverage = np.array([trial.coverage for trial in search.trials])[search.weights > 0]
    if np.isnan(coverage).all():
        message = (
            f"{name!r} has too few readings or times for a backtest, so the candidates "
            "weigh alike. Fix the path if you know it."
        )
        found.append(Finding("no_backtest", name, message))
    elif (best := coverage.max()) < LEAST_COVERAGE:
        message = (
            f"In the backtests of {name!r}, the 95% bands of the good candidates held "
            f"at most {best:.0%} of later readings, so forecasts and lives are likely "
            "too sure. Look at plot.paths for a knee or a change of conditions."
        )
        found.append(Finding("low_coverage", name, message, "ModelWarning"))
    if series.censored.any() and series.n_times >= FEW_READINGS:
        message = (
            f"{name!r} has censored readings, which no process or AR(1) noise takes, "
            "so none was tried. If units wander off their paths, its lives are too "
            "sure. To see whether they do, fit again with those readings NaN."
        )
        found.append(Finding("censored_search", name, message))
    if 1 < series.n_times < FEW_READINGS:
        message = (
            f"With {series.n_times:g} readings a unit, {name!r} tells little of how a "
            "unit departs from its path, so its bands lean on the priors."
        )
        found.append(Finding("few_readings", name, message))
    return found


def pooled_findings(
    by_member: Sequence[Sequence[Finding]], weights: Sequence[float]
) -> tuple[list[Finding], list[Finding]]:
    """Return each kind of the members' findings once: the major ones, and the minor.

    A major one has half of the weight or, unless it is a pattern, the first member.
    """
    major, minor = list[Finding](), list[Finding]()
    kinds = [{finding[:2]: finding for finding in own} for own in by_member]
    for kind in dict.fromkeys(k for own in kinds for k in own):
        share = sum(w for own, w in zip(kinds, weights, strict=True) if kind in own)
        if kind in kinds[0] and (share >= 0.5 or kind[0] != "residual_pattern"):
            major += [finding for finding in by_member[0] if finding[:2] == kind]
            continue
        finding = next(own[kind] for own in kinds if kind in own)
        message = f"In candidates with {share:.0%} of the weight: {finding.message}"
        (major if share >= 0.5 else minor).append(finding._replace(message=message))
    return major, minor
