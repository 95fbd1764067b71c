"""Coordinates in which the model's posterior is close to a round Gaussian.

The data pin down products and ratios of the parameters, not the parameters. So the
sampler moves in what they do pin down, and `to_parameters` maps that back:

- the log of tau where the readings say most about it, not the overall rate;
- the level of the path there, not its amplitude;
- what each part of the rate contributes there, not its size;
- each random effect's distance from where its own readings and its prior put it.

The map is one to one for any `Tuning`, so tuning changes speed and nothing else. The
origin is a sensible place to start.
"""

from dataclasses import dataclass
from math import prod
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import biject_to
from numpyro.infer.util import log_density

from skdegrade.regression import _rates
from skdegrade.regression._centring import place_effects
from skdegrade.regression._curves import curves
from skdegrade.regression._model import (
    model,
    shapes_of,
)
from skdegrade.regression._priors import (
    law_scales,
    priors_of,
    support_of,
    typical_values,
)
from skdegrade.regression._rates import Rates
from skdegrade.regression._structure import Data, Structure, pick, spread
from skdegrade.regression._tuning import TINY, Tuning

START_SD = 0.2
# The data see how a curve varies, and little of its mean, which the base rate shares.
CENTRING = 0.9


@dataclass(frozen=True)
class Potential:
    """Minus the log posterior, at a flat vector of coordinates."""

    structure: Structure

    def __call__(self, position: Any, inputs: tuple[Data, Tuning]) -> Any:
        data, tuning = inputs
        coordinates = unflatten(self.structure, data, position)
        parameters, log_jacobian = to_parameters(
            self.structure, data, tuning, coordinates
        )
        joint, _ = log_density(model, (self.structure, data), {}, parameters)
        # The model ignores the effects of padding. Keep their coordinates at home.
        for level, real in [("unit", data.real_units), ("batch", data.real_batches)]:
            if (padding := coordinates.get(f"{level}_effects")) is not None:
                joint -= 0.5 * jnp.sum(jnp.where(real, 0.0, padding**2))
        return -(joint + log_jacobian)


def layout(structure: Structure, data: Data) -> dict[str, tuple[int, ...]]:
    """The shape of each block of coordinates, in their order in the flat vector."""
    n, n_effects = structure.n_characteristics, len(structure.unit_effects)
    shapes = shapes_of(structure) | {
        "correlation": (structure.correlated * n_effects * (n_effects - 1) // 2,),
        "unit_effects": (n_effects, len(data.real_units)),
        "batch_effects": (len(structure.batch_effects), len(data.real_batches)),
    }
    if structure.published:
        n_slopes = _rates.count_slopes(structure)
        shapes |= {
            "log_rate": (n,),
            "weights": (n, structure.n_linear - n_slopes - 1),
            "slopes": (n, n_slopes),
            "step_variance": (len(structure.splines),),
        }
    else:
        shapes["walk"] = _rates.walk_shape(structure)
    return {name: shape for name, shape in shapes.items() if all(shape)}


def unflatten(structure: Structure, data: Data, position: Any) -> dict[str, Any]:
    shapes = layout(structure, data)
    sizes = [prod(shape) for shape in shapes.values()]
    xp = np if isinstance(position, np.ndarray) else jnp
    blocks = xp.split(position, np.cumsum(sizes)[:-1], axis=-1)
    return {
        name: block.reshape(*position.shape[:-1], *shape)
        for (name, shape), block in zip(shapes.items(), blocks, strict=True)
    }


def to_parameters(
    structure: Structure, data: Data, tuning: Tuning, coordinates: dict[str, Any]
) -> tuple[dict[str, Any], Any]:
    """Return the model's sample sites, and the log Jacobian up to a constant."""
    change = _Change(priors_of(structure, data, shapes_of(structure)), coordinates)
    typical = typical_values(structure, data)
    for name in coordinates:
        if name in ("gamma", "sigma", "correlation_time", "unit_initial_sd"):
            change.place(name, jnp.log(typical[name]))
        elif name.endswith("_sd"):
            change.place(name, np.log(START_SD))
        elif name in ("smoothness", "dof"):
            change.place(name, np.log(8.0) if name == "dof" else 0.0)
    if members := structure.fitted_initial:
        scales = data.scales
        change.place(
            "initial", pick(scales.start, members), pick(scales.change, members)
        )
    if structure.correlated:
        _correlation(change, len(structure.unit_effects))
    place_rates = _published_rates if structure.published else _default_rates
    rates = place_rates(change, structure, data, tuning)

    if members := structure.fitted_alpha:
        gamma = spread(
            change.sites.get("gamma"),
            structure.fitted_gamma,
            jnp.ones_like(tuning.log_tau),
        )
        height = curves(structure.paths, _at_focus(rates, tuning), gamma, jnp, 0)
        change.place("alpha", pick(tuning.log_change - jnp.log(height + TINY), members))
    effects, log_jacobian = place_effects(
        structure, data, tuning, rates, change.sites, coordinates
    )
    return change.sites | effects, change.log_jacobian + log_jacobian


class _Change:
    """A change of variables, built site by site, each given the earlier ones."""

    def __init__(self, priors: dict[str, Any], coordinates: dict[str, Any]) -> None:
        self.priors, self.coordinates = priors, coordinates
        self.sites: dict[str, Any] = {}
        self.log_jacobian: Any = 0.0

    def positive(self, name: str, log_value: Any, floor: Any = 0.0) -> Any:
        self.sites[name] = floor + jnp.exp(log_value)
        self.log_jacobian += jnp.sum(log_value)
        return self.sites[name]

    def place(self, name: str, shift: Any, scale: Any = 1.0) -> Any:
        """Map a coordinate into its prior's support, shifted where that makes sense.

        For a positive parameter the shift is on the log scale.
        """
        support, z = support_of(self.priors[name]), self.coordinates[name]
        has_floor = hasattr(support, "lower_bound")
        if not hasattr(support, "upper_bound"):
            if not has_floor:
                self.sites[name] = shift + scale * z
                return self.sites[name]
            if name not in ("log_rate", "log_size", "law", "initial"):
                return self.positive(name, shift + z, support.lower_bound)
        transform = biject_to(support)
        self.sites[name] = value = transform(z)
        self.log_jacobian += jnp.sum(transform.log_abs_det_jacobian(z, value))
        return value


def _correlation(change: _Change, size: int) -> None:
    """Shrink each row into the unit ball, so that an LKJ prior has normal tails."""
    free = change.coordinates["correlation"]
    rows = jnp.stack(
        [
            jnp.pad(free[i * (i - 1) // 2 : i * (i + 1) // 2], (0, size - i))
            for i in range(size)
        ]
    )
    square = jnp.sum(rows**2, axis=1) + 1e-20
    ratio = jnp.sqrt(-jnp.expm1(-square) / square)
    diagonal = np.eye(size) * jnp.exp(-square / 2)
    change.sites["correlation"] = rows * ratio[:, None] + diagonal
    change.log_jacobian += jnp.sum((np.arange(size) - 2) * jnp.log(ratio) - square)


def _at_focus(rates: Rates, tuning: Tuning) -> Any:
    tau = jnp.sum(rates.coef * tuning.focus.linear.T, axis=1)
    if rates.law_coef is None:
        return tau
    logs = jnp.sum(rates.law_weights * tuning.focus.log_law.T, axis=1)
    return tau + rates.law_coef * jnp.exp(logs)


def _default_rates(
    change: _Change, structure: Structure, data: Data, tuning: Tuning
) -> Rates:
    shapes = law = None
    shift = jnp.zeros(change.coordinates["log_size"].shape)
    if structure.splines:
        walk = change.sites["walk"] = change.coordinates["walk"]
        shapes = _rates.effect_shapes(structure, change.sites["smoothness"], walk)
        support = _rates.families_of(structure.splines, structure.n_linear).support
        weights = tuning.focus.linear.T[:, None] * support
        weights = weights / weights.sum(axis=-1, keepdims=True)
        mean, square = (jnp.sum(weights * shapes**k, axis=-1) for k in (1, 2))
        felt = -0.5 * jnp.log(square - CENTRING * mean**2 + 1e-8) - 1
        shift = jnp.concatenate([felt, shift[:, felt.shape[1] :]], axis=1)
    if structure.n_laws:
        law = change.place("law", 0.0, law_scales(data) / 5)
    logs, log_jacobian = tuning.warp.to_logs(change.coordinates["log_size"], jnp)
    change.coordinates = change.coordinates | {"log_size": logs}
    change.log_jacobian += log_jacobian
    log_size = change.place("log_size", shift - _rates.size_offsets(structure))
    rates = _rates.relative_rates(structure, data, shapes, log_size, law)
    log_rate = change.place(
        "log_rate", tuning.log_tau - jnp.log(_at_focus(rates, tuning))
    )
    return rates.scaled(jnp.exp(log_rate))


def _published_rates(
    change: _Change, structure: Structure, data: Data, tuning: Tuning
) -> Rates:
    coordinates = change.coordinates
    free = coordinates.get("weights", jnp.zeros((structure.n_characteristics, 0)))
    log_weights = jnp.concatenate([-free.sum(axis=1, keepdims=True), free], axis=1)
    slopes = coordinates.get("slopes")
    rates = Rates(_rates.published_coef(structure, jnp.exp(log_weights), slopes))
    log_scale = coordinates["log_rate"] + tuning.log_tau
    log_scale = log_scale - jnp.log(_at_focus(rates, tuning))
    change.positive("weights", log_weights + log_scale[:, None])
    if slopes is not None:
        change.sites["slopes"] = slopes * jnp.exp(log_scale)[:, None]
        change.log_jacobian += slopes.shape[1] * log_scale.sum()
    rates = rates.scaled(jnp.exp(log_scale))
    if structure.splines:
        # Given the steps, a variance is inverse gamma. Measure it from its centre.
        shape, scale = _rates.PUBLISHED_STEP_VARIANCE
        steps = [jnp.diff(rates.coef[:, s.columns]) for s in structure.splines]
        centre = [(scale + jnp.sum(u**2) / 2) / (shape + u.size / 2) for u in steps]
        log_centre = jnp.log(jnp.stack(centre))
        change.positive("step_variance", coordinates["step_variance"] + log_centre)
    return rates
