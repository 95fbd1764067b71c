"""The default prior on the rate: its overall size, its parts' sizes, their shapes.

The parts add: splines, a base rate, products of splines, plain columns and the laws.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from skdegrade._model.arrays import Array
from skdegrade._model.parameters import Values
from skdegrade._model.rate.exposure import Design, Law, Rate, Rates, Spline, product
from skdegrade._model.rate.shapes import generators

# The walk's k-th cosine has an SD proportional to k ** -ROUGHNESS. Brownian motion
# has 1, which lets correlated noise carve an effect into rival step functions.
ROUGHNESS = 1.5
# The first cosines are widened by these factors. One moves a curve's weight towards an
# end, so that a bend where little was seen stays possible. The next few gather it in
# one place, as a threshold does.
WIDER_STEPS, WIDER_HINGES = (2.0, 7.0, 6.0, 4.0, 2.0), (3.5,)
WIDER_LEVELS = 2.0  # all cosines of a curve with no shape
# Added to log sizes. Where the data cannot tell the base rate from an effect, a large
# base flattens the effect's band. Two families of one covariate share its size.
BASE_OFFSET, TWIN_OFFSET = -2.5, -1.0
# A factor with a shape is 1 plus a gain times a curve of height 1. Its log is about:
TYPICAL_LOG_GAIN = 1.0


class Families(NamedTuple):
    """The splines' families of generators, padded to one length."""

    spline: np.ndarray  # (family,): whose it is
    generators: np.ndarray  # (family, generator, coefficient)
    heights: np.ndarray  # (family, generator): what each adds to a curve's height
    offsets: np.ndarray  # (family, generator): the mean of the walk
    cosines: np.ndarray  # (family, cosine, generator)
    support: np.ndarray  # (family, coefficient): 1 on those of its spline


@dataclass(frozen=True)
class DefaultRate(Rate):
    def shapes(self) -> dict[str, tuple[int, ...]]:
        n = self.n_characteristics
        return {
            "smoothness": (len(self.curved),),
            "log_gain": (n, len(self.families.spline) - self.n_added_families),
            "law": (n, self.n_laws),
            "law_bend": (n, self.n_laws * self.has_bent_laws),
            "log_size": (n, len(self.size_offsets)),
            "log_rate": (n,),
        }

    def priors(self, design: Design) -> dict[str, Distribution]:
        return {
            "smoothness": dist.LogNormal(0.0, 0.3),
            "log_gain": dist.Normal(TYPICAL_LOG_GAIN, 2.5),
            "law": dist.Normal(0.0, self.law_scales(design)),
            "law_bend": dist.Normal(0.0, 0.25),
            "log_size": dist.Normal(0.0, 2.5),
            "log_rate": dist.Normal(0.0, 5.0),
        }

    def sample(
        self, priors: dict[str, Distribution], design: Design
    ) -> tuple[Rates, Values]:
        names = [name for name in self.shapes() if name in priors]
        sites = {name: numpyro.sample(name, priors[name]) for name in names}
        if self.curved:
            walk = dist.Normal().expand(self.walk_shape)
            sites["walk"] = numpyro.sample("walk", walk)
        curves = numpyro.deterministic("curves", self.curves(sites))
        rates = numpyro.deterministic("relative", self.relative(sites, curves, design))
        if self.curved:
            first = self.splines[0].columns if self.splines else slice(0)
            added = rates.coef[:, : self.n_added] * design.mean_row.linear[first].sum()
            factors = self.factor_curves(sites, curves).values()
            self.penalise_curvature(jnp.hstack([added, *factors]), design)
        rates = rates.scaled(jnp.exp(sites["log_rate"]))
        kept = {n: sites[n] for n in names if n not in ("log_size", "log_gain")}
        kept["coef"] = rates.coef
        if rates.law:
            kept["law_coef"] = rates.law[0] if self.law_factors else rates.law[0][:, 0]
        return rates, kept

    def curves(self, sites: Values) -> Array:
        """Return effects of height 1, (characteristic, family, coefficient)."""
        families = self.families
        if not self.curved:
            return jnp.zeros((self.n_characteristics, 0, 0))
        scale = jnp.stack([sites["smoothness"][index] for index in families.spline])
        log_steps = product(sites["walk"], families.cosines) * scale[:, None]
        largest = jax.lax.stop_gradient(log_steps.max(axis=-1, keepdims=True))
        steps = jnp.exp(log_steps - largest + families.offsets)
        steps = steps / jnp.sum(steps * families.heights, axis=-1, keepdims=True)
        return product(steps, families.generators)

    def factor_curves(self, sites: Values, curves: Array) -> dict[Spline, Array]:
        """Return each factor's coefficients, whose mean is 1."""
        found: dict[Spline, Array] = {}
        if self.factors:
            gains = jnp.exp(sites["log_gain"])[..., None]
            rises = jnp.sum(gains * curves[:, self.n_added_families :], axis=1)
        for spline in self.factors:
            # A curve of no shape is positive as it is, and its gain cancels.
            curve = any(spline.shape) + rises[:, spline.columns]
            found[spline] = curve / curve.mean(axis=1, keepdims=True)
        return found

    def relative(self, sites: Values, curves: Array, design: Design) -> Rates:
        """Add up the parts, and scale them so that the mean row has tau = 1."""
        size = jnp.exp(sites["log_size"] + self.size_offsets)
        row, factors = design.mean_row, self.factor_curves(sites, curves)
        mean, n = row.linear[:, 0], len(size)

        def multiplied(group: tuple[Spline, ...]) -> Array:
            coef = jnp.ones((n, 1))
            for spline in group:
                coef = (coef[:, :, None] * factors[spline][:, None]).reshape(n, -1)
            return coef

        blocks: list[Array] = [jnp.zeros((n, 0))]
        used = 0
        if self.splines:
            used = self.n_added_families + 1
            curves = curves[:, : used - 1, : self.n_added]
            effects = jnp.sum(size[:, : used - 1, None] * curves, axis=1)
            base = size[:, used - 1, None] / len(self.splines)
            blocks.append((base + effects) / mean[self.splines[0].columns].sum())
        for coef in map(multiplied, self.products):
            start = sum(block.shape[1] for block in blocks)
            at_mean = coef @ mean[start : start + coef.shape[1]]
            blocks.append(coef * (size[:, used] / at_mean)[:, None])
            used += 1
        if self.n_plain:
            plain, own = mean[-self.n_plain :], size[:, used : used + self.n_plain]
            blocks.append(jnp.where(plain > 0, own / jnp.where(plain > 0, plain, 1), 0))
        rates = Rates(jnp.concatenate(blocks, axis=1))
        if self.n_laws:
            weights = Law.weights(design.laws, sites["law"])
            coef = multiplied(self.law_factors)
            cells = jnp.exp(weights @ row.log_law[..., 0]) * row.shares[:, 0]
            at_mean = jnp.sum(coef * cells, axis=1, keepdims=True)
            rates = Rates(rates.coef, (coef * size[:, -1:] / at_mean, weights))
        return rates.scaled(1 / rates.tau(row)[:, 0])

    @staticmethod
    def law_scales(design: Design) -> Array:
        """The prior SD of each law's parameter: e^5 or so over the tested stresses."""
        return jnp.array([law.nodes[-1] / 3 for law in design.laws])

    @property
    def walk_shape(self) -> tuple[int, ...]:
        return self.n_characteristics, *self.families.cosines.shape[:2]

    @property
    def n_added_families(self) -> int:
        return int(np.sum(self.families.spline < len(self.splines)))

    @cached_property
    def size_offsets(self) -> np.ndarray:
        """For each part: families that add, the base, products, plain columns, laws."""
        owners = self.families.spline[: self.n_added_families]
        twins = TWIN_OFFSET * (np.bincount(owners)[owners] > 1)
        others = np.zeros(len(self.products) + self.n_plain + bool(self.n_laws))
        return np.concatenate([twins, [BASE_OFFSET] * bool(self.splines), others])

    @cached_property
    def families(self) -> Families:
        owned = [
            (index, spline, family)
            for index, spline in enumerate(self.curved)
            for family in generators(spline.shape, spline.size)
        ]
        count, width = len(owned), max((len(family) for *_, family in owned), default=1)
        n_coefficients = sum(spline.size for spline in self.curved)
        families = Families(
            np.array([index for index, *_ in owned], dtype=int),
            np.zeros((count, width, n_coefficients)),
            np.zeros((count, width)),
            np.zeros((count, width)),
            np.zeros((count, max(width - 1, 1), width)),
            np.zeros((count, n_coefficients)),
        )
        for f, (_, spline, family) in enumerate(owned):
            n = len(family)
            families.generators[f, :n, spline.columns] = family
            families.heights[f, :n] = family.max(axis=1) if any(spline.shape) else 1 / n
            families.support[f, spline.columns] = 1
            if spline.shape.curvature:
                # The straight line keeps its share, however many the hinges.
                families.offsets[f, 0] = np.log(max(n / 7, 1))
            k = np.arange(1, n)[:, None]
            waves = np.sqrt(2) * np.cos(np.pi * k * (np.arange(n) + 0.5) / n)
            if any(spline.shape):
                wider = WIDER_HINGES if spline.shape.curvature else WIDER_STEPS
                waves[: len(wider)] *= np.array(wider)[: n - 1, None]
            else:
                waves *= WIDER_LEVELS
            families.cosines[f, : n - 1, :n] = waves * 2 / (np.pi * k**ROUGHNESS)
        return families
