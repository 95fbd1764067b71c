"""Lives: what is left of each unit's, and how a new unit's depends on stress."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skdegrade import inspection
from skdegrade._tables import Readings, Table, check_keys, listing, to_numbers
from skdegrade.exceptions import listening
from skdegrade.failure import Conditions, sharing_cohorts
from skdegrade.plot import _canvas
from skdegrade.plot._canvas import GREY, PLAIN, RED, Axes, Entry, Panels
from skdegrade.plot._fitted import Fitted, settings
from skdegrade.plot._scales import plain_log_ticks, stress_axis

MAX_NAMED_UNITS = 40
_N_STRESSES, _MAX_STRESSES = 15, 200
# In the order of the palette, which makes a failed unit red and a safe one green.
_STATUS_MARKERS = {
    "working": "o",
    "past threshold": "X",
    "never fails": ">",
    "probably past threshold": "s",
    "beyond horizon": "D",
    "off path": "^",
    "failed": "P",
}


def remaining_life(
    model: BaseEstimator,
    X: Table,
    y: Readings | None = None,
    *,
    history: Table | None = None,
    environment: Conditions = None,
    censored: Readings | None = None,
    level: float = 0.95,
    ax: Panels = None,
) -> Axes:
    """Draw how long each unit has left, with the shortest at the top.

    Up to 40 units are named, and more are ranked. What is endless or beyond the horizon
    is drawn at the right edge.

    Parameters
    ----------
    X, y, history, environment, level
        As in `FailureTimeEstimator.remaining_life`.
    censored : like y, optional
        As `fit` takes it. A bound counts only if it shows that a unit has failed.
    """
    fitted = Fitted(model)
    if not fitted.has_units:
        raise ValueError(
            "The model follows no units, as in a destructive test, so none has a life "
            "left. See that of new ones with failure_cdf."
        )
    given: dict = {"censored": censored, "history": history, "environment": environment}
    table = fitted.life.remaining_life(fitted.to_life_input(X), y, level=level, **given)
    table = table.sort_values("estimate", kind="stable")
    summary, ranks = _canvas.columns(table), np.arange(1, len(table) + 1)
    edge = 1.1 * summary[np.isfinite(summary)].max(initial=0) or 1.0
    estimate, lower, upper = np.where(np.isfinite(summary), summary, edge)
    panel, entries, is_named = _canvas.panel(ax), [], len(table) <= MAX_NAMED_UNITS
    for place, (status, marker) in enumerate(_STATUS_MARKERS.items()):
        if not (own := (table["status"] == status).to_numpy()).any():
            continue
        tint = RED if status == "failed" else _canvas.colour(place)
        style = {"color": tint, "clip_on": False}
        bars = panel.hlines(ranks[own], lower[own], upper[own], label="_interval")
        bars.set(linewidth=1.5 if is_named else 0.6, alpha=0.6, **style)
        (points,) = panel.plot(estimate[own], ranks[own], marker, label="_estimate")
        points.set(markersize=5 if is_named else 2, **style)
        entries.append((points, status))
    panel.set_xlim(-0.02 * edge, edge)
    panel.set_ylim(1.01 * len(table) + 0.5, 0.5 - 0.01 * len(table))
    if is_named:
        panel.set_yticks(ranks, [str(label) for label in table.index], **PLAIN)
        if ax is None:
            panel.figure.set(figheight=max(3, 1 + 0.19 * len(table)))
    _canvas.name_axes(
        panel,
        fitted.life_name("remaining life"),
        fitted.unit if is_named else f"{fitted.unit}, by rank",
        f"median and {_canvas.percent(level)} interval",
    )
    _canvas.legend(panel, entries, markerscale=1 if is_named else 2.5)
    return panel


@sharing_cohorts()
def life_stress(
    model: BaseEstimator,
    covariate: str | None = None,
    *,
    values: ArrayLike | None = None,
    conditions: Mapping[str, Any] | None = None,
    p: ArrayLike = (0.1, 0.5),
    level: float = 0.95,
    ax: Panels = None,
) -> Axes:
    """Draw a new unit's life against a constant stress: the Arrhenius plot.

    Life is on a log axis, and the stress on the one that makes its law straight: the
    reciprocal of the absolute temperature for an Arrhenius law, and the log
    for "power". The range of the training data is shaded. A life that never ends is
    left out. Points are the median lives that the tested levels show by themselves.

    Parameters
    ----------
    covariate : str, optional
        The stress. It may be left out if the model has one covariate, or one law.
    values : sequence of float, optional
        Up to 200 levels of it; by default 15 across the training range. Add the use
        condition here to see the extrapolation.
    conditions : dict, optional
        The other covariates' values; by default their training medians. Levels of
        factors may be given too.
    p : float or sequence of float, default=(0.1, 0.5)
        A curve for each: the age by which that share has failed.
    """
    fitted = Fitted(model)
    life, exposure = fitted.life, fitted.exposure
    if covariate is None:
        candidates = list(exposure.laws_) or exposure.covariates_
        if len(candidates) > 1:
            raise ValueError(
                f"The model has more than one stress: {listing(candidates)}. Name the "
                "one to draw as covariate."
            )
        covariate = candidates[0]
    check_keys([covariate], exposure.covariates_, name="covariate")
    held = {n: v for n, v in exposure.reference_.items() if n != covariate}
    if not isinstance(conditions, Mapping | None):
        raise TypeError(
            "conditions must be a dict of the other covariates' values, got "
            f"{type(conditions).__name__}."
        )
    factors = fitted.regressor.structure_["factors"]
    check_keys(conditions or {}, [*held, *factors], name="conditions")
    held |= conditions or {}
    tested = exposure.quantiles_[covariate][[0, -1]]
    if values is None:
        values = np.linspace(tested[0], tested[1], _N_STRESSES)
    stresses = np.unique(to_numbers(values, name="values"))
    if not 2 <= len(stresses) <= _MAX_STRESSES:
        raise ValueError(
            f"values must hold from 2 to {_MAX_STRESSES} different levels of "
            f"{covariate!r}, got {len(stresses)}. For one level, use life_quantile."
        )
    tables = [
        life.life_quantile(p, environment={**held, covariate: value}, level=level)
        for value in stresses
    ]
    lives = np.stack([_canvas.columns(table) for table in tables], axis=-1)
    drawable = np.isfinite(lives) & (lives > 0)
    if not drawable[0].any():
        raise ValueError(
            f"At no level of {covariate!r} does a share p={p!r} of units have a finite "
            "life above 0. Try another p, or check the thresholds."
        )
    at, own = _own_lives(fitted, covariate, held, level)
    shown = np.r_[lives[drawable], own[0]]
    low, high = shown.min() / 1.3, shown.max() * 1.3
    lives[0][~drawable[0]] = np.nan
    lives[1:] = np.clip(lives[1:], low, high)  # an endless band runs to the edge

    panel, entries = _canvas.panel(ax), list[Entry]()
    panel.set_yscale("log")
    for place, share in enumerate(tables[0].index):
        artists = _canvas.curve(panel, stresses, lives[:, place], place)
        entries.append((artists, f"{_canvas.percent(share)} failed"))
    if len(at):
        panel.vlines(at, own[1], own[2], color="k", lw=1, label="_level_interval")
        (points,) = panel.plot(at, own[0], "ko", ms=4, label="_levels")
        entries.append((points, "a level's own median"))
    shade = panel.axvspan(*tested, color=GREY, alpha=0.08, lw=0, label="_tested")
    panel.set_ylim(low, high)
    plain_log_ticks(panel.yaxis)
    law = exposure.laws_.get(covariate, (None,))[0]
    stress_axis(panel, law)
    panel.grid(alpha=0.3)
    axis = covariate + (" (Arrhenius scale)" if "arrhenius" in str(law) else "")
    _canvas.name_axes(panel, axis, fitted.life_name("life"), settings(held, 4) or None)
    _canvas.legend(panel, [*entries, (shade, "training range")])
    return panel


@listening(quiet=True)
def _own_lives(
    fitted: Fitted, covariate: str, held: dict[str, Any], level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the tested stresses, and the median life at each one's own rate."""
    life, usual = fitted.life, fitted.exposure.reference_

    @cache
    def median(**given: float) -> float:
        conditions = held | {covariate: usual[covariate]} | given
        return life.life_quantile(0.5, environment=conditions)["estimate"].item()

    try:
        # A hazard grows with age too, so its lives are not in proportion to a rate.
        (name,) = [] if fitted.draws.has_hazard else life.thresholds_
        table = inspection.stress_levels(fitted.model, level=level)
    except ValueError:  # several ways to fail, or no levels
        return np.empty(0), np.empty((3, 0))
    table = table[table["characteristic"] == name]
    # The laws carry a level's other stresses over to those that are held.
    others = table[list(usual)].assign(**{covariate: usual[covariate]})
    carried = [median() / median(**own) for own in others.to_dict("records")]
    own = median(**usual) * np.array(carried) / _canvas.columns(table)
    is_finite = np.isfinite(own[0]) & (own[0] > 0)
    return table[covariate].to_numpy()[is_finite], own[:, is_finite]
