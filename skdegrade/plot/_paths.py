"""Readings against age, as measured and as fitted."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skdegrade._tables import Readings, Table, central_quantiles
from skdegrade.failure import Limits, read_fleet, unit_paths
from skdegrade.plot import _canvas
from skdegrade.plot._canvas import COLOURS, GREY, Artist, Axes, Entry, Panels
from skdegrade.plot._fitted import Fitted, choose, settings
from skdegrade.plot._series import Series

_N_AGES, _N_DEFAULT_UNITS = 150, 4
_MOST_SPANS = 5
_EACH = "one for each characteristic"


def readings(
    model: BaseEstimator,
    X: Table,
    y: Readings,
    *,
    units: ArrayLike | None = None,
    censored: Readings | None = None,
    ax: Panels = None,
) -> np.ndarray:
    """Draw each unit's readings against its age, with the thresholds.

    In a destructive test, or with no ids, each level of stress takes a unit's place,
    or each batch if there is one level. Its readings are not joined.

    Parameters
    ----------
    units : id or list of ids, optional
        By default all. Up to six get their own colours. More are coloured by their
        constant stresses and levels of factors.
    censored : like y, optional
        As `fit` takes it. A bound is an open triangle that points to the true value.
    """
    fitted = Fitted(model)
    found, (values, sides) = Series.among(fitted, X), fitted.readings(X, y, censored)
    chosen, exact = choose(found.labels, units), np.where(sides, np.nan, values)
    is_crowd = len(chosen) > len(COLOURS)
    limits = fitted.unit_limits(X, exact, [found.rows[unit] for unit in chosen])
    # Each line's colour and name: its own or, in a crowd, its test condition's.
    keys = {unit: (place, found.name(unit)) for place, unit in enumerate(chosen)}
    if is_crowd:
        each = enumerate(found.groups)
        keys = {unit: (k, settings(own)) for k, (own, among) in each for unit in among}
    axes = _canvas.panel_list(ax, len(fitted.names), _EACH)
    for j, panel in enumerate(axes):
        lines, bounds = dict[tuple[int, str], Artist](), dict[str, Artist]()
        for unit in chosen:
            key, rows = keys.get(unit, (0, "")), found.rows[unit]
            points = found.ages[rows], values[rows, j], sides[rows, j]
            lines[key] = line = _points(panel, *points, key[0], bounds)
            if fitted.has_units:
                line.set(ls=_canvas.dashes(key[0] // len(COLOURS)), lw=1)
            if is_crowd:
                line.set(alpha=_canvas.opacity(len(chosen)), ms=2)
        entries: list[Entry] = [(lines[key], key[1]) for key in sorted(lines) if key[1]]
        _finish(panel, j, fitted, found, limits, entries, bounds)
    return axes


def paths(
    model: BaseEstimator,
    X: Table,
    y: Readings | None = None,
    *,
    units: ArrayLike | None = None,
    until: float | None = None,
    history: Table | None = None,
    censored: Readings | None = None,
    level: float = 0.95,
    ax: Panels = None,
) -> np.ndarray:
    """Draw some units' fitted paths with bands, and run them on into the future.

    A unit follows its history to the end, and then a FailureTimeEstimator's
    environment or else its own average rate. The band is of the path, without the
    noise of a reading. With no units, as in `readings`, it is of the mean path at a
    level of stress, which stays as it is.

    Parameters
    ----------
    y : Series, table or array, optional
        Readings to draw as points. Those of a unit that the fit never saw also update
        its path, with no refit.
    units : id or list of ids, optional
        By default four, or six levels of stress, evenly spaced in their order.
    until : float, optional
        The age at which the paths end; by default 1.25 times the units' last in X.
    censored : like y, optional
        As in `readings`. A bound that the fit never saw does not update a path.
    """
    shares = [0.5, *central_quantiles(level)]
    fitted = Fitted(model)
    found = Series.among(fitted, X)
    chosen = choose(found.labels, units)
    if units is None:
        count = min(_N_DEFAULT_UNITS if fitted.has_units else len(COLOURS), len(chosen))
        chosen = np.linspace(0, len(chosen) - 1, count).round().astype(int).tolist()
    if is_until_ours := until is None:
        until = 1.25 * float(max(found.ages[found.rows[unit][-1]] for unit in chosen))
    if not (isinstance(until, Real) and 0 < float(until) < np.inf):
        raise ValueError(
            "until must be a positive, finite age in the model's unit of time (days "
            f"for dates), got {until!r}."
        )
    values = sides = known = None
    if y is not None:
        values, sides = fitted.readings(X, y, censored)
        known = np.where(sides, np.nan, values) if fitted.has_units else None
    elif censored is not None:
        raise ValueError("censored describes y. Pass both, or neither.")
    fleet = read_fleet(model, fitted.maybe_life, X, known, history)
    if not fitted.has_units:
        unbatched = [replace(own, batch=None) for own in fleet.subjects]
        subjects = fleet.subjects if found.kind == "batch" else unbatched
        simulation = replace(fleet.simulation, environment=None)
        fleet = replace(fleet, simulation=simulation, subjects=subjects)
    ages = np.linspace(0, until, _N_AGES)
    summaries, limits = {}, []
    for unit in chosen:
        rows = found.rows[unit][0 if fitted.has_units else -1 :]
        limits.append(fleet.limits(rows))
        if fitted.has_units or found.ages[rows[-1]] > 0:
            samples = unit_paths(fleet, rows, fleet.sample(rows), ages)
            summaries[unit] = np.quantile(samples, shares, 0)
    fleet.name_misfits([found.rows[unit] for unit in chosen])
    axes = _canvas.panel_list(ax, len(fitted.names), _EACH)
    for j, panel in enumerate(axes):
        entries: list[Entry] = []
        bounds: dict[str, Artist] = {}
        for place, unit in enumerate(chosen):
            artists: tuple[Artist, ...] = ()
            if unit in summaries:
                artists = _canvas.curve(panel, ages, summaries[unit][..., j], place)
            if values is not None and sides is not None:
                rows = found.rows[unit][found.ages[found.rows[unit]] <= until]
                points = found.ages[rows], values[rows, j], sides[rows, j]
                artists += (_points(panel, *points, place, bounds),)
            if artists:
                entries.append((artists, found.name(unit)))
        if values is not None and is_until_ours:
            _keep_in_view(panel, np.r_[values[:, j], [own.levels[j] for own in limits]])
        _finish(panel, j, fitted, found, limits, entries, bounds)
    return axes


def _points(
    ax: Axes, x: np.ndarray, y: np.ndarray, sides: np.ndarray, place: int, bounds: dict
) -> Artist:
    """Draw readings in the style of `place`, and add the censored ones to `bounds`."""
    tint, is_exact = _canvas.colour(place), (sides == 0) & ~np.isnan(y)
    bounds |= _canvas.bounds(ax, x, y, sides, tint)
    style: dict[str, Any] = {"color": tint, "ms": 3, "label": "_readings"}
    return ax.plot(x[is_exact], y[is_exact], _canvas.marker(place), **style)[0]


def _keep_in_view(ax: Axes, levels: np.ndarray) -> None:
    """Cut off a path that runs away, which would flatten these levels to a line."""
    if (known := levels[np.isfinite(levels)]).size > 2 and (span := np.ptp(known)):
        low, high = ax.dataLim.intervaly + np.array([-0.05, 0.05]) * span
        if high - low > _MOST_SPANS * span and ax.get_autoscaley_on():
            ax.set_ylim(max(low, known.min() - span), min(high, known.max() + span))


def _finish(
    ax: Axes,
    j: int,
    fitted: Fitted,
    found: Series,
    limits: list[Limits],
    units: list[Entry],
    bounds: dict[str, Artist],
) -> None:
    """Name the axes, draw any threshold, and name the units in the first panel."""
    _canvas.name_axes(ax, fitted.age_name(found), fitted.names[j])
    entries = [] if j else list(units)
    entries += [(artist, name) for name, artist in bounds.items()]
    both = np.transpose([(own.levels[j], own.behind[j]) for own in limits])
    for side, levels in enumerate(both):
        if np.isnan(levels).any():
            continue
        # Units that start apart have relative thresholds apart.
        is_shared = np.ptp(levels) <= 1e-3 * np.ptp(ax.get_ylim())
        is_named = len(units) >= len(levels)
        for place, level in enumerate(levels[:1] if is_shared else levels):
            line = ax.axhline(level, c=GREY, ls=(0, (6, 3)), lw=1.2, label="_threshold")
            if not is_shared:
                line.set_color(_canvas.colour(place) if is_named else GREY)
                line.set_alpha(None if is_named else _canvas.opacity(len(levels)))
        if not side:
            name = "threshold" if is_shared else "each unit's threshold"
            entries.append((line, name))
    if entries:
        _canvas.legend(ax, entries)
