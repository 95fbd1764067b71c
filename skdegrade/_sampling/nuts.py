"""Warm-up and sampling: chains on threads, which pool what they learn."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

from skdegrade._sampling.compilation import compiled
from skdegrade._sampling.density import Density
from skdegrade._sampling.interrupts import wait_for
from skdegrade._sampling.kernel import MAX_DEPTH, Settings, State, Trace, transitions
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
    rng: np.random.Generator,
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
    positions = _scatter(density, mode, metric.to_position, n_chains, rng)
    settings = Settings(metric, np.ones(mode.size), 0)
    runner = _Runner(rng.spawn(n_chains), n_threads, advance)
    log_step, done = np.log(0.1), 0
    for index, (share, depth) in enumerate(WINDOWS):
        count = round(share * n_warmup) - done
        if count == 0:
            continue
        done += count
        gains = 1.5 / np.arange(2, count + 2) ** 0.6
        settings = settings._replace(max_depth=depth)
        trace = runner.run(density, positions, log_step, settings, gains)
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
        weights = metric.to_round(draws).var(axis=0) ** 3 + 1e-12
        settings = Settings(metric, weights if index >= 3 else np.ones(mode.size), 0)
    settings = settings._replace(max_depth=MAX_DEPTH)
    rounds: list[Trace] = []
    while True:
        trace = runner.run(density, positions, log_step, settings, np.zeros(n_draws))
        rounds.append(trace._replace(gradient=trace.potential))  # frees the memory
        positions = metric.to_position(trace.z[:, -1])
        chains = _thinned(density, metric, rounds)
        if len(rounds) == MAX_ROUNDS or not wants_more(chains):
            return chains


def _thinned(density: Density, metric: Metric, rounds: list[Trace]) -> Chains:
    """Join the rounds, and keep as many draws as one has. Counts cover them all."""
    joined = (np.concatenate(parts, axis=1) for parts in zip(*rounds, strict=True))
    trace = Trace(*(x.reshape(len(x), -1, len(rounds), *x.shape[2:]) for x in joined))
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
    density: Density,
    mode: Floats,
    spread: Callable[[Floats], Floats],
    n_chains: int,
    rng: np.random.Generator,
) -> Floats:
    """Start each chain as far out as the local Gaussian holds."""
    ceiling = density.value_and_grad(mode)[0] + 2 * mode.size + 10
    starts = np.tile(mode, (n_chains, 1))
    for start in starts:
        step = spread(rng.standard_normal(mode.size))
        for shrink in 0.5 ** np.arange(20):
            if density.value_and_grad(mode + shrink * step)[0] < ceiling:
                start += shrink * step
                break
    return starts


class _Runner:
    """Advances all chains. The numbers depend neither on threads nor on chunks."""

    def __init__(
        self,
        rngs: list[np.random.Generator],
        n_threads: int,
        advance: Callable[[int], object],
    ) -> None:
        self.rngs = rngs
        self.n_threads = min(n_threads, len(rngs))
        self.advance = advance
        self.stop = threading.Event()

    def run(
        self,
        density: Density,
        positions: Floats,
        log_step: float,
        settings: Settings,
        gains: Floats,
    ) -> Trace:
        metric, states = settings.metric, []
        for position in positions:
            value, gradient = density.value_and_grad(position)
            z, gradient = metric.to_round(position), metric.to_round_gradient(gradient)
            states.append(State(z, gradient, np.float64(value), np.float64(log_step)))
        shared = jax.device_put(
            settings._replace(max_depth=np.int64(settings.max_depth))
        )
        noise = _blank_chunk(positions.shape[1])
        program = compiled(
            transitions, density.potential, states[0], shared, density.data, 0, *noise
        )

        def chain(state: State, rng: np.random.Generator) -> Trace:
            seeds = rng.integers(2**32, size=(len(gains), 2), dtype=np.uint32)
            chunks, done, count = [], 0, 2
            with jax.enable_x64(True):
                while done < len(gains) and not self.stop.is_set():
                    count = min(count, len(gains) - done)
                    momenta, some_seeds, some_gains = _blank_chunk(state.z.size)
                    rng.standard_normal(out=momenta[:count])
                    some_seeds[:count] = seeds[done : done + count]
                    some_gains[:count] = gains[done : done + count]
                    began = time.perf_counter()
                    arguments = np.int64(count), momenta, some_seeds, some_gains
                    trace = program(state, shared, density.data, *arguments)
                    chunks.append([np.asarray(rows)[:count] for rows in trace])
                    state = State(*(rows[-1] for rows in chunks[-1][:4]))
                    done += count
                    self.advance(count)
                    pace = (time.perf_counter() - began) / count
                    count = int(np.clip(CHUNK_SECONDS / pace, 1, MAX_CHUNK))
            return Trace(*map(np.concatenate, zip(*chunks, strict=True)))

        with ThreadPoolExecutor(self.n_threads, "skdegrade") as pool:
            try:
                jobs = [
                    pool.submit(chain, *job)
                    for job in zip(states, self.rngs, strict=True)
                ]
                wait_for(jobs)
                traces = [job.result() for job in jobs]
            except BaseException:
                self.stop.set()
                raise
        return Trace(*map(np.stack, zip(*traces, strict=True)))


def _blank_chunk(size: int) -> tuple[Floats, np.ndarray, Floats]:
    momenta = np.zeros((MAX_CHUNK, size))
    return momenta, np.zeros((MAX_CHUNK, 2), np.uint32), np.zeros(MAX_CHUNK)
