"""The failure distribution of new units, whole and by cause."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from skdegrade._tables import central_quantiles, check_keys
from skdegrade.exceptions import SkdegradeWarning
from skdegrade.failure._arguments import read_times
from skdegrade.failure._environments import is_process
from skdegrade.failure._passage import Floats
from skdegrade.plot import _canvas
from skdegrade.plot._canvas import Axes
from skdegrade.plot._fitted import (
    Units,
    characteristic_names,
    life_age_name,
    require_life,
    threshold_levels,
)
from skdegrade.plot._scales import plain_log_ticks, probability_paper
from skdegrade.regression import read_targets, split_model

_N_TIMES = 150
_HATCHES = ("", "//", "..", "xx", "\\\\")


def failure_cdf(
    model: Any,
    X: Any = None,
    y: Any = None,
    *,
    times: Any = None,
    environments: Mapping[Any, Any] | None = None,
    start: Any = None,
    scale: str = "linear",
    level: float = 0.95,
    ax: Any = None,
) -> Axes:
    """Draw the chance that a new unit has failed by each age, with its band.

    Parameters
    ----------
    model : fitted FailureTimeEstimator, or dict of them
        A dict draws a curve for each, named by its key.
    X, y : tables, optional
        Readings whose crossings of the (first) model's thresholds to draw on top. A
        crossing is interpolated between two readings, and drawn halfway up its step
        of the Kaplan-Meier curve. A unit with none is censored at its last reading.
    times : array-like, optional
        Ages. By default they span the bulk of the lives, and the crossings.
    environments : dict, optional
        Environments by name, each as `FailureTimeEstimator.failure_cdf` takes it, to
        draw a curve for each. None stands for the model's own.
    start : number, date or array-like of them, optional
        When units begin on the environment's clock.
    scale : {"linear", "weibull", "lognormal"}, default="linear"
        On the last two, that distribution is a straight line.
    level : float, default=0.95
        The probability of the pointwise bands.
    ax : Axes, optional
        By default, a new figure.

    Returns
    -------
    Axes
    """
    check_keys([scale], ["linear", "weibull", "lognormal"], name="scale")
    central_quantiles(level)
    if (X is None) != (y is None):
        raise ValueError("Observed crossings need both X and y. Pass both, or neither.")
    cases, is_log = _cases(model, environments), scale != "linear"
    first = cases[0][1]
    crossed, shares = (np.empty(0),) * 2 if X is None else _crossings(first, X, y)
    if times is None:
        spans = [_span(fitted, where, start) for _, fitted, where in cases]
        ages = _grid(spans, crossed, is_log)
    else:
        ages = np.unique(read_times(times))
    if is_log and not (ages := ages[ages > 0]).size:
        raise ValueError(f"A {scale} axis is logarithmic, so it needs times above 0.")
    tables = [
        require_life(fitted).failure_cdf(ages, environment=e, start=start, level=level)
        for _, fitted, e in cases
    ]

    panel = _canvas.panel(ax)
    entries: list[tuple[Any, str]] = []
    for place, ((name, _, _), table) in enumerate(zip(cases, tables, strict=True)):
        artists = _canvas.curve(panel, ages, _canvas.columns(table), place)
        entries.append((artists, name or f"estimate, {_canvas.percent(level)} band"))
    if X is not None:
        size = 4 if len(crossed) < 50 else 2
        (points,) = panel.plot(crossed, shares, "ko", ms=size, label="_crossings")
        is_elsewhere = any(_is_prescribed(fitted, e) for _, fitted, e in cases)
        where = ", under test conditions" if is_elsewhere else ""
        entries.append((points, f"observed crossings ({len(crossed)}){where}"))
    if is_log:
        panel.set_xscale("log")
        probability_paper(panel, scale, min(0.005, 0.8 * shares.min(initial=1)))
    else:
        panel.set_ylim(-0.02, 1.02)
    if len(ages) > 1:
        panel.set_xlim(ages[0], ages[-1])
    if is_log:
        plain_log_ticks(panel.xaxis)
    suffix = f" ({scale.replace('weibull', 'Weibull')} scale)" if is_log else ""
    _canvas.name_axes(panel, life_age_name(first), f"share failed{suffix}")
    _canvas.legend(panel, entries)
    return panel


def failure_modes(
    model: Any,
    *,
    times: Any = None,
    environment: Any = None,
    start: Any = None,
    ax: Any = None,
) -> Axes:
    """Draw the share of new units that has failed, stacked by what failed first.

    Parameters
    ----------
    model : fitted FailureTimeEstimator
    times : array-like, optional
        Ages. By default they span the bulk of the lives.
    environment, start
        As in `FailureTimeEstimator.failure_modes`.
    ax : Axes, optional
        By default, a new figure.

    Returns
    -------
    Axes
    """
    life, regressor = require_life(model), split_model(model).regressor
    if times is None:
        times = _grid([_span(model, environment, start)], np.empty(0), is_log=False)
    ages = np.unique(read_times(times))
    table = life.failure_modes(ages, environment=environment, start=start)
    panel, entries, floor = _canvas.panel(ax), [], np.zeros(len(ages))
    names = characteristic_names(regressor)
    for place, (cause, shares) in enumerate(table.items()):
        top = floor + shares.to_numpy()
        layer = panel.fill_between(
            ages,
            floor,
            top,
            facecolor=_canvas.colour(place),
            edgecolor="white",
            hatch=_HATCHES[place % len(_HATCHES)],
            lw=0,
            label="_mode",
        )
        name = names[regressor.characteristics_.index(cause)]
        entries.append((layer, f"{name} ({shares.iloc[-1]:.0%})"))
        floor = top
    panel.margins(x=0)
    panel.set_ylim(0, 1.02)
    _canvas.name_axes(panel, life_age_name(model), "share failed, by first cause")
    _canvas.legend(panel, entries[::-1], loc="upper left")
    return panel


def _cases(model: Any, environments: Any) -> list[tuple[str, Any, Any]]:
    """Return the name, the model and the environment of each curve."""
    models = model if isinstance(model, Mapping) else {"": model}
    places = {"": None} if environments is None else environments
    if not isinstance(places, Mapping) or any(map(np.isscalar, places.values())):
        raise TypeError(
            "environments must be a dict of environments by name, such as "
            "{'hot': {'celsius': 80}, 'outdoors': SeasonalVAR()}. Give a single "
            "environment a name too."
        )
    if not models or not places:
        empty = "environments" if models else "model"
        raise ValueError(f"{empty} is an empty dict. Give at least one entry.")
    return [
        (", ".join(filter(None, [str(name), str(place)])), fitted, environment)
        for name, fitted in models.items()
        for place, environment in places.items()
    ]


def _is_prescribed(model: Any, environment: Any) -> bool:
    """Tell whether a curve is for given conditions, and not those that units saw."""
    settled = require_life(model).environment_ if environment is None else environment
    return settled is not None and not is_process(settled)


def _span(model: Any, environment: Any, start: Any) -> tuple[float, float] | None:
    """Return two ages with most failures between them, or None if there are few."""
    life = require_life(model)
    shares = [max(0.02, 1 / life.n_simulations), 0.1, 0.5, 0.8, 0.9]
    with warnings.catch_warnings():
        # This only sets the axis. What holds for the ages drawn is said for those.
        warnings.simplefilter("ignore", SkdegradeWarning)
        table = life.life_quantile(shares, environment=environment, start=start)
    lives = table["estimate"].to_numpy()
    known = lives[np.isfinite(lives) & (lives > 0)]
    if not known.size:
        return None
    if not np.isfinite(lives[-1]):
        return known[0] / 2, 3 * known[-1]
    stretch = np.clip(known[-1] / max(lives[-2], known[0]), 1.03, 1.4) ** 2
    # Take in the band, unless it runs far off.
    high = np.fmin(table["upper"].iloc[-1], 1.5 * known[-1])
    low = np.fmax(table["lower"].iloc[0], known[0] / 1.5)
    return low / stretch, high * stretch


def _grid(spans: list[Any], crossed: Floats, is_log: bool) -> Floats:
    spans = [span for span in spans if span is not None]
    if (crossed := crossed[crossed > 0]).size:
        spans.append((crossed.min() / 1.05, crossed.max() * 1.05))
    if not spans:
        raise ValueError(
            "Next to no unit fails within the horizon, so there is no range of ages to "
            "draw by default. Pass times, or check the thresholds."
        )
    low, high = np.min(spans), np.max(spans)
    # Each span has ages of its own, so that a short life is as smooth as a long one.
    grids = [np.geomspace(a, b, _N_TIMES) for a, b in [*spans, (low, high)]]
    return np.unique(np.r_[() if is_log else np.linspace(0, low, 10), *grids])


def _crossings(model: Any, X: Any, y: Any) -> tuple[Floats, Floats]:
    """Return the ages at which units were seen to fail, and their heights."""
    require_life(model)
    regressor, units = split_model(model).regressor, Units.of(model, X)
    excess = read_targets(regressor, y, X) - threshold_levels(model)
    excess = excess * regressor.structure_["signs"]
    failed, working = [], []
    for rows in units.rows:
        ages, own = units.ages[rows], excess[rows]
        if (life := min(_first_crossing(ages, column) for column in own.T)) < np.inf:
            failed.append(life)
        elif (measured := ~np.isnan(own).all(axis=1)).any():
            working.append(ages[measured][-1])
    if not failed:
        return np.empty(0), np.empty(0)
    steps = stats.ecdf(stats.CensoredData(failed, right=working)).cdf
    ages = np.sort(failed)
    places = steps.quantiles.searchsorted(ages)
    before, after = np.r_[0, steps.probabilities][np.array([places, places + 1])]
    # Units that cross at one age share its step evenly.
    first, last = ages.searchsorted(ages), ages.searchsorted(ages, side="right")
    way_up = (np.arange(len(ages)) - first + 0.5) / (last - first)
    return ages, before + way_up * (after - before)


def _first_crossing(ages: Floats, excess: Floats) -> float:
    ages, excess = ages[~np.isnan(excess)], excess[~np.isnan(excess)]
    if not (excess >= 0).any():
        return np.inf
    past = int((excess >= 0).argmax())
    pair = slice(max(past - 1, 0), past + 1)
    return float(np.interp(0, excess[pair], ages[pair]))
