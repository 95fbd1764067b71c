"""The sampler's coordinates and the packing, against the plain model."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density

from skdegrade import CumulativeBSplineExposure, Priors
from skdegrade._fitting import count_coordinates
from skdegrade._fitting.coordinates import Potential, to_parameters
from skdegrade._fitting.tuning import untuned
from skdegrade._model import model
from skdegrade._sampling import numerics
from tests.regression.simulate import design, problem_of, tables

CASES = {
    "default": {"shapes": {"a": "increasing", "b": "convex"}},
    "everything": {
        "shapes": {"a": ("decreasing", "convex")},
        "shape_tolerance": 0.1,
        "path": {"y1": "weibull", "y2": "paris"},
        "initial": {"y1": "per_unit", "y2": "fit"},
        "random_effects": ("amplitude", "rate"),
        "noise": "student",
        "autocorrelation": "ar1",
        "priors": Priors(gamma=dist.Uniform(0.5, 4.0), sigma=dist.HalfNormal(1.0)),
    },
    "wandering": {
        "path": {"y1": "flexible", "y2": "weibull"},
        "initial": "per_unit_scaled",
        "random_effects": ("amplitude", "shape"),
        "process": {"y1": "wiener"},
        "shared_noise": True,
    },
    "products": {
        "shapes": {"a": "convex", "c": ("increasing", "concave")},
        "shape_tolerance": 0.1,
        "correlation": "exchangeable",
    },
    "factors": {"path": "power", "correlation": "factor", "n_factors": 2},
    "published": {
        "shapes": {"a": "increasing", "b": "concave"},
        "priors": "published",
        "common_sigma": True,
    },
}


def products():
    """A spline that adds, a product of splines, and a spline by a law."""
    X, names = design(8, 5), list("abcde")
    X[names] = np.random.default_rng(0).uniform(1, 2, (len(X), 5))
    exposure = CumulativeBSplineExposure(
        n_basis=4, laws={"d": "power"}, multiply=[("a", "b"), ("c", "d")]
    )
    return exposure.fit_transform(X), tables()[1]


def many():
    """Enough characteristics for their effects to be placed in a loop."""
    X = design(8, 3)
    return X, np.random.default_rng(0).normal(X[["time"]], 0.1, (len(X), 7))


def random_warp(warp, rng):
    n, n_parts = warp.knee.shape
    reference = np.eye(n_parts)[rng.integers(n_parts, size=n)]
    return replace(
        warp,
        reference=reference,
        knee=np.where(reference, 1, rng.uniform(0.01, 1, reference.shape)),
        centring=rng.uniform(size=warp.centring.shape),
    )


def random_tuning(structure, data, rng):
    tuning = untuned(structure, data)
    return tuning._replace(
        warp=tuning.warp and random_warp(tuning.warp, rng),
        centre=rng.normal(0, 0.3, tuning.centre.shape),
        precision=rng.uniform(0, 50, tuning.precision.shape),
        coupling=rng.normal(0, 0.3, tuning.coupling.shape),
        log_change=tuning.log_change + rng.normal(size=len(structure.paths)),
    )


@pytest.mark.parametrize("case", CASES)
def test_the_change_of_coordinates_leaves_the_density_as_it_was(case):
    rich = case == "everything"
    own = {"products": products, "factors": many}.get(case)
    given = own() if own else tables(rich, {"c": "power"} if rich else None)
    problem = problem_of(*given, **CASES[case])
    structure, data = problem.structure, problem.data.compacted(float)

    def flat_sites(position, tuning):
        sites = to_parameters(structure, data, tuning, position).sites
        free = dict(sites)
        if "correlation" not in CASES[case]:
            below = np.tril_indices(len(structure.units.effects), -1)
            free["correlation"] = sites["correlation"][below]
        return jnp.concatenate([values.ravel() for values in free.values()]), sites

    @jax.jit
    def mismatch(position, tuning):
        jacobian, sites = jax.jacfwd(flat_sites, has_aux=True)(position, tuning)
        plain = log_density(model, (structure, data), {}, sites)[0]
        ours = -Potential(structure)(position, (data, tuning))
        return ours - plain - jnp.linalg.slogdet(jacobian)[1]

    rng, size = np.random.default_rng(1), count_coordinates(structure, data)
    with numerics():
        gaps = [
            float(
                mismatch(rng.normal(0, 0.3, size), random_tuning(structure, data, rng))
            )
            for _ in range(4)
        ]
    assert np.isfinite(gaps).all()
    assert np.ptp(gaps) < 1e-6
