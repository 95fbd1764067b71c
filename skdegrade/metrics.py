"""Scorers and a splitter for choosing between degradation models.

Each scorer is called as ``scorer(estimator, X, y)``, so it goes straight into the
``scoring`` argument of scikit-learn's searches and ``cross_validate``. Set its
options with `functools.partial`. All skip the readings that are NaN, and request
`censored` when metadata routing is on.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real
from typing import TypeAlias, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import _safe_indexing, gen_batches
from sklearn.utils.metadata_routing import MetadataRequest

from skdegrade._model import Choice  # noqa: F401
from skdegrade._tables import Readings, Table, central_quantiles, check_keys
from skdegrade.exceptions import DataWarning, note  # noqa: F401
from skdegrade.exposure import ForecastSplit
from skdegrade.failure import Evidence
from skdegrade.regression import (  # noqa: F401 (released programs may import any)
    Logbook,
    PathDraws,
    check_censoring,
    condition,
    crps,
    posterior_of,
    read_censored,
    read_rows,
    read_targets,
    split_model,
    up_to_bounds,
    without_baselines,
)

__all__ = [
    "ForecastSplit",
    "interval_coverage",
    "log_predictive_density",
    "neg_crps",
    "neg_interval_width",
    "neg_rmse",
]

_MAX_DRAWS = 1000
_ROWS_AT_ONCE = 2000
# A score is a function of the model and the data alone, so its simulation is seeded.
_SEED = 0
_Scale: TypeAlias = Mapping[str, float] | Mapping[int, float] | None
_Scorer = TypeVar("_Scorer", bound=Callable[..., float])
_SHARES = np.linspace(0.0005, 0.9995, 400)


def _request() -> MetadataRequest:
    request = MetadataRequest(owner="skdegrade.metrics")
    request.score.add_request(param="censored", alias=True)
    return request


def _routed(scorer: _Scorer) -> _Scorer:
    vars(scorer)["get_metadata_routing"] = _request
    return scorer


@_routed
def log_predictive_density(
    estimator: BaseEstimator, X: Table, y: Readings, *, censored: Readings | None = None
) -> float:
    """Score by the log predictive density of the readings, per reading.

    Each unit's readings count jointly, so the score rewards a model that gets their
    dependence right: random effects, autocorrelation, correlated characteristics.
    A new unit's effects are integrated out, and a unit that the fit saw keeps its own.

    Parameters
    ----------
    estimator : fitted model
        A BayesianGeneralPathRegressor, or a pipeline, search, FrozenEstimator or
        FailureTimeEstimator around one.
    X, y : tables
        Held-out readings, laid out as for `fit`.
    censored : like y, optional
        As for `fit`. A bound counts by the probability of lying beyond it.

    Returns
    -------
    float
        The sum of the units' log densities over the number of readings. A change of
        y's unit of measure shifts every model's score alike.
    """
    held, sides = _hold_out(estimator, X, y, censored)
    posterior = posterior_of(held.regressor)
    for member in posterior.draws.members:
        names, remedy = held.regressor.characteristics_, "Score by neg_crps."
        check_censoring(sides, member.form.scatter, names, remedy)
    if held.rows.age is None and posterior.draws.remembers:
        raise ValueError(
            "Autocorrelated noise needs the readings' times. Add them to X."
        )
    readings, rng = Logbook.of(held.rows, held.y, sides), np.random.default_rng(_SEED)
    total = sum(posterior.log_evidence(readings, rng).values())
    return total / int(np.isfinite(held.y).sum())


@_routed
def neg_crps(
    estimator: BaseEstimator,
    X: Table,
    y: Readings,
    *,
    scale: _Scale = None,
    censored: Readings | None = None,
) -> float:
    """Score by minus the continuous ranked probability score of each reading.

    The CRPS extends the absolute error to a predictive distribution. It judges each
    reading alone, and an outlier sways it less than it does the log density.

    Parameters
    ----------
    estimator, X, y
        As for `log_predictive_density`.
    scale : dict, optional
        What to divide each characteristic by; those left out are not scored. By
        default a lone characteristic keeps its unit of measure, and several are each
        divided by the standard deviation of their readings in `y`.
    censored : like y, optional
        As for `fit`. The distribution is judged up to a bound, and not beyond it.

    Returns
    -------
    float
        The mean over each characteristic's readings, then over characteristics.
    """
    held, sides = _hold_out(estimator, X, y, censored)
    scales, scores = _scales(held, scale), []
    count = min(_MAX_DRAWS, held.regressor.posterior_["alpha"][..., 0].size)
    for block in gen_batches(len(held.y), _ROWS_AT_ONCE):
        inputs, observed = _safe_indexing(held.inputs, block), held.y[block]
        samples = held.regressor.sample_y(inputs, n_draws=count, random_state=_SEED)
        samples = samples.reshape(-1, *observed.shape)
        scores.append(crps(up_to_bounds(samples, observed, sides[block]), observed))
    return -_combine(_means(np.concatenate(scores), held) / scales)


@_routed
def neg_rmse(
    estimator: BaseEstimator,
    X: Table,
    y: Readings,
    *,
    scale: _Scale = None,
    censored: Readings | None = None,
) -> float:
    """Score by minus the predicted path's RMSE, averaged over the characteristics.

    The arguments are those of `neg_crps`. A prediction beyond a bound has no error.
    """
    held, sides = _hold_out(estimator, X, y, censored)
    predicted = np.asarray(held.regressor.predict(held.inputs)).reshape(held.y.shape)
    errors = held.y - up_to_bounds(predicted, held.y, sides)
    return -_combine(np.sqrt(_means(errors**2, held)) / _scales(held, scale))


@_routed
def interval_coverage(
    estimator: BaseEstimator,
    X: Table,
    y: Readings,
    *,
    level: float = 0.95,
    censored: Readings | None = None,
) -> float:
    """Return the share of readings inside their central predictive interval.

    It is averaged over the characteristics, and should be near `level`. Report it, but
    do not select by it: a search would favour the model with the widest intervals.

    The other arguments are those of `log_predictive_density`. A bound counts by the
    model's chance that a value beyond it is inside, so a right model scores `level`.
    """
    held, sides = _hold_out(estimator, X, y, censored)
    lower, upper = _interval(held, level)
    inside = ((lower <= held.y) & (held.y <= upper)).astype(float)
    if sides.any():
        inside[sides != 0] = _chances_inside(held, sides, level)
    return _combine(_means(inside, held))


@_routed
def neg_interval_width(
    estimator: BaseEstimator,
    X: Table,
    y: Readings,
    *,
    level: float = 0.95,
    scale: _Scale = None,
    censored: Readings | None = None,
) -> float:
    """Return minus the mean width of the readings' central predictive intervals.

    Narrower is better only at the same `interval_coverage`. `level` is as there, and
    the other arguments are those of `neg_crps`. Censoring does not change a width.
    """
    held, _ = _hold_out(estimator, X, y, censored)
    lower, upper = _interval(held, level)
    return -_combine(_means(upper - lower, held) / _scales(held, scale))


def _hold_out(
    estimator: BaseEstimator, X: Table, y: Readings, censored: Readings | None
) -> tuple[Evidence, np.ndarray]:
    """Return the readings, and the side on which each is censored."""
    held = Evidence.of(split_model(estimator), X, y, None, censored)
    if np.isnan(held.y).all():
        raise ValueError(
            "y has no reading to score: all are NaN, or equal the fixed initial value "
            "at zero exposure. Use folds with more rows."
        )
    known = held.regressor.structure_.get("logbook")
    if censored is None and known is not None and known["censored"].any():
        message = (
            "The model was fitted to censored readings, but the scorer was not told "
            "which of these are, and takes all as exact. Pass censored=. In a search "
            "or cross_validate, turn on metadata routing, and give a partial its "
            "scorer's request with functools.update_wrapper."
        )
        note("censoring_not_given", None, message)
    return held, held.censored * ~np.isnan(held.y)


def _chances_inside(held: Evidence, sides: np.ndarray, level: float) -> np.ndarray:
    """Return, for each bound, the chance that a value beyond it is in the interval."""
    rows, (tail, top) = np.flatnonzero(sides.any(axis=1)), central_quantiles(level)
    shares = np.union1d(_SHARES, [tail, top])
    ends = held.regressor.predict(_safe_indexing(held.inputs, rows), quantiles=shares)
    ends = np.reshape(ends, (len(rows), -1, len(shares)))[sides[rows] != 0]
    bounds = zip(held.y[sides != 0], ends, strict=True)
    below = np.array([np.interp(bound, own, shares) for bound, own in bounds])
    beyond = np.where(sides[sides != 0] > 0, 1 - below, below)
    return np.clip(beyond - tail, 0, level) / beyond


def _interval(held: Evidence, level: float) -> tuple[np.ndarray, np.ndarray]:
    ends = held.regressor.predict(held.inputs, quantiles=central_quantiles(level))
    lower, upper = np.moveaxis(np.reshape(ends, (*held.y.shape, 2)), -1, 0)
    return lower, upper


def _means(values: np.ndarray, held: Evidence) -> np.ma.MaskedArray:
    """Average over each characteristic's readings; masked if it has none."""
    return np.ma.array(values, mask=np.isnan(held.y)).mean(axis=0)


def _scales(held: Evidence, scale: object) -> np.ma.MaskedArray:
    """Return each characteristic's divisor; masked if it is not to be scored."""
    names = held.regressor.characteristics_
    if scale is None:
        return np.ma.array([1.0] if len(names) == 1 else list(map(_spread, held.y.T)))
    if not isinstance(scale, Mapping):
        raise TypeError(
            f"scale must be a dict by characteristic, such as {{{names[0]!r}: 1.0}}, "
            f"got {scale!r}."
        )
    check_keys(scale, names, name="scale")
    for name, size in scale.items():
        if not (isinstance(size, Real) and 0 < float(size) < np.inf):
            raise ValueError(
                f"The scale of {name!r} must be a positive number, got {size!r}. To "
                "ignore a characteristic, leave it out of the dict."
            )
    return np.ma.masked_equal([float(scale.get(name, 0)) for name in names], 0)


def _spread(readings: np.ndarray) -> float:
    """Return the SD. It comes from y and not the fit, so that all models share it."""
    readings = readings[~np.isnan(readings)]
    if len(np.unique(readings)) > 1:
        return float(readings.std())
    return float(np.abs(readings).max(initial=0)) or 1.0


def _combine(scores: np.ma.MaskedArray) -> float:
    if not scores.count():
        raise ValueError(
            "y has no reading of any characteristic named in scale. Name one that was "
            "measured, or use folds with more rows."
        )
    return float(scores.mean())
