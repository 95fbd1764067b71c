"""The covariates: what units saw, how it is expanded, and what it does to them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skdegrade import inspection
from skdegrade._tables import Table, check_keys
from skdegrade.exposure import Basis, unit_logs
from skdegrade.failure import Units
from skdegrade.plot import _canvas
from skdegrade.plot._canvas import BLUE, COLOURS, GREY, Axes, Panels
from skdegrade.plot._fitted import Fitted, choose

_N_VALUES = 400


def histories(
    model: BaseEstimator,
    X: Table,
    *,
    units: ArrayLike | None = None,
    history: Table | None = None,
    ax: Panels = None,
) -> np.ndarray:
    """Draw the conditions that each unit saw, from its start to its last row in X.

    Parameters
    ----------
    units : id or list of ids, optional
        By default all. Up to six get their own colours and a legend.

    Returns
    -------
    ndarray of Axes, of shape (n_covariates,)
    """
    fitted = Fitted(model)
    exposure, found = fitted.exposure, Units.of(fitted.parts, X)
    logs = unit_logs(exposure, fitted.parts.to_exposure_input(X), history)
    logs = [logs[unit] for unit in choose(found.labels, units)]
    is_crowd, names = len(logs) > len(COLOURS), exposure.covariates_
    axes = _canvas.panels(ax, len(names), 1, "one for each covariate")[:, 0]
    for k, panel in enumerate(axes):
        entries = []
        for place, log in enumerate(logs):
            count = log.ends.searchsorted(log.age) + 1
            # A record covers the interval that ends at its time.
            ages = np.r_[0, np.minimum(log.ends[:count], log.age)]
            values = np.r_[log.values[0, k], log.values[:count, k]]
            (line,) = panel.plot(ages, values, drawstyle="steps-pre", label="_history")
            if is_crowd:  # logs are long and jagged, so they must be fainter still
                line.set(color=BLUE, alpha=_canvas.opacity(len(logs)) / 3, lw=0.7)
            else:
                line.set(color=_canvas.colour(place), ls=_canvas.dashes(place))
                line.set(alpha=_canvas.opacity(len(logs)), lw=1.2)
            entries.append((line, f"{fitted.unit} {log.label}"))
        _canvas.name_axes(panel, fitted.age_name(found), names[k])
        if k == 0 and not is_crowd:
            _canvas.legend(panel, entries)
    return axes


def basis(model: BaseEstimator, *, ax: Panels = None) -> np.ndarray:
    """Draw each covariate's B-splines, over a rug of the training data's percentiles.

    Returns
    -------
    ndarray of Axes, of shape (n_spline_covariates,)
    """
    exposure = Fitted(model).exposure
    if not (splines := Basis.of(exposure).splines):
        raise ValueError(
            "Every covariate of the model follows a stress law, so it has no splines. "
            "See a law with effect_curves or life_stress."
        )
    axes = _canvas.panel_list(ax, len(splines), "one for each spline covariate")
    for panel, (name, spline) in zip(axes, splines.items(), strict=True):
        values = np.linspace(spline.low, spline.high, _N_VALUES)
        for place, height in enumerate(spline.heights(values).T):
            panel.plot(values, height, color=_canvas.colour(place), label="_spline")
        _rug(panel, exposure.quantiles_[name])
        _canvas.name_axes(panel, name, "B-spline")
    return axes


def effect_curves(
    model: BaseEstimator,
    covariates: str | Iterable[str] | None = None,
    *,
    level: float = 0.95,
    ax: Panels = None,
) -> np.ndarray:
    """Draw how each covariate changes the rate of damage, with a band.

    The curves are those of `skdegrade.inspection.effect_curves`: the rate less the
    rate at the covariate's reference, its training median, or an acceleration factor
    where effects multiply. The rug marks the percentiles of the training units'
    exposure. Each panel has its own vertical scale. The right axis gives the rate as
    a multiple of the estimate at the reference.

    Parameters
    ----------
    covariates : str or list of str, optional
        By default all of the transformer's.

    Returns
    -------
    ndarray of Axes, of shape (n_characteristics, n_covariates)
    """
    fitted = Fitted(model)
    steps = [s for s in fitted.parts.exposures if s.covariates_] or [fitted.exposure]
    seen = {name: step.quantiles_[name] for step in steps for name in step.covariates_}
    covariates = list(seen) if covariates is None else covariates
    chosen = [covariates] if isinstance(covariates, str) else list(covariates)
    if not chosen:
        raise ValueError("covariates is empty. Name at least one, or leave it out.")
    check_keys(chosen, seen, name="covariates")
    tables = [inspection.effect_curves(model, name, level=level) for name in chosen]
    names = fitted.names
    what = "a row for each characteristic, a column for each covariate"
    axes = _canvas.panels(ax, len(names), len(chosen), what)
    for (j, k), panel in np.ndenumerate(axes):
        table = tables[k]
        table = table[table["characteristic"] == fitted.regressor.characteristics_[j]]
        reference, rate = table[["reference", "reference_rate"]].iloc[0]
        is_factor = "effect" in table
        none = int(is_factor)
        panel.axhline(none, color=GREY, lw=0.6, label="_zero")
        _canvas.curve(panel, table["value"].to_numpy(), _canvas.columns(table))
        panel.plot(reference, none, "o", color=GREY, ms=4, label="_reference")
        _rug(panel, seen[chosen[k]])
        title = f"{names[j]}: rate {rate:.3g} at {chosen[k]} = {reference:.3g}"
        label = "acceleration factor" if is_factor else "change in rate of damage"
        _canvas.name_axes(panel, chosen[k], label, title)
        if not is_factor and rate > 0:
            ratio = np.poly1d([1 / rate, 1]), np.poly1d([rate, -rate])
            right = panel.secondary_yaxis("right", functions=ratio)
            right.set_ylabel("acceleration factor")
    return axes


def _rug(ax: Axes, values: np.ndarray) -> None:
    ax.set_ymargin(0.08)
    foot = ax.get_xaxis_transform()
    ax.vlines(values, 0, 0.03, transform=foot, color=GREY, lw=0.5, label="_rug")
