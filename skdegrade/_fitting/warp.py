"""Straighten the ridges that many readings leave in the default prior's coordinates.

The data fix sums of the rate's parts, and products of the smoothness and the walk. In
the logs of the sizes, and in the walk's standard steps, both are narrow and curved.
"""

from dataclasses import dataclass, field, replace

import jax
import numpy as np
from scipy.special import log_softmax

from skdegrade._model import Array, DefaultRate, Values, namespace

LEAST_KNEE = 1e-4
# A part that varies by this much of the reference may now and then take its place. In
# linear coordinates that is a long tail, where chains linger, so its knee is raised.
WIDE_SPREAD = 0.1
# The SD of the data's pull on a log smoothness. Its prior's is 3, and below this the
# funnel that centring makes costs more than the ridge.
STRONG_PULL = 10.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Warp:
    """A one-to-one map between the sampler's coordinates z and the plain ones.

    A part's size over the reference's is ``(1 + exp(z)) ** knee - 1``. That is linear
    in z where the data feel the part, and exponential where only the prior does.
    """

    rate: DefaultRate = field(metadata={"static": True})
    reference: Array  # (characteristic, part): 1 for one part, and else 0
    knee: Array  # (characteristic, part): 1 changes nothing
    centring: Array  # like the walk: the power of the smoothness that z takes in

    @classmethod
    def none(cls, rate: DefaultRate) -> "Warp":
        ones = np.ones(rate.shapes()["log_size"])
        return cls(rate, 0 * ones, ones, np.zeros(rate.walk_shape))

    def undo(self, z: Values) -> tuple[Values, Array]:
        """Return the plain coordinates, and the log Jacobian."""
        xp, base = namespace(z["log_size"]), self._base(z["log_size"])
        above = z["log_size"] - base
        soft = xp.logaddexp(0, above)
        log_ratio = xp.log(xp.expm1(self.knee * soft))
        plain = z | {"log_size": base + log_ratio}
        log_slope = xp.log(self.knee) + above + (self.knee - 1) * soft - log_ratio
        log_jacobian = xp.sum(log_slope)
        if self.rate.curved:
            log_scale = self._log_scale(z)
            plain["walk"] = z["walk"] * xp.exp(-log_scale)
            log_jacobian -= xp.sum(log_scale)
        return plain, log_jacobian

    def apply(self, plain: Values) -> Values:
        """Return those of the sampler's coordinates that differ from the plain ones."""
        base = self._base(plain["log_size"])
        soft = np.logaddexp(0, plain["log_size"] - base) / self.knee
        z = {"log_size": base + soft + np.log(-np.expm1(-soft))}
        if self.rate.curved:
            z["walk"] = plain["walk"] * np.exp(self._log_scale(plain))
        return z

    def refitted(self, z: Values, gradient: Values, centre: bool) -> "Warp":
        """Suit draws and their gradients. Unless `centre`, leave the walk as it is."""
        plain = self.undo(z)[0]
        log_size = plain["log_size"]
        log_share = log_softmax(log_size, axis=-1)
        surest = np.quantile(log_share, 0.05, axis=0).argmax(axis=-1)
        warp = replace(self, reference=np.eye(log_size.shape[-1])[surest])
        spread = np.logaddexp(0, log_size - warp._base(log_size)).std(axis=0)
        knee = np.clip(spread * (1 + spread / WIDE_SPREAD), LEAST_KNEE, 1)
        knee = np.where(warp.reference, 1, knee)
        if not (centre and self.rate.curved):
            return replace(warp, knee=knee)
        walk, pull = plain["walk"], gradient["walk"] * np.exp(self._log_scale(z))
        on_smoothness = np.sum(walk * (pull - walk), axis=-1, keepdims=True)
        from_data = 1 - 1 / np.maximum(pull.var(axis=0), 1)
        is_strong = on_smoothness.std(axis=0) > STRONG_PULL
        return replace(warp, knee=knee, centring=is_strong * from_data)

    def _log_scale(self, z: Values) -> Array:
        own = [z["smoothness"][..., index] for index in self.rate.families.spline]
        return self.centring * namespace(*own).stack(own, -1)[..., None, :, None]

    def _base(self, log_size: Array) -> Array:
        return (self.reference * log_size).sum(axis=-1, keepdims=True)
