"""Compiled programs, shared between fits whose data have the same shapes."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import jax
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from skdegrade._sampling.disk_cache import Entry
from skdegrade._sampling.interrupts import raise_if_interrupted, wait_for

# Each holds some tens of megabytes, and a fit needs three.
MAX_PROGRAMS = 18

# A step is thousands of tiny operations, where XLA's threads and its newer code
# generator cost more than they save. The options apply to our programs alone.
_OPTIONS: dict[str, str | bool] = {
    "xla_cpu_use_fusion_emitters": False,  # JAX 0.12 has no such choice
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}
# Compiles in a third of the time, and runs about three times as slowly.
_UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}

_lock = threading.Lock()


class Program:
    """Compiles on a thread of its own while Python goes on. A call waits for that.

    Nothing stops a compilation. Interrupted on the main thread, JAX leaves it running
    unseen, and a Python that exits meanwhile crashes. It does wait for this thread.
    """

    def __init__(self, make: Callable[[], Compiled]) -> None:
        is_64_bit = jax.dtypes.result_type(float) == "float64"

        def finish() -> Compiled:
            with jax.enable_x64(is_64_bit):
                return make()

        pool = ThreadPoolExecutor(1, "skdegrade")
        self._job = pool.submit(finish)
        pool.shutdown(wait=False)

    def ready(self) -> Compiled:
        if not self._job.done():
            wait_for([self._job])
        return self._job.result()

    def __call__(self, *arguments: object) -> Any:
        return self.ready()(*arguments)


def compiled(
    function: Callable[..., object],
    static: Hashable,
    *arguments: object,
    optimised: bool = True,
) -> Program:
    """Start to compile ``function(static, *arguments)``, to be called without `static`.

    A program that runs only briefly is done sooner if it is not `optimised`.
    """
    leaves, tree = jax.tree.flatten(arguments)
    types = [jax.typeof(leaf) for leaf in leaves]
    shapes = tuple(jax.ShapeDtypeStruct(t.shape, t.dtype) for t in types)
    with _lock:
        device = jax.default_device.value
        return _compile(function, static, tree, shapes, optimised, device)


@lru_cache(MAX_PROGRAMS)
def _compile(
    function: Callable[..., object],
    static: Hashable,
    tree: PyTreeDef,
    shapes: tuple,
    optimised: bool,
    device: Hashable,  # a program is bound to the default one
) -> Program:
    key = function, static, tree, shapes, optimised
    if (entry := Entry.of(device, *key)) and (stored := entry.load()):
        return Program(lambda: stored)

    # JAX's own caches hold on to a program for as long as its function lives. This
    # one dies with the cache entry.
    def program(*arguments: object) -> object:
        return function(static, *arguments)

    lowered = jax.jit(program).lower(*jax.tree.unflatten(tree, shapes))
    raise_if_interrupted()
    options = _known_options() | ({} if optimised else _UNOPTIMISED)

    def make() -> Compiled:
        found = lowered.compile(options)
        if entry:
            entry.save(lowered, found)
        return found

    return Program(make)


@cache
def _known_options() -> dict[str, Any]:
    """XLA renames its options often, and refuses one that it does not know."""
    known, nothing = {}, jax.jit(lambda: ()).lower()
    for name, value in _OPTIONS.items():
        with suppress(jax.errors.JaxRuntimeError):
            nothing.compile({name: value})
            known[name] = value
    return known
