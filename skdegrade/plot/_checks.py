"""Pictures that test the model's assumptions: unit effects and residuals."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from sklearn.base import BaseEstimator

from skdegrade._model import Likelihood
from skdegrade._tables import Readings, Table, central_quantiles
from skdegrade.failure import Evidence
from skdegrade.plot import _canvas
from skdegrade.plot._canvas import BLUE, GREY, PLAIN, RED, Axes, Panels
from skdegrade.plot._fitted import Fitted
from skdegrade.plot._lives import MAX_NAMED_UNITS
from skdegrade.plot._series import Series
from skdegrade.regression import Logbook, PathDraws

_MAX_LAG, _N_DRAWS = 10, 64
_MAX_ANNOTATED = 8


def unit_effects(
    model: BaseEstimator, *, level: float = 0.95, ax: Panels = None
) -> np.ndarray:
    """Draw the units' random effects against one another, with their intervals.

    Each pair of effects has a panel, titled with its fitted correlation. A model with
    one effect has one panel, of the units in order. With no unit effects, those of
    the batches are drawn.

    Returns
    -------
    ndarray of Axes, of shape (n_pairs,)
    """
    shares, fitted = [0.5, *central_quantiles(level)], Fitted(model)
    regressor, posterior = fitted.regressor, fitted.regressor.posterior_
    effects, labels = regressor.structure_["unit_effects"], regressor.units_
    group, is_correlated = fitted.unit, "correlation" in posterior
    if not effects:
        effects, labels = regressor.structure_["batch_effects"], regressor.batches_
        group, is_correlated = "batch", False
    if not effects:
        raise ValueError(
            "The model has no unit effects to draw. Fit it with random_effects="
            "'amplitude' or 'rate'."
        )
    characteristics, names, summaries = fitted.names, [], []
    for name, kind, j in effects:
        meaning = "initial value" if kind == "initial" else f"log {kind}"
        names.append(f"{characteristics[j]}: {meaning} effect")
        draws = posterior[f"{name}_effect"][..., j]
        summaries.append(np.quantile(draws, shares, axis=(0, 1)))
    pairs = list(combinations(range(len(effects)), 2))
    axes = _canvas.panel_list(ax, len(pairs) or 1, "one for each pair of effects")
    if not pairs:
        _in_order(axes[0], summaries[0], labels, names[0], group)
    for panel, (a, b) in zip(axes, pairs, strict=False):
        x, y = summaries[a], summaries[b]
        style = {"color": BLUE, "lw": 0.8, "alpha": _canvas.opacity(len(labels)) / 2}
        panel.hlines(y[0], x[1], x[2], label="_interval", **style)
        panel.vlines(x[0], y[1], y[2], label="_interval", **style)
        size = 4 if len(labels) <= MAX_NAMED_UNITS else 2
        panel.plot(x[0], y[0], "o", color=BLUE, ms=size, label="_estimate")
        if len(labels) <= _MAX_ANNOTATED:
            beside = {"xytext": (4, 4), "textcoords": "offset points", "size": "small"}
            for label, *point in zip(labels, x[0], y[0], strict=True):
                panel.annotate(str(label), point, **beside, **PLAIN)
        title = "taken as independent"
        if is_correlated:
            found = np.quantile(posterior["correlation"][..., a, b], shares)
            title = "correlation {:.2f} ({:.2f} to {:.2f})".format(*found)
        panel.locator_params(nbins=6)
        _canvas.name_axes(panel, names[a], names[b], title)
    return axes


def _in_order(
    ax: Axes, summary: np.ndarray, labels: list[object], name: str, unit: str
) -> None:
    order, ranks = np.argsort(summary[0]), np.arange(1, len(labels) + 1)
    estimate, lower, upper = summary[:, order]
    is_named = len(labels) <= MAX_NAMED_UNITS
    ax.axhline(0, color=GREY, lw=0.6, label="_zero")
    ax.vlines(ranks, lower, upper, color=BLUE, lw=0.8, alpha=0.5, label="_interval")
    ax.plot(ranks, estimate, "o", c=BLUE, ms=4 if is_named else 2, label="_estimate")
    if is_named:
        angle = 90 * (len(labels) > _MAX_ANNOTATED)
        ax.set_xticks(ranks, [str(labels[i]) for i in order], rotation=angle, **PLAIN)
    _canvas.name_axes(ax, unit if is_named else f"{unit}, by rank", name)


def residuals(
    model: BaseEstimator,
    X: Table,
    y: Readings,
    *,
    history: Table | None = None,
    censored: Readings | None = None,
    ax: Panels = None,
) -> np.ndarray:
    """Draw the residuals against age and the fitted value, and their autocorrelation.

    A residual is a reading less `predict`, so that of a unit that the fit never saw
    includes the unit's effect. A lag counts one unit's readings. Independent noise
    stays within the grey band at about 95% of lags, but fitting a unit's effect to its
    n readings lowers every lag by about 1 / n. With ``autocorrelation="ar1"`` the
    stems are expected to start high and decay.

    Residuals are on the scale of the `response`. Under a process, whose path goes
    through the readings, they are the errors of forecasting each reading from its
    unit's earlier ones in X, over the forecast's SD. With no units there are no lags,
    and the last panel is by level of stress.

    Parameters
    ----------
    censored : like y, optional
        As in `readings`. A bound has no part in the autocorrelation.

    Returns
    -------
    ndarray of Axes, of shape (n_characteristics, 3)
    """
    fitted = Fitted(model)
    series, held = Series.among(fitted, X), Evidence.of(fitted.parts, X, y, history)
    sides = np.where(np.isnan(held.y), 0, fitted.readings(X, y, censored)[1])
    draws, title = fitted.draws, "residual of {}"
    if draws.wanders:
        path, errors = _one_step(fitted, held, series, sides)
        title = "one-step error (SDs)\nof {}"
    else:
        path = fitted.regressor.predict(held.inputs).reshape(held.y.shape)
        errors = draws.responses.forward(held.y) - draws.responses.forward(path)
    axes = _canvas.panels(ax, len(fitted.names), 3, "three for each characteristic")
    for j, (by_age, by_fit, last) in enumerate(axes):
        name, response = fitted.names[j], draws.responses.names[j]
        own, seen = errors[:, j], ~np.isnan(errors[:, j]) & (sides[:, j] == 0)
        views = [
            (by_age, series.ages, fitted.age_name(series)),
            (by_fit, path[:, j], f"fitted {name}"),
        ]
        if not fitted.has_units:
            views.append((last, series.codes, series.kind))
        for panel, x, across in views:
            alpha = _canvas.opacity(seen.sum() // 10)
            style = {"color": BLUE, "alpha": alpha, "ms": 3, "mew": 0}
            panel.plot(x[seen], own[seen], "o", label="_residuals", **style)
            _canvas.bounds(panel, x, own, sides[:, j], RED)
            panel.axhline(0, color=GREY, lw=0.8, label="_zero")
            panel.locator_params(axis="x", nbins=5)
            up = title.format(f"{response} {name}" if response else name)
            _canvas.name_axes(panel, across, up)
        if fitted.has_units:
            _by_lag(last, own, [rows[seen[rows]] for rows in series.rows])
            _canvas.name_axes(last, "lag, in readings", "autocorrelation")
        elif len(series.labels) <= _MAX_ANNOTATED:
            names = list(map(str, series.labels))
            last.set_xticks(range(len(names)), names, rotation=20, ha="right", **PLAIN)
    return axes


def _one_step(
    fitted: Fitted, held: Evidence, units: Series, sides: np.ndarray
) -> np.ndarray:
    """Return each reading's forecast from the earlier ones, and its error in SDs."""
    draws, found = fitted.draws.thin(_N_DRAWS), np.empty((2, *held.y.shape))
    whole = Logbook.of(held.rows, np.where(sides, np.nan, held.y))
    for rows in units.rows:
        own = whole.take(rows)
        draws = draws.at(own.level[0])
        effects = draws.typical_effects(own.unit[0], own.batch[0])
        found[:, rows] = np.median(draws.each(_forecasts, effects, own), axis=0).mT
    return np.where(np.isnan(whole.y), np.nan, found)


def _forecasts(draws: PathDraws, effects: np.ndarray, readings: Logbook) -> np.ndarray:
    track, tau = draws.track(readings), draws.exposure(readings.exposure).mT
    fit = Likelihood(track, draws.plain_curve(effects), tau, draws.scatter)
    with np.errstate(divide="ignore", invalid="ignore"):
        new, scale = fit.innovations(fit.residual, fit.damage)
        return np.stack([draws.in_units(track.y - new), new / scale], axis=1)


def _by_lag(ax: Axes, errors: np.ndarray, rows_by_unit: list[np.ndarray]) -> None:
    series = [errors[rows] for rows in rows_by_unit]
    lags = np.arange(1, min(_MAX_LAG + 1, max(map(len, series))))
    correlations, chance = np.zeros((2, len(lags)))
    for place, lag in enumerate(lags):
        earlier = np.concatenate([own[:-lag] for own in series])
        later = np.concatenate([own[lag:] for own in series])
        # About 0, not about their means: an offset from the path is dependence too.
        size = np.linalg.norm(earlier) * np.linalg.norm(later)
        correlations[place] = earlier @ later / size if size else 0.0
        chance[place] = 1.96 / np.sqrt(len(later))
    ax.bar(lags, 2 * chance, 1, -chance, color=GREY, alpha=0.2, lw=0, label="_chance")
    ax.axhline(0, color=GREY, lw=0.8, label="_zero")
    ax.vlines(lags, 0, correlations, color=RED, label="_stems")
    ax.plot(lags, correlations, "o", color=RED, ms=4, label="_autocorrelation")
    ax.set_xticks(lags)
    ax.set_ylim(-1.05, 1.05)
