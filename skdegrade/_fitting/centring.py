"""Coordinates for random effects: centred where readings are many, and not where few.

Each effect is measured from the mean, and in the SD, that it would have given the
effects before it if the likelihood were the `Tuning`'s Gaussian. That leaves no funnel
between the effects and their SDs or correlations, whatever the data say.
"""

import jax
import jax.numpy as jnp

from skdegrade._fitting.change import Change
from skdegrade._fitting.tuning import Tuning, noise_level, state_of
from skdegrade._model import (
    KINDS,
    TINY,
    Array,
    Data,
    Kind,
    Level,
    Rates,
    Structure,
    Values,
    pick,
    spread,
)


def place_effects(
    change: Change, structure: Structure, data: Data, tuning: Tuning, rates: Rates
) -> None:
    """Add the sites of the effects to `change`."""
    values = structure.completed(change.sites, data)
    curve, tau = structure.curve(values, data), rates.tau(tuning.unit_rows) + TINY
    variance = noise_level(structure, data, values) ** 2
    units = _Placer(structure.units, values, change)
    batches = _Placer(structure.batches, values, change)
    misses: dict[int, Array] = {}
    for k, kind in enumerate(KINDS):
        if kind not in structure.kinds and kind not in structure.parameters:
            continue
        precision = tuning.precision[k] / variance
        effect: Array = jnp.zeros_like(tau)
        gap = tuning.centre[k] - state_of(curve, tau, kind)
        wanted = gap - sum(tuning.coupling[k, i] * miss for i, miss in misses.items())
        own, members = structure.units.places(kind)
        if structure.batches.places(kind)[0]:
            sd = effect[:, 0]
            if own:
                sd = spread(pick(structure.units.sds(values), own), members, sd)
            weight = precision / (1 + precision * sd[:, None] ** 2)
            by_unit = jnp.stack([weight, weight * wanted]).T
            sums = jax.ops.segment_sum(by_unit, data.batch, len(data.batches))
            effect = batches.place(kind, *sums.T)[:, data.batch]
        if own:
            effect += units.place(kind, precision, precision * (wanted - effect))
        misses[k], curve = effect - gap, curve.moved({kind: effect})
    for placer in (units, batches):
        if placer.placed:
            change.sites[placer.level.site] = jnp.stack(placer.placed).T


def place_shared(change: Change, structure: Structure, data: Data) -> None:
    """Measure each occasion's error in the SD that its readings leave it."""
    values = structure.completed(change.sites, data)
    precision = 1 / values["shared_sd"] ** 2 + data.crowds / values["sigma"] ** 2
    z = change.coordinates["shared_effects"]
    change.sites["shared_effects"] = z / jnp.sqrt(precision)
    change.log_jacobian -= jnp.sum(jnp.log(precision)) / 2


class _Placer:
    """Places the effects of all units or all batches, in their level's order."""

    def __init__(self, level: Level, values: Values, change: Change) -> None:
        self.level, self.values, self.change = level, values, change
        self.placed: list[Array] = []
        self.standardised: list[Array] = []

    def place(self, kind: Kind, precision: Array, pull: Array) -> Array:
        """Place one kind's effects. `pull` is precision times the likelihood's mean."""
        places, members = self.level.places(kind)
        sds, z = self.level.sds(self.values), self.change.coordinates[self.level.site]
        for i, j in zip(places, members, strict=True):
            mean, sd = jnp.zeros(()), sds[i]
            if self.level.correlated:
                root = self.values["correlation"][i]
                mean += sd * sum(root[n] * x for n, x in enumerate(self.standardised))
                sd = sd * root[i]
            variance = 1 / (1 / sd**2 + precision[j])
            departure = variance * (pull[j] - precision[j] * mean)
            departure += jnp.sqrt(variance) * z[i]
            self.placed.append(mean + departure)
            self.standardised.append(departure / sd)
            self.change.log_jacobian += jnp.sum(jnp.log(variance)) / 2
        placed = jnp.stack(self.placed[-len(places) :])
        return spread(placed, members, jnp.zeros_like(precision))
