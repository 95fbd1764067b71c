"""The FailureTimeEstimator meta-estimator."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.validation import check_is_fitted

from skdegrade import _tables
from skdegrade._draws import event_rows
from skdegrade._tables import Readings, Seed, Table
from skdegrade.exceptions import Finding, listening, note, note_idle
from skdegrade.failure import _thresholds
from skdegrade.failure._cohorts import cohorts_of
from skdegrade.failure._counts import counts_table
from skdegrade.failure._environments import (
    is_fitted_process,
    is_process,
    read_environment,
    settle,
)
from skdegrade.failure._fitting import fit_towards, may_have_failures, rehearse, routed
from skdegrade.failure._fleet import Fleet
from skdegrade.failure._intervals import Interval, Side
from skdegrade.failure._levels import given_levels, without_levels
from skdegrade.failure._lives import N_GROUPS, Simulation
from skdegrade.failure._model import Model, follows_basis
from skdegrade.failure._passage import Floats
from skdegrade.failure._questions import (
    MAX_SIMULATIONS,
    Conditions,
    PopulationQuestions,
    Times,
    read_times,
)
from skdegrade.failure._score import brier_score
from skdegrade.failure._seen import check_seen_lives
from skdegrade.failure._thresholds import Limit, Limits, Relative, Thresholds
from skdegrade.failure._units import Evidence, read_subjects, remember_training
from skdegrade.regression import check_laws, check_levels, read_events, split_model

_NOTHING_FAILS = (
    "With thresholds=None only hard failures count, and the model has seen none, so "
    "nothing could fail. Give a threshold, or fit with events= that have a failure."
)


@_tables.public
@dataclass(eq=False, repr=False)
class FailureTimeEstimator(
    _tables.Saved, PopulationQuestions, MetaEstimatorMixin, BaseEstimator
):
    """Turn a degradation model into failure times.

    A unit fails when any characteristic first reaches its threshold or, if the model
    was fitted with events, at a hard failure. For each posterior draw, F(t) is the
    share of simulated units that have failed by age t, over their random effects and
    their future conditions.

    Parameters
    ----------
    estimator : estimator
        A pipeline from a CumulativeBSplineExposure to a BayesianGeneralPathRegressor,
        or a search over one. `fit` fits a clone; wrap a fitted model in
        `FrozenEstimator` to use it as it is. Given the regressor alone, as the last
        step of a pipeline, each row goes on at its own average rate and no other
        environment can be used.
    thresholds : float, sequence, dict or None, default=None
        The level of y at which a characteristic fails: one for all, one for each, or
        a dict that may leave some out. In a dict, a pair such as ``(95, 105)`` gives
        limits on both sides. With None, only hard failures count.
    relative : bool or dict, default=False
        Whether a threshold is a multiple of each unit's own start: 0.8 is four fifths
        of it. A dict is by characteristic.
    environment : dict, table or process, optional
        The conditions that new units meet, and existing ones after their histories
        end: constant values by covariate, a schedule laid out like a history, or a
        process such as `SeasonalVAR`. A fitted process is used as it is; an unfitted
        one is fitted to the training history. By default, the training histories,
        each going on at its own average rate past its end. A dict or a schedule may
        also give new units a level of each factor; by default they have the tested mix.
    horizon : float, optional
        The age up to which lives are sought under a process; by default 10,000 of
        its steps past what is on record. Longer lives are NaN, with a
        `HorizonWarning`. Probabilities and other environments need no horizon.
    n_simulations : int, default=512
        Units simulated for each posterior draw, from 16 to 16,384. The numbers of
        draws and of weather paths grow with it.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the simulation at `fit`, so a fitted estimator repeats its answers.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of `estimator`.
    thresholds_ : dict
        By characteristic that has one.
    environment_ : None, dict, table or process
        A copy of `environment`, fitted if it is a process.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        If X has column names.

    Examples
    --------
    Simulated wear of about 0.1 an hour, which is too much at 5:

    >>> import numpy as np, pandas as pd
    >>> from skdegrade import BayesianGeneralPathRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"unit": np.arange(60) // 5, "time": [2, 4, 6, 8, 10] * 12})
    >>> y = np.repeat(rng.lognormal(np.log(0.1), 0.1, 12), 5) * X["time"]
    >>> y += rng.normal(0, 0.01, 60)
    >>> model = BayesianGeneralPathRegressor(path="linear", random_state=0)
    >>> life = FailureTimeEstimator(model, 5.0, random_state=0).fit(X, y)
    >>> life.life_quantile(0.5)["estimate"].round(-1).tolist()
    [50.0]
    >>> life.failure_cdf([20, 200])["estimate"].tolist()
    [0.0, 1.0]
    """

    estimator: BaseEstimator
    thresholds: Thresholds = None
    _: KW_ONLY
    relative: Relative = False
    environment: Conditions = None
    horizon: float | None = None
    n_simulations: int = 512
    random_state: Seed = None

    estimator_: BaseEstimator = field(init=False)
    thresholds_: dict[Hashable, Limit] = field(init=False)
    # The defaults serve models that were saved without these.
    _relative: Sequence[Hashable] = field(default=(), init=False)
    _findings: Sequence[Finding] = field(default=(), init=False)
    _events: Table | None = field(default=None, init=False)
    _seed: int = field(init=False)

    # A history has one meaning, so it is routed without being asked for.
    __metadata_request__predict: ClassVar = {"history": True}
    __metadata_request__score: ClassVar = dict.fromkeys(
        ["history", "censored", "events"], True
    )

    def fit(self, X: Table, y: Readings | None = None, **params: Any) -> Self:
        """Fit the model to X and y, and keep what its units went through.

        A frozen `estimator` needs no y. `params`, such as `censored` and `events`, go
        to its `fit`.
        """
        with listening() as heard:
            self._fit(X, y, params)
        self._findings = heard
        return self

    def _fit(self, X: Table, y: Readings | None, params: dict[str, Any]) -> None:
        # What can be refused without the model is refused before the wait for it.
        self._settings()
        table = y.to_frame() if isinstance(y, pd.Series) else y
        is_frozen = hasattr(self.estimator, "n_features_in_")
        if isinstance(table, pd.DataFrame) and not is_frozen:
            _thresholds.read_relative(
                self.relative, _thresholds.read_thresholds(self.thresholds, list(table))
            )
        rehearse(self.estimator, X, self.environment)
        events = copy.deepcopy(params.get("events"))
        if self.thresholds is None and not (is_frozen or may_have_failures(params)):
            raise ValueError(_NOTHING_FAILS)
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params)["estimator"]["fit"]
        else:
            params = routed(self.estimator, params)
        goal = self.thresholds, self.relative
        estimator = fit_towards(self.estimator, X, y, params, *goal)

        parts = split_model(estimator)
        model = Model.of(estimator, follows_basis(parts, X))
        names = parts.regressor.characteristics_
        thresholds = _thresholds.read_thresholds(self.thresholds, names)
        relative = _thresholds.read_relative(self.relative, thresholds)
        if not (thresholds or model.draws.has_hazard):
            raise ValueError(_NOTHING_FAILS)
        if is_frozen and may_have_failures(params) and not model.draws.has_hazard:
            message = (
                "The frozen model was fitted without events, so only score uses them."
            )
            note("idle_option", "events", message)
        training, furthest = remember_training(model, X)
        limits = Limits.of(self.thresholds, self.relative, parts.regressor)
        _thresholds.check_limits(limits, names, model.draws, furthest)
        environment = settle(self.environment, model, training["history"])
        seed = int(_tables.as_generator(self.random_state).integers(2**31))
        factors = parts.regressor.structure_["factors"]
        read_environment(without_levels(environment, factors), model, seed, N_GROUPS)
        check_seen_lives(model.draws, model.posterior.events, limits, seed)
        check_laws(parts)
        # All at once, so that a fit that fails leaves the last one whole.
        self.__dict__.update(
            estimator_=estimator,
            thresholds_=thresholds,
            environment_=environment,
            _relative=relative,
            _training=training,
            _events=events,
            _seed=seed,
        )

    def update(
        self,
        X: Table,
        y: Readings,
        *,
        history: Table | None = None,
        censored: Readings | None = None,
        events: Table | None = None,
    ) -> Self:
        """Return a copy that also knows these readings and events, with no refit.

        It works as `BayesianGeneralPathRegressor.update` does, with X as for `fit`.
        `history` is the log as it now stands, which the copy keeps in place of its own.
        To add events alone, pass any readings that are on record.
        """
        check_is_fitted(self)
        parts = split_model(self.estimator_)
        with listening() as heard:
            inputs = parts.to_regressor_input(X, history)
            swaps = {
                id(parts.regressor): parts.regressor.update(inputs, y, censored, events)
            }
        for step in parts.exposures:
            own = step.history if history is None else copy.deepcopy(history)
            swaps[id(step)] = step._twin(history=own)
        findings = list(dict.fromkeys([*self._findings, *heard]))
        estimator = copy.deepcopy(self.estimator_, swaps)
        return self._twin(estimator_=estimator, _findings=findings)

    @listening()
    def predict(self, X: Table, *, history: Table | None = None) -> Floats:
        """Return the median failure age of each row's unit.

        A unit follows its history to the end, and then the environment. If the fit saw
        it, or its batch, it has their random effects. `history` takes the place of the
        model's own, for logs that came after the fit. The age is inf for a unit that
        never fails, and NaN for one that outlives the horizon.
        """
        return self._fleet(X, history).median_lives()

    @listening()
    def predict_failure_probability(
        self, X: Table, *, history: Table | None = None
    ) -> Floats:
        """Return the chance that each row's unit has failed by the row's time.

        That may lie past the end of its history. `history` is as in `predict`.
        """
        return self._fleet(X, history).failure_probabilities()

    @listening()
    def score(
        self,
        X: Table,
        y: Readings,
        sample_weight: ArrayLike | None = None,
        *,
        history: Table | None = None,
        censored: Readings | None = None,
        events: Table | None = None,
    ) -> float:
        """Return minus the Brier score of `predict_failure_probability`, from -1 to 0.

        A unit counts as failed from a reading at or past a threshold, unless later ones
        overrule it. Before that, rows that measure nothing with a threshold have no
        outcome to score. A `censored` reading is skipped if the true value could lie on
        either side of the threshold. `history` is as in `predict`.

        With `events`, by default the whole table that `fit` was given, each unit is
        scored at 20 even ages up to the longest life seen. Units that are still in view
        are weighted up for those that are not, by the Kaplan-Meier curve of censoring.
        """
        fleet = self._fleet(X, history)
        evidence = Evidence.of(fleet.simulation.model.parts, X, y, history, censored)
        weights = _tables.read_weights(sample_weight, len(evidence.y))
        events, lives = self._events if events is None else events, None
        if events is not None:
            ages = read_events(evidence.regressor, events, evidence.inputs)
            lives = event_rows(ages, fleet.readings(evidence).sorted())
        elif not self.thresholds_:
            raise ValueError("With no threshold, a score needs events=. Pass them.")
        return brier_score(fleet, evidence, lives, weights)

    @listening()
    def remaining_life(
        self,
        X: Table,
        y: Readings | None = None,
        *,
        history: Table | None = None,
        environment: Conditions = None,
        level: float = 0.95,
        censored: Readings | None = None,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return how long each unit has left, given that it works at its last row.

        Parameters
        ----------
        X : table
        y : Series, table or array, optional
            Readings. Those that the model has not seen are taken in as by `update`.
        history : table, optional
            As in `predict`.
        environment : dict, table or process, optional
            What follows the end of each history, in place of the estimator's own.
        level : float, default=0.95
            The chance that the remaining life lies from "lower" to "upper".
        censored : like y, optional
            As for `fit`.
        side : {"both", "lower", "upper"}, default="both"
            As in `failure_cdf`.

        Returns
        -------
        DataFrame
            By unit: "estimate" (the median), "lower", "upper", the "age" they count
            from, the model's "probability_working" at that age, and a "status":
            "working", "probably past threshold", "past threshold" (nothing left),
            "failed" (by its event), "never fails" (inf), "beyond horizon" (NaN) or "off
            path" (no path fits the readings, so the numbers cannot be trusted).
        """
        interval = Interval.of(level, side)
        fleet = self._fleet(X, history, environment, y, censored)
        return interval.opened(fleet.remaining_table(interval.central))

    @listening()
    def failure_counts(
        self,
        X: Table,
        y: Readings | None = None,
        *,
        within: Times,
        history: Table | None = None,
        environment: Conditions = None,
        level: float = 0.95,
        censored: Readings | None = None,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return how many of these units, of those that work, fail in the time ahead.

        `within` is one span of time or several, counted from each unit's age as
        `remaining_life` gives it. The other arguments are as there. Failed units are
        not replaced. The interval carries chance, and also what all units share: the
        parameters, and the weather if `environment` is a process.

        Returns
        -------
        DataFrame
            By span: "estimate" (the median), "lower", "upper", and the "expected"
            number. Its `attrs` give "n_working", the number of units that count.
        """
        interval, spans = Interval.of(level, side), read_times(within, self, "within")
        fleet = self._fleet(X, history, environment, y, censored)
        table = counts_table(fleet, spans, interval.central)
        return interval.opened(table, table.attrs["n_working"])

    @property
    def n_features_in_(self) -> int:
        """The number of columns that `fit` saw."""
        return int(self.estimator_.n_features_in_)

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """The names of those columns."""
        return self.estimator_.feature_names_in_

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing: the metadata of `fit` go to `estimator`."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def _settings(self) -> tuple[int, float | None]:
        count = _tables.check_count(
            self.n_simulations, name="n_simulations", low=16, high=MAX_SIMULATIONS
        )
        horizon = self.horizon
        is_age = isinstance(horizon, Real) and 0 < horizon < np.inf
        if horizon is not None and not is_age:
            raise ValueError(
                "horizon must be None or a positive, finite age in the model's unit of "
                f"time, got {horizon!r}."
            )
        return count, horizon

    def _limits(self) -> Limits:
        regressor = split_model(self.estimator_).regressor
        relative = dict.fromkeys(self._relative, True)
        return Limits.of(self.thresholds_ or None, relative, regressor)

    def _simulation(self, environment: Conditions) -> Simulation:
        check_is_fitted(self)
        model = Model.of(self.estimator_, self._training["has_basis"])
        factors = model.parts.regressor.structure_["factors"]
        settled = without_levels(self.environment_, factors)
        if (conditions := without_levels(environment, factors)) is not None:
            settled = settle(conditions, model, self._training["history"])
        is_simulated = is_process(settled) or is_process(self.environment_)
        if self.horizon is not None and not is_simulated:
            reason = "lives are sought without end unless the environment is a process"
            note_idle("horizon", self.horizon, reason)
        chosen = read_environment(settled, model, self._seed, N_GROUPS)
        given = given_levels(self.environment_, factors)
        given |= given_levels(environment, factors)
        settings = *self._settings(), self._seed, given, cohorts_of(self)
        simulation = Simulation(model, chosen, self._limits(), *settings)
        simulation.check_extrapolation()
        simulation.check_added_effects()
        return simulation

    def _fleet(
        self,
        X: Table,
        history: Table | None,
        environment: Conditions = None,
        y: Readings | None = None,
        censored: Readings | None = None,
    ) -> Fleet:
        simulation, rate = self._simulation(environment), self._training["usual_rate"]
        units, subjects = read_subjects(simulation.model, X, history, rate)
        keys, levels = [own.key or "" for own in subjects], [s.level for s in subjects]
        check_levels(simulation.model.parts.regressor.structure_, keys, levels)
        fleet = Fleet(simulation, units, subjects, self._training["ages"])
        if y is not None:
            return fleet.given(
                Evidence.of(simulation.model.parts, X, y, history, censored)
            )
        if censored is not None:
            raise ValueError("censored describes y. Pass both, or neither.")
        return fleet

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        if is_fitted_process(self.environment):
            # A clone of it would be unfitted, and then learn the training site.
            twin.environment = copy.deepcopy(self.environment)
        return twin

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        first = self.estimator
        while getattr(first, "steps", None):
            first = first.steps[0][1]
        if hasattr(first, "__sklearn_tags__"):
            tags.input_tags = copy.copy(get_tags(first).input_tags)
        return tags
