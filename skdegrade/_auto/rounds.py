"""The rounds of one characteristic's search, each checked before it runs."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from joblib import delayed
from sklearn.base import clone

from skdegrade._auto.backtest import Trial, make_folds, run_trial, thinned
from skdegrade._auto.candidates import (
    Options,
    Series,
    direction_after_break_in,
    find_direction,
    find_starts,
    first_round,
    overruled,
    own_courses,
    second_round,
)
from skdegrade._auto.search import Search
from skdegrade.exceptions import listening
from skdegrade.regression import BayesianGeneralPathRegressor, read_effort

Candidates = Sequence[Mapping[str, object]]


class Rounds:
    """Making one lays out its first round, and refuses one that cannot be fitted."""

    def __init__(
        self,
        template: BayesianGeneralPathRegressor,
        frame: pd.DataFrame,
        series: Series,
        fixed: Options,
        candidates: Candidates | None,
        n_characteristics: int,
        stresses: np.ndarray | None,
        has_hazard: bool,
    ) -> None:
        if not series.table["exposed"].any():
            raise ValueError(
                f"y has no reading of {series.name!r} after the start. Drop that "
                "characteristic, or check how its column was read."
            )
        self.template, self.series, rows = template, series, thinned(series)
        self.frame, self.some = frame[rows].reset_index(drop=True), series.take(rows)
        self.n_characteristics, self.is_open = n_characteristics, candidates is None
        self.fixed = fixed = fixed | {
            "direction": fixed.get("direction") or find_direction(series)
        }
        turn = {1: "increasing", -1: "decreasing"}.get(direction_after_break_in(series))
        if turn == fixed["direction"]:
            fixed.setdefault("break_in", True)
        self.starts: list = find_starts(series, fixed["direction"])
        has_shelf_life = template.destructive and template.batch in frame
        if has_shelf_life and "fit" in self.starts:
            self.starts.insert(0, "per_unit")
        if has_hazard:
            self.starts.sort(key=lambda start: start != "per_unit")
        if "initial" in fixed:
            self.starts = [fixed["initial"]]
        if fixed.get("response") == "log" and "initial" not in fixed:
            self.starts = [own for own in self.starts if own != 0] or ["fit"]
        stresses = None if stresses is None else stresses[rows]
        self.folds = make_folds(self.some, stresses, has_hazard)
        self.options = list[Options]()
        self.identities, self.refusals = list[tuple](), list[str]()
        self.courses = own_courses(series, fixed) if has_hazard else []
        usual = self.courses or first_round(series, self.starts, fixed)
        if has_shelf_life and "final" not in fixed:  # it must not rest on levelling off
            usual = [own for own in usual if own["path"] in ("linear", "power")]
        self.first = self._jobs(candidates or usual)
        if len(self.refusals) == len(self.first):
            self._refuse(self.refusals[0])

    def run(self, run_jobs: Callable[[list, str], list]) -> Search:
        stage = f"Backtesting {self.series.name}"
        # The last is the slowest, and would keep the other workers waiting.
        search = Search(list(self.options), run_jobs(self.first[::-1], stage)[::-1])
        if self.is_open and not self.courses:
            more = second_round(self.series, self.starts, search.ranked, search.bend)
            trials = run_jobs(self._jobs(more), stage)
            search = Search(self.options, search.trials + trials)
        if all(trial.failure for trial in search.trials):
            self._refuse(search.trials[0].failure)
        return search

    def _jobs(self, tried: Iterable[Mapping[str, object]]) -> list:
        """Return a backtest for each candidate that is not the same as an earlier."""
        series, jobs = self.some, []
        y = pd.Series(series.y, name=series.name)
        for given in tried:
            own = overruled({"initial": self.starts[0], **given}, self.fixed)
            model, refusal = clone(self.template).set_params(**own), None
            try:
                with listening(quiet=True):
                    problem = model._problem(self.frame, y, series.censored)[0]
                read_effort(model, problem, self.n_characteristics)
                identity = problem.identity
                job = delayed(run_trial)(model, self.frame, series, self.folds)
            except ValueError as error:
                identity, job, refusal = (own,), delayed(Trial.failed)(error), error
            if identity not in self.identities:
                self.identities.append(identity)
                self.options.append(own)
                jobs.append(job)
                if refusal is not None:
                    self.refusals.append(str(refusal))
        return jobs

    def _refuse(self, reason: str) -> None:
        raise ValueError(
            f"No candidate could be fitted to {self.series.name!r}. Of the first: "
            f"{reason}"
        )
