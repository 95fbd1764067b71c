"""How a part of the model declares its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from skdegrade._model.arrays import Array, Places, pick

Values = dict[str, Array]  # named as in the regressor's `posterior_`


class Scales(NamedTuple):
    """Sizes taken from the data, which free the priors of units of measurement."""

    sign: Array  # by characteristic, as are all but the last
    start: Array
    start_spread: Array
    change: Array  # the largest seen
    typical_change: Array
    anchor: Array  # the level to which the change is tied, or inf
    gap: Array  # between a unit's readings

    def of(self, members: Places) -> "Scales":
        return Scales._make([*(pick(part, members) for part in self[:-1]), self.gap])


@dataclass(frozen=True)
class Parameter:
    """A number for each of some characteristics, its `members`.

    This is all that sampling, `Priors`, `posterior_` and `summary` need to know.
    """

    typical: Callable[[Scales], Array | float]  # where the search begins
    # The default prior. A number is the SD of a lognormal about the typical value.
    prior: Callable[[Scales], Distribution] | float
    power: int = 0  # it is in the unit of y to this power
    floor: float = 0.0  # added, as a share of the largest change
    held: bool = False  # it has no useful mode until the paths are roughly right
    members: Places = ()
    pooled: bool = False  # the members share one value

    @property
    def shape(self) -> tuple[int]:
        return (1 if self.pooled else len(self.members),)

    def of(self, members: Places) -> "Parameter":
        return replace(self, members=members)

    def typical_value(self, scales: Scales) -> Array:
        value = jnp.asarray(self.typical(scales.of(self.members)))
        return value.mean() if self.pooled else value

    def default_prior(self, scales: Scales) -> Distribution:
        if callable(self.prior):
            return self.prior(scales.of(self.members))
        return dist.LogNormal(jnp.log(self.typical_value(scales)), self.prior)

    def least(self, scales: Scales) -> Array:
        floors = self.floor * pick(scales.change, self.members)
        return floors.min() if self.pooled else floors


@dataclass(frozen=True)
class Part:
    """A record of parameters, each declared as ``Annotated[Array, Parameter(...)]``.

    The class is an option of the model, and an instance holds values of its
    parameters. They are (..., characteristic, 1), to broadcast over rows.
    """

    @classmethod
    def declared(cls) -> dict[str, Parameter]:
        notes = {f.name: getattr(f.type, "__metadata__", None) for f in fields(cls)}
        return {name: note[0] for name, note in notes.items() if note}

    @classmethod
    def of(cls, values: Mapping[str, Array], members: Places, **others: object) -> Self:
        """Take the members' parameters from `values`, each (..., characteristic)."""
        own = {n: pick(values[n], members, -1)[..., None] for n in cls.declared()}
        return cls(**own, **others)
