"""What a long-lived process sees: the wait after Ctrl-C, and memory over many fits."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from benchmarks.workloads import in_new_process

_INTERRUPTED = """
import signal, threading
from benchmarks.studies import weathering
from skdegrade import BayesianGeneralPathRegressor
signal.signal(signal.SIGINT, signal.default_int_handler)
X, y, options = weathering(20, 20)
model = BayesianGeneralPathRegressor(**options, random_state=0, verbose=False)
def fit():
    try:
        print(flush=True)
        model.set_params(n_draws=20_000).fit(X, y)
        raise SystemExit("The fit missed its interrupt.")
    except KeyboardInterrupt:
        print(flush=True)
        for thread in set(threading.enumerate()) - {{threading.main_thread()}}:
            thread.join()
        print(flush=True)
if {n_warm}:
    model.fit(X, y)
for _ in range({n_warm} or 1):
    fit()
"""
_MANY_FITS = """
import numpy as np
from benchmarks.studies import weathering
from skdegrade import BayesianGeneralPathRegressor
for n_units in np.random.default_rng(0).integers(8, 130, 50):
    X, y, options = weathering(int(n_units), 10)
    options |= dict(n_chains=1, n_warmup=20, n_draws=20, random_state=0)
    BayesianGeneralPathRegressor(**options).fit(X, y)
    print(int(open("/proc/self/statm").read().split()[1]) * 4096 / 1e6)
"""


def _interrupt(delays: list[float], is_warm: bool) -> list[tuple[bool, float, float]]:
    """Interrupt a fit after each of `delays`, in one new process."""
    code = _INTERRUPTED.format(n_warm=is_warm * len(delays))
    rows = []
    with subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", code],
        cwd=Path(__file__).parents[1],
        stdout=subprocess.PIPE,
    ) as child:
        assert child.stdout is not None
        for delay in delays:
            child.stdout.readline()
            time.sleep(delay)
            began = time.perf_counter()
            child.send_signal(signal.SIGINT)
            child.stdout.readline()
            heard = time.perf_counter() - began
            child.stdout.readline()
            rows.append((is_warm, heard, time.perf_counter() - began))
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, "the interrupted fit")
    return rows


def interrupts() -> pd.DataFrame:
    delays = [0.3 * step for step in range(1, 41)]
    rows = [row for delay in delays for row in _interrupt([delay], is_warm=False)]
    rows += _interrupt([delay / 4 for delay in delays], is_warm=True)
    table = pd.DataFrame(rows, columns=["compiled before", "wait", "idle"])
    return table.groupby("compiled before", as_index=False).agg(
        median_seconds=("wait", "median"),
        most_seconds=("wait", "max"),
        most_until_no_thread_runs=("idle", "max"),
    )


def memory() -> pd.DataFrame:
    """Linux only."""
    used = pd.Series(in_new_process(_MANY_FITS)[1], name="most MB")
    tens = pd.Index(used.index // 10 * 10 + 10, name="up to fit")
    return used.groupby(tens).max().reset_index()
