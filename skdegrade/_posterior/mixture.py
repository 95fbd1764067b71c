"""Several fits of the same readings as one set of draws, each with its share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from types import ModuleType

import numpy as np

from skdegrade._model import (
    Array,
    Choice,
    Curve,
    Past,
    Places,
    Scatter,
    Scatters,
    Track,
)
from skdegrade._posterior.description import Fitted
from skdegrade._posterior.draws import PathDraws
from skdegrade._posterior.groups import FittedEffects
from skdegrade.paths import Flexible, Path


def draws_of(regressor: Fitted) -> PathDraws:
    """Return a regressor's draws or, if it averages several, all of theirs."""
    members = getattr(regressor, "estimators_", ())
    if len(members) < 2:
        return PathDraws.of(regressor)
    return mix(
        [PathDraws.of(member) for member in members], vars(regressor)["weights_"]
    )


def mix(members: Sequence[PathDraws], weights: Sequence[float]) -> PathDraws:
    """The members must agree on the response, the directions and the columns."""
    edges = np.round(members[0].n_draws * np.cumsum([0, *weights]))
    counts = np.maximum(np.diff(edges), 1).astype(int)
    parts = [
        m.take(np.arange(count) * m.n_draws // count)
        for m, count in zip(members, counts, strict=True)
    ]
    which = np.repeat(np.arange(len(parts)), counts)
    shared = {field.name: getattr(parts[0], field.name) for field in fields(PathDraws)}
    for name in shared:
        own = [getattr(part, name) for part in parts]
        if any(isinstance(array, np.ndarray) for array in own):
            shared[name] = _stacked(own, counts)
        elif isinstance(own[0], FittedEffects):
            shared[name] = _joined(own, counts)
        elif isinstance(own[0], dict):  # a member with no effects names no units
            shared[name] = max(own, key=len)
    names = {name for part in parts for name in part.scatter.values}
    values: dict[str, Array] = {
        n: _stacked([p.scatter.values.get(n) for p in parts], counts) for n in names
    }
    choices = tuple(part.scatter.choices for part in parts)
    shared["scatter"] = _Scatters(
        sum(choices, ()), values, parts[0].scatter.sign, choices, which
    )
    return _Draws(**shared, options=tuple(part.paths for part in parts), which=which)


def _joined(members: Sequence[FittedEffects], counts: np.ndarray) -> FittedEffects:
    each = [{key: x[m.kept] for key, x in m.columns.items()} for m in members]
    keys = {key for own in each for key in own}
    return FittedEffects(
        {k: _stacked([own.get(k) for own in each], counts) for k in keys}
    )


def _stacked(arrays: Sequence[Array | None], counts: np.ndarray) -> np.ndarray:
    """Join along the draws, with 0 for what a member lacks."""
    shape = np.max([a.shape[1:] for a in arrays if a is not None], axis=0)
    whole = np.zeros((counts.sum(), *shape))
    for block, array in zip(np.split(whole, counts.cumsum()), arrays, strict=False):
        if array is not None:
            block[*map(slice, array.shape)] = array
    return whole


@dataclass(frozen=True, kw_only=True)
class _Draws(PathDraws):
    options: tuple[tuple[Path, ...], ...]  # by member
    which: np.ndarray  # the member of each draw

    def curve(
        self, effects: np.ndarray, draws: np.ndarray | slice = slice(None)
    ) -> Curve:
        each = zip(*self.options, strict=True)
        paths = tuple(_Either(options, self.which[draws]) for options in each)
        return super().curve(effects, draws)._replace(paths=paths)


class _Either(Flexible):
    """Each draw's own path. Those that do not bend have a bend of 0."""

    def __init__(self, options: tuple[Path, ...], which: np.ndarray) -> None:
        self.options, self.which = options, which

    def curve(self, tau: Array, gamma: Array, xp: ModuleType) -> Array:
        return self._by_draw(lambda path, *own: path.curve(*own, xp), tau, gamma)

    def inverse(self, level: Array, gamma: Array) -> Array:
        return self._by_draw(lambda path, *own: path.inverse(*own), level, gamma)

    def _by_draw(self, method: Callable[..., Array], *given: Array) -> np.ndarray:
        arrays = np.broadcast_arrays(*given)
        result = np.empty(arrays[0].shape)
        for member, path in enumerate(self.options):
            own = self.which == member
            result[own] = method(path, *(array[own] for array in arrays))
        return result


@dataclass(frozen=True)
class _Scatters(Scatters):
    options: tuple[tuple[Choice, ...], ...]
    which: np.ndarray

    def take(self, draws: np.ndarray | slice) -> Scatters:
        values = {name: value[draws] for name, value in self.values.items()}
        return replace(self, values=values, which=self.which[draws])

    def groups(self) -> dict[Places, Scatter]:
        """Every member's groups, under keys that only tell them apart."""
        return {
            (member, *places): scatter
            for member in np.unique(self.which).tolist()
            for places, scatter in self._member(member).groups().items()
        }

    def each(
        self,
        method: Callable[..., tuple[Array | float, ...]],
        *given: Array | Track | Past,
    ) -> tuple[Array, ...]:
        present, found = np.unique(self.which), []
        for member in present:
            own = (_of_draws(x, self.which == member) for x in given)
            found.append(self._member(member).each(method, *own))
        results = []
        for parts in zip(*found, strict=True):
            shape = np.broadcast_shapes((1, 1), *(part.shape[-2:] for part in parts))
            results.append(np.empty((len(self.which), *shape)))
            for member, part in zip(present, parts, strict=True):
                results[-1][self.which == member] = part
        return tuple(results)

    def _member(self, member: int) -> Scatters:
        values = {name: x[self.which == member] for name, x in self.values.items()}
        return Scatters(self.options[member], values, self.sign)


def _of_draws(given: Array | Track | Past, kept: np.ndarray) -> Array | Track | Past:
    if isinstance(given, Past):
        return given._replace(residual=given.residual[kept], damage=given.damage[kept])
    if isinstance(given, Track) or given.shape[-3:-2] != kept.shape:
        return given
    return given[..., kept, :, :]
