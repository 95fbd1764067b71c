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

import jax.numpy as jnp
import numpy as np
from numpyro.infer.util import log_density

from skdegrade import _model
from skdegrade._fitting.centring import place_effects, place_shared
from skdegrade._fitting.change import Change
from skdegrade._fitting.rate_coordinates import place_rate, rate_layout
from skdegrade._fitting.tuning import Tuning
from skdegrade._model import Array, Context, Correlation, Data, Rates, Structure, Values


@dataclass(frozen=True)
class Potential:
    """Minus the log posterior, at a flat vector of coordinates."""

    structure: Structure

    def __call__(self, position: Array, inputs: tuple[Data, Tuning]) -> Array:
        change = to_parameters(self.structure, *inputs, position)
        sites = change.sites | change.derived
        joint, _ = log_density(_model.model, (self.structure, inputs[0]), {}, sites)
        return -(joint + change.log_jacobian)


def layout(
    structure: Structure, context: Context, n_units: int = 0, n_batches: int = 0
) -> dict[str, tuple[int, ...]]:
    """The shape of each block of coordinates, in their order in the flat vector."""
    units, batches = structure.units, structure.batches
    occasions = context.occasion_counts
    shapes = {name: found.shape for name, found in structure.sampled.items()} | {
        **rate_layout(structure.rate),
        **structure.factors.shapes,
        "correlation": (units.correlation.n_free if units.correlation else 0,),
        units.site: (len(units.effects), n_units),
        batches.site: (len(batches.effects), n_batches),
        "shared_effects": occasions.shape if structure.shared_noise else (0,),
    }
    return {name: shape for name, shape in shapes.items() if all(shape)}


def whole_layout(structure: Structure, data: Data) -> dict[str, tuple[int, ...]]:
    return layout(structure, data, len(data.batch), len(data.batches))


def count_coordinates(structure: Structure, data: Data) -> int:
    return sum(map(prod, whole_layout(structure, data).values()))


def unflatten(shapes: dict[str, tuple[int, ...]], position: Array) -> Values:
    ends = np.cumsum([prod(shape) for shape in shapes.values()])
    blocks = _model.namespace(position).split(position, ends[:-1], axis=-1)
    return {
        name: block.reshape(*position.shape[:-1], *shape)
        for (name, shape), block in zip(shapes.items(), blocks, strict=True)
    }


def to_parameters(
    structure: Structure, data: Data, tuning: Tuning, position: Array
) -> Change:
    """Find the model's sites, and the log Jacobian up to a constant."""
    coordinates = unflatten(whole_layout(structure, data), position)
    change, rates = place_population(structure, data, tuning, coordinates)
    if structure.kinds:
        place_effects(change, structure, data, tuning, rates)
    return change


def place_population(
    structure: Structure, data: Context, tuning: Tuning, coordinates: Values
) -> tuple[Change, Rates]:
    """Find all sites but the random effects."""
    change = Change(_model.priors_of(structure, data), coordinates)
    parameters = structure.sampled
    if "association" in parameters:  # near a sharp threshold, only its log is known
        z = coordinates["association"]
        change.coordinates = coordinates | {"association": 5 * jnp.sinh(z)}
        change.log_jacobian += jnp.sum(jnp.logaddexp(z, -z))
    for name, parameter in parameters.items():
        typical = parameter.typical_value(data.scales)
        if name in _model.SIGNED:
            size = _model.pick(data.scales.change, parameter.members) ** parameter.power
            change.place(name, typical, size)
        elif name != "alpha":
            change.place(name, jnp.log(typical))
    if structure.units.correlation:
        _place_correlation(change, structure.units.correlation)
    rates = place_rate(structure.rate, change, data.design, tuning)
    if "alpha" in parameters:
        curve = structure.curve(structure.completed(change.sites, data), data)
        height = curve.height(rates.tau_of_own(tuning.focus)[:, None])[:, 0]
        log_alpha = tuning.log_change - jnp.log(height + _model.TINY)
        change.place("alpha", _model.pick(log_alpha, parameters["alpha"].members))
    if structure.shared_noise:
        place_shared(change, structure, data)
    factors = structure.factors
    change.sites |= {name: coordinates[name] for name in factors.shapes}
    change.derived |= factors.effects(change.sites, data.design.laws, data.scales)
    return change, rates.tilted(change.sites | change.derived)


def _place_correlation(change: Change, correlation: Correlation) -> None:
    if isinstance(correlation, _model.Full):
        _place_root(change, correlation.size)
    elif isinstance(correlation, _model.Factor):
        # Loadings of 0, or two factors alike, are a saddle that no search would leave.
        effect, factor = correlation.places
        waves = np.cos(np.pi * factor * (effect + 0.5) / correlation.size)
        change.place("correlation", 0.5 * waves)
    else:
        change.place("correlation", 0.0)


def _place_root(change: Change, size: int) -> None:
    """Shrink each row into the unit ball, so that an LKJ prior has normal tails."""
    free = jnp.split(change.coordinates["correlation"], np.arange(size - 1).cumsum())
    rows = jnp.stack([jnp.pad(own, (0, size - len(own))) for own in free])
    square = jnp.sum(rows**2, axis=1) + 1e-20
    ratio = jnp.sqrt(-jnp.expm1(-square) / square)
    diagonal = np.eye(size) * jnp.exp(-square / 2)
    change.sites["correlation"] = rows * ratio[:, None] + diagonal
    change.log_jacobian += jnp.sum((np.arange(size) - 2) * jnp.log(ratio) - square)
