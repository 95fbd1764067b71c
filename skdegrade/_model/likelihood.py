"""Readings beside the paths that should explain them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skdegrade._model.arrays import TINY, Array, namespace
from skdegrade._model.equation import Curve, Kind
from skdegrade._model.scatter import Scatters
from skdegrade._model.track import Track

NUDGE = 1e-6  # a user's own path comes with no derivative


class Linearised(NamedTuple):
    """A least-squares stand-in for a log likelihood, as some kinds of effect vary."""

    misfit: np.ndarray  # (..., characteristic, row): minus the log density
    residual: np.ndarray  # likewise: `standardised`, as the least squares weigh it
    score: np.ndarray  # (kind, ..., characteristic, row)
    slopes: list[np.ndarray]  # each like `score`; their products add to the information


class Likelihood:
    """Arrays are (..., characteristic, row), and 0 where there is no reading."""

    def __init__(
        self,
        track: Track,
        curve: Curve,
        tau: Array,
        scatter: Scatters,
        shared_errors: Array | None = None,
    ) -> None:
        self.track, self.curve, self.tau, self.scatter = track, curve, tau, scatter
        self.height = curve.height(tau)
        self.damage = curve.amplitude * self.height
        self.residual = track.y - curve.level(self.damage)
        if shared_errors is not None:
            self.residual = self.residual - shared_errors

    def log_density(self) -> Array:
        """Return that of each reading, given its unit's earlier ones."""
        given = self.track, self.residual, self.damage
        (terms,) = self.scatter.each(lambda s, *own: (s.log_density(*own),), *given)
        return namespace(terms).where(self.track.observed, terms, 0.0)

    def standardised(self) -> np.ndarray:
        """Return each reading's miss, given the earlier ones, over its scale."""
        new, scale = self.innovations(self.residual, self.damage)
        z = np.where(self.track.observed, new / scale, 0.0)
        return z if self.track.censored is None else self._censor(z, z, z, z)[1]

    def whitened(self, change: Array) -> np.ndarray:
        """Return what a change in the readings would add to `standardised`."""
        track = self.track._replace(offset=0 * self.track.offset)
        new, scale = self.innovations(change, self.damage, track)
        return np.where(self.track.observed, new / scale, 0.0)

    def linearised(
        self, kinds: Sequence[Kind], *, robust: bool, reach: float | None = None
    ) -> Linearised:
        """Unless `robust`, take the noise as normal. Misses are cut at `reach`."""
        seen, size = self.track.observed, np.abs(self.track.y).max() + TINY
        steps = [NUDGE * (size if kind == "initial" else 1) for kind in kinds]
        # One pass of a filter serves the paths as they are, and each kind's nudge.
        residual, damage = np.empty((2, 1 + len(kinds), *self.residual.shape))
        residual[0], damage[0] = self.residual, self.damage
        on_path = self.residual + self.curve.level(self.damage)
        for k, (kind, step) in enumerate(zip(kinds, steps, strict=True), 1):
            curve = self.curve.moved({kind: np.asarray(step)})
            same = kind in ("initial", "amplitude")
            height = self.height if same else curve.height(self.tau)
            np.multiply(curve.amplitude, height, out=damage[k])
            np.subtract(on_path, curve.level(damage[k]), out=residual[k])
        new, scale = self.innovations(residual, damage)
        widens = scale.ndim == new.ndim
        own = scale[0] if widens else scale
        z = np.where(seen, new[0] / own, 0.0)
        z = z if reach is None else z.clip(-reach, reach)
        if robust:
            terms, weight = self._noise(z)
            pull = weight * z
        else:
            terms, pull, weight = -(z**2 + np.log(2 * np.pi)) / 2, z, None
        terms, is_exact = terms - np.log(own), seen
        if self.track.censored is not None:
            exact = terms, pull, 1.0 if weight is None else weight
            terms, pull, weight = self._censor(z, *exact)
            is_exact = seen & (self.track.censored == 0)
        per_step = np.reshape(steps, (-1, *[1] * z.ndim)) ** -1.0 * seen
        shift = (new[0] - new[1:]) * (per_step / own)
        score, slopes, weighted = pull * shift, [shift], z
        if weight is not None:
            root = np.sqrt(weight)
            slopes, weighted = [root * shift], root * z
        if self.track.censored is not None:
            deviance = -2 * np.minimum(terms, 0)
            weighted = np.where(is_exact, weighted, seen * np.sqrt(deviance))
        if widens:
            widening = (scale[1:] / own - 1) * per_step
            score += (pull * z - is_exact) * widening
            slopes.append(np.sqrt(2) * widening)
        return Linearised(-terms * seen, weighted, score, slopes)

    def _censor(self, z: np.ndarray, *exact: Array | float) -> tuple[np.ndarray, ...]:
        """Return the log density at z, and minus its slope and its curvature.

        Those of readings that are not censored are given.
        """
        side = np.asarray(self.track.censored)
        (log_share,) = self.scatter.each(
            lambda s, x: (s.noise.log_share_above(x),), side * z
        )
        log_density, weight = self._noise(side * z)
        hazard = np.exp(log_density - log_share)
        curvature = np.clip(hazard * (hazard - weight * side * z), 0, 1)
        own = log_share, side * hazard, curvature
        return tuple(np.where(side, *pair) for pair in zip(own, exact, strict=True))

    def innovations(
        self, residual: Array, damage: Array, track: Track | None = None
    ) -> tuple[Array, ...]:
        given = track or self.track, residual, damage
        return self.scatter.each(lambda s, *own: s.innovations(*own), *given)

    def _noise(self, z: np.ndarray) -> tuple[Any, ...]:
        return self.scatter.each(
            lambda s, x: (s.noise.log_density(x), s.noise.weight(x)), z
        )
