"""The path equation, which fitting, tuning, prediction and failure times all use."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from skdegrade._model.arrays import Array, namespace
from skdegrade.paths import Path

# What a random effect acts on. The first is added; the others are logs of factors.
Kind = Literal["initial", "rate", "amplitude"]
KINDS: tuple[Kind, ...] = ("initial", "rate", "amplitude")
INITIAL, RATE, AMPLITUDE = range(len(KINDS))
Effects = Mapping[Kind, Array]


class Curve(NamedTuple):
    """The mean paths of some units. Arrays broadcast to (..., characteristic, unit).

    damage = amplitude h(speed tau; gamma)
    level  = start + sign damage
    """

    paths: tuple[Path, ...]
    sign: Array
    start: Array
    amplitude: Array
    speed: Array
    gamma: Array

    @classmethod
    def of(
        cls, paths: tuple[Path, ...], sign: Array, values: Mapping[str, Array]
    ) -> "Curve":
        """The curve of a unit with no effects. `values` are (..., characteristic)."""
        start, alpha, gamma = (
            values[name][..., None] for name in ("initial", "alpha", "gamma")
        )
        return cls(paths, sign[:, None], start, alpha, np.ones((len(paths), 1)), gamma)

    def moved(self, effects: Effects) -> "Curve":
        """Return the curves of units that have these effects."""

        def times(value: Array, kind: Kind) -> Array:
            if kind not in effects:
                return value
            return value * namespace(effects[kind]).exp(effects[kind])

        return self._replace(
            start=self.start + effects.get("initial", 0.0),
            amplitude=times(self.amplitude, "amplitude"),
            speed=times(self.speed, "rate"),
        )

    def at(self, units: Array) -> "Curve":
        """Keep these places on the last axis."""
        own = (x if x.shape[-1] == 1 else x[..., units] for x in self[1:])
        return Curve._make([self.paths, *own])

    def height(self, tau: Array) -> Array:
        xp, exposed = namespace(tau, self.speed, self.gamma), tau > 0
        tau = xp.where(exposed, self.speed * tau, 1.0)
        if all(path is self.paths[0] for path in self.paths):
            return xp.where(exposed, self.paths[0].curve(tau, self.gamma, xp), 0.0)
        heights = [
            path.curve(tau[..., j, :], self.gamma[..., j, :], xp)
            for j, path in enumerate(self.paths)
        ]
        return xp.where(exposed, xp.stack(heights, -2), 0.0)

    def damage(self, tau: Array) -> Array:
        return self.amplitude * self.height(tau)

    def level(self, damage: Array) -> Array:
        return self.start + self.sign * damage

    def exposure_at(self, damage: Array) -> np.ndarray:
        """Invert `damage`: 0 where it is not positive, and inf if never reached."""
        with np.errstate(divide="ignore", over="ignore"):
            height = np.asarray(damage / self.amplitude)
            tau = np.where(height <= 0, 0.0, np.inf)
            for j, path in enumerate(self.paths):
                own, gamma = height[..., j, :], self.gamma[..., j, :]
                if (sought := (own > 0) & (own < np.inf)).any():
                    found = path.inverse(np.where(sought, own, 0.5), gamma)
                    np.copyto(tau[..., j, :], found, where=sought)
            return tau / np.asarray(self.speed)
