"""Coordinates for random effects: centred where readings are many, and not where few.

Each effect is measured from the mean, and in the SD, that it would have given the
effects before it if the likelihood were the `Tuning`'s Gaussian. That leaves no funnel
between the effects and their SDs or correlations, whatever the data say.
"""

import jax
import jax.numpy as jnp

from skdegrade import _model
from skdegrade._fitting.change import Change
from skdegrade._fitting.tuning import Tuning, noise_level, state_of
from skdegrade._model import KINDS, Array, Data, Kind, Level, Structure, Values, pick

MAX_UNROLLED = 6  # more effects than this go in a loop, which compiles once


def place_effects(
    change: Change,
    structure: Structure,
    data: Data,
    tuning: Tuning,
    rates: _model.Rates,
) -> None:
    """Add the sites of the effects to `change`."""
    values = structure.completed(change.sites, data)
    curve = structure.level_curves(values | change.derived, data)
    tau = rates.tau(tuning.unit_rows) + _model.TINY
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
                sd = _model.spread(pick(structure.units.sds(values), own), members, sd)
            weight = precision / (1 + precision * sd[:, None] ** 2)
            by_unit = jnp.stack([weight, weight * wanted]).T
            sums = jax.ops.segment_sum(by_unit, data.batch, len(data.batches))
            effect = batches.place(kind, *sums.T)[:, data.batch]
        if own:
            effect += units.place(kind, precision, precision * (wanted - effect))
        misses[k], curve = effect - gap, curve.moved({kind: effect})
    for placer in (units, batches):
        if placer.placed:
            change.sites[placer.level.site] = jnp.concatenate(placer.placed).T


def place_shared(change: Change, structure: Structure, data: _model.Context) -> None:
    """Measure each occasion's error in the SD that its readings leave it."""
    values = structure.completed(change.sites, data)
    from_readings = data.occasion_counts / values["sigma"] ** 2
    precision = 1 / values["shared_sd"] ** 2 + from_readings
    z = change.coordinates["shared_effects"]
    change.sites["shared_effects"] = z / jnp.sqrt(precision)
    change.log_jacobian -= jnp.sum(jnp.log(precision)) / 2


class _Placer:
    """Places the effects of all units or all batches, in their level's order."""

    def __init__(self, level: Level, values: Values, change: Change) -> None:
        self.level, self.values, self.change = level, values, change
        self.placed: list[Array] = []
        self.root: _model.Root | None = None
        # What the effects placed so far say of the next, (rank, group).
        self.memory: Array = jnp.zeros(())
        if level.correlation:
            self.root = level.correlation.root(values["correlation"])
            n_groups = change.coordinates[level.site].shape[1]
            self.memory = jnp.zeros((self.root.left.shape[1], n_groups))

    def place(self, kind: Kind, precision: Array, pull: Array) -> Array:
        """Place one kind's effects. `pull` is precision times the likelihood's mean."""
        places, members = self.level.places(kind)
        sd = scale = pick(self.level.sds(self.values), places)[:, None]
        if self.root:
            diagonal, left, right = (pick(part, places) for part in self.root)
            scale = sd * diagonal[:, None]
        z = pick(self.change.coordinates[self.level.site], places)
        variance = 1 / (1 / scale**2 + pick(precision, members))
        self.change.log_jacobian += jnp.sum(jnp.log(variance)) / 2
        placed = variance * pick(pull, members) + jnp.sqrt(variance) * z
        if self.root:
            kept = variance / scale**2  # of the prior's mean
            placed = self._in_turn(placed, kept, sd * left, right / scale)
        self.placed.append(placed)
        return _model.spread(placed, members, jnp.zeros_like(precision))

    def _in_turn(self, *rows: Array) -> Array:
        """Move each effect towards the mean that those before it give it."""

        def step(memory: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
            alone, kept, left, right = row
            mean = jnp.sum(left[:, None] * memory, axis=0)
            effect = alone + kept * mean
            return memory + right[:, None] * (effect - mean), effect

        if len(rows[0]) > MAX_UNROLLED:
            self.memory, effects = jax.lax.scan(step, self.memory, rows)
            return effects
        each = []
        for row in zip(*rows, strict=True):
            self.memory, effect = step(self.memory, row)
            each.append(effect)
        return jnp.stack(each)
