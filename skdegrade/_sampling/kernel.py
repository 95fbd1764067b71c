"""A few NUTS transitions of one chain, as one compiled program.

NumPyro's documented kernels take no integrator of ours, so this file, and no other,
calls its ``build_tree``.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer.hmc_util import build_tree

from skdegrade._sampling.density import Data, differentiated
from skdegrade._sampling.metric import A, Metric

MAX_DEPTH = 8
TARGET_ACCEPTANCE = 0.9
MAX_ENERGY_ERROR = 2.0
MAX_HALVINGS = 6
# A quarter turn in a round Gaussian. Half a turn would only flip the signs.
MAX_LOG_STEP = float(np.log(np.pi / 2))
# A step's three stages, each a kick, a drift and a kick (Blanes, Casas and Sanz-Serna
# 2014). They err less than three leapfrogs, and make one leaf of the tree.
_KICK, _DRIFT = 0.11888010966548, 0.29619504261126
STAGES = np.array(
    [[_KICK, _DRIFT, 0.5 - _KICK], [0, 1 - 2 * _DRIFT, 0], [0.5 - _KICK, _DRIFT, _KICK]]
)


class State(NamedTuple, Generic[A]):
    """A chain after a transition, in the metric's round coordinates."""

    z: A
    gradient: A
    potential: A
    log_step: A
    n_gradients: A
    energy: A
    diverging: A
    saturated: A
    cut_short: A  # by a step that could not be retraced


class Turn(NamedTuple, Generic[A]):
    """When a trajectory ends."""

    weights: A  # how much each coordinate counts in the test for a U-turn
    enough: float = np.inf  # a trajectory this long is not doubled, U-turn or none


class Settings(NamedTuple, Generic[A]):
    metric: Metric[A]
    turn: Turn[A]
    max_depth: int


class _Slope(NamedTuple):
    """Rides through NumPyro's tree in the place of a gradient, with running counts."""

    potential: Array
    gradient: Array
    n_gradients: Array | int = 0
    diverged: Array | bool = False
    irreversible: Array | bool = False


class _Point(NamedTuple):
    z: Array
    momentum: Array
    potential: Array
    gradient: Array

    def energy(self) -> Array:
        return self.potential + 0.5 * jnp.sum(self.momentum**2)


def transitions(
    potential: Callable[[Array, Data], Array],
    state: State[Array],
    settings: Settings[Array],
    data: Data,
    count: Array,
    momenta: Array,
    seeds: Array,
    gains: Array,
) -> State[Array]:
    """Make `count` transitions, each with its row of momenta, seeds and gains.

    A gain is how hard the step size is pulled towards the target acceptance.
    """

    def slope(z: Array) -> tuple[Array, Array]:
        position = settings.metric.to_position(z)
        value, gradient = differentiated(potential)(position, data)
        return value, settings.metric.to_round_gradient(gradient)

    def transition(i: Array, carry: tuple[State, State]) -> tuple[State, State]:
        now, trace = carry
        step = jnp.exp(now.log_step)
        enough = jnp.ceil(jnp.log2(1 + settings.turn.enough / step))
        depth = jnp.minimum(enough, settings.max_depth).astype(int)
        # With our own integrator and kinetic energy, NumPyro uses its mass matrix for
        # the U-turn test alone.
        tree = build_tree(
            lambda step, _, leaf: _subdividing_step(slope, step, *leaf),
            lambda _, momentum: 0.5 * jnp.sum(momentum**2),
            (now.z, momenta[i], now.potential, _Slope(now.potential, now.gradient)),
            settings.turn.weights,
            step,
            jax.random.wrap_key_data(seeds[i], impl="threefry2x32"),
            max_tree_depth=(depth, MAX_DEPTH),
        )
        left, right = tree.z_left_grad, tree.z_right_grad
        n_gradients = left.n_gradients + right.n_gradients
        # Per gradient, not per step, so that much subdividing shortens the step.
        acceptance = tree.sum_accept_probs * len(STAGES) / n_gradients
        log_step = now.log_step + gains[i] * (acceptance - TARGET_ACCEPTANCE)
        now = State(
            tree.z_proposal,
            tree.z_proposal_grad.gradient,
            tree.z_proposal_pe,
            jnp.minimum(log_step, MAX_LOG_STEP),
            n_gradients,
            tree.z_proposal_energy,
            diverging=left.diverged | right.diverged,
            saturated=~tree.turning & ~tree.diverging & (depth < enough),
            cut_short=left.irreversible | right.irreversible,
        )
        return now, jax.tree.map(lambda rows, new: rows.at[i].set(new), trace, now)

    trace = jax.tree.map(lambda x: jnp.zeros((len(gains), *x.shape), x.dtype), state)
    return lax.fori_loop(0, count, transition, (state, trace))[1]


def _subdividing_step(
    slope: Callable[[Array], tuple[Array, Array]],
    step: Array,
    z: Array,
    momentum: Array,
    _: Array,
    before: _Slope,
) -> tuple[Array, Array, Array, _Slope]:
    """Take a step, and retake it as 2, 4, 8, ... substeps if its energy error is large.

    One step size cannot suit both the mouth and the neck of a funnel. The result counts
    only if the way back would choose the same subdivision, which keeps the map
    reversible and so NUTS exact (Bou-Rabee, Carpenter, Kleppe and Liu 2025).
    """

    # One loop serves the way out and the way back, so that the gradient, which is
    # most of the compile time, appears in the program once.
    def attempt(carry: tuple) -> tuple:
        start, halvings, returning, _, count = carry
        substep = jnp.where(returning, -step, step) / (1 << halvings)

        def stage(i: Array, point: _Point) -> _Point:
            first, drift, last = substep * jnp.asarray(STAGES)[i % len(STAGES)]
            momentum = point.momentum - first * point.gradient
            z = point.z + drift * momentum
            potential, gradient = slope(z)
            return _Point(z, momentum - last * gradient, potential, gradient)

        end = lax.fori_loop(0, len(STAGES) << halvings, stage, start)
        accurate = jnp.abs(end.energy() - start.energy()) <= MAX_ENERGY_ERROR
        arrived = accurate & ~returning
        return (
            jax.tree.map(lambda a, b: jnp.where(arrived, a, b), end, start),
            jnp.where(returning | arrived, halvings - 1, halvings + 1),
            returning | arrived,
            accurate & returning,
            count + (len(STAGES) << halvings),
        )

    def undecided(carry: tuple) -> Array:
        _, halvings, _, irreversible, _ = carry
        return (halvings >= 0) & (halvings <= MAX_HALVINGS) & ~irreversible

    start = _Point(z, momentum, before.potential, before.gradient)
    carry: tuple = (start, 0, False, False, before.n_gradients)
    end, _, arrived, irreversible, count = lax.while_loop(undecided, attempt, carry)
    # An infinite energy gives the point no weight and ends the trajectory.
    potential = jnp.where(arrived & ~irreversible, end.potential, jnp.inf)
    after = _Slope(end.potential, end.gradient, count, ~arrived, irreversible)
    return end.z, end.momentum, potential, after
