"""Coordinates for random effects: centred where readings are many, and not where few.

Each effect is measured from the mean, and in the SD, that it would have given the
effects before it if the likelihood were the `Tuning`'s Gaussian. That leaves no funnel
between the effects and their SDs or correlations, whatever the data say.
"""

from typing import Any

import jax
import jax.numpy as jnp

from skdegrade.regression._curves import curves
from skdegrade.regression._draws import KINDS
from skdegrade.regression._model import effect_sds, path_parameters, places_of
from skdegrade.regression._priors import noise_floor
from skdegrade.regression._rates import Rates
from skdegrade.regression._structure import Data, Structure, pick, spread
from skdegrade.regression._tuning import TINY, Tuning


def place_effects(
    structure: Structure,
    data: Data,
    tuning: Tuning,
    rates: Rates,
    sites: dict[str, Any],
    coordinates: dict[str, Any],
) -> tuple[dict[str, Any], Any]:
    """Return the model's sites for the effects, and the log Jacobian."""
    if not (structure.unit_effects or structure.batch_effects):
        return {}, 0.0
    initial, alpha, gamma = path_parameters(structure, data, sites)
    sigma = sites["sigma"] + noise_floor(data, structure)
    log_tau = jnp.log(rates.tau(tuning.unit_rows) + TINY)
    zeros = jnp.zeros_like(log_tau)
    units = _Level("unit", structure, data.real_units, sites, coordinates)
    batches = _Level("batch", structure, data.real_batches, sites, coordinates)
    misses: dict[int, Any] = {}
    for k, kind in enumerate(KINDS):
        if kind == "amplitude":
            height = curves(structure.paths, jnp.exp(log_tau), gamma[:, None], jnp, 0)
            state = jnp.log(alpha[:, None] * height + TINY)
        else:
            state = log_tau if kind == "rate" else initial[:, None] + zeros
        precision, effect = tuning.precision[k] / sigma[:, None] ** 2, zeros
        wanted = tuning.centre[k] - state
        wanted -= sum(
            tuning.coupling[k, before] * miss for before, miss in misses.items()
        )
        own, members = places_of(structure.unit_effects, kind)
        shared, _ = places_of(structure.batch_effects, kind)
        if shared:
            sd = (
                spread(pick(units.sd, own), members, zeros[:, 0])
                if own
                else zeros[:, 0]
            )
            weight = precision / (1 + precision * sd[:, None] ** 2)
            sums = jax.ops.segment_sum(
                jnp.stack([weight, weight * wanted]).T,
                data.batch,
                len(data.real_batches),
            )
            effect = batches.place(kind, *sums.T)[:, data.batch]
        if own:
            effect += units.place(kind, precision, precision * (wanted - effect))
        if own or shared or (kind == "initial" and structure.fitted_initial):
            misses[k] = state + effect - tuning.centre[k]
        if kind == "rate":
            log_tau = log_tau + effect
    return units.site() | batches.site(), units.log_jacobian + batches.log_jacobian


class _Level:
    """The effects of all units or all batches, placed in the structure's order."""

    def __init__(
        self,
        level: str,
        structure: Structure,
        real: Any,
        sites: dict[str, Any],
        coordinates: dict[str, Any],
    ) -> None:
        self.name, self.real = f"{level}_effects", real
        self.effects = getattr(structure, self.name)
        self.sd: Any = effect_sds(self.effects, sites) if self.effects else None
        self.root = sites.get("correlation") if level == "unit" else None
        self.coordinates: Any = coordinates.get(self.name)
        self.values: list[Any] = []
        self.standardised: list[Any] = []
        self.log_jacobian: Any = 0.0

    def place(self, kind: str, precision: Any, pull: Any) -> Any:
        """Place one kind's effects. `pull` is precision times the likelihood's mean."""
        places, members = places_of(self.effects, kind)
        for i, j in zip(places, members, strict=True):
            mean, sd = 0.0, self.sd[i]
            if self.root is not None:
                mean = sd * sum(
                    self.root[i, n] * z for n, z in enumerate(self.standardised)
                )
                sd = sd * self.root[i, i]
            variance = 1 / (1 / sd**2 + precision[j])
            departure = variance * (pull[j] - precision[j] * mean)
            departure += jnp.sqrt(variance) * self.coordinates[i]
            self.values.append(mean + departure)
            self.standardised.append(departure / sd)
            self.log_jacobian += jnp.sum(jnp.where(self.real, jnp.log(variance), 0)) / 2
        values = jnp.stack(self.values[-len(places) :])
        return spread(values, members, jnp.zeros_like(precision))

    def site(self) -> dict[str, Any]:
        return {self.name: jnp.stack(self.values).T} if self.values else {}
