"""The priors: default, published, and the user's own."""

from dataclasses import dataclass, fields
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution, constraints

from skdegrade._tables import check_keys, public
from skdegrade.regression._structure import Data, Structure, effect_names, pick

# The least noise, as a share of the largest change. Without it, the posterior of
# noise-free readings has no bottom.
NOISE_FLOOR = 1e-4
_ON_ALL_REALS = ("log_rate", "log_size", "law", "initial")


@public
@dataclass(frozen=True, eq=False, repr=False)
class Priors:
    """Replace any default prior with a NumPyro distribution.

    A distribution is scalar, or has one entry for each characteristic that has the
    parameter. It is in the units of y and of time. None keeps the default.

    Parameters
    ----------
    alpha : distribution, optional
        The amplitude, for paths that fit one.
    gamma : distribution, optional
        The path's shape parameter.
    sigma : distribution, optional
        The scale of the noise.
    initial : distribution, optional
        The starting value, where it is fitted.
    log_rate : distribution, optional
        The log of tau at the mean training row. For "linear" and "power" paths,
        tau is 1 at the largest change in the training data.
    log_size : distribution, optional
        The log weight of each part of the rate, before they are normalised. Scalar.
    smoothness : distribution, optional
        The scale of the random walk that bends an effect: scalar, or by covariate.
    law : distribution, optional
        The parameter of a stress law: scalar, by law, or (characteristic, law).
    unit_sd, unit_rate_sd, unit_initial_sd : distribution, optional
        The SDs of the unit effects of those names.
    batch_sd, batch_rate_sd : distribution, optional
        The SDs of the batch effects.
    correlation : LKJCholesky, optional
        The correlation of all unit effects. Its dimension is their number.
    correlation_time : distribution, optional
        The time in which AR(1) noise loses all but 1/e of its correlation.
    dof : distribution, optional
        The degrees of freedom of Student noise.

    Examples
    --------
    >>> import numpyro.distributions as dist
    >>> Priors(gamma=dist.Uniform(0.5, 2.0))
    Priors(gamma=Uniform)
    """

    alpha: Distribution | None = None
    gamma: Distribution | None = None
    sigma: Distribution | None = None
    initial: Distribution | None = None
    log_rate: Distribution | None = None
    log_size: Distribution | None = None
    smoothness: Distribution | None = None
    law: Distribution | None = None
    unit_sd: Distribution | None = None
    unit_rate_sd: Distribution | None = None
    unit_initial_sd: Distribution | None = None
    batch_sd: Distribution | None = None
    batch_rate_sd: Distribution | None = None
    correlation: Distribution | None = None
    correlation_time: Distribution | None = None
    dof: Distribution | None = None

    def __repr__(self) -> str:
        given = (f"{name}={type(p).__name__}" for name, p in replaced(self).items())
        return f"Priors({', '.join(given)})"


def replaced(priors: Any) -> dict[str, Any]:
    """Return the priors that the `priors` parameter replaces."""
    if isinstance(priors, str):
        check_keys(priors, ["default", "published"], name="priors")
        return {}
    if not isinstance(priors, Priors):
        raise TypeError(
            "priors must be 'default', 'published' or a skdegrade.Priors, got "
            f"{type(priors).__name__}."
        )
    given = {field.name: getattr(priors, field.name) for field in fields(priors)}
    return {name: prior for name, prior in given.items() if prior is not None}


def parameter_shapes(structure: Structure, n_sizes: int) -> dict[str, tuple[int, ...]]:
    """The shape of each parameter that this model has and `Priors` can name."""
    n = structure.n_characteristics
    effects = structure.unit_effects + structure.batch_effects
    shapes: dict[str, tuple[int, ...]] = {
        "alpha": (len(structure.fitted_alpha),),
        "gamma": (len(structure.fitted_gamma),),
        "sigma": (1 if structure.common_sigma else n,),
        "initial": (len(structure.fitted_initial),),
        "correlation_time": (n * structure.ar1,),
        "dof": (n * structure.student,),
        **{f"{e}_sd": (len(structure.members(e)),) for e in effect_names(effects)},
    }
    if not structure.published:
        shapes |= {
            "log_rate": (n,),
            "log_size": (n, n_sizes),
            "smoothness": (len(structure.splines),),
            "law": (n, structure.n_laws),
        }
    return {name: shape for name, shape in shapes.items() if all(shape)}


def check_priors(
    given: dict[str, Any], structure: Structure, shapes: dict[str, tuple[int, ...]]
) -> None:
    """Refuse a prior that this model would ignore or could not sample."""
    for name, prior in given.items():
        if not isinstance(prior, Distribution) or prior.is_discrete:
            raise TypeError(
                f"Priors.{name} must be a continuous NumPyro distribution, such as "
                f"numpyro.distributions.LogNormal(0, 1), got {type(prior).__name__}."
            )
        if name == "correlation" and structure.correlated:
            size = len(structure.unit_effects)
            if (
                prior.support != constraints.corr_cholesky
                or prior.shape() != (size,) * 2
            ):
                raise ValueError(
                    f"Priors.correlation must be over Cholesky factors for {size} unit "
                    f"effects, such as LKJCholesky({size}, 2.0)."
                )
        elif name not in shapes:
            raise ValueError(
                f"Priors.{name} is given, but with these options the model has no "
                f"{name!r}. Leave it out. The model has: {', '.join(shapes)}."
            )
        else:
            _check_shape_and_support(name, prior, shapes[name])


def _check_shape_and_support(name: str, prior: Any, shape: tuple[int, ...]) -> None:
    pairs = zip(prior.batch_shape[::-1], shape[::-1], strict=False)
    fits = len(prior.batch_shape) <= len(shape) and all(a in (1, b) for a, b in pairs)
    if prior.event_shape or not fits:
        raise ValueError(
            f"Priors.{name} must be scalar or have the batch shape {shape}, got a "
            f"distribution of shape {prior.shape()}."
        )
    lowest = np.min(getattr(support_of(prior), "lower_bound", -np.inf))
    if name not in _ON_ALL_REALS and lowest < 0:
        raise ValueError(
            f"{name} is positive, but Priors.{name}, a {type(prior).__name__}, allows "
            f"values down to {lowest:g}. Use LogNormal, or TruncatedNormal(low=0)."
        )


def support_of(prior: Distribution) -> Any:
    return getattr(prior.support, "base_constraint", prior.support)


def noise_floor(data: Data, structure: Structure) -> Any:
    """What the model adds to the sampled sigma. A user's prior is taken as it is."""
    floor = NOISE_FLOOR * data.scales.change * ("sigma" not in data.priors)
    return floor.min() if structure.common_sigma else floor


def typical_values(structure: Structure, data: Data) -> dict[str, Any]:
    """The size of each positive parameter that has units, before seeing much."""
    scales = data.scales
    change = scales.change
    values = {
        "sigma": 0.05
        * (change.mean(keepdims=True) if structure.common_sigma else change),
        "correlation_time": 3 * scales.gap,
    }
    if structure.fitted_alpha:
        values["alpha"] = pick(change, structure.fitted_alpha)
    if structure.fitted_gamma:
        paths = [structure.paths[j] for j in structure.fitted_gamma]
        values["gamma"] = np.array([path.typical_gamma for path in paths])
    if members := structure.members("unit_initial"):
        values["unit_initial_sd"] = pick(scales.start_spread, members)
    return values


def priors_of(
    structure: Structure, data: Data, shapes: dict[str, tuple[int, ...]]
) -> dict[str, Distribution]:
    """Return the prior of each parameter in `shapes`, and of the correlation."""
    typical = typical_values(structure, data)
    members = structure.fitted_initial
    scales = data.scales
    flat = dist.ImproperUniform(constraints.positive, (), ())
    defaults = {
        "alpha": lambda: dist.LogNormal(jnp.log(typical["alpha"]), 2.0),
        "gamma": lambda: dist.LogNormal(np.log(typical["gamma"]), 1.0),
        "sigma": lambda: dist.LogNormal(jnp.log(typical["sigma"]), 2.0),
        "initial": lambda: dist.Normal(
            pick(scales.start, members), 2 * pick(scales.start_spread, members)
        ),
        "log_rate": lambda: dist.Normal(0.0, 5.0),
        "log_size": lambda: dist.Normal(0.0, 2.5),
        "smoothness": lambda: dist.LogNormal(0.0, 0.3),
        "law": lambda: dist.Normal(0.0, law_scales(data)),
        "unit_sd": lambda: dist.HalfCauchy(1.0),
        "unit_rate_sd": lambda: dist.HalfCauchy(1.0),
        "unit_initial_sd": lambda: dist.HalfNormal(typical["unit_initial_sd"]),
        "batch_sd": lambda: dist.HalfNormal(0.5),
        "batch_rate_sd": lambda: dist.HalfNormal(0.5),
        "correlation_time": lambda: dist.LogNormal(
            jnp.log(typical["correlation_time"]), 1.5
        ),
        "dof": lambda: dist.TransformedDistribution(
            dist.Gamma(2.0, 0.1),
            dist.transforms.AffineTransform(2.0, 1.0, domain=constraints.positive),
        ),
    }
    if structure.published:
        defaults |= dict.fromkeys(["alpha", "gamma", "sigma"], lambda: flat)
    priors = {
        name: (data.priors[name] if name in data.priors else defaults[name]()).expand(s)
        for name, s in shapes.items()
    }
    if structure.correlated:
        uniform = dist.LKJCholesky(len(structure.unit_effects), 1.0)
        priors["correlation"] = data.priors.get("correlation", uniform)
    return priors


def law_scales(data: Data) -> Any:
    """The prior SD of each law's parameter: e^5 or so across the tested stresses."""
    return jnp.stack([nodes[-1] / 3 for nodes in data.law_nodes])
