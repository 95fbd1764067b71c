"""The path equation, which fitting, tuning, prediction and failure times all use."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from skdegrade._model.arrays import Array, namespace
from skdegrade._model.learned import (
    BREAK_IN,
    TURNS,
    before_break_in,
    splined,
    unsplined,
)
from skdegrade.paths import Path, bent, unbent

# What a random effect acts on. The first is added; the others are logs of factors.
Kind = Literal["initial", "shape", "rate", "amplitude"]
KINDS: tuple[Kind, ...] = ("initial", "shape", "rate", "amplitude")
INITIAL, SHAPE, RATE, AMPLITUDE = range(len(KINDS))
OPTIONAL = ("bend", *TURNS, *BREAK_IN)
Effects = Mapping[Kind, Array]


class Curve(NamedTuple):
    """The mean paths of some units. Arrays broadcast to (..., characteristic, unit).

    damage = amplitude h(speed tau; gamma)
    level  = start + sign damage + break_in (1 - exp(-damage / break_in_damage))
    """

    paths: tuple[Path, ...]
    sign: Array
    start: Array
    amplitude: Array
    speed: Array
    gamma: Array
    anchor: Array  # the amplitude is in proportion to the start's distance from this
    optional: dict[str, Array]  # the bend, the turns and the break-in, where in use

    @classmethod
    def of(
        cls,
        paths: tuple[Path, ...],
        sign: Array,
        anchor: Array,
        values: Mapping[str, Array],
    ) -> "Curve":
        """The curve of a unit with no effects. `values` are (..., characteristic)."""
        names = "initial", "alpha", "gamma"
        start, alpha, gamma = (values[name][..., None] for name in names)
        optional = {n: values[n][..., None] for n in OPTIONAL if n in values}
        sign, anchor, one = sign[:, None], anchor[..., None], np.ones((len(paths), 1))
        return cls(paths, sign, start, alpha, one, gamma, anchor, optional)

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

    def mapped(self, change: Callable[[Array], Array]) -> "Curve":
        optional = {name: change(x) for name, x in self.optional.items()}
        return Curve._make([self.paths, *map(change, self[1:-1]), optional])

    def at(self, units: Array) -> "Curve":
        """Keep these places on the last axis."""
        return self.mapped(lambda x: x if x.shape[-1] == 1 else x[..., units])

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
        if "bend" in self.optional:
            height = bent(height, self.optional["bend"], xp)
        if TURNS[0] in self.optional:
            height = splined(height, [self.optional[name] for name in TURNS], xp)
        return xp.where(exposed, height, 0.0)

    def damage(self, tau: Array) -> Array:
        return self.amplitude * self.height(tau)

    def level(self, damage: Array) -> Array:
        level = self.start + self.sign * damage
        if BREAK_IN[0] not in self.optional:
            return level
        size, reach = (self.optional[name] for name in BREAK_IN)
        return level - size * namespace(damage, reach).expm1(-damage / reach)

    def damage_at(self, level: Array) -> Array:
        """Invert `level`, for one on the side of the start to which the path moves."""
        change = self.sign * (level - self.start)
        if BREAK_IN[0] not in self.optional:
            return change
        size, reach = (self.optional[name] for name in BREAK_IN)
        return before_break_in(change, self.sign * size, reach)

    def exposure_at(self, damage: Array) -> np.ndarray:
        """Invert `damage`: 0 where it is not positive, and inf if never reached."""
        with np.errstate(divide="ignore", over="ignore"):
            height = np.asarray(damage / self.amplitude)
            if TURNS[0] in self.optional:
                height = unsplined(height, [self.optional[name] for name in TURNS])
            if "bend" in self.optional:
                height = unbent(height, self.optional["bend"])
            tau = np.where(height <= 0, 0.0, np.inf)
            for j, path in enumerate(self.paths):
                own, gamma = height[..., j, :], self.gamma[..., j, :]
                if (sought := (own > 0) & (own < np.inf)).any():
                    found = path.inverse(np.where(sought, own, 0.5), gamma)
                    np.copyto(tau[..., j, :], found, where=sought)
            return tau / np.asarray(self.speed)
