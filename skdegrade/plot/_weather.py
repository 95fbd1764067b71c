"""Simulated weather against the record."""

from __future__ import annotations

import numpy as np
from sklearn.base import BaseEstimator

from skdegrade._tables import Table
from skdegrade.environment import Records, follows_previous, read_records, ticks
from skdegrade.failure import is_fitted_process, is_process
from skdegrade.plot import _canvas
from skdegrade.plot._canvas import BLUE, RED, Panels
from skdegrade.plot._fitted import Fitted

_N_BINS = 30
_N_WEATHER_PATHS, _MAX_SIMULATED, _MAX_SERIES = 200, 4_000_000, 3


def weather(
    model: BaseEstimator, history: Table | None = None, *, ax: Panels = None
) -> np.ndarray:
    """Draw simulated weather against recorded weather, by time and as a distribution.

    On the left are up to three recorded series, one simulated path, and the band that
    holds 95% of simulated values. On the right are all the records, and simulated
    values at the same times.

    Parameters
    ----------
    model : fitted FailureTimeEstimator or process
        The estimator's environment must be a process, such as `SeasonalVAR`.
    history : table, optional
        The record to compare with, as the process's `fit` takes it. By default the
        estimator's training history; a process alone needs one.

    Returns
    -------
    ndarray of Axes, of shape (n_covariates, 2)
    """
    process, records, time_name, seed = _weather_records(model, history)
    step, known = float(process.step_), list(process.covariates_)
    row_steps = ticks(records.times, step)
    n_steps = int(row_steps.max()) + 1
    room = _MAX_SIMULATED // (n_steps * len(known))
    n_paths = int(np.clip(room, 8, _N_WEATHER_PATHS))
    starts = np.full(n_paths, records.times.min() - step)
    sample = process.sample(n_steps, start=starts, n_paths=n_paths, random_state=seed)
    times = records.times.min() + step * np.arange(n_steps)
    follows = follows_previous(records.series, records.times, records.step)
    breaks = np.flatnonzero(~follows)
    shown = np.insert(records.series < _MAX_SERIES, breaks, True)

    def on_clock(days: np.ndarray) -> np.ndarray:
        if not process.dated_:
            return days
        return np.round(days * 86_400).astype(np.int64).astype("datetime64[s]")

    axes = _canvas.panels(ax, len(records.covariates), 2, "two for each covariate")
    for k, name in enumerate(records.covariates):
        by_time, overall = axes[k]
        recorded, simulated = (
            records.values[:, k],
            np.take(sample, known.index(name), 2),
        )
        ends = np.quantile(simulated, [0.025, 0.975], axis=0)
        summary = np.vstack([simulated[0], ends])
        band, line = _canvas.curve(by_time, on_clock(times), summary)
        line.set(lw=0.6, label="_simulated")
        band.set(zorder=3, alpha=0.25)  # a tangle of records would hide it
        # NaN lifts the pen across gaps, and between series.
        when = on_clock(np.insert(records.times, breaks, records.times[breaks]))
        broken = np.insert(recorded, breaks, np.nan)
        (record,) = by_time.plot(when[shown], broken[shown], label="_recorded")
        record.set(color=RED, lw=0.6, alpha=0.6, zorder=1.5)
        if process.dated_:
            from matplotlib.dates import ConciseDateFormatter

            axis = by_time.xaxis
            axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))
        _canvas.name_axes(by_time, time_name, str(name))

        # Each step counts as often as it was recorded, so gaps skew neither side.
        weights = np.broadcast_to(np.bincount(row_steps), simulated.shape)
        edges = np.histogram_bin_edges(np.r_[recorded, simulated.ravel()], _N_BINS)
        heights = np.histogram(simulated, edges, weights=weights, density=True)[0]
        filled = overall.stairs(heights, edges, fill=True, label="_simulated")
        filled.set(color=BLUE, alpha=0.3)
        heights = np.histogram(recorded, edges, density=True)[0]
        outline = overall.stairs(heights, edges, color=RED, lw=1.5, label="_recorded")
        _canvas.name_axes(overall, str(name), "density")
        if k == 0:
            keys = [(record, "recorded"), (line, "simulated"), (band, "95% simulated")]
            _canvas.legend(by_time, keys)
            _canvas.legend(overall, [(outline, "recorded"), (filled, "simulated")])
    return axes


def _weather_records(
    model: BaseEstimator, history: Table | None
) -> tuple[BaseEstimator, Records, str, int]:
    """Return a fitted process, the records to compare, their time's name and a seed."""
    life = None if is_process(model) else Fitted(model).life
    process: BaseEstimator = model if life is None else life.environment_
    if not is_fitted_process(process):
        raise ValueError(
            f"This picture needs a fitted weather process, got {type(process).__name__}"
            ". Fit one, such as SeasonalVAR().fit(history), or make it the "
            "FailureTimeEstimator's environment."
        )
    covariates = list(process.covariates_)
    unit, time = getattr(process, "unit", "unit"), getattr(process, "time", "time")
    time_name = str(time)
    if history is None:
        if life is None or (own := life._training["history"]) is None:
            raise ValueError("There is no record to compare with. Pass it as history.")
        history, unit, time = own, "unit", "time"
        covariates = [name for name in covariates if name in own]
        time_name = str(Fitted(life).exposure.time)
    records = read_records(history, covariates, unit, time)
    if records.clock.startswith("dates") != process.dated_:
        raise ValueError(
            f"The record's times are {records.clock}, unlike the process's, so their "
            "seasons cannot be matched. Pass the process's own record as history."
        )
    return process, records, time_name, 0 if life is None else life._seed
