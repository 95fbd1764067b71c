"""From a model and its data to draws by NUTS, or from the prior."""

from collections.abc import Callable
from typing import NamedTuple, NoReturn

import jax
import numpy as np
from numpyro import handlers

from skdegrade import _sampling
from skdegrade._fitting.coordinates import (
    Potential,
    count_coordinates,
    to_parameters,
    unflatten,
    whole_layout,
)
from skdegrade._fitting.tuning import Estimate, Tuning, centred, refocused, untuned
from skdegrade._model import Array, Data, Structure, Values, model
from skdegrade._sampling import Advance, Chains, Density, Effort, Program

BLOCK = 64  # draws that one compiled call turns into parameters
MAX_CLIMBS = 10
SETTLED = 0.5  # a gain in log density too small to matter
UNTETHERED_SIZE = 500  # coordinates
MAX_PRIOR_TRIES = 200_000

Draws = dict[str, np.ndarray]


class Run(NamedTuple):
    """Draws, (chain, draw, ...), with padding and the linear columns only."""

    draws: Draws
    statistics: Draws


def sample_posterior(
    structure: Structure,
    data: Data,
    effort: Effort,
    rng: np.random.Generator,
    wants_more: Callable[[Run], bool],
    advance: Advance,
) -> Run:
    """Find the mode, fit the coordinates to it, and sample."""
    target, shape = _Target(structure, data), (effort.n_chains, effort.n_draws)
    # Each program compiles while the next is traced, or while the mode is sought.
    density = target.density(untuned(structure, data))
    _sampling.nuts_kernel(density)
    target.converter(density)
    density, mode = target.climb(density, rng, advance)

    def posterior(chains: Chains) -> Run:
        found = target.values(chains.density, chains.positions.reshape(-1, mode.size))
        draws = {name: x.reshape(*shape, *x.shape[1:]) for name, x in found.items()}
        return Run(draws, chains.statistics)

    accepted: list[Run] = []

    def falls_short(chains: Chains) -> bool:
        if not wants_more(found := posterior(chains)):
            accepted.append(found)
        return not accepted

    chains = _sampling.run_nuts(
        density, mode, effort, rng, target.rewarped, falls_short, advance
    )
    return accepted[0] if accepted else posterior(chains)


def refuse_start() -> NoReturn:
    raise ValueError(
        "The model gives these readings no probability at its starting point. "
        "Check that a path of your own is finite and rises for every tau > 0, "
        "and that priors of your own allow values that suit the units of y."
    )


class _Target:
    """The posterior as a density, in coordinates that can be tuned."""

    def __init__(self, structure: Structure, data: Data) -> None:
        self.structure, self.data = structure, data
        self.size = count_coordinates(structure, data)

    def density(self, tuning: Tuning) -> Density:
        return Density(Potential(self.structure), (self.data, tuning), self.size)

    def blocks(self, positions: np.ndarray) -> Draws:
        """Return views of `positions`, by name."""
        found = unflatten(whole_layout(self.structure, self.data), positions)
        return {name: np.asarray(block) for name, block in found.items()}

    def climb(
        self, density: Density, rng: np.random.Generator, advance: Advance
    ) -> tuple[Density, np.ndarray]:
        """Return a tuned density and its mode, where the chains start."""
        origin, free = np.zeros(self.size), np.ones(self.size)
        held = [name for name, p in self.structure.parameters.items() if p.held]
        for name, block in self.blocks(free).items():
            block[:] = name not in (*held, "correlation")
        if not np.isfinite(density.value_and_grad(origin)[0]):
            refuse_start()
        advance(stage="Seeking the mode")
        # Far from the mode much data outweigh the priors, and can pull a parameter so
        # far into its tail that the density overflows and the search sticks.
        tether = max(self.size / UNTETHERED_SIZE - 1, 0.0)
        mode = _sampling.find_mode(density, origin, rng, free, tether)
        density = self.retuned(density, mode[None], refocus=True)
        for name, block in self.blocks(mode).items():
            if name.endswith("_effects") or name in ("alpha", "log_rate"):
                block[:] *= name in self.data.priors
        mode = _sampling.find_mode(density, mode, rng, tether=tether)
        density = self.retuned(density, mode[None])
        for _ in range(MAX_CLIMBS):
            advance(stage="Seeking the mode")  # moves the bar's clock
            before = density.value_and_grad(mode)[0]
            mode = _sampling.find_mode(density, mode, rng)
            if before - density.value_and_grad(mode)[0] < SETTLED:
                break
        return density, mode

    def retuned(
        self, density: Density, positions: np.ndarray, refocus: bool = False
    ) -> Density:
        few = positions[np.linspace(0, len(positions) - 1, BLOCK).astype(int)]
        tuning, found = jax.device_get(density.data[1]), self.values(density, few)
        with np.errstate(all="ignore"):
            estimate = Estimate.among(self.structure, self.data, found)
            tuning = refocused(estimate, tuning) if refocus else tuning
            tuning = centred(estimate, tuning)
        finite = all(np.isfinite(part).all() for part in jax.tree.leaves(tuning))
        return self.density(tuning) if finite else density

    def rewarped(
        self, density: Density, draws: np.ndarray, gradients: np.ndarray
    ) -> tuple[Density, Callable[[np.ndarray], np.ndarray]]:
        """Retune, straighten the rate's ridges, and tell how positions carry over."""
        density = self.retuned(density, draws)
        tuning = jax.device_get(density.data[1])
        if (old := tuning.warp) is None:
            return density, np.copy
        # Under a user's prior, the coordinate need not be the log of the smoothness.
        centre = "smoothness" not in self.data.priors
        with np.errstate(all="ignore"):
            new = old.refitted(self.blocks(draws), self.blocks(gradients), centre)

        def move(positions: np.ndarray) -> np.ndarray:
            z = self.blocks(moved := positions.copy())
            with np.errstate(all="ignore"):
                for name, block in new.apply(old.undo(z)[0]).items():
                    z[name][:] = block
            return moved

        return self.density(tuning._replace(warp=new)), move

    def converter(self, density: Density) -> Program:
        given = self.structure, np.zeros((BLOCK, self.size)), density.data
        return _sampling.compiled(_posterior_block, *given, optimised=density.is_large)

    def values(self, density: Density, positions: np.ndarray) -> Draws:
        program, found = self.converter(density), {}
        for first in range(0, len(positions), BLOCK):
            some = positions[first : first + BLOCK]
            block = program(np.resize(some, (BLOCK, self.size)), density.data)
            for name, x in jax.device_get(block).items():
                if name not in found:
                    found[name] = np.empty((len(positions), *x.shape[1:]), x.dtype)
                found[name][first : first + BLOCK] = x[: len(some)]
        return found


def sample_prior(
    structure: Structure, data: Data, n_draws: int, rng: np.random.Generator
) -> Draws:
    """Draw parameters from the prior. A soft shape is met by rejection."""
    blocks, n_kept = [], 0
    for _ in range(max(MAX_PRIOR_TRIES, 20 * n_draws) // BLOCK):
        seeds = rng.integers(2**32, size=(BLOCK, 2), dtype=np.uint32)
        program = _sampling.compiled(_prior_block, structure, seeds, data)
        found, log_acceptance = jax.device_get(program(seeds, data))
        kept = rng.random(BLOCK) < np.exp(log_acceptance)
        blocks.append({name: values[kept] for name, values in found.items()})
        if (n_kept := n_kept + kept.sum()) >= n_draws:
            return jax.tree.map(lambda *x: np.concatenate(x)[:n_draws], *blocks)
    raise ValueError(
        f"shape_tolerance={float(data.design.shape_tolerance):g} rejects nearly every "
        "draw of the prior. Raise it, or set it to 0, which holds the shapes exactly."
    )


def _posterior_block(
    structure: Structure, positions: Array, inputs: tuple[Data, Tuning]
) -> Values:
    def one(position: Array) -> Values:
        sites = to_parameters(structure, *inputs, position).sites
        return handlers.substitute(model, sites)(structure, inputs[0])

    return jax.lax.map(one, positions)


def _prior_block(
    structure: Structure, seeds: Array, data: Data
) -> tuple[Values, Array]:
    def one(seed: jax.Array) -> tuple[Values, Array | float]:
        key = jax.random.wrap_key_data(seed, impl="threefry2x32")
        with handlers.trace() as trace:
            found = handlers.seed(model, key)(structure, data)
        penalty = trace["curvature"]["fn"].log_factor if "curvature" in trace else 0.0
        return found, penalty

    return jax.lax.map(one, seeds)
