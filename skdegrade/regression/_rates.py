"""Priors on the rate of exposure: the default one and the published one."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from skdegrade.regression._curves import law_weights
from skdegrade.regression._shapes import generators
from skdegrade.regression._structure import Data, Exposure, Spline, Structure

# The walk's k-th cosine has an SD proportional to k ** -ROUGHNESS. Brownian motion
# has 1, which lets correlated noise carve an effect into rival step functions.
ROUGHNESS = 1.5
# The first cosine moves a curve's weight towards one end. It is widened by these
# factors, for steps and for hinges, so that a bend at a thinly seen end stays possible.
TILT, CURVED_TILT = 2.0, 3.5
# Added to log sizes. Where the data cannot tell the base rate from an effect, a large
# base flattens the effect's band. Two families of one covariate share its size.
BASE_OFFSET, TWIN_OFFSET = -2.5, -1.0
PUBLISHED_STEP_VARIANCE = (1.0, 0.005)


class Rates(NamedTuple):
    """What turns exposure columns into tau, by characteristic."""

    coef: Any  # (J, linear column)
    law_coef: Any = None  # (J,)
    law_weights: Any = None  # (J, law column)

    def tau(self, rows: Exposure, xp: Any = jnp) -> Any:
        dtype = rows.linear.dtype
        tau = _product(self.coef.astype(dtype), rows.linear)
        if self.law_coef is None:
            return tau
        equivalent = xp.exp(_product(self.law_weights, rows.log_law)) * rows.exposed
        return tau + (self.law_coef[:, None] * equivalent).astype(dtype)

    def scaled(self, factor: Any) -> "Rates":
        law_coef = None if self.law_coef is None else self.law_coef * factor
        return Rates(self.coef * factor[:, None], law_coef, self.law_weights)


def _product(left: Any, right: Any) -> Any:
    """Multiply each characteristic's vector, or stack of vectors, by `right`."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return left @ right
    # XLA is several times faster on one vector at a time than on a matrix of a few.
    return jnp.stack([jnp.einsum("...i,...ik->...k", row, right) for row in left])


class Families(NamedTuple):
    """The splines' families of generators, padded to one length."""

    spline: np.ndarray  # (family,): whose it is
    generators: np.ndarray  # (family, generator, linear column)
    heights: np.ndarray  # (family, generator): what each adds to a curve's height
    offsets: np.ndarray  # (family, generator): the mean of the walk
    cosines: np.ndarray  # (family, cosine, generator)
    support: np.ndarray  # (family, linear column): 1 on its spline's columns


@lru_cache(32)
def families_of(splines: tuple[Spline, ...], n_linear: int) -> Families:
    owned = [
        (index, spline, family)
        for index, spline in enumerate(splines)
        for family in generators(spline.shape, spline.size)
    ]
    count, width = len(owned), max((len(family) for *_, family in owned), default=1)
    families = Families(
        np.array([index for index, *_ in owned], dtype=int),
        np.zeros((count, width, n_linear)),
        np.zeros((count, width)),
        np.zeros((count, width)),
        np.zeros((count, max(width - 1, 1), width)),
        np.zeros((count, n_linear)),
    )
    for f, (_, spline, family) in enumerate(owned):
        n = len(family)
        families.generators[f, :n, spline.columns] = family
        families.heights[f, :n] = family.max(axis=1) if any(spline.shape) else 1 / n
        families.support[f, spline.columns] = 1
        if spline.shape.curvature:
            # The straight line keeps its share however many hinges it is up against.
            families.offsets[f, 0] = np.log(max(n / 7, 1))
        k = np.arange(1, n)[:, None]
        waves = np.sqrt(2) * np.cos(np.pi * k * (np.arange(n) + 0.5) / n)
        if any(spline.shape):
            waves[:1] *= CURVED_TILT if spline.shape.curvature else TILT
        families.cosines[f, : n - 1, :n] = waves * 2 / (np.pi * k**ROUGHNESS)
    return families


def count_sizes(structure: Structure) -> int:
    """The parts of the rate: each family, the base, each plain column, the laws."""
    families = families_of(structure.splines, structure.n_linear)
    extra = bool(structure.splines) + structure.n_plain + bool(structure.n_laws)
    return len(families.spline) + extra


def size_offsets(structure: Structure) -> np.ndarray:
    """What is added to each part's log size."""
    owners = families_of(structure.splines, structure.n_linear).spline
    offsets = np.zeros(count_sizes(structure))
    if structure.splines:
        offsets[: len(owners)] = TWIN_OFFSET * (np.bincount(owners)[owners] > 1)
        offsets[len(owners)] = BASE_OFFSET
    return offsets


def effect_shapes(structure: Structure, smoothness: Any, walk: Any) -> Any:
    """Return curves of height 1, (J, family, column), from standard normals."""
    families = families_of(structure.splines, structure.n_linear)
    scale = jnp.stack([smoothness[index] for index in families.spline])
    log_steps = _product(walk, families.cosines) * scale[:, None]
    steps = jnp.exp(log_steps + families.offsets)
    steps = steps / jnp.sum(steps * families.heights, axis=-1, keepdims=True)
    return _product(steps, families.generators)


def relative_rates(
    structure: Structure, data: Data, shapes: Any, log_size: Any, law: Any
) -> Rates:
    """Add up the parts, and scale them so that the mean row has tau = 1."""
    size = jnp.exp(log_size + size_offsets(structure))
    mean = data.mean_row.linear[:, 0]
    blocks, used = [jnp.zeros((len(size), 0))], 0
    if structure.splines:
        used = shapes.shape[1] + 1
        n_columns = structure.n_linear - structure.n_plain
        curves = jnp.sum(size[:, : used - 1, None] * shapes[..., :n_columns], axis=1)
        base = size[:, used - 1, None] / len(structure.splines)
        age = mean[structure.splines[0].columns].sum()
        blocks.append((base + curves) / age)
    if structure.n_plain:
        plain = mean[-structure.n_plain :]
        own = size[:, used : used + structure.n_plain]
        blocks.append(jnp.where(plain > 0, own / jnp.where(plain > 0, plain, 1), 0))
    rates = Rates(jnp.concatenate(blocks, axis=1))
    if structure.n_laws:
        weights = law_weights(law, data.law_nodes, data.law_matrices, jnp)
        law_coef = size[:, -1] * jnp.exp(-weights @ data.mean_row.log_law[:, 0])
        rates = Rates(rates.coef, law_coef, weights)
    return rates.scaled(1 / rates.tau(data.mean_row)[:, 0])


def default_rates(structure: Structure, data: Data, priors: dict[str, Any]) -> Rates:
    """Sample the overall rate apart from the effects' sizes and shapes."""
    shapes = law = None
    if structure.splines:
        smoothness = numpyro.sample("smoothness", priors["smoothness"])
        walk = numpyro.sample("walk", dist.Normal().expand(walk_shape(structure)))
        shapes = effect_shapes(structure, smoothness, walk)
    if structure.n_laws:
        law = numpyro.sample("law", priors["law"])
    log_size = numpyro.sample("log_size", priors["log_size"])
    rates = relative_rates(structure, data, shapes, log_size, law)
    if structure.softened:
        age = data.mean_row.linear[structure.splines[0].columns].sum()
        _penalise_curvature(structure, data, rates.coef * age)
    return rates.scaled(jnp.exp(numpyro.sample("log_rate", priors["log_rate"])))


def walk_shape(structure: Structure) -> tuple[int, ...]:
    cosines = families_of(structure.splines, structure.n_linear).cosines
    return structure.n_characteristics, *cosines.shape[:2]


def published_rates(structure: Structure, data: Data) -> Rates:
    """Flat first coefficients, normal steps, and inverse gamma step variances."""
    shape = (structure.n_characteristics, structure.n_linear - count_slopes(structure))
    weights = numpyro.sample(
        "weights", dist.ImproperUniform(constraints.positive, shape, ())
    )
    slopes = None
    if count := count_slopes(structure):
        flat = dist.ImproperUniform(constraints.real, (shape[0], count), ())
        slopes = numpyro.sample("slopes", flat)
    coef = published_coef(structure, weights, slopes)
    if structure.splines:
        prior = dist.InverseGamma(*PUBLISHED_STEP_VARIANCE)
        variance = numpyro.sample(
            "step_variance", prior.expand([len(structure.splines)])
        )
        for m, spline in enumerate(structure.splines):
            steps = jnp.diff(coef[:, spline.columns])
            normal = dist.Normal(0.0, jnp.sqrt(variance[m]))
            numpyro.factor(f"steps_{m}", normal.log_prob(steps).sum())
    if structure.softened:
        _penalise_curvature(structure, data, coef)
    return Rates(coef)


def count_slopes(structure: Structure) -> int:
    """An exact curvature with no monotony leaves one slope free of sign."""
    return sum(bool(s.shape.curvature and not s.shape.slope) for s in structure.splines)


def published_coef(structure: Structure, weights: Any, slopes: Any) -> Any:
    """Map positive weights and free slopes onto the shapes. The Jacobian is fixed."""
    blocks, used, n_slopes = [], 0, 0
    for spline in structure.splines:
        family = generators(spline.shape, spline.size)[0]
        has_slope = bool(spline.shape.curvature and not spline.shape.slope)
        own = weights[:, used : used + spline.size - has_slope]
        used += own.shape[1]
        if has_slope:
            curve = slopes[:, n_slopes, None] * family[0] + own[:, 1:] @ family[1:]
            own = own[:, :1] + curve - curve.min(axis=1, keepdims=True)
            n_slopes += 1
        elif spline.shape.slope:
            own = own[:, :1] + own[:, 1:] @ family
        blocks.append(own)
    return jnp.concatenate([*blocks, weights[:, used:]], axis=1)


def _penalise_curvature(structure: Structure, data: Data, coef: Any) -> None:
    """Penalise second differences of the wrong sign, as the paper does.

    Its penalty is exp(-v^2 / (2 d^2)), for violations of length v and a half-normal
    slack d of scale eta. Integrated over d that is exp(-v / eta), which has no funnel.
    """
    penalty: Any = 0.0
    for spline in structure.softened:
        bends = spline.soft_curvature * jnp.diff(coef[:, spline.columns], 2)
        violations = jnp.minimum(bends, 0) / data.shape_tolerance
        penalty += jnp.sqrt(jnp.sum(violations**2) + 1e-30)
    numpyro.factor("curvature", -penalty)
