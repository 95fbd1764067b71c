"""From a model and its data to draws of the parameters."""

import warnings
from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import handlers

from skdegrade._sampling import (
    Chains,
    Density,
    compiled,
    find_mode,
    laplace_draws,
    run_nuts,
)
from skdegrade.exceptions import ConvergenceWarning
from skdegrade.regression._coordinates import (
    Potential,
    layout,
    to_parameters,
    unflatten,
)
from skdegrade.regression._model import model
from skdegrade.regression._sizes import Warp
from skdegrade.regression._structure import Data, Structure
from skdegrade.regression._tuning import Estimate, Tuning, centred, refocused, untuned

BLOCK = 64  # draws that one compiled call turns into parameters
MAX_CLIMBS = 10
SETTLED = 0.5  # a gain in log density too small to matter
MAX_PRIOR_TRIES = 200_000


class Effort(NamedTuple):
    method: str
    n_chains: int
    n_warmup: int
    n_draws: int
    n_threads: int


class Posterior(NamedTuple):
    """Draws, (chain, draw, ...), with padding and the linear columns only."""

    draws: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]


def count_coordinates(structure: Structure, data: Data) -> int:
    return sum(map(prod, layout(structure, data).values()))


def sample_posterior(
    structure: Structure,
    data: Data,
    effort: Effort,
    rng: np.random.Generator,
    wants_more: Callable[[Posterior], bool],
    advance: Callable[[int], object],
) -> Posterior:
    """Find the mode, fit the coordinates to it, and sample."""
    origin = np.zeros(count_coordinates(structure, data))

    def density_for(tuning: Tuning) -> Density:
        return Density(Potential(structure), (data, tuning), origin.size)

    def retuned(density: Density, positions: np.ndarray, how: Any = centred) -> Density:
        few = positions[np.linspace(0, len(positions) - 1, BLOCK).astype(int)]
        found = _parameters(structure, density, few)
        tuning = jax.device_get(density.data[1])
        with np.errstate(all="ignore"):
            better = how(typical_estimate(structure, data, found), tuning)
        finite = all(np.isfinite(part).all() for part in jax.tree.leaves(better))
        return density_for(better) if finite else density

    def rewarped(density: Density, positions: np.ndarray) -> tuple[Density, np.ndarray]:
        density, moved = retuned(density, positions), positions.copy()
        if structure.published or not structure.splines:
            return density, moved
        tuning = jax.device_get(density.data[1])
        block = unflatten(structure, data, moved)["log_size"]
        logs, _ = tuning.warp.to_logs(block, np)
        warp = Warp.fitted(logs)
        block[:] = warp.from_logs(logs)
        return density_for(tuning._replace(warp=warp)), moved

    # Until the effects are centred, their SDs have no useful mode: hold them.
    free = np.ones(origin.size)
    for name, block in unflatten(structure, data, free).items():
        block[:] = not name.endswith(("_sd", "correlation", "dof", "correlation_time"))
    density = density_for(untuned(structure, data))
    if not np.isfinite(density.value_and_grad(origin)[0]):
        raise ValueError(
            "The model gives these readings no probability at its starting point. "
            "Check that a path of your own is finite and rises for every tau > 0, and "
            "that priors of your own allow values that suit the units of y."
        )
    mode = find_mode(density, origin, rng, free)
    density = retuned(density, mode[None], lambda e, t: centred(e, refocused(e, t)))
    for name, block in unflatten(structure, data, mode).items():
        if name.endswith("_effects") or name in ("alpha", "log_rate"):
            block[:] *= name in data.priors
    mode = find_mode(density, mode, rng)
    density = retuned(density, mode[None])
    for _ in range(MAX_CLIMBS):
        before, mode = density.value_and_grad(mode)[0], find_mode(density, mode, rng)
        if (gain := before - density.value_and_grad(mode)[0]) < SETTLED:
            break

    shape = (effort.n_chains, effort.n_draws)

    def posterior(chains: Chains) -> Posterior:
        flat = chains.positions.reshape(-1, origin.size)
        found = _parameters(structure, chains.density, flat)
        draws = {name: x.reshape(*shape, *x.shape[1:]) for name, x in found.items()}
        return Posterior(draws, chains.statistics)

    if effort.method == "nuts":
        chains = run_nuts(
            density,
            mode,
            n_chains=effort.n_chains,
            n_warmup=effort.n_warmup,
            n_draws=effort.n_draws,
            n_threads=effort.n_threads,
            rng=rng,
            retune=rewarped,
            wants_more=lambda chains: wants_more(posterior(chains)),
            advance=advance,
        )
        return posterior(chains)
    if gain >= SETTLED:
        warnings.warn(
            "The search for the posterior's mode did not settle, so the Laplace "
            "approximation may be far off. Set inference='nuts'.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return posterior(
        Chains(density, laplace_draws(density, mode, prod(shape), rng), {})
    )


def typical_estimate(
    structure: Structure, data: Data, draws: dict[str, np.ndarray]
) -> Estimate:
    """The draw whose path parameters are the most central.

    An average would leave the curved ridge on which the good fits lie.
    """
    logs = np.column_stack([np.log(draws["alpha"] * draws["gamma"]), draws["log_rate"]])
    distance = np.abs(logs - np.median(logs, axis=0)) / (logs.std(axis=0) + 1e-12)
    central = distance.sum(axis=1).argmin()
    return Estimate(structure, data, {name: x[central] for name, x in draws.items()})


def sample_prior(
    structure: Structure, data: Data, n_draws: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Draw parameters from the prior. A soft shape is met by rejection."""
    blocks, n_kept = [], 0
    for _ in range(max(MAX_PRIOR_TRIES, 20 * n_draws) // BLOCK):
        seeds = rng.integers(2**32, size=(BLOCK, 2), dtype=np.uint32)
        program = compiled(_prior_block, structure, seeds, data)
        found, log_acceptance = jax.device_get(program(seeds, data))
        kept = rng.random(BLOCK) < np.exp(log_acceptance)
        blocks.append({name: values[kept] for name, values in found.items()})
        if (n_kept := n_kept + kept.sum()) >= n_draws:
            return _joined(blocks, n_draws)
    raise ValueError(
        f"shape_tolerance={float(data.shape_tolerance):g} rejects nearly every draw of "
        "the prior. Raise it, or set it to 0, which holds the shapes exactly."
    )


def _parameters(
    structure: Structure, density: Density, positions: np.ndarray
) -> dict[str, np.ndarray]:
    blocks = np.resize(
        positions, (-(-len(positions) // BLOCK), BLOCK, positions.shape[1])
    )
    program = compiled(_parameter_block, structure, blocks[0], density.data)
    found = [jax.device_get(program(block, density.data)) for block in blocks]
    return _joined(found, len(positions))


def _joined(blocks: list[dict[str, Any]], count: int) -> dict[str, np.ndarray]:
    return {n: np.concatenate([b[n] for b in blocks])[:count] for n in blocks[0]}


def _parameter_block(
    structure: Structure, positions: Any, inputs: tuple[Data, Tuning]
) -> dict[str, Any]:
    def one(position: Any) -> dict[str, Any]:
        coordinates = unflatten(structure, inputs[0], position)
        sites, _ = to_parameters(structure, *inputs, coordinates)
        return _run(handlers.substitute(model, sites), structure, inputs[0])[0]

    return jax.lax.map(one, positions)


def _prior_block(structure: Structure, seeds: Any, data: Data) -> Any:
    def one(seed: Any) -> Any:
        found, trace = _run(
            handlers.seed(model, jax.random.wrap_key_data(seed, impl="threefry2x32")),
            structure,
            data,
        )
        penalty = trace["curvature"]["fn"].log_factor if structure.softened else 0.0
        return found, penalty

    return jax.lax.map(one, seeds)


def _run(handled: Any, structure: Structure, data: Data) -> tuple[dict[str, Any], Any]:
    with handlers.trace() as trace:
        found = handled(structure, data)
    extra = {
        name: trace[name]["value"] for name in ("law", "smoothness") if name in trace
    }
    return found | extra, trace
