"""Pictures that test the model's assumptions: unit effects and residuals."""

from itertools import combinations

import numpy as np
from sklearn.base import BaseEstimator

from skdegrade._tables import Readings, Table, central_quantiles
from skdegrade.failure import Evidence, Units
from skdegrade.plot import _canvas
from skdegrade.plot._canvas import BLUE, GREY, PLAIN, RED, Axes, Panels
from skdegrade.plot._fitted import Fitted
from skdegrade.plot._lives import MAX_NAMED_UNITS

_MAX_LAG = 10
_MAX_ANNOTATED = 8


def unit_effects(
    model: BaseEstimator, *, level: float = 0.95, ax: Panels = None
) -> np.ndarray:
    """Draw the units' random effects against one another, with their intervals.

    Each pair of effects has a panel, titled with its fitted correlation. A model with
    one effect has one panel, of the units in order.

    Parameters
    ----------
    model : fitted model
        As for `readings`.
    level : float, default=0.95
        The probability of the intervals.
    ax : Axes or array of Axes, optional
        One for each pair of effects. By default, a new figure.

    Returns
    -------
    ndarray of Axes, of shape (n_pairs,)
    """
    shares, fitted = [0.5, *central_quantiles(level)], Fitted(model)
    posterior, labels = fitted.regressor.posterior_, fitted.regressor.units_
    effects = fitted.regressor.structure_["unit_effects"]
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
        _in_order(axes[0], summaries[0], labels, names[0], fitted.unit)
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
        if "correlation" in posterior:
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
    ax: Panels = None,
) -> np.ndarray:
    """Draw the residuals against age and the fitted value, and their autocorrelation.

    A residual is a reading less `predict`, so that of a unit that the fit never saw
    includes the unit's effect. A lag counts one unit's readings. Independent noise
    stays within the grey band at about 95% of lags, but fitting a unit's effect to its
    n readings lowers every lag by about 1 / n. With ``autocorrelation="ar1"`` the
    stems are expected to start high and decay.

    Parameters
    ----------
    model : fitted model
        As for `readings`.
    X, y : tables
        As `fit` takes them.
    history : table, optional
        In place of the model's own, for logs that came after the fit.
    ax : array of Axes, optional
        Three for each characteristic. By default, a new figure.

    Returns
    -------
    ndarray of Axes, of shape (n_characteristics, 3)
    """
    fitted = Fitted(model)
    units, names = Units.of(fitted.parts, X), fitted.names
    held = Evidence.of(fitted.parts, X, y, history)
    path = fitted.regressor.predict(held.inputs).reshape(held.y.shape)
    axes = _canvas.panels(ax, len(names), 3, "three for each characteristic")
    for j, (by_age, by_fit, by_lag) in enumerate(axes):
        errors = held.y[:, j] - path[:, j]
        seen = ~np.isnan(errors)
        for panel, x, name in [
            (by_age, units.ages, fitted.age_name(units)),
            (by_fit, path[:, j], f"fitted {names[j]}"),
        ]:
            alpha = _canvas.opacity(seen.sum() // 10)
            style = {"color": BLUE, "alpha": alpha, "ms": 3, "mew": 0}
            panel.plot(x[seen], errors[seen], "o", label="_residuals", **style)
            panel.axhline(0, color=GREY, lw=0.8, label="_zero")
            panel.locator_params(axis="x", nbins=6)
            _canvas.name_axes(panel, name, f"residual of {names[j]}")
        _by_lag(by_lag, errors, [rows[seen[rows]] for rows in units.rows])
        _canvas.name_axes(by_lag, "lag, in readings", "autocorrelation")
    return axes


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
