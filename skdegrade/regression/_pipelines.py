"""Find the regressor and the exposure transformer inside a fitted model."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NoReturn

from sklearn.base import BaseEstimator, clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from skdegrade._tables import Table
from skdegrade.exposure import CumulativeBSplineExposure
from skdegrade.regression._base import PathRegressor

# Where each kind of container keeps its fitted members, as (name, member, ...).
_MEMBERS = {
    Pipeline: "steps",
    ColumnTransformer: "transformers_",
    FeatureUnion: "transformer_list",
}


@dataclass(frozen=True)
class Parts:
    """A fitted model taken apart. The parts are the model's own, not copies."""

    steps: tuple[BaseEstimator, ...]  # before the regressor, nested pipelines laid flat
    regressor: PathRegressor

    @property
    def exposures(self) -> list[CumulativeBSplineExposure]:
        """Every exposure transformer, however deep it lies."""
        return [exposure for step in self.steps for exposure in _exposures(step)]

    @property
    def exposure(self) -> CumulativeBSplineExposure | None:
        """The exposure transformer, or None. More than one is an error."""
        found = self.exposures
        if len(found) > 1:
            raise ValueError(
                f"The model has {len(found)} CumulativeBSplineExposure steps, but this "
                "needs a single history. Give all covariates to one of them."
            )
        return found[0] if found else None

    def steps_after(self, exposure: CumulativeBSplineExposure) -> list[BaseEstimator]:
        """Return the steps that the columns of `exposure` pass through, in order."""
        return _steps_after(self.steps, exposure)

    def to_exposure_input(self, X: Table) -> Table:
        """Return what the exposure transformer receives when the model is given X."""
        try:
            self._transform(X, self._required_exposure(), _Intercept())
        except _Reached as reached:
            return reached.args[0]
        raise ValueError(
            "The model's CumulativeBSplineExposure is given no columns. Select at "
            "least the unit and the time for it."
        )

    def to_regressor_input(self, X: Table, history: Table | None = None) -> Table:
        """Return what the regressor receives; `history` replaces the model's own."""
        if history is None:
            return self._transform(X)
        exposure = self._required_exposure()
        return self._transform(X, exposure, exposure._twin(history=history))

    def _required_exposure(self) -> CumulativeBSplineExposure:
        if self.exposure is None:
            raise ValueError(
                "The model has no CumulativeBSplineExposure, so it cannot read a "
                "history. Pass the whole pipeline, from that transformer on."
            )
        return self.exposure

    def _transform(self, X: Table, old: object = None, new: object = None) -> Table:
        for step in self.steps:
            X = _replaced(step, old, new).transform(X)
        return X


def split_model(model: BaseEstimator) -> Parts:
    """Take apart a fitted model that ends in a BayesianGeneralPathRegressor.

    It may be wrapped in any nesting of Pipeline, FrozenEstimator, search objects and
    FailureTimeEstimator.
    """
    steps: list[BaseEstimator] = []
    while True:
        model = thawed(model)
        if isinstance(model, Pipeline):
            steps += _in_line(step for _, step in model.steps[:-1])
            model = model.steps[-1][1]
        elif isinstance(model, PathRegressor):
            check_is_fitted(model)
            return Parts(tuple(steps), model)
        else:
            model = wrapped(model)


def wrapped(model: BaseEstimator) -> BaseEstimator:
    """Return the fitted estimator inside a search or a FailureTimeEstimator."""
    if isinstance(model, BaseEstimator):
        # Other meta-estimators have an `estimator_` too, but change its X or its y.
        if hasattr(model, "failure_cdf"):
            check_is_fitted(model)
            return model.estimator_
        if hasattr(model, "refit") and hasattr(model, "cv"):
            check_is_fitted(model)
            if not hasattr(model, "best_estimator_"):
                raise ValueError(
                    f"This {type(model).__name__} has refit={model.refit!r}, so it "
                    "holds no fitted model. Set refit to True or to a scorer's name."
                )
            return model.best_estimator_
    raise TypeError(
        "The model must be a fitted BayesianGeneralPathRegressor, or a Pipeline, "
        "search, FrozenEstimator or FailureTimeEstimator that ends in one, but it "
        f"ends in {model if isinstance(model, str) else type(model).__name__!r}."
    )


def independent_clone(model: BaseEstimator) -> BaseEstimator:
    """Clone a model with its own copy of any history. Frozen parts stay shared."""
    twin = clone(model)
    parts = [twin, *twin.get_params().values()]
    frozen = {id(part): part for part in parts if isinstance(part, FrozenEstimator)}
    return copy.deepcopy(twin, frozen)


def thawed(step: BaseEstimator) -> BaseEstimator:
    while isinstance(step, FrozenEstimator):
        step = step.estimator
    return step


def _in_line(steps: Iterable[BaseEstimator]) -> Iterator[BaseEstimator]:
    for step in map(thawed, steps):
        if isinstance(step, Pipeline):
            yield from _in_line(inner for _, inner in step.steps)
        elif step is not None and not isinstance(step, str):  # not "passthrough"
            yield step


def _members(step: BaseEstimator) -> tuple[str, list[tuple]]:
    for kind, attribute in _MEMBERS.items():
        if isinstance(step, kind):
            return attribute, getattr(step, attribute, [])
    return "", []


def _exposures(step: BaseEstimator) -> list[CumulativeBSplineExposure]:
    step = thawed(step)
    if isinstance(step, CumulativeBSplineExposure):
        return [step]
    return [found for entry in _members(step)[1] for found in _exposures(entry[1])]


def _steps_after(
    steps: Iterable[BaseEstimator], exposure: BaseEstimator
) -> list[BaseEstimator]:
    line = list(_in_line(steps))
    for place, step in enumerate(line):
        if exposure in _exposures(step):
            branches = [entry[1] for entry in _members(step)[1]]
            inner = [s for branch in branches for s in _steps_after([branch], exposure)]
            return inner + line[place + 1 :]
    return []


def _replaced(step: BaseEstimator, old: object, new: object) -> BaseEstimator:
    """Return `step` with `new` in place of `old`, copying only what contains it."""
    if old not in _exposures(step):
        return step
    step = thawed(step)
    if step is old:
        return new
    attribute, members = _members(step)
    twin = copy.copy(step)
    changed = [(name, _replaced(one, old, new), *rest) for name, one, *rest in members]
    setattr(twin, attribute, changed)
    if hasattr(twin, "n_jobs"):
        twin.n_jobs = 1  # an intercepted table should not cross processes
    return twin


class _Reached(Exception):
    """Carries a step's input out of the containers around it."""


class _Intercept(BaseEstimator):
    """Stands in for a step, so that scikit-learn itself selects that step's columns."""

    def transform(self, X: Table, y: object = None) -> NoReturn:
        raise _Reached(X)

    fit = transform

    def __sklearn_is_fitted__(self) -> bool:
        return True
