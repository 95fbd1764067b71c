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

from skdegrade._sampling.compilation import Program, compiled
from skdegrade._sampling.density import Density
from skdegrade._sampling.interrupts import wait_for
from skdegrade._sampling.kernel import MAX_DEPTH, Settings, State, Turn, transitions
from skdegrade._sampling.metric import MANY_COORDINATES, Floats, Metric, estimate_metric
from skdegrade._sampling.mode import local_metric
from skdegrade._sampling.runtime import Advance

# Where each warm-up window ends, as a share of the warm-up, and its deepest tree.
# The last one settles the step size for the final metric.
WINDOWS = ((0.05, 3), (0.12, 4), (0.23, 5), (0.43, 5), (0.83, 6), (1.0, MAX_DEPTH))
RETUNE_AFTER = (1, 2, 3)
MIN_WINDOW_DRAWS = 12
MAX_ROUNDS = 5
N_SETTLING = 50  # transitions that find the step size for a further round
# A U-turn comes after half a swing, and a tree grows by doubling. In a small model a
# longer tree costs little beside the rest of the fit.
ENOUGH_SWING, ENOUGH_IF_LARGE = 0.6, 0.35
# A compiled call cannot be interrupted, so it is kept short. It also fills its whole
# trace, however few transitions it makes.
MAX_CHUNK, CHUNK_NUMBERS, CHUNK_SECONDS = 100, 50_000, 0.2

# From a density, draws and gradients to that density in coordinates that suit them
# better, and the function that carries positions over.
Retune = Callable[[Density, Floats, Floats], tuple[Density, Callable[[Floats], Floats]]]


class Effort(NamedTuple):
    n_chains: int
    n_warmup: int
    n_draws: int
    n_threads: int


class Chains(NamedTuple):
    """Draws and what it took to get them. Arrays are (chain, draw, ...)."""

    density: Density
    positions: Floats
    statistics: dict[str, np.ndarray]


def nuts_kernel(density: Density) -> Program:
    """Start to compile what `run_nuts` needs, while other work goes on."""
    ones = np.ones(density.size)
    settings = Settings(Metric.diagonal(ones), Turn(ones), MAX_DEPTH)
    blank = _padded(ones[None], np.zeros((1, 2), np.uint32), np.zeros(1))
    arguments = _at_rest(ones, ones, 0.0, 0.0), settings, density.data, 0, *blank
    return compiled(transitions, density.potential, *arguments)


def run_nuts(
    density: Density,
    mode: Floats,
    effort: Effort,
    rng: Generator,
    retune: Retune | None = None,
    wants_more: Callable[[Chains], bool] = lambda chains: False,
    advance: Advance = lambda n=1, stage="", more=0: None,
) -> Chains:
    """Sample `density`, starting from points scattered around its `mode`.

    `retune` may replace the density, early in the warm-up, with one in better
    coordinates. While `wants_more` says so, the chains go on for further rounds of
    `n_draws`, each tuned afresh, and are thinned back to that.
    """
    n_chains, n_warmup, n_draws, n_threads = effort
    advance(stage="Warming up")
    metric = local_metric(density, mode, rng)
    positions = _scatter(density, mode, metric, n_chains, rng)
    run = partial(_run, rng.spawn(n_chains), n_threads, advance)
    density, positions, log_step, settings = _warm_up(
        run, density, positions, metric, n_warmup, retune
    )
    metric, thinned = settings.metric, _Thinned(n_draws)
    advance(stage="Sampling")
    while True:
        stored = thinned.next_to_keep()
        gains = np.zeros(n_draws)
        thinned.add(run(density, positions, log_step, settings, gains, stored), metric)
        chains = Chains(density, thinned.positions, thinned.statistics())
        if len(thinned.rounds) == MAX_ROUNDS or not wants_more(chains):
            return chains
        positions = thinned.positions[:, -1].copy()
        advance(stage="Sampling longer", more=n_chains * (N_SETTLING + n_draws))
        # One excursion can mislead the warm-up. A round has more draws to learn from.
        draws = np.concatenate(thinned.positions[:, ::8])
        metric = estimate_metric(draws, density.values_and_grads(draws)[1])
        settings = Settings(metric, _turn(metric, draws), MAX_DEPTH)
        trace = run(density, positions, log_step, settings, _gains(N_SETTLING))
        log_step = trace.log_step[:, N_SETTLING // 2 :].mean()


def _warm_up(
    run: Callable[..., State[Floats]],
    density: Density,
    positions: Floats,
    metric: Metric,
    n_warmup: int,
    retune: Retune | None,
) -> tuple[Density, Floats, float, Settings]:
    """Return the density, the chains' positions, the log step size and the settings."""
    log_step, turn, done = np.log(0.3), Turn(np.ones(density.size)), 0
    for index, (share, depth) in enumerate(WINDOWS):
        count = round(share * n_warmup) - done
        if count == 0:
            continue
        done += count
        settings = Settings(metric, turn, depth)
        trace = run(density, positions, log_step, settings, _gains(count))
        log_step = trace.log_step[:, count // 2 :].mean()
        positions = metric.to_position(trace.z[:, -1])
        if share == 1:
            break
        kept = np.s_[:, count // 5 :]
        draws = metric.to_position(trace.z[kept].reshape(-1, density.size))
        if len(draws) < MIN_WINDOW_DRAWS:
            continue
        gradients = trace.gradient[kept].reshape(-1, density.size)
        gradients = metric.to_position_gradient(gradients)
        if retune is not None and index in RETUNE_AFTER:
            retuned, move = retune(density, draws, gradients)
            values, slopes = retuned.values_and_grads(moved := move(draws))
            # The draws may now stand for other points, which must be good ones too.
            if np.max(values) < trace.potential[kept].max() + density.size:
                density, draws, gradients = retuned, moved, slopes
                positions = move(positions)
        metric = estimate_metric(draws, gradients)
        if index >= 3:
            turn = _turn(metric, draws)
    return density, positions, log_step, Settings(metric, turn, MAX_DEPTH)


def _gains(count: int) -> Floats:
    """How far each of a window's transitions may move the log step size."""
    return 1.5 / np.arange(2, count + 2) ** 0.6


def _turn(metric: Metric, draws: Floats) -> Turn[Floats]:
    """Along a curved ridge the metric must stay narrow, and the draws spread far
    beyond it. Such coordinates are the last to turn round: wait for them.

    Many coordinates that swing in time can hide their U-turn: a tree just short of half
    a swing doubles to just over a whole one, and so on for hundreds of steps.
    """
    variances = metric.to_round(draws).var(axis=0)
    weights = variances**3 + 1e-12
    # Less than 1 tells of chains that hardly moved, which need no shorter trees.
    spread = np.sqrt(np.fmax(np.average(variances, weights=weights), 1))
    swing = ENOUGH_IF_LARGE if weights.size > MANY_COORDINATES else ENOUGH_SWING
    return Turn(weights, float(swing * 2 * np.pi * spread))


class _Thinned:
    """As many draws as one round has, spread nearly evenly over all rounds so far.

    Later rounds take the place of earlier draws, and so need little more memory.
    """

    positions: Floats
    places: np.ndarray  # of the kept draws, among all transitions

    def __init__(self, n_draws: int) -> None:
        self.n_draws = n_draws
        self.rounds: list[State] = []

    def next_to_keep(self) -> np.ndarray:
        return np.arange(self.n_draws)[:: -len(self.rounds) - 1][::-1]

    def add(self, trace: State, metric: Metric) -> None:
        new = self.next_to_keep() + len(self.rounds) * self.n_draws
        for z in trace.z.reshape(-1, trace.z.shape[-1]):
            z[:] = metric.to_position(z)
        if self.rounds:
            n_old = self.n_draws - len(new)
            old = np.arange(1, n_old + 1) * self.n_draws // n_old - 1
            self.places = np.concatenate([self.places[old], new])
            for chain, later in zip(self.positions, trace.z, strict=True):
                chain[:n_old], chain[n_old:] = chain[old], later
        else:
            self.positions, self.places = trace.z, new
        self.rounds.append(trace._replace(z=trace.gradient))

    def statistics(self) -> dict[str, np.ndarray]:
        """Each kept draw's own, but for two counts that cover those dropped before."""
        every = State(*map(np.hstack, zip(*self.rounds, strict=True)))
        firsts = np.append(0, self.places[:-1] + 1)
        own = {
            "diverging": every.diverging,
            "reached_max_treedepth": every.saturated,
            "cut_short": every.cut_short,
            "n_steps": every.n_gradients,
            "step_size": np.exp(every.log_step),
            "lp": -every.potential,
            "energy": every.energy,
        }
        counted = {
            "n_transitions": np.ones_like(every.diverging),
            "n_diverging": every.diverging,
        }
        return {name: x[:, self.places] for name, x in own.items()} | {
            name: np.add.reduceat(x, firsts, axis=1, dtype=int)
            for name, x in counted.items()
        }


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
    advance: Advance,
    density: Density,
    positions: Floats,
    log_step: float,
    settings: Settings,
    gains: Floats,
    stored: np.ndarray | None = None,
) -> State[Floats]:
    """Advance all chains. The numbers depend neither on threads nor on chunks.

    Given `stored`, the trace has z at those transitions alone, and no gradients.
    """
    metric, shared, stop = settings.metric, jax.device_put(settings), threading.Event()

    def start(position: Floats) -> State:
        value, gradient = density.value_and_grad(position)
        z, gradient = metric.to_round(position), metric.to_round_gradient(gradient)
        return _at_rest(z, gradient, value, log_step)

    states = list(map(start, positions))
    every = np.arange(len(gains))
    wanted = [every] * len(State._fields)
    if stored is not None:
        wanted[:2] = stored, stored[:0]
    columns = zip(wanted, states[0], strict=True)
    trace = [np.empty((len(rngs), len(w), *x.shape), x.dtype) for w, x in columns]

    def chain(index: int) -> None:
        state, rng, done, count = states[index], rngs[index], 0, 2
        seeds = rng.integers(2**32, size=(len(gains), 2), dtype=np.uint32)
        while done < len(gains) and not stop.is_set():
            began, rows = time.perf_counter(), np.s_[done : done + count]
            count = len(gains[rows])
            momenta = rng.standard_normal((count, state.z.size))
            given = _padded(momenta, seeds[rows], gains[rows])
            with jax.enable_x64(True):
                chunk = program(state, shared, density.data, count, *given)
            chunk = list(map(np.asarray, chunk))
            for column, places, new in zip(trace, wanted, chunk, strict=True):
                first, last = places.searchsorted([done, done + count])
                column[index, first:last] = new[places[first:last] - done]
            state = State(*(column[count - 1] for column in chunk))
            done += count
            advance(count)
            pace = (time.perf_counter() - began) / count
            count = int(np.clip(CHUNK_SECONDS / pace, 1, _chunk(density.size)))

    program = nuts_kernel(density).ready()
    with ThreadPoolExecutor(n_threads, "skdegrade") as pool:
        try:
            jobs = [pool.submit(chain, index) for index in range(len(rngs))]
            wait_for(jobs)
        finally:
            stop.set()
    for job in jobs:
        job.result()
    return State(*trace)


def _at_rest(z: Floats, gradient: Floats, value: float, log_step: float) -> State:
    rest = value, log_step, 0, value, False, False, False
    return State(z, gradient, *map(np.array, rest))


def _chunk(size: int) -> int:
    return min(max(CHUNK_NUMBERS // size, 2), MAX_CHUNK)


def _padded(momenta: Floats, *others: np.ndarray) -> list[np.ndarray]:
    count = _chunk(momenta.shape[1])
    return [np.resize(rows, (count, *rows.shape[1:])) for rows in (momenta, *others)]
