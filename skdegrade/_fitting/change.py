"""A change of variables, built site by site, each given the earlier ones."""

from typing import Any

import jax.numpy as jnp
from numpyro.distributions import Distribution, biject_to

from skdegrade._model import SIGNED, Array, Values, support_of


class Change:
    def __init__(self, priors: dict[str, Distribution], coordinates: Values) -> None:
        self.priors, self.coordinates = priors, coordinates
        self.sites: Values = {}
        self.derived: dict[str, Any] = {}  # the model's deterministic sites
        self.log_jacobian: Array | float = 0.0

    def positive(self, name: str, log_value: Array, floor: float = 0.0) -> Array:
        self.sites[name] = floor + jnp.exp(log_value)
        self.log_jacobian += jnp.sum(log_value)
        return self.sites[name]

    def place(
        self, name: str, shift: Array | float, scale: Array | float = 1.0
    ) -> Array:
        """Map a coordinate into its prior's support, shifted where that makes sense.

        For a positive parameter the shift is on the log scale.
        """
        support, z = support_of(self.priors[name]), self.coordinates[name]
        if not hasattr(support, "upper_bound"):
            if not hasattr(support, "lower_bound"):
                self.sites[name] = shift + scale * z
                return self.sites[name]
            if name not in SIGNED:
                return self.positive(name, shift + z, support.lower_bound)
        transform = biject_to(support)
        self.sites[name] = value = transform(z)
        self.log_jacobian += jnp.sum(transform.log_abs_det_jacobian(z, value))
        return value
