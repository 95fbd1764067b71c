"""Stress laws: rates exp(b (u - u_ref)), tabulated on a grid of the parameter b.

A law follows any value, so it also looks for signs of another unit of measure.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.constants import convert_temperature, physical_constants, zero_Celsius

from skdegrade._tables import Floats
from skdegrade.exceptions import note
from skdegrade.exposure._names import LawAxis
from skdegrade.exposure._splines import NEGLIGIBLE_SHARE, is_constant

BOLTZMANN = physical_constants["Boltzmann constant in eV/K"][0]
TEMPERATURE_SCALES = {
    "arrhenius": "Celsius",
    "arrhenius_kelvin": "kelvin",
    "arrhenius_fahrenheit": "Fahrenheit",
}
NODES_PER_LAW = {1: 25, 2: 15, 3: 9}  # by the number of factors in their product
MAX_LAWS = max(NODES_PER_LAW)
# At the ends of a grid, the log of the ratio of the rates at the training extremes.
REACH = 16.0
# How much closer the nodes lie near 0, where the log of an exposure bends most.
CROWDING = 2.5
# exp overflows at 709; the rest is room for the durations.
MAX_EXPONENT = 600.0

# A condition is suspect this many of the test's spans outside it, on the law's scale.
# Below the test it must also be FOLD times smaller, or else twice as many spans away.
SPANS_BELOW, SPANS_ABOVE, FOLD = 5.0, 3.0, 5.0

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_NAMED = {
    "Celsius": re.compile(r".*(celsius|centigrade).*|(.* )?(deg|temp|t)?c"),
    "kelvin": re.compile(r".*kelvin.*|(.* )?(deg|temp|t)?k"),
    "Fahrenheit": re.compile(r".*fahrenheit.*|(.* )?(deg|temp)?f"),
}
_LAW_OF = {scale: law for law, scale in TEMPERATURE_SCALES.items()}
# In kelvin: the temperatures of everyday use, which no one asks about by mistake.
_COLDEST, _HOTTEST = 200.0, 330.0


def stress_scale(values: ArrayLike, covariate: str, law: str) -> Floats:
    """Return u, the scale on which the law's log rate is a straight line.

    Under a power law, no stress is at -inf.
    """
    values = np.asarray(values, dtype=np.float64)
    if law == "exponential":
        return values
    if scale := TEMPERATURE_SCALES.get(law):
        kelvin = convert_temperature(values, scale, "kelvin")
        if (kelvin <= 0).any():
            raise ValueError(
                f"The law {law!r} takes {scale}, but {covariate!r} is "
                f"{values.min():g}, at or below absolute zero. Correct the value or "
                "the law; in a history, NaN marks a value as missing."
            )
        return -1 / (BOLTZMANN * kelvin)
    if (values < 0).any():
        raise ValueError(
            f"The power law takes no negative values, but {covariate!r} is "
            f"{values.min():g}. If that is a sensor's noise about 0, clip it at 0; if "
            "only the size of the stress matters, give its absolute value."
        )
    with np.errstate(divide="ignore"):
        return np.log(values)


def stress_at(shift: float, reference: float, law: str) -> float:
    """Return the stress that lies `shift` from `reference`, on the law's scale."""
    place = stress_scale(reference, "", law) + shift
    if scale := TEMPERATURE_SCALES.get(law):
        place = convert_temperature(-1 / (BOLTZMANN * place), "kelvin", scale)
    return round(float(f"{np.exp(place) if law == 'power' else place:.8g}"), 9)


def law_nodes(
    covariate: str, law: str, low: float, high: float, n_factors: int
) -> tuple[float, ...]:
    """Choose a law's parameter values from its covariate's training range."""
    first, last = stress_scale([low, high], covariate, law)
    if is_constant(low, high):
        raise ValueError(
            f"{covariate!r} is always {low:g} while it acts on the training units, so "
            f"its {law} law cannot be fitted. Add units at another level, or leave the "
            "covariate out."
        )
    span = last - first
    steps = np.linspace(0, CROWDING, NODES_PER_LAW[n_factors] // 2 + 1)[1:]
    exact = REACH / span * np.sinh(steps) / np.sinh(CROWDING)
    positive = [float(f"{node:.4g}") for node in exact]
    return (*(-node for node in reversed(positive)), 0.0, *positive)


@dataclass(frozen=True)
class LawGrid:
    """The product of all laws, at each point of the grid of their parameters."""

    axes: tuple[LawAxis, ...]
    references: dict[str, float]  # by covariate

    @property
    def size(self) -> int:
        return int(np.prod([len(axis[2]) for axis in self.axes])) if self.axes else 0

    def exponents(self, columns: dict[str, Floats]) -> Floats:
        """Return the log rates, (n, size), from n values of each covariate.

        No stress under a power law means no damage, whatever the exponent.
        """
        scaled = [stress_scale(columns[c], c, law) for c, law, _ in self.axes]
        origin = [stress_scale(self.references[c], c, law) for c, law, _ in self.axes]
        shifts = np.column_stack(scaled) - origin
        is_idle = np.isneginf(shifts).any(axis=1)
        shifts[is_idle] = 0.0
        nodes = [axis[2] for axis in self.axes]
        extremes = np.abs(shifts) * [axis[-1] for axis in nodes]
        if (extremes.sum(axis=1) > MAX_EXPONENT).any():
            row, law = divmod(int(extremes.argmax()), len(nodes))
            name = self.axes[law][0]
            raise ValueError(
                f"{name!r} is {columns[name][row]:g}, which is "
                f"{extremes[row, law] / REACH:.0f} times the training span away from "
                f"its median, {self.references[name]:g}: the stress law overflows. "
                "Check the value's unit of measure, or train on a wider span."
            )
        grid = np.stack(np.meshgrid(*nodes, indexing="ij")).reshape(len(nodes), -1)
        exponents = shifts @ grid
        exponents[is_idle] = -np.inf
        return exponents


def warn_of_other_scale(covariate: str, law: str, percentiles: Floats) -> None:
    """Warn if a temperature's name, or its values in the test, belie its law."""
    if law not in TEMPERATURE_SCALES:
        return
    words = _WORD.findall(covariate.replace("℃", " c").replace("℉", " f"))
    name = " ".join(words).lower()
    named = next((s for s, pattern in _NAMED.items() if pattern.fullmatch(name)), None)
    own, likely = TEMPERATURE_SCALES[law], named or _scale_by_values(percentiles)
    if _is_converted(percentiles, 0.1).all():  # whatever the name says
        likely = "kelvin"
    if likely not in (None, own):
        span = f"values, {percentiles[0]:g} to {percentiles[-1]:g},"
        message = (
            f"The law {law!r} took {covariate!r} in {own}, but by its "
            f"{'name' if likely == named else span} it is in {likely}. If so, the "
            f"activation energy and every life are wrong: set laws={{{covariate!r}: "
            f"{_LAW_OF[likely]!r}}}. If not, name the column {own.lower()!r}."
        )
        note("temperature_scale", covariate, message)


def _scale_by_values(percentiles: Floats) -> str | None:
    """Recognise weather in kelvin, and set points that are round only in Celsius.

    Their size alone tells nothing: 330 is an oven in kelvin or a furnace in Celsius.
    """
    levels, (low, median, high) = np.unique(percentiles), percentiles[::50]
    if len(levels) < 3 or _are_multiples(levels, 5).all():
        return None
    is_spread = np.diff(percentiles[5:-5]).max() < 0.1 * (high - low)
    if is_spread and 220 < low < 280 and 270 < median < 297 and low + 15 < high < 325:
        return "kelvin"
    if low >= _COLDEST and _are_multiples(levels - 273, 5).all():
        return "kelvin"
    return "Fahrenheit" if _are_multiples(levels - 32, 9).all() else None


def _are_multiples(values: Floats, step: float) -> NDArray[np.bool_]:
    return np.abs(values - step * np.round(values / step)) < 1e-3


def _is_converted(kelvin: Floats, step: float) -> NDArray[np.bool_]:
    """Mark the values that are 273.15 more than a round one."""
    return (kelvin >= _COLDEST) & _are_multiples(kelvin - zero_Celsius, step)


def far_from_test(
    values: Floats, covariate: str, law: str, percentiles: Floats
) -> NDArray[np.bool_]:
    """Mark what lies implausibly far from the tested `percentiles`.

    A test is harsher than use, so there is much more room below it than above.
    """
    low, high = percentiles[[0, -1]]
    if scale := TEMPERATURE_SCALES.get(law):
        kelvin, coldest, hottest = (
            convert_temperature(v, scale, "kelvin") for v in (values, low, high)
        )
        above = kelvin > max(1.2 * hottest, _HOTTEST)
        if scale != "kelvin":
            above |= (values > high) & _is_converted(values, 1)
        return (kelvin < min(coldest / 2, _COLDEST)) & (coldest > _COLDEST) | above
    least = percentiles[percentiles > 0].min(initial=np.inf)
    first = least if law == "power" else low
    places, ends = (stress_scale(v, covariate, law) for v in (values, [first, high]))
    # How many times its own span the test would have to be stretched.
    spans = (places - places.clip(*ends)) / (np.ptp(ends) or np.inf)
    is_far = np.isfinite(places) & (spans < -2 * SPANS_BELOW) | (spans > SPANS_ABOVE)
    if low < 0:  # its zero is arbitrary, so ratios mean nothing
        return is_far
    is_small = (values > 0) & (values < least / FOLD)
    is_share = (values <= 1) & (high >= 20)  # where the test had percent
    is_tiny = (values < low / 50) & ((values < 1) | (law == "power"))
    is_far |= is_small & (is_share | is_tiny | (spans < -SPANS_BELOW))
    return is_far | (values > FOLD * high)


def warn_of_distance(
    covariate: str, tested: Floats, share: float, values: Floats, name: str
) -> None:
    """Warn of a share of time spent at `values`, which are far from the test."""
    low, high = tested[[0, -1]]
    is_above = values.max() > high
    # A spell of faint stress, as at dawn, does no harm. A harsh one does the most.
    if share > (NEGLIGIBLE_SHARE if is_above else 0.5):
        message = (
            f"{covariate!r} reaches {values.max() if is_above else values.min():g} for "
            f"{name}, far from the test's {low:g} to {high:g}. Its law was followed "
            "all the way. Check that both are in one unit of measure: kelvin, Celsius "
            "and Fahrenheit are easily mixed up, as are fractions and percentages."
        )
        note("far_from_test", covariate, message, "ExtrapolationWarning")
