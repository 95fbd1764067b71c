"""Coordinates for the rate, under each kind of prior."""

import jax.numpy as jnp
import numpy as np

from skdegrade._fitting.change import Change
from skdegrade._fitting.tuning import Tuning
from skdegrade._model import DefaultRate, Design, PublishedRate, Rates

# The data see how a curve varies, and little of its mean, which the base rate shares.
CENTRING = 0.9


def rate_layout(rate: DefaultRate | PublishedRate) -> dict[str, tuple[int, ...]]:
    """The shape of each block of the rate's coordinates."""
    if isinstance(rate, DefaultRate):
        return rate.shapes() | {"walk": rate.walk_shape}
    n = rate.n_characteristics
    return {
        "log_rate": (n,),
        "weights": (n, rate.n_linear - rate.n_slopes - 1),
        "slopes": (n, rate.n_slopes),
        "step_variance": (len(rate.splines),),
    }


def place_rate(
    rate: DefaultRate | PublishedRate, change: Change, design: Design, tuning: Tuning
) -> Rates:
    """Add the rate's sites to `change`."""
    if tuning.warp:
        change.coordinates, log_jacobian = tuning.warp.undo(change.coordinates)
        change.log_jacobian += log_jacobian
    if isinstance(rate, DefaultRate):
        return _place_default(rate, change, design, tuning)
    return _place_published(rate, change, tuning)


def _place_default(
    rate: DefaultRate, change: Change, design: Design, tuning: Tuning
) -> Rates:
    if rate.factors:
        change.place("log_gain", 1.0)
    if rate.curved:
        change.place("smoothness", 0.0)
        change.sites["walk"] = change.coordinates["walk"]
    if rate.n_laws:
        change.place("law", 0.0, rate.law_scales(design) / 5)
    if rate.has_bent_laws:
        change.place("law_bend", 0.0, 0.25)
    curves = rate.curves(change.sites)
    added = np.s_[..., : rate.n_added_families, : rate.n_added]
    focus = tuning.focus.linear.T[:, None, : rate.n_added]
    weights = focus * rate.families.support[added]
    weights = weights / weights.sum(axis=-1, keepdims=True)
    mean, square = (jnp.sum(weights * curves[added] ** k, axis=-1) for k in (1, 2))
    felt = -0.5 * jnp.log(square - CENTRING * mean**2 + 1e-8) - 1
    shift = jnp.pad(felt, [(0, 0), (0, len(rate.size_offsets) - felt.shape[1])])
    change.place("log_size", shift - rate.size_offsets)
    rates = rate.relative(change.sites, curves, design)
    # The model takes these over, or its gradient would pass through them twice.
    change.derived |= {"curves": curves, "relative": rates}
    centre = tuning.log_tau - jnp.log(rates.tau_of_own(tuning.focus))
    return rates.scaled(jnp.exp(change.place("log_rate", centre)))


def _place_published(rate: PublishedRate, change: Change, tuning: Tuning) -> Rates:
    coordinates = change.coordinates
    free = coordinates.get("weights", jnp.zeros((rate.n_characteristics, 0)))
    log_weights = jnp.concatenate([-free.sum(axis=1, keepdims=True), free], axis=1)
    rates = Rates(rate.coef(coordinates | {"weights": jnp.exp(log_weights)}))
    log_scale = coordinates["log_rate"] + tuning.log_tau
    log_scale = log_scale - jnp.log(rates.tau_of_own(tuning.focus))
    change.positive("weights", log_weights + log_scale[:, None])
    if rate.n_slopes:
        change.sites["slopes"] = coordinates["slopes"] * jnp.exp(log_scale)[:, None]
        change.log_jacobian += rate.n_slopes * log_scale.sum()
    rates = rates.scaled(jnp.exp(log_scale))
    if rate.splines:
        # Given the steps, a variance is inverse gamma. Measure it from its centre.
        shape, scale = rate.step_variance
        steps = [jnp.diff(rates.coef[:, s.columns]) for s in rate.splines]
        centre = [(scale + jnp.sum(u**2) / 2) / (shape + u.size / 2) for u in steps]
        log_centre = jnp.log(jnp.stack(centre))
        change.positive("step_variance", coordinates["step_variance"] + log_centre)
    return rates
