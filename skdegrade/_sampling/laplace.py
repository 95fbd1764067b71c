"""A Gaussian for a density: its curvature, at the centre of its mass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skdegrade._sampling.density import Density
from skdegrade._sampling.metric import Floats, Metric
from skdegrade._sampling.mode import MAX_PROBES, NEAR, Probing, local_metric

N_ROUNDS, N_STEPS, N_PAIRS = 2, 4, 32
N_TUNING_DRAWS = 200
MAX_STEP = 1.0  # in SDs
# Longer steps give intervals that are too narrow, and shorter ones some far too wide.
WIDE = Probing(reach=0.4, floor=0.01, rank=MAX_PROBES)
# A misfit beyond this, and this for each coordinate, came with errors of a factor of 2.
MAX_MISFIT, MAX_MISFIT_EACH = 5.0, 0.05


class Gaussian(NamedTuple):
    """An approximation of `density`, in its coordinates."""

    density: Density
    centre: Floats
    metric: Metric[Floats]

    def draws(self, count: int, rng: Generator) -> Floats:
        draws = rng.standard_normal((count, self.centre.size))
        for block in np.array_split(draws, 16):  # in place, for large models
            block[:] = self.centre + self.metric.to_position(block)
        return draws

    def is_poor(self, rng: Generator) -> bool:
        """Tell whether the log density at a typical draw is far from its forecast."""
        z = rng.standard_normal((2 * N_PAIRS, self.centre.size))
        values, _ = self.density.values_and_grads(
            self.centre + self.metric.to_position(z)
        )
        foretold = self.density.value_and_grad(self.centre)[0] + (z**2).sum(axis=1) / 2
        near = np.abs(values - foretold) < MAX_MISFIT + MAX_MISFIT_EACH * z.shape[1]
        return bool(near.mean() < 0.5)


def fit_gaussian(
    density: Density,
    mode: Floats,
    rng: Generator,
    retune: Callable[[Density, Floats], Density] | None = None,
) -> Gaussian:
    """Move from the mode to where the gradient is 0 on average over the Gaussian.

    The mode of a skewed density lies far from most of its mass, and the curvature
    there says little of its spread. `retune` gives the density in coordinates that
    suit some draws better.
    """

    def around(density: Density, centre: Floats, guess: Metric) -> Gaussian:
        return Gaussian(
            density, centre, local_metric(density, centre, rng, 1, WIDE, guess)
        )

    near = local_metric(density, mode, rng, probing=NEAR._replace(rank=MAX_PROBES))
    found = Gaussian(density, mode, near)
    for _ in range(N_ROUNDS):
        if retune is not None:
            points = np.vstack([found.centre, found.draws(N_TUNING_DRAWS, rng)])
            retuned = retune(found.density, points)
            # The centre may now stand for another point, which must be a good one too.
            before = found.density.value_and_grad(found.centre)[0]
            if retuned.value_and_grad(found.centre)[0] < before + mode.size:
                found = around(retuned, found.centre, found.metric)
        for _ in range(N_STEPS):
            found = found._replace(centre=found.centre + _step(found, rng))
        found = around(*found)
    return found


def _step(gaussian: Gaussian, rng: Generator) -> Floats:
    """Half a Newton step on the mean gradient, with wild gradients cut down."""
    density, centre, metric = gaussian
    z = rng.standard_normal((N_PAIRS, centre.size))
    z = np.vstack([z, -z])
    _, gradients = density.values_and_grads(centre + metric.to_position(z))
    usable = (np.abs(gradients) < 1e50).all(axis=1)
    if not usable.any():
        return np.zeros(centre.size)
    misses = metric.to_round_gradient(gradients[usable]) - z[usable]
    lengths = np.linalg.norm(misses, axis=1, keepdims=True) + 1e-300
    step = -0.5 * np.mean(
        misses * np.minimum(3 * np.median(lengths) / lengths, 1), axis=0
    )
    return metric.to_position(step / max(float(np.linalg.norm(step)) / MAX_STEP, 1))
