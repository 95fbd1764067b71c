"""Equally weighted draws from one model or several. Each model evaluates its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skdegrade._draws import Logbook, PathDraws
from skdegrade._model import Array, Responses
from skdegrade._posterior.edge import Edge


@dataclass(frozen=True)
class Mixture:
    """Its methods are those of `PathDraws`. Levels are in the units of y."""

    members: tuple[PathDraws, ...]  # they agree on the directions and the columns
    member: np.ndarray  # of each draw
    place: np.ndarray  # of each draw, among its member's
    logbook: Logbook | None
    edge: Edge | None = None  # if paths are in doubt past the data

    @classmethod
    def of(
        cls,
        members: Sequence[PathDraws],
        weights: Sequence[float],
        logbook: Logbook | None,
        n_draws: int,
        doubt: float = 0.0,
    ) -> "Mixture":
        counts = allot(weights, n_draws)
        each = zip(members, counts, strict=True)
        places = [np.arange(count) * own.n_draws // count for own, count in each]
        member = np.repeat(np.arange(len(members)), counts)
        edge = Edge.of(doubt, members[0], logbook) if doubt and logbook else None
        return cls(tuple(members), member, np.concatenate(places), logbook, edge)

    @property
    def n_draws(self) -> int:
        return len(self.member)

    @property
    def signs(self) -> tuple[float, ...]:
        return self.members[0].signs

    @property
    def units(self) -> dict[str, int]:
        return max((own.keys["unit"] for own in self.members), key=len)

    @property
    def batches(self) -> dict[str, int]:
        return max((own.keys["batch"] for own in self.members), key=len)

    @property
    def n_unit_normals(self) -> int:
        return max(len(own.form.units.effects) for own in self.members)

    @property
    def n_normals(self) -> int:
        """Enough for any member: the unit's, and then the batch's."""
        of_batches = max(len(own.form.batches.effects) for own in self.members)
        return self.n_unit_normals + of_batches

    @property
    def remembers(self) -> bool:
        return any(own.form.remembers for own in self.members)

    @property
    def wanders(self) -> bool:
        return any(own.form.wanders for own in self.members)

    @property
    def spreads_lives(self) -> bool:
        return any(own.form.spreads_lives for own in self.members)

    @property
    def has_hazard(self) -> bool:
        return self.members[0].reference is not None

    @property
    def n_deviates(self) -> int:
        """The normals that a life takes besides: for a hazard, or for the scatter."""
        return 1 if self.has_hazard else len(self.signs) * self.spreads_lives

    @property
    def responses(self) -> Responses:
        """The members' scale if they share one, and else that of y."""
        first, *others = {own.form.responses for own in self.members}
        return Responses((None,) * len(self.signs)) if others else first

    def on_common_scale(self, member: PathDraws, levels: Array) -> np.ndarray:
        """Map a member's levels, (..., J, n), to the scale of `responses`."""
        is_common = member.form.responses == self.responses
        return np.asarray(levels) if is_common else member.in_units(levels)

    @cached_property
    def parts(self) -> list[tuple[np.ndarray, PathDraws]]:
        """The positions of each member's draws, and those draws."""
        positions = [np.flatnonzero(self.member == m) for m in range(len(self.members))]
        each = zip(positions, self.members, strict=True)
        return [(at, own.take(self.place[at])) for at, own in each if len(at)]

    def each(self, method: Callable[..., np.ndarray], *given: Any) -> np.ndarray:
        """Join ``method(member, *given)`` over the members, along the draws.

        An argument with three axes or more has the draws on its first, or 1.
        """
        if len(self.parts) == 1:
            return method(self.parts[0][1], *given)
        found = []
        for at, member in self.parts:
            is_by_draw = [getattr(x, "ndim", 0) > 2 and len(x) > 1 for x in given]
            own = (x[at] if by else x for x, by in zip(given, is_by_draw, strict=True))
            found.append(method(member, *own))
        shape = np.broadcast_shapes(*(part.shape[1:] for part in found))
        whole = np.empty((self.n_draws, *shape), found[0].dtype)
        for (at, _), part in zip(self.parts, found, strict=True):
            whole[at] = part
        return whole

    def take(self, draws: np.ndarray | slice) -> "Mixture":
        return replace(self, member=self.member[draws], place=self.place[draws])

    def at(self, level: str) -> "Mixture":
        members = tuple(own.at(level) for own in self.members)
        return replace(self, members=members) if level else self

    def spread_to(self, count: int) -> "Mixture":
        return self.take(np.arange(count) * self.n_draws // count)

    def thin(self, at_most: int) -> "Mixture":
        return self if at_most >= self.n_draws else self.spread_to(at_most)

    def exposure(self, columns: np.ndarray) -> np.ndarray:
        return self.each(PathDraws.exposure, columns)

    def comparable_exposure(self, columns: np.ndarray) -> np.ndarray:
        """Each path has a scale of tau of its own. Put all on the first member's."""
        first = self.members[0].source["log_rate"]
        return self.each(
            lambda own: own.exposure(columns) * tau_ratio(first, own.source["log_rate"])
        )

    def effects(
        self, normals: np.ndarray, unit: str | None = None, batch: str | None = None
    ) -> np.ndarray:
        def of_member(member: PathDraws, normals: np.ndarray) -> np.ndarray:
            own, shared = (np.arange(len(level.effects)) for level in member.levels)
            places = [*own, *shared + self.n_unit_normals]
            effects = member.effects(normals[..., places], unit, batch)
            if self.edge is None:
                return effects
            more = self.edge.departures(member, unit).repeat(effects.shape[1], axis=1)
            return np.concatenate([effects, more], axis=2)

        return self.each(of_member, normals)

    def typical_effects(
        self, unit: str | None = None, batch: str | None = None
    ) -> np.ndarray:
        """Return those that the fit knows, and 0 for the others."""
        return self.effects(np.zeros((1, self.n_normals)), unit, batch)

    def value(self, tau: np.ndarray, effects: np.ndarray) -> np.ndarray:
        return self.each(PathDraws.value, tau, effects)

    def readings_of(self, unit: str | None) -> Logbook | None:
        """Return a unit's readings, if it has any and a scatter remembers them."""
        if self.logbook is None or not self.remembers:
            return None
        readings = self.logbook.own(unit).measured()
        return readings if len(readings.age) else None


def allot(weights: Sequence[float], n_draws: int) -> np.ndarray:
    """Share out the draws, with at least one for each member."""
    edges = np.round(n_draws * np.cumsum([0, *weights]) / sum(weights))
    return np.maximum(np.diff(edges), 1).astype(int)


def tau_ratio(log_rate: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return one model's tau over another's, by characteristic."""
    return np.exp(np.median(log_rate, axis=0) - np.median(other, axis=0))
