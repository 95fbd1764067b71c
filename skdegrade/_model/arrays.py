"""Arrays of NumPy or of JAX: the model is written once, for both."""

from collections.abc import Callable
from types import ModuleType

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special

from skdegrade.paths import Array as Array

Places = tuple[int, ...]
TINY = 1e-100


def namespace(*arrays: Array) -> ModuleType:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def special_functions(*arrays: Array) -> ModuleType:
    return scipy.special if namespace(*arrays) is np else jax.scipy.special


def scan(
    step: Callable[[tuple, tuple], tuple[tuple, tuple]], state: tuple, rows: tuple
) -> tuple[Array, ...]:
    """Carry `state` along the first axis of `rows`, and stack what each step gives."""
    if namespace(*rows) is not np:
        return jax.lax.scan(step, state, rows)[1]
    given = []
    for row in zip(*rows, strict=True):
        state, own = step(state, row)
        given.append(own)
    return tuple(map(np.stack, zip(*given, strict=True)))


def pick(values: Array, places: Places, axis: int = 0) -> Array:
    """Index one axis, by a slice where possible: XLA's gather is slow."""
    before: tuple[slice | int, ...] = (slice(None),) * (axis % values.ndim)
    if places == tuple(range(places[0], places[0] + len(places))):
        return values[*before, places[0] : places[0] + len(places)]
    each = [(*before, place) for place in places]
    return namespace(values).stack([values[index] for index in each], axis)


def spread(values: Array, places: Places, others: Array) -> Array:
    """Return `others` with `values` at `places` along the first axis."""
    if places == tuple(range(len(others))):
        return values
    each = range(len(others))
    rows = [values[places.index(j)] if j in places else others[j] for j in each]
    return namespace(values, others).stack(rows)
