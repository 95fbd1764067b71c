"""Arrays of NumPy or of JAX: the model is written once, for both."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from skdegrade.paths import Array as Array

Places = tuple[int, ...]
TINY = 1e-100


def namespace(*arrays: Array) -> ModuleType:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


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
