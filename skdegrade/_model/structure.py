"""What the model is given: its structure, which is compiled in, and its data."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from skdegrade._model.arrays import Array, Places, spread
from skdegrade._model.effects import Level
from skdegrade._model.equation import KINDS, Curve, Kind
from skdegrade._model.factors import Factors
from skdegrade._model.hazard import HAZARD, FollowUp, Reference
from skdegrade._model.learned import BREAK_IN, TURNS
from skdegrade._model.likelihood import Likelihood
from skdegrade._model.noise import NOISE_FLOOR
from skdegrade._model.parameters import Parameter, Scales, Values
from skdegrade._model.rate import DefaultRate, Design, Exposure, PublishedRate, Rates
from skdegrade._model.response import Responses
from skdegrade._model.scatter import Choice, Scatters
from skdegrade._model.track import Track
from skdegrade.paths import Amplitude, Path, as_path, bends

_ALPHA = Parameter(lambda s: s.change, 2.0, power=1)
_INITIAL = Parameter(
    lambda s: s.start, lambda s: dist.Normal(s.start, 2 * s.start_spread), power=1
)
_BEND = Parameter(lambda s: 0.0, lambda s: dist.Normal(0.0, 1.0))
_TURN = Parameter(lambda s: 0.0, lambda s: dist.Normal(0.0, 0.4))
_BREAK_IN = (
    Parameter(lambda s: 0.0, lambda s: dist.Normal(0.0, s.change), power=1),
    Parameter(lambda s: 0.1 * s.change, 1.0, power=1),
)
_SHARED = Parameter(lambda s: 0.02 * s.change, 1.5, power=1, held=True)


@dataclass(frozen=True)
class Form:
    """The parts of a model that turn values of its parameters into readings."""

    paths: tuple[Path, ...]  # by characteristic, as is `scatter`
    units: Level
    batches: Level
    scatter: tuple[Choice, ...]
    # Readings are put on these scales beforehand, so compiled code is the same.
    responses: Responses = field(compare=False)

    @property
    def remembers(self) -> bool:
        return any(choice.kind.remembers for choice in self.scatter)

    @property
    def wanders(self) -> bool:
        return any(choice.kind.wanders for choice in self.scatter)

    @property
    def spreads_lives(self) -> bool:
        return any(choice.kind.spreads_lives for choice in self.scatter)


@dataclass(frozen=True)
class Structure(Form):
    """A form, and what is fitted of it. Equal structures share compiled code."""

    amplitudes: tuple[Amplitude, ...]  # "initial": the start's distance from the anchor
    fitted_initial: Places
    broken_in: Places
    rate: DefaultRate | PublishedRate
    factors: Factors
    common_sigma: bool
    shared_noise: bool
    fixed: frozenset[str]  # the parameters that `Priors` gives a number
    has_hazard: bool = False

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """All that are by characteristic, apart from the rate's."""
        free = tuple(j for j, kind in enumerate(self.amplitudes) if kind == "free")
        shaped = tuple(j for j, p in enumerate(self.paths) if p.has_gamma)
        gammas = np.array([self.paths[j].typical_gamma for j in shaped])
        found = {
            "alpha": _ALPHA.of(free),
            "gamma": Parameter(lambda s: gammas, 1.0, members=shaped),
            "bend": _BEND.of(tuple(j for j, p in enumerate(self.paths) if bends(p))),
            "initial": _INITIAL.of(self.fitted_initial),
        }
        learned = tuple(j for j, p in enumerate(self.paths) if p is as_path("spline"))
        found |= dict.fromkeys(TURNS, _TURN.of(learned))
        for name, parameter in zip(BREAK_IN, _BREAK_IN, strict=True):
            found[name] = parameter.of(self.broken_in)
        for j, choice in enumerate(self.scatter):
            for name, new in choice.parameters.items():
                found[name] = new.of((*found.get(name, new).members, j))
        if self.common_sigma and "sigma" in found:
            found["sigma"] = replace(found["sigma"], pooled=True)
        everyone = tuple(range(len(self.paths)))
        if self.shared_noise:
            found["shared_sd"] = _SHARED.of(everyone)
        if self.has_hazard:
            found |= {name: own.of(everyone) for name, own in HAZARD.items()}
        found |= self.units.parameters | self.batches.parameters
        return {name: found[name] for name in found if found[name].members}

    @property
    def sampled(self) -> dict[str, Parameter]:
        return {n: p for n, p in self.parameters.items() if n not in self.fixed}

    @property
    def kinds(self) -> list[Kind]:
        """The kinds of random effect in use."""
        used = {effect.kind for effect in self.units.effects + self.batches.effects}
        return [kind for kind in KINDS if kind in used]

    def completed(self, sites: Values, data: "Context") -> Values:
        """Give each sampled parameter a value for every characteristic."""
        scales, none = data.scales, jnp.zeros(len(self.paths))
        sites = sites | {name: data.priors[name] for name in self.fixed}

        def whole(name: str, others: Array) -> Array:
            if name not in sites:
                return others
            value, parameter = sites[name], self.parameters[name]
            if parameter.floor and name not in data.priors:  # a user's prior is theirs
                value = value + parameter.least(scales)
            members = parameter.members
            return spread(jnp.broadcast_to(value, len(members)), members, others)

        initial = whole("initial", scales.start)
        tied = np.array([kind == "initial" for kind in self.amplitudes])
        reach = jnp.abs(initial - jnp.where(jnp.isinf(scales.anchor), 0, scales.anchor))
        found = {name: whole(name, none) for name in self.parameters} | {
            "initial": initial,
            "alpha": whole("alpha", jnp.where(tied, reach, scales.change)),
            "gamma": whole("gamma", none + 1),
            "sigma": whole("sigma", NOISE_FLOOR * scales.change),
        }
        if self.broken_in:  # no other characteristic may divide by 0
            found[BREAK_IN[1]] = whole(BREAK_IN[1], scales.change)
        return sites | found

    def curve(self, values: Values, data: "Context") -> Curve:
        return Curve.of(self.paths, data.scales.sign, data.scales.anchor, values)

    def level_curves(self, values: Values, data: "Data") -> Curve:
        """Each unit's curve with no random effects. Its levels may move its start."""
        curve, starts = self.curve(values, data), values.get("level_initial")
        if starts is None:
            return curve
        return curve.moved({"initial": starts @ data.flags})

    def sample_shared(self, values: Values, data: "Context") -> Values:
        """Draw the error that the readings of each occasion have in common."""
        if not self.shared_noise:
            return {}
        prior = dist.Normal(0.0, values["shared_sd"]).expand(data.occasion_counts.shape)
        return {"shared_effect": numpyro.sample("shared_effects", prior)}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Context:
    """What the priors take from a data set and from the user."""

    occasion_counts: Array  # (occasion, characteristic): how many readings each has
    design: Design
    scales: Scales
    priors: dict[str, Distribution]  # the user's, or numbers for what is fixed


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Data(Context):
    """A data set. Units and batches are numbered from 0."""

    rows: Exposure
    track: Track
    unit: Array  # of each row
    batch: Array  # of each unit
    batches: Array  # their numbers
    occasion: Array  # of each row
    flags: Array  # (level, unit): 1 where the unit has that level of a factor
    events: tuple[FollowUp, Reference] | None = field(default=None, kw_only=True)

    @property
    def context(self) -> Context:
        return Context(self.occasion_counts, self.design, self.scales, self.priors)

    def likelihood(
        self, structure: Structure, values: Values, rates: Rates, units: Curve
    ) -> Likelihood:
        """Set each reading beside its unit's curve."""
        scatter = Scatters.of(structure.scatter, values, self.scales.sign)
        curve, shared = units.at(self.unit), self.shared_errors(values)
        return Likelihood(self.track, curve, rates.tau(self.rows), scatter, shared)

    def shared_errors(self, values: Values) -> Array | None:
        if "shared_effect" not in values:
            return None
        return values["shared_effect"].T[:, self.occasion]
