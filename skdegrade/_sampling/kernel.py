"""A few NUTS transitions of one chain, as one compiled program."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.infer.hmc_util import build_tree

from skdegrade._sampling.integrator import Slope, subdividing_leapfrog
from skdegrade._sampling.keys import as_key
from skdegrade._sampling.metric import Metric

MAX_DEPTH = 9
TARGET_ACCEPTANCE = 0.9


class State(NamedTuple):
    """A chain, in the metric's round coordinates."""

    z: Any
    gradient: Any
    potential: Any
    log_step: Any


class Settings(NamedTuple):
    """`turn_weights` says how much each coordinate counts in the test for a U-turn."""

    metric: Metric
    turn_weights: Any
    max_depth: Any


class Trace(NamedTuple):
    """What each transition leaves behind."""

    z: Any
    gradient: Any
    potential: Any
    log_step: Any
    n_gradients: Any
    diverging: Any
    saturated: Any


def transitions(
    potential: Callable[..., Array],
    state: State,
    settings: Settings,
    data: Any,
    count: Array,
    momenta: Array,
    seeds: Array,
    gains: Array,
) -> Trace:
    """Make `count` transitions, each with its row of momenta, seeds and gains.

    A gain is how hard the step size is pulled towards the target acceptance.
    """
    leapfrog = subdividing_leapfrog(
        lambda z: potential(settings.metric.to_position(z), data)
    )

    def transition(i: Array, carry: tuple[State, Trace]) -> tuple[State, Trace]:
        now, trace = carry
        slope = Slope(now.gradient, now.potential, jnp.array(0), jnp.array(False))
        # With our own leapfrog and kinetic energy, NumPyro uses its mass matrix for
        # the U-turn test alone.
        tree = build_tree(
            leapfrog,
            lambda _, momentum: 0.5 * jnp.sum(momentum**2),
            (now.z, momenta[i], now.potential, slope),
            settings.turn_weights,
            jnp.exp(now.log_step),
            as_key(seeds[i]),
            max_tree_depth=(settings.max_depth, MAX_DEPTH),
        )
        left, right = tree.z_left_grad, tree.z_right_grad
        n_gradients = left.n_gradients + right.n_gradients
        # Per gradient, not per step, so that much subdividing shortens the step.
        acceptance = tree.sum_accept_probs / n_gradients
        after = State(
            tree.z_proposal,
            tree.z_proposal_grad.gradient,
            tree.z_proposal_pe,
            now.log_step + gains[i] * (acceptance - TARGET_ACCEPTANCE),
        )
        saturated = ~tree.turning & ~tree.diverging
        row = Trace(*after, n_gradients, left.diverged | right.diverged, saturated)
        return after, jax.tree.map(lambda rows, new: rows.at[i].set(new), trace, row)

    blank = Trace(*state, jnp.array(0), jnp.array(False), jnp.array(False))
    trace = jax.tree.map(lambda x: jnp.zeros((len(gains), *x.shape), x.dtype), blank)
    return lax.fori_loop(0, count, transition, (state, trace))[1]
