"""A log density together with its data."""

from collections.abc import Callable
from typing import Generic

import jax
import numpy as np
from jax import Array

from skdegrade._sampling.compilation import compiled
from skdegrade._sampling.interrupts import raise_if_interrupted
from skdegrade._sampling.kernel import Data
from skdegrade._sampling.metric import Floats


class Density(Generic[Data]):
    """Minus a log density, ``potential(position, data)``, for a flat position.

    `potential` must be hashable, and equal potentials share compiled code. All that
    differs between data sets therefore belongs in `data`, a pytree of arrays.
    """

    def __init__(
        self, potential: Callable[[Array, Data], Array | Floats], data: Data, size: int
    ) -> None:
        self.potential = potential
        self.data: Data = jax.device_put(data)
        self._program = compiled(_value_and_grad, potential, np.zeros(size), self.data)

    def value_and_grad(self, position: Floats) -> tuple[float, Floats]:
        raise_if_interrupted()
        value, gradient = self._program(position, self.data)
        return float(value), np.asarray(gradient)


def _value_and_grad(
    potential: Callable, position: Array, data: object
) -> tuple[Array, Array]:
    return jax.value_and_grad(potential)(position, data)
