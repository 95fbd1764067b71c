"""The model against its equations, and the coordinates against the model."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import integrate, stats

from skdegrade import CumulativeBSplineExposure, Priors
from skdegrade._sampling import numerics
from skdegrade.regression._coordinates import Potential, to_parameters, unflatten
from skdegrade.regression._inference import count_coordinates
from skdegrade.regression._model import model
from skdegrade.regression._packing import compact
from skdegrade.regression._sizes import Warp
from skdegrade.regression._tuning import untuned

from .simulate import design, problem_of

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
    "published": {
        "shapes": {"a": "increasing", "b": "concave"},
        "priors": "published",
        "common_sigma": True,
    },
}


def tables(batches=False, laws=None):
    """Eight units and four batches, so that only rows are padded."""
    rng, X = np.random.default_rng(0), design(8, 5)
    X["time"] += rng.uniform(0, 0.9, len(X))
    X["a"], X["b"], X["c"] = rng.uniform(1, 2, (3, len(X)))
    X["lot"] = X["unit"] // 2
    exposure = CumulativeBSplineExposure(
        covariates=["a", "b", *(laws or ())],
        n_basis=5,
        batch="lot" if batches else None,
        laws=laws,
    )
    y = pd.DataFrame({"y1": -0.1 * X["time"], "y2": 1 + 0.1 * X["time"]})
    y += rng.normal(0, 0.02, y.shape)
    y.iloc[[2, 11, 12], 0] = np.nan
    return exposure.fit_transform(X), y


def in_64_bits(data):
    return data._replace(
        compact=compact(data.rows, data.y, data.lags, data.scales, float)
    )


def random_tuning(structure, data, rng):
    tuning = untuned(structure, data)
    return tuning._replace(
        centre=rng.normal(0, 0.3, tuning.centre.shape),
        precision=rng.uniform(0, 50, tuning.precision.shape),
        coupling=rng.normal(0, 0.3, tuning.coupling.shape),
        warp=Warp.fitted(rng.normal(size=(20, *tuning.warp.leading.shape))),
        log_change=tuning.log_change + rng.normal(size=2),
    )


@pytest.mark.parametrize("case", CASES)
def test_the_change_of_coordinates_leaves_the_density_as_it_was(case):
    rich = case == "everything"
    problem = problem_of(*tables(rich, {"c": "power"} if rich else None), **CASES[case])
    structure, data = problem.structure, in_64_bits(problem.data)

    def flat_sites(position, tuning):
        coordinates = unflatten(structure, data, position)
        sites, _ = to_parameters(structure, data, tuning, coordinates)
        below = np.tril_indices(len(structure.unit_effects), -1)
        free = sites | {"correlation": sites["correlation"][below]}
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


def test_a_warp_of_the_sizes_can_be_undone():
    logs = np.random.default_rng(0).normal([0, 3, -2], [0.1, 1, 4], (200, 2, 3))
    warp = Warp.fitted(logs)
    np.testing.assert_allclose(warp.to_logs(warp.from_logs(logs), np)[0], logs)


def evaluate(problem, data, seed):
    """Return the parameters at a random point, and each site's log density."""
    structure = problem.structure

    @jax.jit
    def run(position):
        coordinates = unflatten(structure, data, position)
        sites, _ = to_parameters(
            structure, data, untuned(structure, problem.data), coordinates
        )
        with handlers.trace() as trace:
            found = handlers.substitute(model, sites)(structure, data)
        terms = {n: s["fn"].log_prob(s["value"]).sum() for n, s in trace.items()}
        return found, sites, terms

    rng = np.random.default_rng(seed)
    with numerics():
        size = count_coordinates(structure, data)
        return [jax.device_get(run(rng.normal(0, 0.3, size))) for _ in range(2)]


def literal_residuals(X, y, found, j):
    tau = X.filter(like="_bs").to_numpy() @ found["coef"][j]
    amplitude = found["alpha"][j] * np.exp(found["unit_effect"][X["unit"], j])
    path = (-1, 1)[j] * amplitude / (1 + np.exp(-np.log(tau) / found["gamma"][j]))
    return (y.iloc[:, j] - path).dropna()


@pytest.mark.parametrize("noise", ["ar1", "student"])
def test_the_likelihood_is_the_one_written_out(noise):
    X, y = tables()
    option = {"autocorrelation": "ar1"} if noise == "ar1" else {"noise": "student"}
    problem = problem_of(X, y, **option)
    totals, literals = [], []
    for found, _, terms in evaluate(problem, problem.data, 0):
        literal = 0.0
        for j in range(2):
            residuals, sigma = literal_residuals(X, y, found, j), found["sigma"][j]
            if noise == "student":
                literal += stats.t.logpdf(residuals, found["dof"][j], 0, sigma).sum()
                continue
            for _, own in residuals.groupby(X["unit"]):
                time = X["time"][own.index].to_numpy()
                lag = np.abs(time[:, None] - time) / found["correlation_time"][j]
                literal += stats.multivariate_normal.logpdf(
                    own, cov=sigma**2 / np.exp(lag)
                )
        totals.append(terms["y"])
        literals.append(literal)
    # The model's readings are shares of the largest change, in 32 bits.
    units = y.count().to_numpy() @ np.log(problem.data.scales.change)
    np.testing.assert_allclose(np.array(totals) - units, literals, rtol=1e-5)


def penalty(slack, violation):
    return np.exp(-violation / (2 * slack**2)) * stats.halfnorm.pdf(slack, 0, 0.05)


def test_the_published_posterior_is_the_one_written_out():
    X, y = tables()
    problem = problem_of(
        X,
        y,
        shapes={"a": "increasing", "b": "convex"},
        priors="published",
        shape_tolerance=0.05,
        common_sigma=True,
    )
    gaps = []
    for found, sites, terms in evaluate(problem, in_64_bits(problem.data), 0):
        steps = np.diff(found["coef"].reshape(2, 2, 5))
        variance = sites["step_variance"]
        violation = (np.minimum(np.diff(steps[:, 1]), 0) ** 2).sum()
        sd = found["unit_sd"]
        literal = (
            sum(
                stats.norm.logpdf(
                    literal_residuals(X, y, found, j), 0, found["sigma"][0]
                ).sum()
                for j in range(2)
            )
            - np.log(sites["sigma"][0])
            + stats.halfnorm.logpdf(steps[:, 0], 0, np.sqrt(variance[0])).sum()
            + stats.norm.logpdf(steps[:, 1], 0, np.sqrt(variance[1])).sum()
            + np.log(integrate.quad(penalty, 0, 1, (violation,), epsabs=0)[0])
            + stats.invgamma.logpdf(variance, 1, scale=0.005).sum()
            + stats.halfcauchy.logpdf(sd).sum()
            + stats.multivariate_normal.logpdf(
                found["unit_effect"], cov=np.outer(sd, sd) * found["correlation"]
            ).sum()
        )
        gaps.append(sum(terms.values()) - literal)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)
