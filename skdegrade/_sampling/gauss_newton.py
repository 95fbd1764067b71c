"""The mode of a density of a few parameters, and its curvature, without gradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skdegrade._sampling.interrupts import raise_if_interrupted
from skdegrade._sampling.metric import Floats

MAX_STEPS = 60
SETTLED = 0.05  # a gain in log density too small to matter
PROBE = 0.1  # in SDs
LONGEST_STEP = 3.0
LEAST_CURVATURE = 0.05  # coordinates are on the scale of their priors
# Each step tries Newton's at these lengths, and damped ones that go at most so far.
_LENGTHS, _REACHES = (2, 1, 0.5, 0.25), (30, 3, 1, 0.3, 0.1, 0.01, 0.001)


class LeastSquares(NamedTuple):
    """A density whose functions take many positions at once, one in each row."""

    log_prior: Callable[[Floats], Floats]
    log_density: Callable[[Floats], Floats]
    # That, precisely, around the first position; and residuals whose squares mimic it.
    probe: Callable[[Floats], tuple[Floats, Floats]]


class Peak(NamedTuple):
    position: Floats
    axes: Floats  # each row is one SD along a principal axis


def climb(density: LeastSquares, peak: Peak, max_steps: int = MAX_STEPS) -> Peak:
    """Climb by Levenberg-Marquardt. The steps to try are evaluated together."""
    for _ in range(max_steps):
        raise_if_interrupted()
        value, slope, curvature = _probe(density, peak)
        precision, directions = np.linalg.eigh(curvature)
        precision, along = np.maximum(precision, LEAST_CURVATURE), slope @ directions
        peak = Peak(peak.position, (directions / np.sqrt(precision)).T)
        if along @ (along / precision) < 2 * SETTLED:
            break
        damping = np.linalg.norm(along) / np.array(_REACHES)[:, None]
        undamped = np.outer(_LENGTHS, along / precision)
        steps = np.vstack([undamped, along / (precision + damping)])
        steps = steps @ directions.T
        steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
        gains = density.log_density(peak.position + steps) - value
        if not gains.max() > SETTLED / 10:
            break
        peak = peak._replace(position=peak.position + steps[gains.argmax()])
    return peak


def _probe(density: LeastSquares, peak: Peak) -> tuple[float, Floats, Floats]:
    """Return the log density, its gradient and its curvature, by differences."""
    position, n = peak.position, len(peak.position)

    def around(steps: Floats) -> Floats:
        return position + np.vstack([np.zeros(n), steps, -steps])

    def second(values: Floats) -> Floats:
        return 2 * values[0] - values[1 : n + 1] - values[n + 1 :]

    lengths = np.maximum(np.linalg.norm(peak.axes, axis=1, keepdims=True), 1)
    steps = PROBE * peak.axes / lengths
    values, residuals = density.probe(around(steps))
    with np.errstate(invalid="ignore", over="ignore"):
        prior = second(density.log_prior(around(PROBE * np.eye(n)))) / PROBE**2
        prior = np.maximum(np.nan_to_num(prior, posinf=0), LEAST_CURVATURE)
        slope = (values[1 : n + 1] - values[n + 1 :]) / 2
        jacobian = (residuals[1 : n + 1] - residuals[n + 1 :]) / 2
        is_lost = ~np.isfinite(slope + (jacobian**2).sum(axis=1))
        slope[is_lost], jacobian[is_lost] = 0, 0
        curvature = jacobian @ jacobian.T + (steps * prior) @ steps.T
        # Gauss-Newton misjudges that of a variance, which the differences show.
        ratio = np.where(is_lost, 1, second(values) / curvature.diagonal())
    scale = np.sqrt(np.nan_to_num(ratio, nan=1).clip(0.25, 4))
    back = np.linalg.inv(steps)
    return values[0], back @ slope, back @ (curvature * np.outer(scale, scale)) @ back.T
