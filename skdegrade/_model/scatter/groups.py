"""The scatter of all characteristics. Those of one kind are worked out together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from skdegrade._model.arrays import Array, Places, namespace, pick
from skdegrade._model.noise import NOISES, NoiseName
from skdegrade._model.parameters import Parameter, Values
from skdegrade._model.scatter import combined
from skdegrade._model.scatter.autocorrelated import Autocorrelated
from skdegrade._model.scatter.independent import Scatter, Specimen
from skdegrade._model.scatter.monotone import Gamma, InverseGaussian
from skdegrade._model.scatter.wandering import Drift, Wiener, WienerAndDrift
from skdegrade._model.track import Past, Track

# Saved models store these names, so they must not change.
SCATTERS: dict[str, type[Scatter]] = {
    "independent": Scatter,
    "ar1": Autocorrelated,
    "specimen": Specimen,
    "wiener": Wiener,
    "drift": Drift,
    "wiener+drift": WienerAndDrift,
    "wiener+ar1": combined.WienerWithAR1,
    "drift+ar1": combined.DriftWithAR1,
    "wiener+drift+ar1": combined.WienerAndDriftWithAR1,
    "gamma": Gamma,
    "inverse_gaussian": InverseGaussian,
}


class Choice(NamedTuple):
    """One characteristic's kind of noise and of scatter, by name."""

    noise: NoiseName = "normal"
    scatter: str = "independent"

    @property
    def kind(self) -> type[Scatter]:
        return SCATTERS[self.scatter]

    @property
    def is_normal(self) -> bool:
        return NOISES[self.noise].is_normal

    @property
    def option(self) -> str:
        """The argument that chose this scatter, for a message."""
        words = self.scatter.removesuffix("+ar1").split("+")
        name = "process" if self.kind.wanders else "autocorrelation"
        return f"{name}={tuple(words) if words[1:] else words[0]!r}"

    @property
    def parameters(self) -> dict[str, Parameter]:
        own = NOISES[self.noise].declared() if self.noise else {}
        return own | self.kind.declared()


@dataclass(frozen=True)
class Scatters:
    choices: tuple[Choice, ...]
    values: Values  # each (..., characteristic)
    sign: Array

    @classmethod
    def of(
        cls,
        choices: Sequence[Choice],
        values: Mapping[str, Array],
        sign: Array | None = None,
    ) -> "Scatters":
        """Unless `values` has the shared errors, they add to each reading's own."""
        names = {"sigma"}.union(*(choice.parameters for choice in choices))
        if "shared_effect" not in values:
            names |= {"shared_sd"} & {*values}
        sign = np.ones(len(choices)) if sign is None else sign
        return cls(tuple(choices), {name: values[name] for name in names}, sign)

    def take(self, draws: np.ndarray | slice) -> "Scatters":
        return replace(self, values={n: x[draws] for n, x in self.values.items()})

    def groups(self) -> dict[Places, Scatter]:
        found = {}
        for choice in dict.fromkeys(self.choices):
            members = tuple(j for j, own in enumerate(self.choices) if own == choice)
            noise = NOISES[choice.noise].of(self.values, members)
            sign = pick(self.sign, members)[:, None]
            shared = self.values.get("shared_sd")
            if shared is not None:
                shared = pick(shared, members, -1)[..., None]
            others = {"noise": noise, "sign": sign, "shared_sd": shared}
            found[members] = choice.kind.of(self.values, members, **others)
        return found

    def each(
        self,
        method: Callable[..., tuple[Array | float, ...]],
        *given: Array | Track | Past,
    ) -> tuple[Array, ...]:
        """Call ``method(scatter, *given)`` on each group's share, and join the results.

        Characteristics lie along the last axis but one of all arrays.
        """
        groups, results = self.groups(), []
        for members, scatter in groups.items():
            own = (
                x.only(members) if isinstance(x, Track | Past) else pick(x, members, -2)
                for x in given
            )
            results.append(method(scatter, *own))
        xp = namespace(*self.values.values())
        if len(results) == 1:
            return tuple(map(xp.asarray, results[0]))
        order = tuple(np.argsort(np.concatenate(list(groups))).tolist())

        def joined(parts: tuple[Array | float, ...]) -> Array:
            *lead, _, n_rows = np.broadcast_shapes(
                (1, 1), *((*np.shape(x)[:-2], 1, *np.shape(x)[-1:]) for x in parts)
            )
            whole = [
                xp.broadcast_to(part, (*lead, len(members), n_rows))
                for part, members in zip(parts, groups, strict=True)
            ]
            return pick(xp.concatenate(whole, -2), order, -2)

        return tuple(map(joined, zip(*results, strict=True)))

    def normal_scores(self, z: np.ndarray) -> np.ndarray:
        """Return the sizes of normal deviates that are as rare as these errors."""
        size = np.nan_to_num(np.abs(z), nan=np.inf).clip(max=1e6)
        (tail,) = self.each(lambda s, own: (s.noise.log_share_above(own),), size)
        return np.abs(special.ndtri_exp(tail))

    def level(self, damage: Array) -> Array:
        return self.each(lambda scatter, own: (scatter.level(own),), damage)[0]
