"""The mode of a density, and its curvature at a point."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from skdegrade._sampling.density import Density
from skdegrade._sampling.metric import (
    MAX_RANK,
    RIDGE,
    Floats,
    Metric,
    diagonal_metric,
    estimate_metric,
)

MAX_PROBES = 400


class Probing(NamedTuple):
    reach: float  # of the steps, in SDs
    floor: float  # added to the curvature
    rank: int


# Far enough that rounding in the gradient does not matter. Coordinates are on the scale
# of their priors, so a direction flatter than the floor is an accident of the point.
NEAR = Probing(reach=0.02, floor=0.1, rank=MAX_RANK)


def find_mode(
    density: Density,
    start: Floats,
    rng: np.random.Generator,
    free: Floats | None = None,
) -> Floats:
    """Climb with L-BFGS, moving only the coordinates where `free` is 1."""
    mask = np.ones(start.size) if free is None else free
    position = _climb(density, start, diagonal_metric(np.ones(start.size)), mask)
    return _climb(density, position, local_metric(density, position, rng, 1), mask)


def local_metric(
    density: Density,
    centre: Floats,
    rng: np.random.Generator,
    n_passes: int = 2,
    probing: Probing = NEAR,
    guess: Metric[Floats] | None = None,
) -> Metric[Floats]:
    """Estimate the inverse curvature from the gradients at steps around."""
    reach, floor, rank = probing
    n_probes = min(centre.size + 20, MAX_PROBES)
    ridge = 1e-8 if n_probes > centre.size else RIDGE
    metric = guess or diagonal_metric(np.full(centre.size, 0.01))
    for _ in range(n_passes):
        steps = metric.to_position(rng.standard_normal((n_probes, centre.size)))
        slopes = density.values_and_grads(centre + reach * steps)[1]
        if np.isfinite(slopes).all():
            slopes = slopes / reach + floor * steps
            metric = estimate_metric(steps, slopes, rank, ridge)
    return metric


def _climb(density: Density, start: Floats, metric: Metric, mask: Floats) -> Floats:
    least, best = density.value_and_grad(start)[0], start
    # L-BFGS gives up at a value that is not finite, but backs off from a large one.
    wall = least + 1e3 * (1 + abs(least))

    def objective(z: Floats) -> tuple[float, Floats]:
        nonlocal least, best
        position = start + mask * metric.to_position(z)
        value, gradient = density.value_and_grad(position)
        if not (value < wall and np.isfinite(gradient).all()):
            return wall, np.zeros(z.size)
        if value < least:
            least, best = value, position
        return value, metric.to_round_gradient(mask * gradient)

    options = {"maxiter": 100, "maxcor": 20, "ftol": 0.0, "gtol": 1e-2}
    optimize.minimize(
        objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options
    )
    return best
