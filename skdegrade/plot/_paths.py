"""Readings against age, as measured and as fitted."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skdegrade._tables import Readings, Table, central_quantiles
from skdegrade.failure import Units, read_fleet, unit_paths
from skdegrade.plot import _canvas
from skdegrade.plot._canvas import BLUE, COLOURS, GREY, Axes, Entry, Panels
from skdegrade.plot._fitted import Fitted, choose
from skdegrade.regression import read_targets

_N_AGES, _N_DEFAULT_UNITS = 150, 4
_EACH = "one for each characteristic"


def readings(
    model: BaseEstimator,
    X: Table,
    y: Readings,
    *,
    units: ArrayLike | None = None,
    ax: Panels = None,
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
    fitted = Fitted(model)
    found = Units.of(fitted.parts, X)
    values, chosen = read_targets(fitted.regressor, y, X), choose(found.labels, units)
    is_crowd = len(chosen) > len(COLOURS)
    levels = fitted.unit_levels(X, y, [found.rows[unit] for unit in chosen])
    axes = _canvas.panel_list(ax, len(fitted.names), _EACH)
    for j, panel in enumerate(axes):
        entries: list[Entry] = []
        for place, unit in enumerate(chosen):
            rows = found.rows[unit][~np.isnan(values[found.rows[unit], j])]
            (line,) = panel.plot(
                found.ages[rows],
                values[rows, j],
                color=BLUE if is_crowd else _canvas.colour(place),
                marker="." if is_crowd else _canvas.marker(place),
                alpha=_canvas.opacity(len(chosen)) if is_crowd else None,
                lw=1,
                ms=3,
                label="_readings",
            )
            entries.append((line, found.labels[unit]))
        _finish(panel, j, fitted, found, levels[:, j], [] if is_crowd else entries)
    return axes


def paths(
    model: BaseEstimator,
    X: Table,
    y: Readings | None = None,
    *,
    units: ArrayLike | None = None,
    until: float | None = None,
    history: Table | None = None,
    level: float = 0.95,
    ax: Panels = None,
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
    fitted = Fitted(model)
    found = Units.of(fitted.parts, X)
    chosen = choose(found.labels, units)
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
    fleet = read_fleet(model, fitted.maybe_life, X, y, history)
    ages = np.linspace(0, until, _N_AGES)
    summaries, levels, verdicts = [], [], {}
    for unit in chosen:
        rows = found.rows[unit]
        sample, verdicts[unit] = fleet.examine(rows)
        summaries.append(np.quantile(unit_paths(fleet, rows, sample, ages), shares, 0))
        levels.append(fleet.levels(rows, sample))
    fleet.warn_of_misses(verdicts)
    if y is not None and fitted.maybe_life is not None:
        fleet.warn_of_unused_readings(fitted.life._training["ages"])
    axes = _canvas.panel_list(ax, len(fitted.names), _EACH)
    for j, panel in enumerate(axes):
        entries: list[Entry] = []
        for place, (unit, summary) in enumerate(zip(chosen, summaries, strict=True)):
            artists = _canvas.curve(panel, ages, summary[..., j], place)
            if fleet.evidence is not None:
                rows = found.rows[unit][found.ages[found.rows[unit]] <= until]
                points = found.ages[rows], fleet.evidence.raw[rows, j]
                mark, tint = _canvas.marker(place), _canvas.colour(place)
                artists += (
                    *panel.plot(*points, mark, c=tint, ms=3, label="_readings"),
                )
            entries.append((artists, found.labels[unit]))
        _finish(panel, j, fitted, found, np.array(levels)[:, j], entries)
    return axes


def _finish(
    ax: Axes,
    j: int,
    fitted: Fitted,
    found: Units,
    levels: np.ndarray,
    units: list[Entry],
) -> None:
    """Name the axes, draw any threshold, and name the units in the first panel."""
    _canvas.name_axes(ax, fitted.age_name(found), fitted.names[j])
    entries = [] if j else [(key, f"{fitted.unit} {label}") for key, label in units]
    if not np.isnan(levels).any():
        # Units that start apart have relative thresholds apart.
        is_shared = np.ptp(levels) <= 1e-3 * np.ptp(ax.get_ylim())
        for place, level in enumerate(levels[:1] if is_shared else levels):
            line = ax.axhline(level, ls=(0, (6, 3)), lw=1.2, label="_threshold")
            line.set_color(_canvas.colour(place) if units and not is_shared else GREY)
            line.set_alpha(None if units or is_shared else _canvas.opacity(len(levels)))
        entries.append((line, "threshold" if is_shared else "each unit's threshold"))
    if entries:
        _canvas.legend(ax, entries)
