"""The priors as published: flat first coefficients, and normal steps between them."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import Distribution, constraints

from skdegrade._model.arrays import Array
from skdegrade._model.parameters import Values
from skdegrade._model.rate.exposure import Design, Rate, Rates, Spline
from skdegrade._model.rate.shapes import generators


class _FlatInTheLog(dist.ImproperUniform):
    def log_prob(self, value: Array) -> Array:
        return -jnp.log(value)


@dataclass(frozen=True)
class PublishedRate(Rate):
    step_variance = (1.0, 0.005)  # the shape and scale of its inverse gamma prior

    def __post_init__(self) -> None:
        if self.n_laws or self.products:
            raise ValueError(
                "priors='published' has no prior for stress laws or for effects that "
                "multiply. Use priors='default'."
            )

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {}

    def priors(self, design: Design) -> dict[str, Distribution]:
        flat = dist.ImproperUniform(constraints.positive, (), ())
        sigma = _FlatInTheLog(constraints.positive, (), ())
        return {"alpha": flat, "gamma": flat, "sigma": sigma}

    def sample(
        self, priors: dict[str, Distribution], design: Design
    ) -> tuple[Rates, Values]:
        sites = {}
        for name, support, count in [
            ("weights", constraints.positive, self.n_linear - self.n_slopes),
            ("slopes", constraints.real, self.n_slopes),
        ]:
            if count:
                shape = self.n_characteristics, count
                flat = dist.ImproperUniform(support, shape, ())
                sites[name] = numpyro.sample(name, flat)
        rates = Rates(coef := self.coef(sites))
        if self.splines:
            prior = dist.InverseGamma(*self.step_variance).expand((len(self.splines),))
            sd = jnp.sqrt(numpyro.sample("step_variance", prior))
            for m, spline in enumerate(self.splines):
                steps = jnp.diff(coef[:, spline.columns])
                numpyro.factor(f"steps_{m}", dist.Normal(0.0, sd[m]).log_prob(steps))
        self.penalise_curvature(coef, design)
        log_rate = jnp.log(rates.tau(design.mean_row)[:, 0])
        return rates, {"coef": coef, "log_rate": log_rate}

    @property
    def n_slopes(self) -> int:
        return sum(map(_has_free_slope, self.splines))

    def coef(self, sites: Values) -> Array:
        """Map positive weights and free slopes onto the shapes, at a fixed Jacobian."""
        weights, blocks, used, n_slopes = sites["weights"], [], 0, 0
        for spline in self.splines:
            family = generators(spline.shape, spline.size)[0]
            own = weights[:, used : used + spline.size - _has_free_slope(spline)]
            used += own.shape[1]
            if _has_free_slope(spline):
                curve = sites["slopes"][:, n_slopes, None] * family[0]
                curve += own[:, 1:] @ family[1:]
                own = own[:, :1] + curve - curve.min(axis=1, keepdims=True)
                n_slopes += 1
            elif spline.shape.slope:
                own = own[:, :1] + own[:, 1:] @ family
            blocks.append(own)
        return jnp.concatenate([*blocks, weights[:, used:]], axis=1)


def _has_free_slope(spline: Spline) -> bool:
    """An exact curvature with no monotony leaves one slope free of sign."""
    return bool(spline.shape.curvature and not spline.shape.slope)
