"""The path equation, which fitting, tuning, prediction and failure times all use."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from skdegrade._model.arrays import Array, namespace
from skdegrade.paths import Path, bends, bent, unbent

# What a random effect acts on. The first is added; the others are logs of factors.
Kind = Literal["initial", "shape", "rate", "amplitude"]
KINDS: tuple[Kind, ...] = ("initial", "shape", "rate", "amplitude")
INITIAL, SHAPE, RATE, AMPLITUDE = range(len(KINDS))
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
    bend: Array
    anchor: Array  # the amplitude is in proportion to the start's distance from this

    @classmethod
    def of(
        cls,
        paths: tuple[Path, ...],
        sign: Array,
        anchor: Array,
        values: Mapping[str, Array],
    ) -> "Curve":
        """The curve of a unit with no effects. `values` are (..., characteristic)."""
        start, alpha, gamma = (
            values[name][..., None] for name in ("initial", "alpha", "gamma")
        )
        one = np.ones((len(paths), 1))
        bend = values["bend"][..., None] if "bend" in values else 0 * one
        return cls(
            paths, sign[:, None], start, alpha, one, gamma, bend, anchor[..., None]
        )

    def moved(self, effects: Effects) -> "Curve":
        """Return the curves of units that have these effects."""

        def times(value: Array, kind: Kind) -> Array:
            if kind not in effects:
                return value
            return value * namespace(effects[kind]).exp(effects[kind])

        start, amplitude = self.start, times(self.amplitude, "amplitude")
        if (shift := effects.get("initial")) is not None:
            amplitude = amplitude * abs(1 + shift / (start - self.anchor))
            start = start + shift
        speed, gamma = times(self.speed, "rate"), times(self.gamma, "shape")
        return self._replace(start=start, amplitude=amplitude, speed=speed, gamma=gamma)

    def at(self, units: Array) -> "Curve":
        """Keep these places on the last axis."""
        own = (x if x.shape[-1] == 1 else x[..., units] for x in self[1:])
        return Curve._make([self.paths, *own])

    def height(self, tau: Array) -> Array:
        xp, exposed = namespace(tau, self.speed, self.gamma), tau > 0
        tau = xp.where(exposed, self.speed * tau, 1.0)
        if all(path is self.paths[0] for path in self.paths):
            height = self.paths[0].curve(tau, self.gamma, xp)
        else:
            each = [
                path.curve(tau[..., j, :], self.gamma[..., j, :], xp)
                for j, path in enumerate(self.paths)
            ]
            height = xp.stack(xp.broadcast_arrays(*each), -2)
        if any(map(bends, self.paths)):
            height = bent(height, self.bend, xp)
        return xp.where(exposed, height, 0.0)

    def damage(self, tau: Array) -> Array:
        return self.amplitude * self.height(tau)

    def level(self, damage: Array) -> Array:
        return self.start + self.sign * damage

    def exposure_at(self, damage: Array) -> np.ndarray:
        """Invert `damage`: 0 where it is not positive, and inf if never reached."""
        with np.errstate(divide="ignore", over="ignore"):
            height = np.asarray(damage / self.amplitude)
            if any(map(bends, self.paths)):
                height = unbent(height, self.bend)
            tau = np.where(height <= 0, 0.0, np.inf)
            for j, path in enumerate(self.paths):
                own, gamma = height[..., j, :], self.gamma[..., j, :]
                if (sought := (own > 0) & (own < np.inf)).any():
                    found = path.inverse(np.where(sought, own, 0.5), gamma)
                    np.copyto(tau[..., j, :], found, where=sought)
            return tau / np.asarray(self.speed)
