"""A leapfrog step that subdivides itself where the posterior narrows.

One step size cannot suit both the mouth and the neck of a funnel. Here a step whose
energy error is too large is retaken as 2, 4, 8, ... substeps. The result counts only
if the way back would choose the same subdivision, which keeps the map reversible and
so NUTS exact (Bou-Rabee, Carpenter, Kleppe and Liu 2025, deterministic variant).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

MAX_ENERGY_ERROR = 2.0
MAX_HALVINGS = 6


class Slope(NamedTuple):
    """Rides through NumPyro's tree in the place of a gradient, with running counts."""

    gradient: Array
    potential: Array
    n_gradients: Array
    diverged: Array


class Point(NamedTuple):
    position: Array
    momentum: Array
    gradient: Array
    potential: Array

    def energy(self) -> Array:
        return self.potential + 0.5 * jnp.sum(self.momentum**2)


def subdividing_leapfrog(potential: Callable[[Array], Array]) -> Callable[..., Any]:
    """The ``verlet_update`` of NumPyro's ``build_tree``, for a unit mass matrix."""
    value_and_grad = jax.value_and_grad(potential)

    def integrate(start: Point, step: Array, halvings: Array) -> Point:
        substep = step / (1 << halvings)

        def leapfrog(_: int, point: Point) -> Point:
            momentum = point.momentum - 0.5 * substep * point.gradient
            position = point.position + substep * momentum
            value, gradient = value_and_grad(position)
            return Point(position, momentum - 0.5 * substep * gradient, gradient, value)

        return lax.fori_loop(0, 1 << halvings, leapfrog, start)

    def update(step: Array, _: Array, state: Any) -> Any:
        position, momentum, _, slope = state

        # One loop serves the way out and the way back, so that the gradient, which is
        # most of the compile time, appears in the program once.
        def attempt(carry: Any) -> Any:
            point, halvings, returning, _, count = carry
            end = integrate(point, jnp.where(returning, -step, step), halvings)
            accurate = jnp.abs(end.energy() - point.energy()) <= MAX_ENERGY_ERROR
            arrived = accurate & ~returning
            point = jax.tree.map(lambda a, b: jnp.where(arrived, a, b), end, point)
            following = jnp.where(returning | arrived, halvings - 1, halvings + 1)
            return (
                point,
                following,
                returning | arrived,
                accurate & returning,
                count + (1 << halvings),
            )

        def undecided(carry: Any) -> Array:
            _, halvings, _, irreversible, _ = carry
            return (halvings >= 0) & (halvings <= MAX_HALVINGS) & ~irreversible

        start = Point(position, momentum, slope.gradient, slope.potential)
        carry: Any = (start, 0, False, False, slope.n_gradients)
        end, _, arrived, irreversible, count = lax.while_loop(undecided, attempt, carry)
        # An infinite energy gives the point no weight and ends the trajectory.
        value = jnp.where(arrived & ~irreversible, end.potential, jnp.inf)
        slope = Slope(end.gradient, end.potential, count, ~arrived)
        return end.position, end.momentum, value, slope

    return update
