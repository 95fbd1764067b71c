"""Scorers and a splitter for choosing between degradation models.

Each scorer is called as ``scorer(estimator, X, y)``, so it goes straight into the
``scoring`` argument of scikit-learn's searches and ``cross_validate``. Set its
options with `functools.partial`. All skip the readings that are NaN.
"""

from collections.abc import Mapping
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import _safe_indexing, gen_batches

from skdegrade._tables import Readings, Table, central_quantiles, check_keys
from skdegrade.exposure import ForecastSplit
from skdegrade.failure import Evidence
from skdegrade.regression import (  # noqa: F401 (released programs may import any)
    Logbook,
    PathDraws,
    condition,
    read_rows,
    read_targets,
    split_model,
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


def log_predictive_density(estimator: BaseEstimator, X: Table, y: Readings) -> float:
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

    Returns
    -------
    float
        The sum of the units' log densities over the number of readings. A change of
        y's unit of measure shifts every model's score alike.
    """
    held = _hold_out(estimator, X, y)
    draws = held.draws.thin(_MAX_DRAWS)
    rows = held.rows
    units = np.arange(len(held.y)) if rows.unit is None else rows.unit
    if rows.age is None and draws.scatter.remembers:
        raise ValueError(
            "Autocorrelated noise needs the readings' times. Add them to X."
        )
    total, whole = 0.0, Logbook.of(rows, held.y)
    for own in pd.Series(units).groupby(units).indices.values():
        book = whole.take(own)
        unit = None if rows.unit is None else rows.unit[own[0]]
        past = draws.readings_of(unit)
        total += condition(
            draws,
            book,
            unit=unit,
            batch=None if rows.batch is None else rows.batch[own[0]],
            counted=None if past is None else past.without(book),
            n_samples=1,
            rng=np.random.default_rng(_SEED),
        ).log_density
    return total / int(np.isfinite(held.y).sum())


def neg_crps(
    estimator: BaseEstimator, X: Table, y: Readings, *, scale: _Scale = None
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

    Returns
    -------
    float
        The mean over each characteristic's readings, then over characteristics.
    """
    held = _hold_out(estimator, X, y)
    scales, scores = _scales(held, scale), []
    count = min(_MAX_DRAWS, held.draws.n_draws)
    for block in gen_batches(len(held.y), _ROWS_AT_ONCE):
        inputs, observed = _safe_indexing(held.inputs, block), held.y[block]
        samples = held.regressor.sample_y(inputs, n_draws=count, random_state=_SEED)
        scores.append(_crps(samples.reshape(-1, *observed.shape), observed))
    return -_combine(_means(np.concatenate(scores), held) / scales)


def neg_rmse(
    estimator: BaseEstimator, X: Table, y: Readings, *, scale: _Scale = None
) -> float:
    """Score by minus the root mean squared error of the predicted path.

    Parameters
    ----------
    estimator, X, y, scale
        As for `neg_crps`.

    Returns
    -------
    float
        Each characteristic's RMSE, averaged over characteristics.
    """
    held = _hold_out(estimator, X, y)
    predicted = np.asarray(held.regressor.predict(held.inputs)).reshape(held.y.shape)
    errors = np.sqrt(_means((held.y - predicted) ** 2, held))
    return -_combine(errors / _scales(held, scale))


def interval_coverage(
    estimator: BaseEstimator, X: Table, y: Readings, *, level: float = 0.95
) -> float:
    """Return the share of readings inside their central predictive interval.

    It should be near `level`. Report it, but do not select by it: a search would
    favour the model with the widest intervals.

    Parameters
    ----------
    estimator, X, y
        As for `log_predictive_density`.
    level : float, default=0.95
        The probability of each interval.

    Returns
    -------
    float
        The share for each characteristic, averaged over characteristics.
    """
    held = _hold_out(estimator, X, y)
    lower, upper = _interval(held, level)
    return _combine(_means((lower <= held.y) & (held.y <= upper), held))


def neg_interval_width(
    estimator: BaseEstimator,
    X: Table,
    y: Readings,
    *,
    level: float = 0.95,
    scale: _Scale = None,
) -> float:
    """Return minus the mean width of the readings' central predictive intervals.

    Narrower is better only at the same `interval_coverage`.

    Parameters
    ----------
    estimator, X, y, scale
        As for `neg_crps`.
    level : float, default=0.95
        The probability of each interval.

    Returns
    -------
    float
        The mean over each characteristic's readings, then over characteristics.
    """
    held = _hold_out(estimator, X, y)
    lower, upper = _interval(held, level)
    return -_combine(_means(upper - lower, held) / _scales(held, scale))


def _hold_out(estimator: BaseEstimator, X: Table, y: Readings) -> Evidence:
    held = Evidence.of(split_model(estimator), X, y, None)
    if np.isnan(held.y).all():
        raise ValueError(
            "y has no reading to score: all are NaN, or equal the fixed initial value "
            "at zero exposure. Use folds with more rows."
        )
    return held


def _interval(held: Evidence, level: float) -> tuple[np.ndarray, np.ndarray]:
    ends = held.regressor.predict(held.inputs, quantiles=central_quantiles(level))
    lower, upper = np.moveaxis(np.reshape(ends, (*held.y.shape, 2)), -1, 0)
    return lower, upper


def _crps(samples: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Estimate E|sample - observed| - E|sample - another| / 2 without bias."""
    count = len(samples)
    errors = np.sort(samples - observed, axis=0)
    # How many samples lie below each one, less how many above.
    balance = 2 * np.arange(count) - (count - 1)
    spread = np.tensordot(balance, errors, 1) / max(count * (count - 1), 1)
    return np.abs(errors).mean(axis=0) - spread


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
