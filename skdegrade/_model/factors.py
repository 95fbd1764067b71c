"""Factors: each level multiplies the rate, and may move a law and the start.

A factor's effects of one kind add up to 0, and are normal with an SD whose square is
inverse gamma. Integrated over that SD they are multivariate t, which draws many levels
together, lets two lie far apart, and leaves no funnel.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.linalg import helmert

from skdegrade._model.arrays import Array, Places, spread
from skdegrade._model.parameters import Scales, Values
from skdegrade._model.rate import Law

DOF = 2.0
# The scale of an effect on the log rate; on that across the tested stresses, by way of
# a law; and on the start, as a share of the readings' spread.
ON_RATE, ON_LAW, ON_START = 0.3, 0.3, 0.1


@dataclass(frozen=True)
class Factors:
    """After each factor's levels comes one more, which stands for any unseen level."""

    sizes: tuple[int, ...] = ()
    n_laws: int = 0
    n_characteristics: int = 0
    fitted_initial: Places = ()

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        n = self.n_characteristics * (1 + self.n_laws) + len(self.fitted_initial)
        found: dict[str, tuple[int, ...]] = {}
        for f, size in enumerate(self.sizes):
            found |= {f"contrasts{f}": (n, size - 1), f"unseen{f}": (n, 1)}
        return {name: shape for name, shape in found.items() if all(shape)}

    def sample(self) -> Values:
        sites = {}
        for name, (n, size) in self.shapes.items():
            prior = dist.MultivariateStudentT(DOF, np.zeros(size), np.eye(size))
            own = dist.Normal().expand((1,)) if "unseen" in name else prior
            sites[name] = numpyro.sample(name, own.expand((n, *own.batch_shape)))
        return sites

    def effects(self, sites: Values, laws: tuple[Law, ...], scales: Scales) -> Values:
        """Return arrays of (characteristic, level), with a last axis for the laws."""
        if not self.sizes:
            return {}
        columns, n = [], self.n_characteristics
        for f, size in enumerate(self.sizes):
            z = sites[f"unseen{f}"]
            contrasts = sites.get(f"contrasts{f}", z[:, :0])
            columns += [contrasts @ helmert(size), _unseen(contrasts, z)]
        rate, law, start = jnp.split(jnp.hstack(columns), [n, n * (1 + self.n_laws)])
        found: Values = {"level_rate": ON_RATE * rate}
        if laws:
            spans = jnp.array([own.span for own in laws])
            found["level_law"] = ON_LAW * law.reshape(n, len(laws), -1).mT / spans
        if self.fitted_initial:
            whole = spread(start, self.fitted_initial, 0 * rate)
            found["level_initial"] = ON_START * scales.start_spread[:, None] * whole
        return found


def _unseen(contrasts: Array, z: Array) -> Array:
    """Map a normal to the t of one more level, by Bailey's approximation."""
    dof, square = DOF + contrasts.shape[1], z**2 + 1e-12
    spent = DOF + jnp.sum(contrasts**2, axis=1, keepdims=True)
    stretch = jnp.expm1(jnp.minimum(square * (dof - 1.5) / (dof - 1) ** 2, 10)) / square
    return z * jnp.sqrt(spent * stretch * (1 + 1 / (1 + contrasts.shape[1])))
