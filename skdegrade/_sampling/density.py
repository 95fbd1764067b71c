"""A log density together with its data."""

from collections.abc import Callable
from functools import lru_cache
from typing import Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from skdegrade._sampling.compilation import MAX_PROGRAMS, compiled
from skdegrade._sampling.interrupts import raise_if_interrupted
from skdegrade._sampling.metric import Floats

# A call from Python costs as much as several gradients of a small model.
MAX_BATCH, BATCH_NUMBERS = 32, 20_000
# With fewer numbers of data, a few thousand gradients take less than optimising them.
LITTLE_DATA = 300_000

Data = TypeVar("Data")


class Density(Generic[Data]):
    """Minus a log density, ``potential(position, data)``, for a flat position.

    `potential` must be hashable, and equal potentials share compiled code. All that
    differs between data sets therefore belongs in `data`, a pytree of arrays.
    """

    def __init__(
        self, potential: Callable[[Array, Data], Array | Floats], data: Data, size: int
    ) -> None:
        self.potential, self.size = potential, size
        self.data: Data = jax.device_put(data)
        self.is_large = sum(x.size for x in jax.tree.leaves(self.data)) > LITTLE_DATA
        self._shape = int(np.clip(BATCH_NUMBERS // size, 1, MAX_BATCH)), size
        arguments = np.zeros(self._shape), 0, self.data
        self._program = compiled(_batch, potential, *arguments, optimised=self.is_large)

    def value_and_grad(self, position: Floats) -> tuple[float, Floats]:
        values, gradients = self.values_and_grads(position[None])
        return float(values[0]), gradients[0]

    def values_and_grads(self, positions: Floats) -> tuple[Floats, Floats]:
        found = np.empty((len(positions), 1 + self.size))
        for first in range(0, len(positions), self._shape[0]):
            raise_if_interrupted()
            some = positions[first : first + self._shape[0]]
            batch = np.zeros(self._shape)
            batch[: len(some)] = some
            rows = np.asarray(self._program(batch, len(some), self.data))
            found[first : first + len(some)] = rows[: len(some)]
        return found[:, 0], found[:, 1:]


@lru_cache(MAX_PROGRAMS // 3)
def differentiated(potential: Callable) -> Callable[..., tuple[Array, Array]]:
    """Return its value and gradient, traced once for all programs that use them."""
    return jax.jit(jax.value_and_grad(potential))


def _batch(potential: Callable, positions: Array, count: Array, data: object) -> Array:
    def one(i: Array, rows: Array) -> Array:
        found = jnp.hstack(differentiated(potential)(positions[i], data))
        return lax.dynamic_update_index_in_dim(rows, found, i, 0)

    n_rows, size = positions.shape
    return lax.fori_loop(0, count, one, jnp.zeros((n_rows, 1 + size)))
