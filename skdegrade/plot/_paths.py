"""Readings against age, as measured and as fitted."""

from numbers import Real
from typing import Any

import numpy as np

from skdegrade._tables import central_quantiles
from skdegrade.plot import _canvas
from skdegrade.plot._canvas import BLUE, COLOURS, GREY, Axes
from skdegrade.plot._fitted import (
    Units,
    characteristic_names,
    threshold_levels,
    unit_name,
)
from skdegrade.plot._forecast import Forecast
from skdegrade.regression import read_targets, split_model

_N_AGES, _N_DEFAULT_UNITS = 150, 4
_EACH = "one for each characteristic"


def readings(
    model: Any, X: Any, y: Any, *, units: Any = None, ax: Any = None
) -> np.ndarray:
    """Draw each unit's readings against its age, with the thresholds.

    Parameters
    ----------
    model : fitted model
        A pipeline that ends in a BayesianGeneralPathRegressor, or a search or
        FailureTimeEstimator around one. Only the last has thresholds.
    X, y : tables
        As `fit` takes them.
    units : id or list of ids, optional
        By default all. Up to six get their own colours and a legend.
    ax : Axes or array of Axes, optional
        One for each characteristic. By default, a new figure.

    Returns
    -------
    ndarray of Axes, of shape (n_characteristics,)
    """
    parts, found = split_model(model), Units.of(model, X)
    values, chosen = read_targets(parts.regressor, y, X), found.choose(units)
    names, levels = characteristic_names(parts.regressor), threshold_levels(model)
    is_crowd = len(chosen) > len(COLOURS)
    axes = _canvas.panel_list(ax, len(names), _EACH)
    for j, panel in enumerate(axes):
        entries = []
        for place, unit in enumerate(chosen):
            rows = found.rows[unit][~np.isnan(values[found.rows[unit], j])]
            style: dict[str, Any] = {
                "color": _canvas.colour(place),
                "marker": _canvas.marker(place),
            }
            if is_crowd:
                alpha = _canvas.opacity(len(chosen))
                style = {"color": BLUE, "marker": ".", "alpha": alpha}
            (line,) = panel.plot(
                found.ages[rows],
                values[rows, j],
                lw=1,
                ms=3,
                label="_readings",
                **style,
            )
            entries.append((line, found.labels[unit]))
        _canvas.name_axes(panel, found.age_name, names[j])
        shown = [] if is_crowd or j else _named(entries, unit_name(parts))
        if shown := shown + _threshold(panel, levels[j]):
            _canvas.legend(panel, shown)
    return axes


def paths(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    units: Any = None,
    until: float | None = None,
    history: Any = None,
    level: float = 0.95,
    ax: Any = None,
) -> np.ndarray:
    """Draw some units' fitted paths with bands, and run them on into the future.

    A unit follows its history to the end, and then a FailureTimeEstimator's
    environment or else its own average rate. The band is of the path, without the
    noise of a reading.

    Parameters
    ----------
    model : fitted model
        As for `readings`.
    X : table
    y : Series, table or array, optional
        Readings to draw as points. Those of a unit that the fit never saw also update
        its path, with no refit.
    units : id or list of ids, optional
        By default four, evenly spaced in the order of X.
    until : float, optional
        The age at which the paths end; by default 1.25 times the units' last in X.
    history : table, optional
        In place of the model's own, for logs that came after the fit.
    level : float, default=0.95
        The probability of the pointwise bands.
    ax : Axes or array of Axes, optional
        One for each characteristic. By default, a new figure.

    Returns
    -------
    ndarray of Axes, of shape (n_characteristics,)
    """
    shares = [0.5, *central_quantiles(level)]
    parts, found = split_model(model), Units.of(model, X)
    chosen = found.choose(units)
    if units is None:
        count = min(_N_DEFAULT_UNITS, len(chosen))
        chosen = np.linspace(0, len(chosen) - 1, count).round().astype(int).tolist()
    if until is None:
        until = 1.25 * float(max(found.ages[found.rows[unit][-1]] for unit in chosen))
    if not (isinstance(until, Real) and 0 < float(until) < np.inf):
        raise ValueError(
            "until must be a positive, finite age in the model's unit of time (days "
            f"for dates), got {until!r}."
        )
    forecast, ages = Forecast.of(model, X, y, history), np.linspace(0, until, _N_AGES)
    summaries = [
        np.quantile(forecast.paths(found.rows[unit], ages), shares, axis=0)
        for unit in chosen
    ]
    values = None if y is None else read_targets(parts.regressor, y, X)
    names, levels = characteristic_names(parts.regressor), threshold_levels(model)
    axes = _canvas.panel_list(ax, len(names), _EACH)
    for j, panel in enumerate(axes):
        entries = []
        for place, (unit, summary) in enumerate(zip(chosen, summaries, strict=True)):
            artists: tuple[Any, ...] = _canvas.curve(
                panel, ages, summary[..., j], place
            )
            if values is not None:
                rows = found.rows[unit][found.ages[found.rows[unit]] <= until]
                artists += tuple(
                    panel.plot(
                        found.ages[rows],
                        values[rows, j],
                        _canvas.marker(place),
                        color=_canvas.colour(place),
                        ms=3,
                        label="_readings",
                    )
                )
            entries.append((artists, found.labels[unit]))
        _canvas.name_axes(panel, found.age_name, names[j])
        shown = [] if j else _named(entries, unit_name(parts))
        if shown := shown + _threshold(panel, levels[j]):
            _canvas.legend(panel, shown)
    return axes


def _named(entries: list[tuple[Any, Any]], column: str) -> list[tuple[Any, str]]:
    return [(artist, f"{column} {label}") for artist, label in entries]


def _threshold(ax: Axes, level: float) -> list[tuple[Any, str]]:
    """Draw a threshold if there is one, and return its entry for a legend."""
    if np.isnan(level):
        return []
    line = ax.axhline(level, color=GREY, ls=(0, (6, 3)), lw=1.2, label="_threshold")
    return [(line, "threshold")]
