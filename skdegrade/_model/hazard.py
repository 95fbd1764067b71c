"""Hard failures, whose hazard rises with a unit's age and with its true levels.

    hazard(t) = shape / t * (t / age) ** shape * exp(log_hazard + association @ excess)

`excess` is the unit's mean path less `level`. That and `age` are typical of the
failures in the data, which keeps the parameters nearly uncorrelated. A steep
association is a threshold that differs between units.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist

from skdegrade._model.arrays import TINY, Array, namespace
from skdegrade._model.equation import Curve
from skdegrade._model.parameters import Parameter
from skdegrade._model.rate import Exposure, Rates

# The tails are heavy, since a sharp threshold needs an association of any size.
HAZARD = {
    "association": Parameter(
        lambda s: 0.0, lambda s: dist.StudentT(3, 0.0, 15 / s.change), -1, held=True
    ),
    "log_hazard": Parameter(
        lambda s: 0.0, lambda s: dist.StudentT(3, 0.0, 5.0), pooled=True
    ),
    "hazard_shape": Parameter(lambda s: 1.0, 0.75, held=True, pooled=True),
}
# The shares of a span of age at which its hazard is evaluated: closest at the ends, as
# a steep hazard has its mass there. The first stands for 0, which has no log.
NODES = np.sin(np.linspace(1e-15, np.pi / 2, 12)) ** 2
_MOST = 200.0  # of a log rate, which would otherwise overflow
_HOPELESS = 5.0  # the log of a cumulative hazard that no unit survives


class Reference(NamedTuple):
    age: Array
    level: Array  # by characteristic, on the scale of the response


class Hazard(NamedTuple):
    """Arrays by age have that axis first, and the units last."""

    association: Array  # (..., characteristic, 1)
    log_hazard: Array  # (..., 1), as is the next
    shape: Array
    reference: Reference

    @classmethod
    def of(cls, values: Mapping[str, Array], reference: Reference) -> "Hazard":
        association, log_hazard, shape = (values[name][..., None] for name in HAZARD)
        return cls(association, log_hazard[..., 0, :], shape[..., 0, :], reference)

    def log_rate(self, levels: Array, log_age: Array) -> Array:
        """Return the log of the hazard for each unit of log age."""
        xp, (age, level) = namespace(levels, self.shape), self.reference
        risk = (self.association * levels).sum(axis=-2)
        at_zero = self.log_hazard - self.association[..., 0] @ level[:, None]
        at_zero += xp.log(self.shape) - self.shape * xp.log(age)
        return risk + (self.shape * log_age + at_zero)


def mean_rates(log_rate: Array) -> Array:
    """Return the mean rate between each log age and the next.

    Its log is taken as straight in between, which holds however steep it is.
    """
    xp = namespace(log_rate)
    log_rate = xp.clip(log_rate, -_MOST, _MOST)
    rate, rise = xp.exp(log_rate), log_rate[1:] - log_rate[:-1]
    # The small terms give a flat piece its own rate, in place of 0 / 0.
    return (rate[1:] - (1 - 2**-40) * rate[:-1]) / (rise + 2**-40)


class FollowUp(NamedTuple):
    """How long some units were seen to work, and whether they then failed."""

    exposure: Exposure  # at each node of each unit
    log_age: Array  # (node, unit)
    # (2, node - 1, unit): how much of the log age between two nodes the unit outlived,
    # and within how much it failed.
    widths: Array
    is_exact: Array  # by unit: it failed at its last node
    is_between: Array  # it failed between two inspections

    def tau(self, rates: Rates) -> Array:
        """Return (node, ..., characteristic, unit)."""
        tau = rates.tau(self.exposure)
        by_node = tau.reshape(*tau.shape[:-1], *self.log_age.shape)
        return namespace(tau).moveaxis(by_node, -2, 0)

    def log_hazards(self, hazard: Hazard, curve: Curve, tau: Array) -> Array:
        """Return the logs of the cumulative hazards that units survived, and did not.

        They are (2, ..., unit). For an exact failure the second is the log rate.
        """
        xp = namespace(tau)
        draw_axes = tuple(range(2 - tau.ndim, -1))
        log_age, widths = (xp.expand_dims(x, draw_axes) for x in self[1:3])
        log_rate = hazard.log_rate(curve.level(curve.damage(tau)), log_age)
        totals = (widths * mean_rates(log_rate)).sum(axis=1)
        survived, fatal = xp.log(totals + TINY)
        last = xp.minimum(
            log_rate[-1], _MOST
        )  # or it would outweigh all that is survived
        return xp.stack([survived, xp.where(self.is_exact, last, fatal)])

    def log_density(self, log_hazards: Array) -> Array:
        xp, (survived, fatal) = namespace(log_hazards), log_hazards
        # Past hope the exponential goes on as a parabola, which a search can descend.
        over = xp.maximum(survived - _HOPELESS, 0)
        total = xp.exp(xp.minimum(survived, _HOPELESS)) * (1 + over + over**2 / 2)
        between = xp.log(-xp.expm1(-xp.exp(xp.clip(fatal, -300, _HOPELESS))))
        return self.is_exact * fatal + self.is_between * between - total

    def slopes(self, log_hazards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes of that in the log hazards, and minus their own slopes."""
        survived, fatal = np.exp(np.clip(log_hazards, -300, _HOPELESS))
        over = np.maximum(log_hazards[0] - _HOPELESS, 0)
        pull = self.is_between * fatal / np.expm1(fatal)
        slopes = -survived * (1 + over), pull + self.is_exact
        return np.array(slopes), np.array([survived, pull * (fatal + pull - 1)])

    def residuals(self, log_hazards: np.ndarray) -> np.ndarray:
        """Return numbers, (draw, n), whose slopes' squares mimic the information."""
        survived, fatal = log_hazards
        fatal = np.minimum(fatal, 0) * self.is_between
        return 2 * np.exp(np.hstack([np.minimum(survived, _HOPELESS), fatal]) / 2)
