"""Readings with no memory of one another, from which the other kinds depart."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from skdegrade._model.arrays import Array, namespace
from skdegrade._model.noise import Noise
from skdegrade._model.parameters import Part
from skdegrade._model.track import Past, Track


class Outlook(NamedTuple):
    """A row's residual given its unit's past: wander + carried + scale * noise."""

    wander: Array | float  # of the unit itself, about its mean path
    carried: Array | float  # what is left of earlier noise
    scale: Array | float


@dataclass(frozen=True)
class Scatter(Part):
    """Arrays are (..., characteristic, row). A residual is a reading less its path.

    The last three methods look ahead, and need only work in NumPy.
    """

    noise: Noise
    sign: Array  # the direction of damage
    # The SD of an error shared with other units, where it counts as this one's own.
    shared_sd: Array | None

    remembers: ClassVar[bool] = False  # if so, it needs each row's unit and time
    wanders: ClassVar[bool] = False  # it is a process, and needs its rows in order
    spreads_lives: ClassVar[bool] = False
    monotone: ClassVar[bool] = False

    def innovations(
        self, track: Track, residual: Array, damage: Array
    ) -> tuple[Array, Array]:
        """Return what the earlier residuals do not foretell of each, and its scale."""
        return residual, self.scale(damage)

    def log_density(self, track: Track, residual: Array, damage: Array) -> Array:
        """Return that of each reading, given its unit's earlier ones."""
        new, scale = self.innovations(track, residual, damage)
        xp, z = namespace(new, scale), new / scale
        exact = self.noise.log_density(z) - xp.log(scale)
        if track.censored is None:
            return exact
        beyond = self.noise.log_share_above(track.censored * z)
        return xp.where(track.censored == 0, exact, beyond)

    def level(self, damage: Array) -> Array:
        """Roughly, the independent noise that would hide a path as well as this."""
        return self.scale(damage)

    def variance(self, damage: Array) -> Array:
        """Return that of a new unit's own level about its mean path."""
        return 0 * damage

    def scale(self, damage: Array) -> Array:
        """Return that of a reading's error."""
        own = self.noise.scale(damage)
        return own if self.shared_sd is None else np.hypot(own, self.shared_sd)

    def outlook(
        self, past: Past, age: np.ndarray, damage: Array, deviates: np.ndarray | None
    ) -> Outlook:
        """Look at each row alone. `deviates` is two normals, or None for the mean."""
        return Outlook(0.0, 0.0, self.scale(damage))

    def simulate(
        self, past: Past, age: np.ndarray, damage: np.ndarray, rng: Generator
    ) -> Array:
        """Return one unit's residuals at sorted ages, without the shared error."""
        return self.noise.draw(rng, damage.mT.shape).mT * self.noise.scale(damage)

    def passage(
        self, past: Past, distance: np.ndarray, deviates: np.ndarray, rng: Generator
    ) -> Array:
        """Return the mean damage at which each unit has first moved by `distance`.

        Units lie on the last axis, and `deviates` has a standard normal for each.
        """
        return distance


@dataclass(frozen=True)
class Specimen(Scatter):
    """In a destructive test, a reading's departure from the path is its specimen's,
    which keeps its rank among the others for life."""

    spreads_lives: ClassVar[bool] = True

    def passage(
        self, past: Past, distance: np.ndarray, deviates: np.ndarray, rng: Generator
    ) -> Array:
        z = self.noise.quantile(special.ndtr(deviates.clip(-8, 8)))  # short of 0 and 1
        floor = self.noise.scale(np.zeros(1))
        pace = 1 + z * (self.noise.scale(np.ones(1)) - floor)
        with np.errstate(divide="ignore"):
            return (distance - z * floor) / np.maximum(pace, 0)
