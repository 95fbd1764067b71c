"""The general path model, in plain NumPyro.

    tau  = exposure @ coefficients
    path = initial ± alpha exp(amplitude effect) h(exp(rate effect) tau; gamma)
    y    = path + noise

Any NumPyro sampler can run it as it stands. `_coordinates` makes ours fast.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from skdegrade.regression._curves import curves
from skdegrade.regression._noise import expected_readings
from skdegrade.regression._priors import noise_floor, parameter_shapes, priors_of
from skdegrade.regression._rates import count_sizes, default_rates, published_rates
from skdegrade.regression._structure import (
    FOLDS,
    Data,
    Effect,
    Structure,
    as_reported,
    effect_names,
    pick,
    spread,
)


def model(structure: Structure, data: Data) -> dict[str, Any]:
    """Sample the parameters and observe y. Return them as `posterior_` names them."""
    priors = priors_of(structure, data, shapes_of(structure))
    found = {
        name: numpyro.sample(name, prior)
        for name, prior in priors.items()
        if name not in ("log_rate", "log_size", "smoothness", "law")
    }
    if structure.published:
        rates = published_rates(structure, data)
    else:
        rates = default_rates(structure, data, priors)
    initial, alpha, gamma = path_parameters(structure, data, found)
    own = _random_effects("unit", structure.unit_effects, data.real_units, found)
    shared = _random_effects("batch", structure.batch_effects, data.real_batches, found)

    # Row by row, everything is a share of the largest change: see `Compact`.
    rows, y, lags = data.compact
    scales, dtype = data.scales, y.dtype

    def by_row(kind: str, value: Any) -> Any:
        effect = _by_characteristic(structure.unit_effects, own, kind, len(alpha))
        batch = _by_characteristic(structure.batch_effects, shared, kind, len(alpha))
        if batch is not None:
            effect = batch[:, data.batch] + (0.0 if effect is None else effect)
        if effect is None:
            return value[:, None].astype(dtype)
        if kind == "initial":
            values = value[:, None] + effect / scales.change[:, None]
        else:
            values = value[:, None] * jnp.exp(effect)
        unit = data.unit[: len(data.unit) // FOLDS]
        return jnp.tile(
            values.astype(dtype).at[:, unit].get(mode="promise_in_bounds"), FOLDS
        )

    start = by_row("initial", (initial - scales.start) / scales.change)
    amplitude = by_row("amplitude", scales.sign * alpha / scales.change)
    tau = by_row("rate", jnp.ones_like(alpha)) * rates.tau(rows)
    height = curves(structure.paths, tau, gamma[:, None].astype(dtype), jnp, 0)
    path = start + amplitude * height

    sigma = jnp.broadcast_to(found["sigma"] + noise_floor(data, structure), alpha.shape)
    if structure.published:
        numpyro.factor("flat_log_sigma", -jnp.log(found["sigma"]).sum())
    time = None
    if structure.ar1:
        time = (found["correlation_time"] / scales.gap).astype(dtype)
    share = (sigma / scales.change).astype(dtype)
    centre, scale = expected_readings(path, share, time, lags, jnp)
    squares = ((y - centre) / scale) ** 2
    if structure.student:
        dof = found["dof"][:, None]
        squares = (dof + 1).astype(dtype) * jnp.log1p(squares / dof.astype(dtype))
        peak = dist.StudentT(dof).log_prob(0.0)
    else:
        peak = dist.Normal().log_prob(0.0)
    log_density = peak - (squares / 2 + jnp.log(scale)).astype(float)
    numpyro.factor("y", jnp.sum(jnp.where(data.observed, log_density, 0.0)))

    found |= {"initial": initial, "alpha": alpha, "gamma": gamma, "sigma": sigma}
    found |= {"coef": rates.coef, "log_rate": jnp.log(rates.tau(data.mean_row)[:, 0])}
    if structure.n_laws:
        found["law_coef"] = rates.law_coef
    if structure.correlated:
        effects = structure.unit_effects
        root = pick(
            found["correlation"], tuple(map(effects.index, as_reported(effects)))
        )
        found["correlation"] = root @ root.T
    found |= _named(structure, structure.unit_effects, own, found)
    return found | _named(structure, structure.batch_effects, shared, found)


def shapes_of(structure: Structure) -> dict[str, tuple[int, ...]]:
    return parameter_shapes(structure, count_sizes(structure))


def path_parameters(
    structure: Structure, data: Data, found: dict[str, Any]
) -> tuple[Any, Any, Any]:
    """Return initial, alpha and gamma, each filled in where it is not fitted."""
    initial = spread(found.get("initial"), structure.fitted_initial, data.scales.start)
    tied = np.array([path.amplitude == "initial" for path in structure.paths])
    fixed = jnp.where(tied, jnp.abs(initial), data.scales.change)
    alpha = spread(found.get("alpha"), structure.fitted_alpha, fixed)
    gamma = spread(found.get("gamma"), structure.fitted_gamma, jnp.ones(len(tied)))
    return initial, alpha, gamma


def effect_sds(effects: tuple[Effect, ...], found: dict[str, Any]) -> Any:
    """Return the SDs, which are sampled by name, in the order of `effects`."""
    sds = jnp.concatenate([found[f"{name}_sd"] for name in effect_names(effects)])
    return pick(sds, tuple(map(as_reported(effects).index, effects)))


def _random_effects(
    level: str, effects: tuple[Effect, ...], real: Any, found: dict[str, Any]
) -> Any:
    """Sample the effects, (effect, group), of all units or all batches."""
    if not effects:
        return None
    sd = effect_sds(effects, found)
    if level == "unit" and "correlation" in found:
        root = sd[:, None] * found["correlation"]
        prior = dist.MultivariateNormal(scale_tril=root, validate_args=False)
    else:
        prior = dist.Normal(0.0, sd, validate_args=False).to_event(1)
    with numpyro.handlers.mask(mask=real):
        return numpyro.sample(f"{level}_effects", prior.expand(real.shape)).T


def places_of(
    effects: tuple[Effect, ...], kind: str
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return where the effects of one kind lie, and their characteristics."""
    places = tuple(i for i, effect in enumerate(effects) if effect.kind == kind)
    return places, tuple(effects[i].characteristic for i in places)


def _by_characteristic(
    effects: tuple[Effect, ...], values: Any, kind: str, n_characteristics: int
) -> Any:
    places, members = places_of(effects, kind)
    if not places:
        return None
    none = jnp.zeros((n_characteristics, values.shape[1]))
    return spread(pick(values, places), members, none)


def _named(
    structure: Structure,
    effects: tuple[Effect, ...],
    values: Any,
    found: dict[str, Any],
) -> dict[str, Any]:
    """Lay out each effect and its SD by characteristic, with 0 where there is none."""
    named = {}
    for name in effect_names(effects):
        members = structure.members(name)
        place = {e.characteristic: i for i, e in enumerate(effects) if e.name == name}
        own = pick(values, tuple(place[j] for j in members))
        none = jnp.zeros((structure.n_characteristics, values.shape[1]))
        named[f"{name}_effect"] = spread(own, members, none).T
        named[f"{name}_sd"] = spread(found[f"{name}_sd"], members, none[:, 0])
    return named
