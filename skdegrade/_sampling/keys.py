"""Cheap JAX random keys for the coin tosses inside a trajectory.

NUTS splits a key and tosses a coin at every step. With JAX's default generator that
takes a good part of the step's time on a CPU. SplitMix64 takes three multiplications.
Seeds and momenta come from NumPy.
"""

from math import prod

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import define_prng_impl

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def as_key(words: Array) -> Array:
    """Make a key of two uint32 words."""
    return jax.random.wrap_key_data(words, impl=_SPLITMIX)


def _stream(words: Array, shape: tuple[int, ...], salt: int) -> Array:
    state = (words[0].astype(jnp.uint64) << 32) | words[1].astype(jnp.uint64)
    counts = np.arange(1, prod(shape) + 1, dtype=np.uint64).reshape(shape)
    z = (state ^ np.uint64(salt)) + counts * _GOLDEN
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _words(state: Array) -> Array:
    return (state[..., None] >> np.array([32, 0], np.uint64)).astype(jnp.uint32)


def _bits(words: Array, width: int, shape: tuple[int, ...]) -> Array:
    bits = _stream(words, shape, 0x5851F42D4C957F2D) >> (64 - width)
    return bits.astype(f"uint{width}")


_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _words(seed.astype(jnp.uint64)),
    split=lambda words, shape: _words(_stream(words, shape, 0)),
    random_bits=_bits,
    fold_in=lambda words, data: _words(_stream(words ^ data, (), 1)),
    name="skdegrade_splitmix64",
    tag="smx",
)
