"""Stress laws: rates exp(b (u - u_ref)), tabulated on a grid of the parameter b."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import physical_constants, zero_Celsius

from skdegrade._tables import Floats
from skdegrade.exposure._names import LawAxis
from skdegrade.exposure._splines import is_constant

BOLTZMANN = physical_constants["Boltzmann constant in eV/K"][0]
NODES_PER_LAW = {1: 25, 2: 15, 3: 9}  # by the number of laws
MAX_LAWS = max(NODES_PER_LAW)
# At the ends of a grid, the log of the ratio of the rates at the training extremes.
REACH = 16.0
# How much closer the nodes lie near 0, where the log of an exposure bends most.
CROWDING = 2.5
# exp overflows at 709; the rest is room for the durations.
MAX_EXPONENT = 600.0


def stress_scale(values: ArrayLike, covariate: str, law: str) -> Floats:
    """Return u, the scale on which the law's log rate is a straight line."""
    values = np.asarray(values, dtype=np.float64)
    if law == "exponential":
        return values
    if law == "arrhenius":
        if (values <= -zero_Celsius).any():
            raise ValueError(
                f"The Arrhenius law takes degrees Celsius, but {covariate!r} is "
                f"{values.min():g}, at or below absolute zero. Correct the value; in "
                "a history, NaN marks it as missing."
            )
        return -1 / (BOLTZMANN * (values + zero_Celsius))
    if (values <= 0).any():
        raise ValueError(
            f"The power law needs positive values, but {covariate!r} is "
            f"{values.min():g}. Use the 'exponential' law, or a spline (no law)."
        )
    return np.log(values)


def law_nodes(
    covariate: str, law: str, low: float, high: float, n_laws: int
) -> tuple[float, ...]:
    """Choose a law's parameter values from its covariate's training range."""
    span = np.ptp(stress_scale([low, high], covariate, law))
    if is_constant(low, high):
        raise ValueError(
            f"{covariate!r} is always {low:g} in the training data, so its {law} law "
            "cannot be fitted. Add units at another level, or leave the covariate out."
        )
    steps = np.linspace(0, CROWDING, NODES_PER_LAW[n_laws] // 2 + 1)[1:]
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
        """Return the log rates, (n, size), from n values of each covariate."""
        scaled = [stress_scale(columns[c], c, law) for c, law, _ in self.axes]
        origin = [stress_scale(self.references[c], c, law) for c, law, _ in self.axes]
        shifts = np.column_stack(scaled) - origin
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
        return shifts @ grid
