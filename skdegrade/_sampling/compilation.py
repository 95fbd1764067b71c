"""Compiled programs, shared between fits whose data have the same shapes."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache

import jax
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from skdegrade._sampling.interrupts import raise_if_interrupted, wait_for

# Each holds some tens of megabytes, and a fit needs three.
MAX_PROGRAMS = 18

# A step is thousands of tiny operations, where XLA's threads and its newer code
# generator cost more than they save. The options apply to our programs alone.
_OPTIONS: dict[str, str | bool] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}

_lock = threading.Lock()


def compiled(
    function: Callable[..., object], static: Hashable, *arguments: object
) -> Compiled:
    """Compile ``function(static, *arguments)``, to be called without `static`."""
    leaves, tree = jax.tree.flatten(arguments)
    types = [jax.typeof(leaf) for leaf in leaves]
    shapes = tuple(jax.ShapeDtypeStruct(t.shape, t.dtype) for t in types)
    with _lock:
        return _compile(function, static, tree, shapes)


@lru_cache(MAX_PROGRAMS)
def _compile(
    function: Callable[..., object], static: Hashable, tree: PyTreeDef, shapes: tuple
) -> Compiled:
    # JAX's own caches hold on to a program for as long as its function lives. This
    # one dies with the cache entry.
    def program(*arguments: object) -> object:
        return function(static, *arguments)

    lowered = jax.jit(program).lower(*jax.tree.unflatten(tree, shapes))
    raise_if_interrupted()
    return _compile_on_a_thread(lowered, jax.dtypes.result_type(float) == "float64")


def _compile_on_a_thread(lowered: Lowered, is_64_bit: bool) -> Compiled:
    """Give way to Ctrl-C at once, but keep Python alive until XLA has finished.

    Nothing stops a compilation. Interrupted on the main thread, JAX leaves it running
    unseen, and a Python that exits meanwhile crashes.
    """

    def finish() -> Compiled:
        with jax.enable_x64(is_64_bit):
            return lowered.compile(_known_options())

    pool = ThreadPoolExecutor(1, "skdegrade")
    job = pool.submit(finish)
    try:
        wait_for([job])
    finally:
        pool.shutdown(wait=job.done())
    return job.result()


@cache
def _known_options() -> dict[str, str | bool]:
    """XLA renames its options often, and refuses one that it does not know."""
    known = {}
    for name, value in _OPTIONS.items():
        try:
            jax.jit(lambda: 0.0).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known
