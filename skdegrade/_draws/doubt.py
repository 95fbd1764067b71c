"""Past the data, the path that all units share may depart from its formula.

A unit's own wandering cannot stand in for that, since the error is common to all.
"""

from typing import NamedTuple

import numpy as np

from skdegrade._model import Array, Curve

_NUDGE = 1e-4

# An overflowing path is past any threshold, which is the right answer.
_quietly = np.errstate(all="ignore")


class DoubtfulCurve(NamedTuple):
    """It answers as a `Curve` does. The arrays broadcast with that curve's.

    At r times the `edge`, the path is where its formula puts r ** `stretch` times the
    edge. It also keeps at least the share `persistence` of the slope that it has at the
    edge, on log scales, so that it never quite levels off.
    """

    curve: Curve
    edge: np.ndarray  # the tau at which the data end
    stretch: np.ndarray
    persistence: np.ndarray

    def level(self, damage: Array) -> Array:
        return self.curve.level(damage)

    @_quietly
    def damage(self, tau: Array) -> np.ndarray:
        ratio, (last, power) = np.maximum(tau / self.edge, 1) ** self.stretch, self._end
        own = self.curve.damage(np.minimum(tau, self.edge) * ratio)
        return np.fmax(own, np.where(ratio > 1, last * ratio**power, 0))

    @_quietly
    def exposure_at(self, damage: Array) -> np.ndarray:
        last, power = self._end
        latest = np.where(damage > last, (damage / last) ** (1 / power), np.inf)
        ratio = np.fmin(self.curve.exposure_at(damage) / self.edge, latest)
        return self.edge * np.where(ratio > 1, ratio ** (1 / self.stretch), ratio)

    @property
    def _end(self) -> tuple[Array, np.ndarray]:
        """The damage at the edge, and the least power of tau that it goes on with."""
        last = self.curve.damage(self.edge)
        slope = np.log(self.curve.damage(self.edge * np.exp(_NUDGE)) / last) / _NUDGE
        # A path whose end the user has given keeps it.
        has_final = np.isfinite(self.curve.anchor) & (self.curve.anchor != 0)
        return last, np.where(has_final, 0, self.persistence * np.maximum(slope, 0))
