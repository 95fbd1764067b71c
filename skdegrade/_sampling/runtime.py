"""What surrounds a fit: precision, threads and the progress bar."""

import inspect
import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Protocol

import jax
import joblib
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from skdegrade._sampling.interrupts import keeping_interrupts

_LARGE_BLOCK = 31 * 2**20  # bytes
_BUFFER = 512  # numbers

_lock = threading.Lock()
_blas_limit = ExitStack()
_running_fits = 0
_thread_pools = cache(ThreadpoolController)


@contextmanager
def numerics() -> Iterator[None]:
    """Use the CPU and 64 bits in this thread, and one BLAS thread, for a while.

    A sampler magnifies the last digit, which depends on BLAS's number of threads.
    That number is one for the process, so the last fit to end puts it back.
    """
    global _running_fits
    with _lock:
        if _running_fits == 0:
            _blas_limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _running_fits += 1
    try:
        with (
            keeping_interrupts(),
            jax.default_device(_device()),
            jax.enable_x64(True),
            jax.numpy_rank_promotion("allow"),
        ):
            yield
    finally:
        with _lock:
            _running_fits -= 1
            if _running_fits == 0:
                _blas_limit.close()


def _device() -> object:
    """A step is hundreds of tiny operations, which suit no GPU. Users may overrule."""
    if jax.default_device.value is not None:
        return jax.default_device.value
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return None


def thread_count(n_jobs: int | None) -> int:
    """Read `n_jobs` as scikit-learn does. In a joblib worker, -1 is its share."""
    if n_jobs is None or n_jobs > 0:
        return n_jobs or 1
    cores = joblib.cpu_count()
    if joblib.parallel.get_active_backend()[0].nesting_level:
        share = os.environ.get("OMP_NUM_THREADS", "")
        cores = min(cores, int(share)) if share.isdigit() else 1
    return max(cores + 1 + n_jobs, 1)


@contextmanager
def array_work() -> Iterator[None]:
    """Suit NumPy, within a block, to a great many operations on middling arrays."""
    # glibc hands freed memory back to the system at once, until it has seen a block of
    # such a size. Fetching it anew for each temporary array can take half of the time.
    np.empty(_LARGE_BLOCK, np.uint8)
    with np.errstate():  # which puts the buffer's size back
        np.setbufsize(_BUFFER)  # rows shorter than that are copied
        yield


def workers(n_jobs: int | None) -> joblib.Parallel:
    """Return a pool for fits, which yields each result in turn if its backend can."""
    backend = joblib.parallel.get_active_backend()[0]
    if backend.nesting_level and n_jobs is not None:
        n_jobs = thread_count(n_jobs)
    if isinstance(backend, joblib.parallel.MultiprocessingBackend):
        # It forks, and JAX can hang in a forked process.
        return joblib.Parallel(n_jobs, "loky", "generator", batch_size=1)
    form = "generator" if backend.supports_return_generator else "list"
    return joblib.Parallel(n_jobs, return_as=form, batch_size=1)


class Advance(Protocol):
    """Is told of `n` finished steps, or of a new stage with `more` steps to come."""

    def __call__(self, n: int = 1, stage: str = "", more: int = 0) -> object: ...


class _Bar(tqdm):
    monitor_interval = 0  # or tqdm leaves a thread behind

    def update(self, n: int = 1, stage: str = "", more: int = 0) -> None:
        if self.disable:
            return
        with self.get_lock():  # chains report from their own threads
            self.total += more
            super().update(0 if stage else n)
            if stage:
                self.set_description_str(stage)


def progress_bar(
    verbose: bool | int | str, total: int, desc: str = "Compiling", unit: str = "draw"
) -> tqdm:
    """Show a bar if asked. "auto" asks when someone watches a single fit."""
    if verbose == "auto":
        is_terminal = getattr(sys.stderr, "isatty", lambda: False)()
        verbose = (is_terminal or "ipykernel" in sys.modules) and not _in_a_search()
    return _Bar(total=total, desc=desc, unit=unit, disable=not verbose)


def _in_a_search() -> bool:
    callers = traceback.walk_stack(inspect.currentframe())
    modules = (frame.f_globals.get("__name__", "") for frame, _ in callers)
    searches = "sklearn.model_selection", "joblib.parallel"
    return any(module.startswith(searches) for module in modules)
