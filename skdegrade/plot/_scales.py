"""Axes on which a law is a straight line, labelled in the data's own units."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import convert_temperature
from scipy.special import ndtr, ndtri

from skdegrade.exposure import BOLTZMANN, TEMPERATURE_SCALES
from skdegrade.plot._canvas import Axes

if TYPE_CHECKING:
    from matplotlib.axis import Axis

_SHARES = np.array([1e-4, 1e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.8, 0.9, 0.99, 0.999])
_TINY = 1e-12


def probability_paper(ax: Axes, scale: str, least: float) -> None:
    """Make a "weibull" or "lognormal" F(t) straight, from `least` to 1 - `least`."""
    weibull, lognormal = (_to_weibull, _from_weibull), (_to_normal, ndtr)
    functions = {"weibull": weibull, "lognormal": lognormal}
    ax.set_yscale("function", functions=functions[scale])
    ax.set_yticks(_SHARES, [f"{share:g}" for share in _SHARES])
    ax.set_ylim(least, 1 - least)
    ax.grid(alpha=0.3)


def stress_axis(ax: Axes, law: str | None) -> None:
    """Space the x axis so that the law's log rate is straight."""
    if law in TEMPERATURE_SCALES:
        scale = TEMPERATURE_SCALES[law]
        functions = partial(_to_arrhenius, scale), partial(_from_arrhenius, scale)
        ax.set_xscale("function", functions=functions)
    elif law == "power":
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)


def plain_log_ticks(axis: "Axis") -> None:
    """Label a log axis with ordinary numbers, which stay apart on a short range."""
    from matplotlib import ticker

    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 1:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif decades < 3:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.9g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


# matplotlib also transforms margins and its default limits, so all of these clip.
_inside = partial(np.clip, a_min=_TINY, a_max=1 - _TINY)


def _to_normal(shares: ArrayLike) -> np.ndarray:
    return ndtri(_inside(shares))


def _to_weibull(shares: ArrayLike) -> np.ndarray:
    return np.log(-np.log1p(-_inside(shares)))


def _from_weibull(heights: ArrayLike) -> np.ndarray:
    return -np.expm1(-np.exp(np.minimum(heights, 100)))


def _to_arrhenius(scale: str, temperatures: ArrayLike) -> np.ndarray:
    kelvin = convert_temperature(temperatures, scale, "kelvin")
    return -1 / (BOLTZMANN * np.maximum(kelvin, 1e-3))


def _from_arrhenius(scale: str, places: ArrayLike) -> np.ndarray:
    kelvin = -1 / (BOLTZMANN * np.minimum(places, -_TINY))
    return convert_temperature(kelvin, "kelvin", scale)
