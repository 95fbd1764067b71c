"""Run Stan in a process of its own, since PyStan forks and JAX has threads.

python stan_process.py PROGRAM.stan DATA.pickle RESULT.pickle N_WARMUP N_DRAWS
"""

import pickle
import sys
import time
from pathlib import Path

import numpy as np
import stan

N_CHAINS = 2

if __name__ == "__main__":
    program, data, result = map(Path, sys.argv[1:4])
    n_warmup, n_draws = map(int, sys.argv[4:])
    # No seed is given: with one, PyStan would return a cached fit in no time.
    model = stan.build(program.read_text(), pickle.loads(data.read_bytes()))
    built = time.perf_counter()
    fit = model.sample(num_chains=N_CHAINS, num_warmup=n_warmup, num_samples=n_draws)
    seconds = time.perf_counter() - built
    draws = {}
    for name in [*fit.param_names, "divergent__", "n_leapfrog__"]:
        # PyStan's last axis runs over the chains fastest, and then over the draws.
        values = fit[name].reshape(*fit[name].shape[:-1], n_draws, N_CHAINS)
        draws[name] = np.moveaxis(values, [-1, -2], [0, 1]).tolist()
    result.write_bytes(pickle.dumps((draws, seconds)))
