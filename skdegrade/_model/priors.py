"""The priors: each part's defaults, and the user's own in their place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpyro.distributions import Distribution, constraints

from skdegrade._model.learned import TURNS
from skdegrade._model.structure import Context, Structure
from skdegrade._tables import check_keys, public

# All others are positive.
SIGNED: tuple[str, ...] = ("log_rate", "log_size", "log_gain", "law", "initial", "bend")
SIGNED += (*TURNS, "break_in", "law_bend", "association", "log_hazard")
_Prior: TypeAlias = Distribution | float | Sequence[float]


@public
@dataclass(frozen=True, eq=False, repr=False)
class Priors:
    """Replace any default prior with a NumPyro distribution.

    A distribution is scalar, or has one entry for each characteristic that has the
    parameter. It is in the units of y and of time. None keeps the default. With a
    `response`, it is on that scale. A number, or one for each characteristic, fixes
    any but the rate's parameters and the correlation: ``Priors(gamma=0.5)``.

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
        The scale of the random walk that bends an effect: scalar, or by covariate
        in the order of the columns.
    law : distribution, optional
        The parameter of a stress law: scalar, by law, or (characteristic, law).
    unit_sd, unit_rate_sd, unit_initial_sd : distribution, optional
        The SDs of the unit effects of those names.
    batch_sd, batch_rate_sd : distribution, optional
        The SDs of the batch effects.
    correlation : distribution, optional
        For "full", an LKJCholesky whose dimension is the number of unit effects. For
        "exchangeable", a scalar distribution.
    correlation_time : distribution, optional
        The time in which AR(1) noise loses all but 1/e of its correlation.
    dof : distribution, optional
        The degrees of freedom of Student noise.
    others : dict of distributions, optional
        For any further parameter of the options in use, by its name in `posterior_`.
        Also "log_gain": a factor of a product is 1 plus its gain times a curve of
        height 1, if it has a shape.

    Examples
    --------
    >>> import numpyro.distributions as dist
    >>> Priors(gamma=dist.Uniform(0.5, 2.0))
    Priors(gamma=Uniform)
    """

    alpha: _Prior | None = None
    gamma: _Prior | None = None
    sigma: _Prior | None = None
    initial: _Prior | None = None
    log_rate: Distribution | None = None
    log_size: Distribution | None = None
    smoothness: Distribution | None = None
    law: Distribution | None = None
    unit_sd: _Prior | None = None
    unit_rate_sd: _Prior | None = None
    unit_initial_sd: _Prior | None = None
    batch_sd: _Prior | None = None
    batch_rate_sd: _Prior | None = None
    correlation: Distribution | None = None
    correlation_time: _Prior | None = None
    dof: _Prior | None = None
    others: Mapping[str, _Prior] | None = None

    def __repr__(self) -> str:
        priors = replaced(self)
        given = (
            f"{name}={p if name in fixed_names(priors) else type(p).__name__}"
            for name, p in priors.items()
        )
        return f"Priors({', '.join(given)})"


def replaced(priors: object) -> dict[str, Distribution]:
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
    others = given.pop("others") or {}
    return {name: p for name, p in (given | dict(others)).items() if p is not None}


def fixed_names(given: Mapping[str, object]) -> frozenset[str]:
    """Tell which of the priors are numbers."""
    numbers = Real | list | tuple | np.ndarray
    return frozenset(name for name, p in given.items() if isinstance(p, numbers))


def shapes_of(structure: Structure) -> dict[str, tuple[int, ...]]:
    """The shape of each parameter that `Priors` can name, bar the correlation."""
    shapes = {name: found.shape for name, found in structure.parameters.items()}
    return {n: s for n, s in (shapes | structure.rate.shapes()).items() if all(s)}


def priors_of(structure: Structure, data: Context) -> dict[str, Distribution]:
    """Return the prior of each parameter that `Priors` can name."""
    chosen = structure.rate.priors(data.design) | data.priors
    for name, parameter in structure.parameters.items():
        if name not in chosen:
            chosen[name] = parameter.default_prior(data.scales)
    priors = {
        name: chosen[name].expand(shape)
        for name, shape in shapes_of(structure).items()
        if name not in structure.fixed
    }
    if correlation := structure.units.correlation:
        priors["correlation"] = chosen.get("correlation", correlation.prior())
    return priors


def check_priors(given: dict[str, Distribution], structure: Structure) -> None:
    """Refuse a prior that this model would ignore or could not sample."""
    shapes = shapes_of(structure)
    for name, prior in given.items():
        if name in structure.fixed and name in structure.parameters:
            _check_fixed(name, prior, shapes[name])
            continue
        if not isinstance(prior, Distribution) or prior.is_discrete:
            raise TypeError(
                f"Priors.{name} must be a continuous NumPyro distribution, such as "
                f"numpyro.distributions.LogNormal(0, 1), got {type(prior).__name__}."
            )
        if name == "correlation" and structure.units.correlation:
            structure.units.correlation.check(prior)
        elif name not in shapes:
            raise ValueError(
                f"Priors.{name} is given, but with these options the model has no "
                f"{name!r}. Leave it out. The model has: {', '.join(shapes)}."
            )
        else:
            _check_shape_and_support(name, prior, shapes[name])


def _check_fixed(name: str, value: object, shape: tuple[int, ...]) -> None:
    numbers, least = np.asarray(value, float), -np.inf if name in SIGNED else 0.0
    is_allowed = (least < numbers) & (numbers < np.inf)
    if numbers.shape not in ((), shape) or not is_allowed.all():
        raise ValueError(
            f"To fix {name}, Priors.{name} must be a finite number above {least:g}, or "
            f"{shape[0]} of them, got {value!r}."
        )


def _check_shape_and_support(
    name: str, prior: Distribution, shape: tuple[int, ...]
) -> None:
    pairs = zip(prior.batch_shape[::-1], shape[::-1], strict=False)
    fits = len(prior.batch_shape) <= len(shape) and all(a in (1, b) for a, b in pairs)
    if prior.event_shape or not fits:
        raise ValueError(
            f"Priors.{name} must be scalar or have the batch shape {shape}, got a "
            f"distribution of shape {prior.shape()}."
        )
    lowest = np.min(getattr(support_of(prior), "lower_bound", -np.inf))
    if name not in SIGNED and lowest < 0:
        raise ValueError(
            f"{name} is positive, but Priors.{name}, a {type(prior).__name__}, allows "
            f"values down to {lowest:g}. Use LogNormal, or TruncatedNormal(low=0)."
        )


def support_of(prior: Distribution) -> constraints.Constraint:
    return getattr(prior.support, "base_constraint", prior.support)
