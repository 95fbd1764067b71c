"""Fit the model inside a FailureTimeEstimator, and refuse early what can be refused."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skdegrade import regression
from skdegrade._tables import Readings, Table, as_frame
from skdegrade.exceptions import listening, relay
from skdegrade.exposure import Basis, CumulativeBSplineExposure, Roles, training_history
from skdegrade.failure._environments import Conditions, read_environment, settle
from skdegrade.failure._levels import without_levels
from skdegrade.failure._thresholds import Limits
from skdegrade.regression import PathRegressor


class _Transformer(NamedTuple):
    """As much of a model as an environment is checked against."""

    exposure: CumulativeBSplineExposure

    def require_basis(self, wanted: str) -> Basis:
        return Basis.of(self.exposure)


def rehearse(estimator: BaseEstimator, X: Table, environment: Conditions) -> None:
    """Check the environment against the transformer alone, which is quick to fit."""
    if environment is None or (first := _first_step(estimator)) is None:
        return
    with listening(quiet=True):
        own = _Transformer(clone(first).fit(X))
        is_named = not {"unit", "time"} & {*own.exposure.covariates_}
        history = training_history(own.exposure, X) if is_named else None
        environment = without_levels(environment, Roles.of(first).factors)
        read_environment(settle(environment, own, history), own, 0, 1)


def _first_step(estimator: BaseEstimator) -> CumulativeBSplineExposure | None:
    """Return the transformer that X goes to first, unless a search may change it."""
    if isinstance(estimator, Pipeline):
        return _first_step(estimator.steps[0][1])
    grids = getattr(estimator, "param_grid", None)
    grids = grids or getattr(estimator, "param_distributions", None)
    if grids and isinstance(estimator.estimator, Pipeline):
        varied = {
            key.split("__")[0]
            for grid in ([grids] if isinstance(grids, Mapping) else grids)
            for key in grid
        }
        if not varied & {"steps", estimator.estimator.steps[0][0]}:
            return _first_step(estimator.estimator)
    return estimator if isinstance(estimator, CumulativeBSplineExposure) else None


def may_have_failures(params: Mapping[str, Any]) -> bool:
    """Tell whether the arguments of a fit have events that are not all survivals."""
    given = [x for n, x in params.items() if n.endswith("events") and x is not None]
    return any(np.any(as_frame(x, name="events").get("failed", 1) != 0) for x in given)


def routed(estimator: BaseEstimator, params: Mapping[str, object]) -> dict[str, object]:
    """Address the regressor's own arguments of `fit` to the last step."""
    prefix = ""
    while isinstance(estimator, Pipeline) or hasattr(estimator, "cv"):
        if isinstance(estimator, Pipeline):
            name, estimator = estimator.steps[-1]
            prefix += f"{name}__"
        else:
            estimator = estimator.estimator
    return {
        prefix + n if n in ("censored", "events") else n: x for n, x in params.items()
    }


def fit_towards(
    estimator: BaseEstimator,
    X: Table,
    y: Readings | None,
    params: dict[str, object],
    thresholds: object,
    relative: object,
) -> BaseEstimator:
    """Fit a clone. Where the readings show no direction, a threshold's side sets it."""
    fitted = regression.independent_clone(estimator)
    try:
        with listening(quiet=True) as heard:
            fitted.fit(X, y, **params)
        turned = _turned(regression.split_model(fitted).regressor, thresholds, relative)
        if turned and (regressor := _last_step(fitted)) is not None:
            heard.clear()
            regressor.set_params(direction=turned)
            fitted.fit(X, y, **params)
    finally:
        relay(heard)
    return fitted


def _turned(
    regressor: PathRegressor, thresholds: object, relative: object
) -> dict[Hashable, str] | None:
    """Return the directions, if the noise has led one from its nearest limit."""
    names, posterior = regressor.characteristics_, regression.posterior_of(regressor)
    limits = Limits.of(thresholds, relative, regressor)
    if posterior.logbook is None:
        return None
    start = np.median(posterior.draws.each(lambda own: own["initial"]), axis=0)
    gaps = np.where(limits.relative, start, 1) * [limits.levels, limits.behind] - start
    sides = np.sign(np.where(abs(gaps[1]) < abs(gaps[0]), gaps[1], gaps[0]))
    asked = regression.by_characteristic(
        vars(regressor)["direction"], names, "direction", "auto"
    )
    turned = {
        name: "increasing" if sides[j] > 0 else "decreasing"
        for j, name in enumerate(names)
        if asked[j] == "auto"
        and sides[j] == -posterior.draws.signs[j]
        and not regression.shows_trend(posterior.logbook, j)
    }
    return dict(zip(names, asked, strict=True)) | turned if turned else None


def _last_step(estimator: BaseEstimator) -> PathRegressor | None:
    """Return the regressor that a fit of this model starts from, unless frozen."""
    if isinstance(estimator, Pipeline):
        return _last_step(estimator.steps[-1][1])
    if isinstance(estimator, PathRegressor):
        return estimator
    is_search = not isinstance(estimator, FrozenEstimator) and hasattr(estimator, "cv")
    return _last_step(estimator.estimator) if is_search else None
