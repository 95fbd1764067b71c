"""Run nutpie, with its low-rank metric, on the two Stan programs' models in PyMC.

python nutpie_process.py PROGRAM.stan DATA.pickle RESULT.pickle N_WARMUP SECONDS

Numba compiles the density. The draws are named as Stan's are.
"""

import pickle
import sys
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

N_CHAINS, MAX_DRAWS = 2, 20_000


def default(d: SimpleNamespace) -> tuple:
    log_alpha = pm.Normal("log_alpha", np.log(d.change), 2)
    log_gamma = pm.Normal("log_gamma", shape=d.J)
    log_noise = pm.Normal("log_noise", np.log(0.05 * d.change), 2)
    log_rate = pm.Normal("log_rate", 0, 5, shape=d.J)
    smoothness = pm.LogNormal("smoothness", 0, 0.3, shape=d.M)
    sizes = pt.exp(pm.Normal("log_size", 0, 2.5, shape=(d.J, d.C + 1)) + d.size_offsets)
    blocks = [pt.repeat(sizes[:, -1:] / d.M, d.Q, axis=1)] * d.M
    for c, owner in enumerate(d.owner - 1):
        walk = pm.Normal(f"walk{c}", shape=(d.J, d.Q - 2))
        steps = pt.exp(smoothness[owner] * (walk @ d.cosines[c].T) + d.offsets[c])
        size = sizes[:, c] / (steps @ d.heights[c])
        blocks[owner] = blocks[owner] + size[:, None] * (steps @ d.generators[c].T)
    beta = pt.concatenate(blocks, axis=1)
    beta *= (pt.exp(log_rate) / (beta @ d.mean_row))[:, None]
    sigma = pt.exp(log_noise) + d.noise_floor * d.change
    return beta, log_alpha, pt.exp(log_gamma), sigma


def published(d: SimpleNamespace) -> tuple:
    alpha, gamma = (pm.HalfFlat(name, shape=d.J) for name in ("alpha", "gamma"))
    blocks = []
    for m, convex in enumerate(d.convex):
        # From PyMC's own start, 1, every path has long levelled off.
        start = np.full((d.J, d.Q), 1 / d.G.sum(axis=1).max() / (1 if convex else d.Q))
        raw = pm.HalfFlat(f"raw{m}", shape=start.shape, initval=start)
        blocks.append(raw if convex else pt.cumsum(raw, axis=1))
        steps = pt.diff(blocks[m])
        variance = pm.InverseGamma(f"lambda{m}", 1, 0.005)
        pm.Potential(f"walk{m}", pm.logp(pm.Normal.dist(0, variance**0.5), steps))
        if convex:
            slack = pm.HalfNormal(f"delta{m}", d.eta)
            pm.Potential(
                f"bend{m}", -((pt.minimum(pt.diff(steps), 0) / slack) ** 2) / 2
            )
    sigma = pt.exp(pm.Flat("log_sigma"))
    return pt.concatenate(blocks, axis=1), pt.log(alpha), gamma, sigma


def observe(d: SimpleNamespace, beta, log_alpha, gamma, sigma) -> None:
    if d.J == 1:
        log_a = pm.Normal(
            "log_a", log_alpha, pm.HalfCauchy("sd_w", 1, shape=1), shape=(d.I, 1)
        )
    else:
        sds = pm.HalfCauchy.dist(1, shape=d.J)
        root, correlation, sd = pm.LKJCholeskyCov(
            "L", n=d.J, eta=1, sd_dist=sds, store_in_trace=False
        )
        pm.Deterministic("sd_w", sd), pm.Deterministic("Omega", correlation)
        log_a = pm.MvNormal("log_a", log_alpha, chol=root, shape=(d.I, d.J))
    height = pt.sigmoid(pt.log(d.G @ pm.Deterministic("beta", beta).T) / gamma)
    pm.Normal("y", -pt.exp(log_a)[d.unit - 1] * height, sigma, observed=d.y)


if __name__ == "__main__":
    program, data, result = map(Path, sys.argv[1:4])
    n_warmup, limit = map(int, sys.argv[4:])
    d = SimpleNamespace(**pickle.loads(data.read_bytes()))
    vars(d).update({k: np.array(v) for k, v in vars(d).items() if isinstance(v, list)})
    with pm.Model() as model:
        observe(d, *{"default": default, "published": published}[program.stem](d))
    density = nutpie.compile_pymc_model(model, backend="numba")
    began = time.perf_counter()
    sampler = nutpie.sample(
        density,
        tune=n_warmup,
        draws=MAX_DRAWS,
        chains=N_CHAINS,
        low_rank_modified_mass_matrix=True,
        progress_bar=False,
        blocking=False,
    )
    trace = None
    with suppress(TimeoutError):
        trace = sampler.wait(timeout=limit)
    seconds = time.perf_counter() - began
    trace = trace or sampler.abort()
    # The slower chain sets the length, and the faster one's further draws are lost.
    n_draws = int(trace.posterior["sd_w"].notnull().sum("draw").min())
    found = dict(trace.posterior) | {
        "divergent__": trace.sample_stats["diverging"],
        "n_leapfrog__": trace.sample_stats["n_steps"],
    }
    draws = {name: x.to_numpy()[:, :n_draws].tolist() for name, x in found.items()}
    result.write_bytes(pickle.dumps((draws, seconds)))
