"""The quick fit's coordinates: all parameters but the random effects."""

from math import prod

import jax
import numpy as np
from numpyro.infer.util import log_density

from skdegrade._fitting.coordinates import layout, place_population, unflatten
from skdegrade._fitting.tuning import Estimate, Tuning, refocused, untuned
from skdegrade._model import Array, Context, Data, Structure, Values, population
from skdegrade._sampling import compiled

BLOCK = 128  # positions that one compiled call takes


class PopulationMap:
    """Maps positions to the parameters' values, and to their log prior density."""

    def __init__(self, structure: Structure, data: Data) -> None:
        self.structure, self.data = structure, data
        # With no array by unit, fits to tests of any size share the compiled code.
        self.tuning = untuned(structure, data, n_units=0)
        self.shapes = layout(structure, data.context)
        self.n_all = sum(map(prod, self.shapes.values()))
        blocks = unflatten(self.shapes, np.arange(self.n_all))
        if structure.shared_noise:  # leave out the padding
            is_used = data.occasion_counts > 0
            blocks["shared_effects"] = blocks["shared_effects"][is_used]
        # Spreads come first, as the others' posterior SDs depend on them.
        first = ["sigma", "smoothness"]
        first += [name for name, own in structure.sampled.items() if own.held]
        names = sorted(blocks, key=lambda name: name not in first)
        self.places = np.concatenate([blocks[name].ravel() for name in names])
        self.size = len(self.places)
        self._inputs = jax.device_put((data.context, self.tuning))
        given = structure, np.zeros((BLOCK, self.n_all)), self._inputs
        self._program = compiled(_block, *given, optimised=False)

    def __call__(
        self, positions: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        whole = np.zeros((-(-len(positions) // BLOCK) * BLOCK, self.n_all))
        whole[: len(positions), self.places] = positions
        blocks = whole.reshape(-1, BLOCK, whole.shape[1])
        parts = [self._program(block, self._inputs) for block in blocks]
        joined = jax.tree.map(lambda *x: np.concatenate(x)[: len(positions)], *parts)
        values, log_prior = joined
        # Far in the tails a value can overflow, and then has no prior density.
        for name, own in values.items():
            if (is_finite := np.isfinite(own)).all():
                continue
            is_lost = ~is_finite.all(axis=tuple(range(1, own.ndim)))
            own[is_lost] = np.eye(own.shape[-1]) if name == "correlation" else 1.0
            log_prior[is_lost] = -np.inf
        return values, log_prior

    def refocus(self, position: np.ndarray) -> np.ndarray:
        """Measure the path where the readings say most, and return `position` anew."""
        values = {name: x[0] for name, x in self(position[None])[0].items()}
        with np.errstate(all="ignore"):
            tuning = refocused(Estimate(self.structure, self.data, values), self.tuning)
        if not all(np.isfinite(part).all() for part in jax.tree.leaves(tuning)):
            return position
        self.tuning, whole = tuning, np.zeros(self.n_all)
        self._inputs = jax.device_put((self.data.context, tuning))
        whole[self.places] = position
        for name, block in unflatten(self.shapes, whole).items():
            if name in ("alpha", "log_rate") and name not in self.data.priors:
                block[:] = 0
        return whole[self.places]


def _block(
    structure: Structure, positions: Array, inputs: tuple[Context, Tuning]
) -> tuple[Values, Array]:
    context, found = inputs[0], {}

    def model() -> None:
        found.update(values := population(structure, context)[0])
        found.update(structure.sample_shared(values, context))
        found.update(structure.units.report_correlation(values))

    def one(position: Array) -> tuple[Values, Array]:
        coordinates = unflatten(layout(structure, context), position)
        change, _ = place_population(structure, *inputs, coordinates)
        log_prior, _ = log_density(model, (), {}, change.sites | change.derived)
        return dict(found), log_prior + change.log_jacobian

    return jax.vmap(one)(positions)
