"""Warm-up and sampling: chains on threads, which pool what they learn."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.random import Generator

from skdegrade._sampling.compilation import compiled
from skdegrade._sampling.density import Density
from skdegrade._sampling.interrupts import wait_for
from skdegrade._sampling.kernel import MAX_DEPTH, Settings, State, transitions
from skdegrade._sampling.metric import Floats, Metric, estimate_metric
from skdegrade._sampling.mode import local_metric

# Where each warm-up window ends, as a share of the warm-up, and its deepest tree.
# The last one settles the step size for the final metric.
WINDOWS = ((0.05, 5), (0.12, 6), (0.23, 6), (0.43, 7), (0.83, 8), (1.0, MAX_DEPTH))
RETUNE_AFTER = (1, 2, 3)
MIN_WINDOW_DRAWS = 12
MAX_ROUNDS = 5
# A compiled call cannot be interrupted, so it is kept short.
MAX_CHUNK, CHUNK_SECONDS = 25, 0.2


class Chains(NamedTuple):
    """Draws and what it took to get them. Arrays are (chain, draw, ...)."""

    density: Density
    positions: Floats
    statistics: dict[str, np.ndarray]


def run_nuts(
    density: Density,
    mode: Floats,
    *,
    n_chains: int,
    n_warmup: int,
    n_draws: int,
    n_threads: int,
    rng: Generator,
    retune: Callable[[Density, Floats], tuple[Density, Floats]] | None = None,
    wants_more: Callable[[Chains], bool] = lambda chains: False,
    advance: Callable[[int], object] = lambda count: None,
) -> Chains:
    """Sample `density`, starting from points scattered around its `mode`.

    `retune` may replace the density, early in the warm-up, with one in better
    coordinates, and move the draws that it is given to those.
    While `wants_more` says so, the chains go on for further rounds of `n_draws`, and
    are thinned back to that. `advance` is told of finished transitions.
    """
    metric = local_metric(density, mode, rng)
    positions = _scatter(density, mode, metric, n_chains, rng)
    run = partial(_run, rng.spawn(n_chains), n_threads, advance)
    log_step, weights, done = np.log(0.1), np.ones(mode.size), 0
    for index, (share, depth) in enumerate(WINDOWS):
        count = round(share * n_warmup) - done
        if count == 0:
            continue
        done += count
        gains = 1.5 / np.arange(2, count + 2) ** 0.6
        trace = run(
            density, positions, log_step, Settings(metric, weights, depth), gains
        )
        log_step = trace.log_step[:, count // 2 :].mean()
        positions = metric.to_position(trace.z[:, -1])
        kept = np.s_[:, count // 5 :]
        draws = metric.to_position(trace.z[kept].reshape(-1, mode.size))
        if share == 1 or len(draws) < MIN_WINDOW_DRAWS:
            continue
        gradients = trace.gradient[kept].reshape(-1, mode.size)
        gradients = metric.to_position_gradient(gradients)
        if retune is not None and index in RETUNE_AFTER:
            retuned, moved = retune(density, draws)
            values, slopes = zip(*map(retuned.value_and_grad, moved), strict=True)
            # The draws may now stand for other points, which must be good ones too.
            if np.max(values) < trace.potential[kept].max() + mode.size:
                density, draws, gradients = retuned, moved, np.array(slopes)
                positions = draws.reshape(n_chains, -1, mode.size)[:, -1]
        metric = estimate_metric(draws, gradients)
        # Along a curved ridge the metric must stay narrow, and the draws spread far
        # beyond it. Such coordinates are the last to turn round: wait for them.
        if index >= 3:
            weights = metric.to_round(draws).var(axis=0) ** 3 + 1e-12
    settings = Settings(metric, weights, MAX_DEPTH)
    rounds: list[State] = []
    while True:
        trace = run(density, positions, log_step, settings, np.zeros(n_draws))
        rounds.append(trace._replace(gradient=trace.potential))  # frees the memory
        positions = metric.to_position(trace.z[:, -1])
        chains = _thinned(density, metric, rounds)
        if len(rounds) == MAX_ROUNDS or not wants_more(chains):
            return chains


def _thinned(density: Density, metric: Metric, rounds: list[State]) -> Chains:
    """Join the rounds, and keep as many draws as one has. Counts cover them all."""
    joined = (np.concatenate(parts, axis=1) for parts in zip(*rounds, strict=True))
    trace = State(*(x.reshape(len(x), -1, len(rounds), *x.shape[2:]) for x in joined))
    z = trace.z[:, :, -1]
    statistics = {
        "diverging": trace.diverging.any(axis=2),
        "reached_max_treedepth": trace.saturated.any(axis=2),
        "n_steps": trace.n_gradients.sum(axis=2),
        "step_size": np.exp(trace.log_step[:, :, -1]),
        "lp": -trace.potential[:, :, -1],
    }
    positions = metric.to_position(z.reshape(-1, z.shape[-1])).reshape(z.shape)
    return Chains(density, positions, statistics)


def _scatter(
    density: Density, mode: Floats, metric: Metric, count: int, rng: Generator
) -> Floats:
    """Start each chain as far out as the local Gaussian holds."""
    ceiling = density.value_and_grad(mode)[0] + 2 * mode.size + 10
    starts = np.tile(mode, (count, 1))
    for start in starts:
        step = metric.to_position(rng.standard_normal(mode.size))
        for shrink in 0.5 ** np.arange(20):
            if density.value_and_grad(mode + shrink * step)[0] < ceiling:
                start += shrink * step
                break
    return starts


def _run(
    rngs: list[Generator],
    n_threads: int,
    advance: Callable[[int], object],
    density: Density,
    positions: Floats,
    log_step: float,
    settings: Settings,
    gains: Floats,
) -> State[Floats]:
    """Advance all chains. The numbers depend neither on threads nor on chunks."""
    metric, shared, stop = settings.metric, jax.device_put(settings), threading.Event()

    def start(position: Floats) -> State:
        value, gradient = density.value_and_grad(position)
        z, gradient = metric.to_round(position), metric.to_round_gradient(gradient)
        return State(z, gradient, *map(np.array, (value, log_step, 0, False, False)))

    def chain(state: State, rng: Generator) -> State:
        seeds = rng.integers(2**32, size=(len(gains), 2), dtype=np.uint32)
        chunks, done, count = [], 0, 2
        while done < len(gains) and not stop.is_set():
            began, rows = time.perf_counter(), np.s_[done : done + count]
            count = len(gains[rows])
            momenta = rng.standard_normal((count, state.z.size))
            chunk = _padded(momenta, seeds[rows], gains[rows])
            with jax.enable_x64(True):
                trace = program(state, shared, density.data, count, *chunk)
            chunks.append([np.asarray(column)[:count] for column in trace])
            state = State(*(column[-1] for column in chunks[-1]))
            done += count
            advance(count)
            pace = (time.perf_counter() - began) / count
            count = int(np.clip(CHUNK_SECONDS / pace, 1, MAX_CHUNK))
        return State(*map(np.concatenate, zip(*chunks, strict=True)))

    states = list(map(start, positions))
    blank = _padded(positions[:1], np.zeros((1, 2), np.uint32), np.zeros(1))
    arguments = states[0], shared, density.data, 0, *blank
    program = compiled(transitions, density.potential, *arguments)
    with ThreadPoolExecutor(n_threads, "skdegrade") as pool:
        try:
            jobs = [pool.submit(chain, *job) for job in zip(states, rngs, strict=True)]
            wait_for(jobs)
        finally:
            stop.set()
    return State(*map(np.stack, zip(*(job.result() for job in jobs), strict=True)))


def _padded(*arrays: np.ndarray) -> list[np.ndarray]:
    return [np.resize(rows, (MAX_CHUNK, *rows.shape[1:])) for rows in arrays]
