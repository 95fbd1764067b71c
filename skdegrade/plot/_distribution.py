"""The failure distribution of new units, whole and by cause."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skdegrade._tables import Readings, Table, central_quantiles, check_keys
from skdegrade.exceptions import listening
from skdegrade.failure import (
    Conditions,
    FailureTimeEstimator,
    Times,
    is_process,
    read_times,
    sharing_cohorts,
)
from skdegrade.plot import _canvas
from skdegrade.plot._canvas import Artist, Axes, Entry, Panels
from skdegrade.plot._fitted import Fitted, settings
from skdegrade.plot._observed import kaplan_meier, outcomes, positions
from skdegrade.plot._scales import plain_log_ticks, probability_paper
from skdegrade.plot._series import MAX_GROUPS, Series

_N_TIMES = 150
_HARD, _BOTH = "Kaplan-Meier of hard failures", "Kaplan-Meier of all failures"
_HATCHES = ("", "//", "..", "xx", "\\\\")


@sharing_cohorts()
def failure_cdf(
    model: BaseEstimator | Mapping[str, BaseEstimator],
    X: Table | None = None,
    y: Readings | None = None,
    *,
    censored: Readings | None = None,
    times: Times | None = None,
    environments: Mapping[str, Conditions] | Literal["tested"] | None = None,
    start: Times | None = None,
    scale: Literal["linear", "weibull", "lognormal"] = "linear",
    level: float = 0.95,
    ax: Panels = None,
) -> Axes:
    """Draw the chance that a new unit has failed by each age, with its band.

    Parameters
    ----------
    model : fitted FailureTimeEstimator, or dict of them
        A dict draws a curve for each, named by its key.
    X, y : tables, optional
        Readings whose crossings of the (first) model's thresholds to draw on top. A
        crossing is interpolated between two readings, and drawn halfway up its step
        of the Kaplan-Meier curve. A unit with none, or whose later readings overrule
        it, is censored at its last reading. With no units, the points are the shares
        of specimens found failed, by age and level of stress. For a model with events
        the curve itself is drawn: of the events alone, or with these crossings too.
    censored : like y, optional
        As `fit` takes it. A bound counts only if it tells the side of the threshold,
        and a crossing next to one is put halfway between the two readings.
    times : array-like, optional
        Ages. By default they span the bulk of the lives, and the crossings.
    environments : dict or "tested", optional
        Environments by name, each as `FailureTimeEstimator.failure_cdf` takes it, to
        draw a curve for each. None stands for the model's own. "tested" draws one for
        each constant stress and level in X, with the crossings of its own units.
    start : number, date or array-like of them, optional
        When units begin on the environment's clock.
    scale : {"linear", "weibull", "lognormal"}, default="linear"
        On the last two, that distribution is a straight line.
    """
    check_keys([scale], ["linear", "weibull", "lognormal"], name="scale")
    central_quantiles(level)
    if (X is None) != (y is None) or (y is None and censored is not None):
        raise ValueError("Observed crossings need both X and y. Pass both, or neither.")
    if not (models := model if isinstance(model, Mapping) else {"": model}):
        raise ValueError("model is an empty dict. Give at least one entry.")
    first, *_ = fits = list(map(Fitted, models.values()))
    series = None if X is None else Series.among(first, X)
    places = _places(environments, series)
    names = [", ".join(filter(None, map(str, own))) for own in product(models, places)]
    lives = [(fit.life, where) for fit in fits for where in places.values()]
    met = [life.environment_ if e is None else e for life, e in lives]
    is_elsewhere = any(e is not None and not is_process(e) for e in met)
    is_split, has_events = isinstance(environments, str), len(first.events) > 0
    each = [first.events] if has_events and not is_elsewhere else []
    if series is not None and X is not None and y is not None:
        each = [table := outcomes(first, series, X, y, censored)]
        if is_split:
            each = [table[table.index.isin(among)] for _, among in series.groups]
    seen = [positions(own, first.has_units) for own in each]
    is_log = scale != "linear"
    crossed, shares = np.hstack([np.empty((2, 0)), *seen])
    if times is None:
        spans = [_span(life, where, start) for life, where in lives]
        ages = _grid(spans, crossed, is_log)
    else:
        ages = np.unique(read_times(times, first.life))
    if is_log and not (ages := ages[ages > 0]).size:
        raise ValueError(f"A {scale} axis is logarithmic, so it needs times above 0.")
    tables = [
        life.failure_cdf(ages, environment=where, start=start, level=level)
        for life, where in lives
    ]

    panel = _canvas.panel(ax)
    entries: list[Entry] = []
    for place, (name, table) in enumerate(zip(names, tables, strict=True)):
        artists = _canvas.curve(panel, ages, _canvas.columns(table), place)
        entries.append((artists, name or f"estimate, {_canvas.percent(level)} band"))
    for place, (own, points) in enumerate(zip(each, seen, strict=True)):
        tint = _canvas.colour(place) if is_split else "k"
        if has_events:
            key = _steps(panel, own, tint)
        else:
            (key,) = panel.plot(*points, _canvas.marker(place), label="_crossings")
            key.set(color=tint, ms=4 if len(crossed) < 50 else 3, mec="k", mew=0.5)
    if seen:
        what = "observed crossings" if first.has_units else "observed shares failed"
        if has_events:
            what = _BOTH if X is not None and first.life.thresholds_ else _HARD
        where = ", under test conditions" if is_elsewhere and not is_split else ""
        entries.append((key, f"{what} ({len(crossed)}){where}"))
    panel.set(xscale="log" if is_log else "linear", ylim=(-0.02, 1.02))
    if len(ages) > 1:
        panel.set_xlim(ages[0], ages[-1])
    if is_log:
        probability_paper(panel, scale, min(0.005, 0.8 * shares.min(initial=1)))
        plain_log_ticks(panel.xaxis)
    suffix = f" ({scale.replace('weibull', 'Weibull')} scale)" if is_log else ""
    _canvas.name_axes(panel, first.age_name(), f"share failed{suffix}")
    _canvas.legend(panel, entries)
    return panel


@sharing_cohorts()
def failure_modes(
    model: BaseEstimator,
    *,
    times: Times | None = None,
    environment: Conditions = None,
    start: Times | None = None,
    ax: Panels = None,
) -> Axes:
    """Draw the share of new units that has failed, stacked by what failed first.

    Parameters
    ----------
    times : array-like, optional
        Ages. By default they span the bulk of the lives.
    environment, start
        As in `FailureTimeEstimator.failure_modes`.
    """
    life = (fitted := Fitted(model)).life
    if times is None:
        times = _grid([_span(life, environment, start)], np.empty(0), is_log=False)
    ages = np.unique(read_times(times, life))
    table = life.failure_modes(ages, environment=environment, start=start)
    spelt = dict(zip(fitted.regressor.characteristics_, fitted.names, strict=True))
    panel, names = _canvas.panel(ax), [spelt.get(mode, mode) for mode in table]
    style: dict[str, Any] = {"colors": _canvas.COLOURS, "hatch": _HATCHES, "ec": "w"}
    layers = panel.stackplot(ages, table.T, labels=["_mode"] * len(names), **style)
    keys = map("{} ({:.0%})".format, names, table.iloc[-1])
    entries: list = list(zip(layers, keys, strict=True))[::-1]
    if len(fitted.events) and environment is None and life.environment_ is None:
        entries.append((_steps(panel, fitted.events, "k"), _HARD))
    panel.set_xbound(ages[0], ages[-1])
    panel.set_ylim(0, 1.02)
    _canvas.name_axes(panel, fitted.age_name(), "share failed, by first cause")
    _canvas.legend(panel, entries, loc="upper left")
    return panel


def _steps(ax: Axes, table: pd.DataFrame, tint: str) -> Artist:
    steps = np.c_[[0, 0], kaplan_meier(table)]
    return ax.step(*steps, where="post", color=tint, lw=1, label="_kaplan_meier")[0]


def _places(environments: object, series: Series | None) -> Mapping[str, Conditions]:
    """Return the environment of each curve, by name."""
    if isinstance(environments, str) and environments == "tested":
        if series is None or not series.groups:
            raise ValueError(
                f"environments='tested' needs X and y, with units held at up to "
                f"{MAX_GROUPS} constant stresses or levels. Or give a dict of them."
            )
        return {settings(own): own for own, _ in series.groups}
    places = {"": None} if environments is None else environments
    if not isinstance(places, Mapping) or any(map(np.isscalar, places.values())):
        raise TypeError(
            "environments must be 'tested' or a dict of environments by name, such as "
            "{'hot': {'celsius': 80}, 'outdoors': SeasonalVAR()}. Give a single "
            "environment a name too."
        )
    if not places:
        raise ValueError("environments is an empty dict. Give at least one entry.")
    return places


def _span(
    life: FailureTimeEstimator, environment: Conditions, start: Times | None
) -> list[float]:
    """Return two ages with most failures between them, or none if there are few."""
    shares = [max(0.01, 1 / life.n_simulations), 0.1, 0.5, 0.8, 0.9]
    with listening(quiet=True):
        # This only sets the axis. What holds for the ages drawn is said for those.
        table = life.life_quantile(shares, environment=environment, start=start)
    lives = table["estimate"].to_numpy()
    known = lives[np.isfinite(lives) & (lives > 0)]
    if not known.size:
        return []
    if not np.isfinite(lives[-1]):
        return [known[0] / 2, 3 * known[-1]]
    stretch = np.clip(known[-1] / max(lives[-2], known[0]), 1.03, 1.4) ** 2
    # Take in the band, unless it runs far off.
    high = np.fmin(table["upper"].iloc[-1], 1.5 * known[-1])
    low = np.fmax(table["lower"].iloc[0], known[0] / 1.5)
    return [low / stretch, high * stretch]


def _grid(spans: list[list[float]], crossed: np.ndarray, is_log: bool) -> np.ndarray:
    spans = [span for span in spans if span]
    if (crossed := crossed[crossed > 0]).size:
        spans.append([crossed.min() / 1.05, crossed.max() * 1.05])
    if not spans:
        raise ValueError(
            "Next to no unit fails within the horizon, so there is no range of ages to "
            "draw by default. Pass times, or check the thresholds."
        )
    low, high = np.min(spans), np.max(spans)
    # Each span has ages of its own, so that a short life is as smooth as a long one.
    grids = [np.geomspace(a, b, _N_TIMES) for a, b in [*spans, [low, high]]]
    return np.unique(np.r_[() if is_log else np.linspace(0, low, 10), *grids])
