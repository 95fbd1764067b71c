"""B-splines on equally spaced knots, in closed form."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skdegrade._tables import Floats

# "Well outside" a range is beyond it by more than this share of its width.
MARGIN = 0.1
# Less of a unit's exposure than this, well outside a range, is not worth a warning.
NEGLIGIBLE_SHARE = 0.01


def is_constant(low: float, high: float) -> bool:
    """Tell whether a range is no wider than rounding error."""
    return high - low <= 1e-12 * max(abs(low), abs(high))


def uniform_knots(low: float, high: float, n_basis: int, degree: int) -> Floats:
    """Space knots evenly over a range, and `degree` more past each end."""
    if is_constant(low, high):
        half_width = abs(low) or 1.0
        low, high = low - half_width, high + half_width
    n_cells = n_basis - degree
    knots = low + (high - low) * np.arange(-degree, n_basis + 1) / n_cells
    knots[n_basis] = high
    return knots


@dataclass(frozen=True)
class Spline:
    """One covariate's basis, held at the boundary outside `low` to `high`."""

    knots: Floats
    degree: int
    low: float
    high: float

    @property
    def n_basis(self) -> int:
        return len(self.knots) - self.degree - 1

    def pieces(
        self, values: Floats, weights: Floats | float = 1.0
    ) -> tuple[NDArray[np.intp], list[Floats]]:
        """Evaluate only the `degree + 1` functions that are not zero at each value.

        Function `first + k` times `weights` is `heights[k]`; returns both.
        """
        n_cells = self.n_basis - self.degree
        held = np.clip(values, self.low, self.high)
        heights = [np.broadcast_to(weights, held.shape)]
        if self.degree == 0:
            # Steps jump at the knots, so rounding must not choose the side.
            return self.knots[1:-1].searchsorted(held, side="right"), heights
        left, right = self.knots[self.degree], self.knots[self.n_basis]
        position = (held - left) / (right - left) * n_cells
        first = np.minimum(position.astype(np.intp), n_cells - 1)
        within = position - first
        # The Cox-de Boor recursion, whose denominators on even knots are the degree.
        for degree in range(1, self.degree + 1):
            raised, carried = [], np.float64(0.0)
            for k, height in enumerate(heights):
                rising = height * ((within + (degree - 1 - k)) / degree)
                raised.append(height - rising + carried)
                carried = rising
            heights = [*raised, rising]
        return first, heights

    def heights(self, values: Floats) -> Floats:
        """Evaluate every function, (value, function)."""
        first, heights = self.pieces(values)
        result, rows = np.zeros((len(values), self.n_basis)), np.arange(len(values))
        for k, height in enumerate(heights):
            result[rows, first + k] = height
        return result

    def sums(
        self, values: Floats, weights: Floats, groups: NDArray[np.intp], n_groups: int
    ) -> Floats:
        """Add up the weighted basis by group, without forming it."""
        first, heights = self.pieces(values, weights)
        cells, size = groups * self.n_basis + first, n_groups * self.n_basis
        total = np.zeros(size)
        for k, height in enumerate(heights):
            total[k:] += np.bincount(cells, height, minlength=size)[: size - k]
        return total.reshape(n_groups, self.n_basis)

    def outside(self, values: Floats, margin: float) -> NDArray[np.bool_]:
        """Mark the values beyond the range by more than `margin` of its width."""
        rounding = 1e-12 * max(abs(self.low), abs(self.high))
        slack = margin * (self.high - self.low) + rounding
        return (values < self.low - slack) | (values > self.high + slack)
