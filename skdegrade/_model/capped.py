"""A lognormal prior whose upper tail ends sharply."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.stats import norm

from skdegrade._model.arrays import Array


class Capped(dist.Distribution):
    """The lesser of a lognormal and a Weibull with the shape 2 and the scale `cap`."""

    support = dist.constraints.positive
    pytree_data_fields = ("median", "sd", "cap")

    def __init__(self, median: Array, sd: float, cap: Array) -> None:
        self.median, self.sd, self.cap = median, sd, cap
        super().__init__(jnp.shape(median))

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        z, *pair = jax.random.normal(key, (3, *sample_shape, *self.batch_shape))
        ceiling = self.cap * jnp.hypot(*pair) / 2**0.5
        return jnp.minimum(self.median * jnp.exp(self.sd * z), ceiling)

    def log_prob(self, value: Array) -> jax.Array:
        z, spent = jnp.log(value / self.median) / self.sd, (value / self.cap) ** 2
        own = norm.logpdf(z) - jnp.log(self.sd)
        capped = norm.logsf(z) + jnp.log(2 * spent)
        return jnp.logaddexp(own, capped) - spent - jnp.log(value)
