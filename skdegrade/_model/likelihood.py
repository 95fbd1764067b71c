"""Readings beside the paths that should explain them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from skdegrade._model.arrays import TINY, Array, namespace
from skdegrade._model.equation import Curve, Kind
from skdegrade._model.scatter import Scatters
from skdegrade._model.track import Track

NUDGE = 1e-6  # a user's own path comes with no derivative


class Linearised(NamedTuple):
    """A least-squares stand-in for a log likelihood, as some kinds of effect vary."""

    misfit: np.ndarray  # (..., characteristic, row): minus the log density
    score: np.ndarray  # (kind, ..., characteristic, row)
    slopes: list[np.ndarray]  # each like `score`; their products add to the information


class Likelihood:
    """Arrays are (..., characteristic, row), and 0 where there is no reading."""

    def __init__(self, track: Track, curve: Curve, tau: Array, scatter: Scatters):
        self.track, self.curve, self.tau, self.scatter = track, curve, tau, scatter
        self.height = curve.height(tau)
        self.damage = curve.amplitude * self.height
        self.residual = track.y - curve.level(self.damage)

    def log_density(self) -> Array:
        """Return that of each reading, given its unit's earlier ones."""
        given = self.track, self.residual, self.damage
        (terms,) = self.scatter.each(lambda s, *own: (s.log_density(*own),), *given)
        return namespace(terms).where(self.track.observed, terms, 0.0)

    def standardised(self) -> np.ndarray:
        """Return each reading's miss, given the earlier ones, over its scale."""
        new, scale = self._innovations(self.residual, self.damage)
        z = np.where(self.track.observed, new / scale, 0.0)
        return z if self.track.censored is None else self._beyond(z, z, z, z)[1]

    def whitened(self, change: Array) -> np.ndarray:
        """Return what a change in the readings would add to `standardised`."""
        new, scale = self._innovations(change, self.damage, self._without_offsets())
        return np.where(self.track.observed, new / scale, 0.0)

    def linearised(
        self, kinds: Sequence[Kind], *, robust: bool, reach: float = np.inf
    ) -> Linearised:
        """Unless `robust`, take the noise as normal. Misses are cut at `reach`."""
        observed = self.track.observed
        new, scale = self._innovations(self.residual, self.damage)
        z = np.where(observed, np.clip(new / scale, -reach, reach), 0.0)
        terms, weight = -(z**2) / 2, np.ones(())
        if robust:
            terms, weight = map(
                np.asarray,
                self.scatter.each(
                    lambda s, own: (s.noise.log_density(own), s.noise.weight(own)), z
                ),
            )
        pull = weight * z
        if self.track.censored is not None:
            terms, pull, weight = self._beyond(z, terms, pull, weight)
            terms = terms + (self.track.censored != 0) * np.log(scale)
        shifts, widenings, size = [], [], np.abs(self.track.y).max() + TINY
        for kind in kinds:
            step = NUDGE * (size if kind == "initial" else 1)
            curve = self.curve.moved({kind: np.asarray(step)})
            same = kind in ("initial", "amplitude")
            damage = curve.amplitude * (self.height if same else curve.height(self.tau))
            rise = curve.start - self.curve.start + curve.sign * (damage - self.damage)
            moved, wider = self._innovations(self.residual - rise, damage)
            shifts.append(np.where(observed, (new - moved) / (scale * step), 0.0))
            widenings.append(np.log(wider / scale) / step)
        shift = np.stack(shifts)
        score, slopes = pull * shift, [np.sqrt(weight) * shift]
        if any(part.any() for part in widenings):
            widening = np.stack([np.where(observed, part, 0.0) for part in widenings])
            is_exact = True if self.track.censored is None else self.track.censored == 0
            score += (pull * z - is_exact) * widening
            slopes.append(np.sqrt(2) * widening)
        return Linearised(np.where(observed, np.log(scale) - terms, 0.0), score, slopes)

    def _beyond(self, z: np.ndarray, *exact: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the log density at z, and minus its slope and its curvature.

        Those of readings that are not censored are given.
        """
        side = np.asarray(self.track.censored)
        log_share = special.log_ndtr(-side * z)
        hazard = np.exp(stats.norm.logpdf(z) - log_share)
        own = log_share, side * hazard, np.clip(hazard * (hazard - side * z), 0, 1)
        return tuple(np.where(side, *pair) for pair in zip(own, exact, strict=True))

    def _innovations(
        self, residual: Array, damage: Array, track: Track | None = None
    ) -> tuple[Array, ...]:
        given = track or self.track, residual, damage
        return self.scatter.each(lambda s, *own: s.innovations(*own), *given)

    def _without_offsets(self) -> Track:
        return self.track._replace(offset=0 * self.track.offset)
