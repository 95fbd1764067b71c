"""The AutoPathRegressor estimator."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from joblib import delayed
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from skdegrade._auto.backtest import fit_member
from skdegrade._auto.candidates import Options, Series, anonymised, constant_stresses
from skdegrade._auto.rounds import Candidates, Rounds
from skdegrade._auto.search import (
    BY_CHARACTERISTIC,
    MOST_MEMBERS,
    check_search,
    joined,
    pair_up,
    pooled_findings,
)
from skdegrade._model import NoiseName, Priors, ResponseName, Shapes
from skdegrade._posterior import summarise_mixture
from skdegrade._sampling import progress_bar, workers
from skdegrade._tables import Readings, Seed, Table, check_keys, public
from skdegrade.exceptions import listening, note, relay
from skdegrade.exposure import parse_features
from skdegrade.paths import Path, PathName
from skdegrade.regression import (
    MAX_FULLY_CORRELATED,
    BayesianGeneralPathRegressor,
    Direction,
    Each,
    Initial,
    Logbook,
    PathRegressor,
    Posterior,
    ProcessName,
    Rows,
    Varying,
    as_table,
    by_characteristic,
    check_size,
    read_censored,
    read_new_rows,
    read_new_targets,
    seed_of,
)

Auto: TypeAlias = Literal["auto"]
# Of the paths past the data, chosen on the forecast test. It is doubled where there are
# too few readings to try a path on.
DOUBT = 0.15
# A fit with a hazard is dear. Its members together take about so many readings, and
# past that the one that is left makes do with fewer effective draws.
MANY_READINGS = 5000
_SHARED = ("shapes", "shared_noise", "priors", "unit", "time", "batch", "n_draws")
# What the model with the most weight answers for.
_OF_THE_BEST = {*PathRegressor.__annotations__, "feature_names_in_"} - {"diagnostics_"}
_TAKEN_AS_DESTRUCTIVE = (
    "No unit is read twice, so each row is taken as a specimen of a destructive test, "
    "and its scatter spreads the lives. Set destructive=True to confirm that, or name "
    "the column of ids in unit=."
)


@public
@dataclass(eq=False, repr=False, kw_only=True)
class AutoPathRegressor(PathRegressor):
    """A degradation model that finds its own path, start, process and noise.

    It fits several candidates, judges each by how well it forecasts later readings,
    lives and whole units that are hidden from it, and averages the good ones. Where
    they disagree, its bands and lives are the wider for it. It takes the X and y of
    `BayesianGeneralPathRegressor`, and works wherever that does.

    Parameters
    ----------
    shapes : dict, optional
        As for the regressor.
    candidates : list of dict, optional
        The regressor's options to try for each characteristic, in place of the search.
    path, direction, initial, response, random_effects, process, noise, autocorrelation
        "auto" is searched. Anything else is fixed, as in the regressor.
    break_in : bool, "auto" or dict, default="auto"
        "auto" fits one where the first step is clearly against the later ones.
    bent_laws : bool or "auto", default="auto"
        "auto" lets the laws bend if each unit was held at one level of stress.
    destructive : bool or "auto", default="auto"
        "auto" takes each row as its own specimen if no unit is read twice, and says so.
    final, shared_noise, priors, unit, time, batch
        As for the regressor.
    inference : {"laplace", "nuts"}, default="laplace"
        Of the candidates that are kept. One whose "laplace" fails its diagnostics is
        fitted by "nuts". The backtests always use "laplace".
    n_draws : int, default=1000
        For each of four chains.
    n_jobs : int, default=-1
        Candidates that joblib fits at once. It never changes the result.
    verbose : bool or "auto", default="auto"
    random_state : int, RandomState or None

    Attributes
    ----------
    candidates_ : DataFrame
        A row for each candidate of each characteristic: its options, its loss on each
        kind of hidden data, the ``coverage`` of later readings by its 95% bands, its
        ``score`` as a multiple of the best, its ``weight``, and any ``error``.
    best_estimator_ : BayesianGeneralPathRegressor
        The one with most weight, whose draws ``posterior_`` holds. Predictions, lives,
        `summary` and `skdegrade.inspection` average them all.
    estimators_, weights_ : list
        All that have any weight, from the best down.
    diagnostics_ : dict
        The best one's, with the ``findings`` of all and of the search. ``warnings``
        leaves out what only candidates with under half of the weight found.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"unit": np.repeat(range(8), 8), "time": [*range(1, 9)] * 8})
    >>> wear = rng.lognormal(0, 0.1, 8)[X["unit"]] * X["time"] ** 0.5
    >>> paths = [{"path": "linear"}, {"path": "power"}]
    >>> model = AutoPathRegressor(candidates=paths, n_jobs=1, random_state=0)
    >>> model.fit(X, wear + rng.normal(0, 0.02, 64)).best_estimator_.path
    'power'
    """

    shapes: Shapes = None
    candidates: Sequence[Mapping[str, object]] | None = None
    path: Each[PathName | Path | Auto] = "auto"
    direction: Each[Direction] = "auto"
    initial: Each[Initial | Auto] = "auto"
    final: Each[float | None] = None
    break_in: Each[bool | Auto] = "auto"
    bent_laws: bool | Auto = "auto"
    response: Each[ResponseName | Auto] = "auto"
    random_effects: Varying | Collection[Varying] | Auto | None = "auto"
    process: Each[ProcessName | Collection[ProcessName] | Auto | None] = "auto"
    noise: Each[NoiseName | Auto] = "auto"
    autocorrelation: Each[Literal["ar1", "auto"] | None] = "auto"
    shared_noise: bool = False
    destructive: bool | Auto = "auto"
    priors: Literal["default"] | Priors = "default"
    unit: str | None = "unit"
    time: str = "time"
    batch: str | None = "batch"
    inference: Literal["laplace", "nuts"] = "laplace"
    n_draws: int = 1000
    n_jobs: int | None = -1
    verbose: bool | Auto = "auto"
    random_state: Seed = None

    best_estimator_: BayesianGeneralPathRegressor = field(init=False)
    estimators_: list[BayesianGeneralPathRegressor] = field(init=False)
    weights_: list[float] = field(init=False)
    candidates_: pd.DataFrame = field(init=False)
    _doubt = 0.0  # of a model that was saved without it

    def fit(
        self,
        X: Table,
        y: Readings,
        censored: Readings | None = None,
        events: Table | None = None,
    ) -> Self:
        """Backtest candidates and fit the good ones. Arguments are the regressor's.

        With `events`, the candidates give each unit its own start and course, and have
        no process. They are judged by the readings' density and by lives, without the
        events. The more readings there are, the fewer candidates are averaged.
        """
        with listening() as warned:
            minor = self._fit(X, y, censored, events)
        self._keep(warned, minor)
        return self

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each parameter's median, SD and interval, over the candidates.

        The rows are those of `best_estimator_`. Each averages the candidates in which
        that parameter means the same, and "weight" is theirs together.
        """
        check_is_fitted(self)
        if len(self.estimators_) == 1:
            return self.best_estimator_.summary(level)
        members = [(own.posterior_, own.structure_) for own in self.estimators_]
        return summarise_mixture(members, self.weights_, self.characteristics_, level)

    def __getattr__(self, name: str) -> Any:
        if name in _OF_THE_BEST and name[-1] == "_" and "weights_" in vars(self):
            return getattr(self.best_estimator_, name)
        raise AttributeError(
            f"{type(self).__name__!r} object has no attribute {name!r}"
        )

    def _fit(
        self, X: Table, y: Readings, censored: Readings | None, events: Table | None
    ) -> list:
        """Return the findings that call for no warning."""
        check_keys([self.inference], ["laplace", "nuts"], name="inference")
        check_keys([self.destructive], ["auto", False, True], name="destructive")
        frame = as_table(self._ids, X)
        rows = read_new_rows(self._ids, frame)
        targets = read_new_targets(y, X, len(frame), rows.label)
        names = targets.names
        sides = read_censored(censored, X, targets.values, names)
        is_single = rows.unit is None or len(set(rows.unit)) == len(rows.unit)
        destructive = is_single if self.destructive == "auto" else self.destructive
        template = BayesianGeneralPathRegressor(
            **{name: getattr(self, name) for name in _SHARED},
            destructive=destructive,
            inference=self.inference,
            n_jobs=1 if self.n_jobs in (1, None) else -1,
            random_state=seed_of(self.random_state),
        )
        rows = rows._replace(unit=None) if destructive else rows
        candidates = self._candidates(names)
        self._check_size(len(names), rows)
        rows, readings = anonymised(rows, Logbook.of(rows, targets.values, sides))
        each = [
            Series.of(name, readings.y[:, j], readings.censored[:, j], rows)
            for j, name in enumerate(names)
        ]
        ids = zip(self._ids, (rows.unit, rows.age, rows.batch), strict=True)
        table = pd.DataFrame(rows.exposure, columns=rows.names)
        table = table.assign(**{f"level({n})": x for n, x in rows.factors.items()})
        stresses = constant_stresses(rows)
        is_bent = stresses is not None if self.bent_laws == "auto" else self.bent_laws
        template.set_params(bent_laws=is_bent)
        # Without its mildest level, a test must still have enough for each law.
        n_laws = len(parse_features(rows.names).laws)
        if stresses is not None and stresses.max() <= n_laws:
            stresses = None
        for name, column in ids:
            if column is not None and name not in table:
                table[name] = column
        has_hazard = False
        if events is not None:  # refuse bad ones now, and not after the search
            plain = clone(template).set_params(initial="fit", priors="default")
            with listening(quiet=True):
                problem = plain._problem(X, y, censored, events)[0]
            has_hazard = problem.structure.has_hazard
        barred: Options = {"process": None} if has_hazard else {}
        shared = candidates, len(names), stresses, has_hazard
        plans = [
            Rounds(template, table, own, barred | self._fixed(own.name, names), *shared)
            for own in each
        ]
        with progress_bar(self.verbose, 0, unit="fit") as bar:
            run = partial(self._run, bar)
            searches = [own.run(run) for own in plans]
            room = MANY_READINGS / len(frame) if has_hazard else MOST_MEMBERS
            pairings, weights = zip(*pair_up(searches, ceil(room)), strict=True)
            models = [joined(template, names, searches, own) for own in pairings]
            jobs = [  # the best one stands alone too, so it gets a full fit
                delayed(fit_member)(
                    model, X, y, censored, min(weight, room / 2), events
                )
                for model, weight in zip(models, [1.0, *weights[1:]], strict=True)
            ]
            fits = run(jobs, "Fitting")

        by_member = [own.diagnostics_["findings"] for own in fits]
        major, minor = pooled_findings(by_member, weights)
        relay(major)
        relay(found := [x for own in map(check_search, each, searches) for x in own])
        is_untried = any(own.code in ("few_readings", "no_backtest") for own in found)
        if destructive and self.destructive == "auto":
            note("taken_as_destructive", None, _TAKEN_AS_DESTRUCTIVE)
        shares = np.zeros((len(names), max(len(own.options) for own in searches)))
        np.add.at(shares, (range(len(names)), pairings), np.c_[[*weights]])
        tables = [own.table(shares[j]) for j, own in enumerate(searches)]
        table = pd.concat(tables, keys=names, names=["characteristic"])
        table = table.droplevel(1).reset_index()
        texts = table.select_dtypes(exclude="number")
        self.candidates_ = table.fillna(dict.fromkeys(texts, ""))
        self.best_estimator_ = fits[0]
        self.estimators_ = fits
        self.weights_ = [*weights]
        self.diagnostics_ = fits[0].diagnostics_ | {"findings": [], "warnings": []}
        self._doubt = 2 * DOUBT if is_untried else DOUBT
        return minor

    def _posterior(self) -> Posterior:
        each = [own._posterior() for own in self.estimators_]
        members = tuple(own.members[0] for own in each)
        weights = tuple(self.weights_)
        return replace(each[0], members=members, weights=weights, doubt=self._doubt)

    def _holding(self, posterior: Posterior, rows: Rows) -> Self:
        fits = [
            own._holding(replace(posterior, members=(member,)), rows)
            for own, member in zip(self.estimators_, posterior.members, strict=True)
        ]
        fewest = min(own.effective_draws for own in posterior.members)
        found = self.diagnostics_ | {"effective_draws": fewest}
        return self._twin(best_estimator_=fits[0], estimators_=fits, diagnostics_=found)

    def _candidates(self, names: list[Hashable]) -> Candidates | None:
        if self.candidates is None:
            return None
        candidates = _checked(self.candidates)
        fixed = [self._fixed(name, names) for name in names]
        for option, value in fixed[0].items():
            differs = any(own.get(option, value) != value for own in candidates)
            if differs and all(option in own for own in fixed):
                message = (
                    f"The {option} in candidates has no effect, since "
                    f"{option}={getattr(self, option)!r} overrules it."
                )
                note("idle_option", "candidates", message)
        return candidates

    def _check_size(self, n_characteristics: int, rows: Rows) -> None:
        """Refuse now what the fit of all characteristics together would."""
        check_size(n_characteristics, len(rows.names))
        has_effects = rows.unit is not None and self.random_effects is not None
        is_full = has_effects and all(
            own.get("correlation", "full") == "full" and own.get("random_effects", True)
            for own in self.candidates or [{}]
        )
        if is_full and n_characteristics > MAX_FULLY_CORRELATED:
            raise ValueError(
                f"y has {n_characteristics} characteristics, and AutoPathRegressor "
                f"takes {MAX_FULLY_CORRELATED}. Fit them in groups, or use "
                "BayesianGeneralPathRegressor, whose simpler correlations take more."
            )

    def _fixed(self, name: Hashable, names: list[Hashable]) -> Options:
        fixed: Options = {"random_effects": self.random_effects}
        for option in BY_CHARACTERISTIC:
            values = by_characteristic(getattr(self, option), names, option, "auto")
            fixed[option] = values[names.index(name)]
        if fixed["final"] is None:
            del fixed["final"]
        return {option: value for option, value in fixed.items() if value != "auto"}

    def _run(self, bar: tqdm, jobs: list, stage: str) -> list:
        bar.update(0, stage, len(jobs))
        found = []
        # A lone job stays in this process, where it has all the threads.
        for result in workers(self.n_jobs if len(jobs) > 1 else 1)(jobs):
            found.append(result)
            bar.update(1)
        return found


def _checked(candidates: object) -> Candidates:
    if not (
        isinstance(candidates, Sequence)
        and candidates
        and all(isinstance(own, Mapping) for own in candidates)
    ):
        raise TypeError(
            "candidates must be a list of dicts of the regressor's options, such as "
            f"[{{'path': 'linear'}}, {{'path': 'power'}}], got {candidates!r}."
        )
    return candidates
