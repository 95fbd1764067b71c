"""The scatter of all characteristics. Those of one kind are worked out together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skdegrade._model.arrays import Array, Places, namespace, pick
from skdegrade._model.noise import NOISES, NoiseName
from skdegrade._model.parameters import Parameter, Values
from skdegrade._model.scatter.autocorrelated import Autocorrelated
from skdegrade._model.scatter.independent import Scatter
from skdegrade._model.track import Track

# Saved models store these names, so they must not change.
SCATTERS: dict[str, type[Scatter]] = {"independent": Scatter, "ar1": Autocorrelated}


class Choice(NamedTuple):
    """One characteristic's kind of noise and of scatter, by name."""

    noise: NoiseName = "normal"
    scatter: str = "independent"

    @property
    def parameters(self) -> dict[str, Parameter]:
        return NOISES[self.noise].declared() | SCATTERS[self.scatter].declared()


@dataclass(frozen=True)
class Scatters:
    choices: tuple[Choice, ...]
    values: Values  # each (..., characteristic)

    @classmethod
    def of(cls, choices: Sequence[Choice], values: Mapping[str, Array]) -> "Scatters":
        own = {name: values[name] for choice in choices for name in choice.parameters}
        return cls(tuple(choices), own)

    def take(self, draws: np.ndarray | slice) -> "Scatters":
        return replace(self, values={n: x[draws] for n, x in self.values.items()})

    def groups(self) -> dict[Places, Scatter]:
        found = {}
        for choice in dict.fromkeys(self.choices):
            members = tuple(j for j, own in enumerate(self.choices) if own == choice)
            noise = NOISES[choice.noise].of(self.values, members)
            kind = SCATTERS[choice.scatter]
            found[members] = kind.of(self.values, members, noise=noise)
        return found

    def each(
        self, method: Callable[..., tuple[Array | float, ...]], *given: Array | Track
    ) -> tuple[Array, ...]:
        """Call ``method(scatter, *given)`` on each group's share, and join the results.

        Characteristics lie along the last axis but one of all arrays.
        """
        groups, results = self.groups(), []
        for members, scatter in groups.items():
            own = (
                x.only(members) if isinstance(x, Track) else pick(x, members, -2)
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

    def level(self, damage: Array) -> Array:
        return self.each(lambda scatter, own: (scatter.level(own),), damage)[0]
