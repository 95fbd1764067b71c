"""The mode of a density, and its curvature at a point."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from skdegrade._sampling.density import Density
from skdegrade._sampling.metric import RIDGE, Floats, Metric, estimate_metric

MAX_PROBES = 400
# In SDs: far enough that rounding in the gradient does not matter.
REACH = 0.02
# Coordinates are on the scale of their priors, so a flatter direction is an accident.
LEAST_CURVATURE = 0.1


def find_mode(
    density: Density,
    start: Floats,
    rng: np.random.Generator,
    free: Floats | None = None,
    tether: float = 0.0,
) -> Floats:
    """Climb with L-BFGS, moving only the coordinates where `free` is 1.

    `tether` is the stiffness of a spring that holds the search near its start.
    """
    mask = np.ones(start.size) if free is None else free

    def tethered(position: Floats) -> tuple[float, Floats]:
        value, gradient = density.value_and_grad(position)
        pull = tether * (position - start)
        return value + float(pull @ (position - start)) / 2, gradient + pull

    found = _climb(tethered, mask, start, Metric.diagonal(np.ones(start.size)))
    return _climb(tethered, mask, found, local_metric(density, found, rng, 1))


def local_metric(
    density: Density, centre: Floats, rng: np.random.Generator, n_passes: int = 2
) -> Metric[Floats]:
    """Estimate the inverse curvature from the gradients at steps around."""
    n_probes = min(centre.size + 20, MAX_PROBES)
    ridge = 1e-8 if n_probes > centre.size else RIDGE
    metric = Metric.diagonal(np.full(centre.size, 0.01))
    for _ in range(n_passes):
        steps = metric.to_position(rng.standard_normal((n_probes, centre.size)))
        slopes = density.values_and_grads(centre + REACH * steps)[1]
        if np.isfinite(slopes).all():
            slopes = slopes / REACH + LEAST_CURVATURE * steps
            metric = estimate_metric(steps, slopes, ridge)
    return metric


def _climb(tethered: Callable, mask: Floats, start: Floats, metric: Metric) -> Floats:
    least, best = tethered(start)[0], start
    # L-BFGS gives up at a value that is not finite, but backs off from a large one.
    wall = least + 1e3 * (1 + abs(least))

    def objective(z: Floats) -> tuple[float, Floats]:
        nonlocal least, best
        position = start + mask * metric.to_position(z)
        value, gradient = tethered(position)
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
