"""Random effects: what differs between units, and between batches."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from skdegrade._model.arrays import Array, Places, pick, spread
from skdegrade._model.correlation import Correlation
from skdegrade._model.equation import KINDS, Effects, Kind
from skdegrade._model.parameters import Parameter, Values

_SDS = {
    "unit": Parameter(lambda s: 0.2, lambda s: dist.HalfCauchy(1.0), held=True),
    "batch": Parameter(lambda s: 0.2, lambda s: dist.HalfNormal(0.5), held=True),
    "shape": Parameter(lambda s: 0.1, lambda s: dist.HalfNormal(0.5), held=True),
    "initial": Parameter(
        lambda s: s.start_spread, lambda s: dist.HalfNormal(s.start_spread), held=True
    ),
}


class Effect(NamedTuple):
    """One random effect: its name in the posterior, and what it acts on."""

    name: str
    kind: Kind
    characteristic: int


@dataclass(frozen=True)
class Level:
    """The effects of a unit or of a batch, in the order of their kinds.

    Their values are (effect, group). The posterior orders them by name instead.
    """

    name: Literal["unit", "batch"]
    effects: tuple[Effect, ...]
    correlation: Correlation | None = None

    @property
    def names(self) -> list[str]:
        """Those of its effects' arrays in the posterior."""
        return sorted({f"{effect.name}_effect" for effect in self.effects})

    @property
    def site(self) -> str:
        return f"{self.name}_effects"

    @property
    def reported(self) -> list[Effect]:
        return sorted(self.effects, key=lambda e: (e.name, e.characteristic))

    @property
    def parameters(self) -> dict[str, Parameter]:
        found = {}
        for name, named in groupby(self.reported, lambda effect: effect.name):
            effects = list(named)
            sd = _SDS.get(effects[0].kind, _SDS[self.name])
            found[f"{name}_sd"] = sd.of(tuple(e.characteristic for e in effects))
        return found

    def places(self, kind: Kind) -> tuple[Places, Places]:
        """Return where the effects of one kind lie, and their characteristics."""
        places = tuple(i for i, e in enumerate(self.effects) if e.kind == kind)
        return places, tuple(self.effects[i].characteristic for i in places)

    def sds(self, values: Mapping[str, Array]) -> Array:
        runs = [
            pick(values[f"{name}_sd"], tuple(e.characteristic for e in run))
            for name, run in groupby(self.effects, lambda effect: effect.name)
        ]
        return jnp.concatenate(runs)

    def sample(self, values: Values, n_groups: int) -> Array:
        if not self.effects:
            return jnp.zeros((0, n_groups))
        sd = self.sds(values)
        if self.correlation:
            prior = self.correlation.normal(values["correlation"], sd)
        else:
            prior = dist.Normal(0.0, sd, validate_args=False).to_event(1)
        return numpyro.sample(self.site, prior.expand((n_groups,))).T

    def by_kind(self, drawn: Array, n_characteristics: int) -> Effects:
        """Lay out each kind in use as (characteristic, group), with 0 for none."""
        none = jnp.zeros((n_characteristics, drawn.shape[1]))
        layouts = {kind: self.places(kind) for kind in KINDS}
        return {
            kind: spread(pick(drawn, places), members, none)
            for kind, (places, members) in layouts.items()
            if places
        }

    def report(self, drawn: Array, n_characteristics: int) -> Values:
        """Name the effects as the posterior does."""
        found, none = {}, jnp.zeros((n_characteristics, drawn.shape[1]))
        for name, named in groupby(self.reported, lambda effect: effect.name):
            places = tuple(map(self.effects.index, named))
            members = tuple(self.effects[i].characteristic for i in places)
            found[f"{name}_effect"] = spread(pick(drawn, places), members, none).T
        return found

    def report_correlation(self, values: Values) -> Values:
        if not self.correlation:
            return {}
        order = tuple(map(self.effects.index, self.reported))
        return self.correlation.report(values["correlation"], order)
