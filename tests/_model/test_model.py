"""The model against its equations."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from scipy import integrate, stats

from skdegrade._fitting import count_coordinates
from skdegrade._fitting.coordinates import to_parameters
from skdegrade._fitting.tuning import untuned
from skdegrade._model import model
from skdegrade._sampling import numerics
from tests.regression.simulate import problem_of, tables


def evaluate(problem, data, seed):
    """Return the parameters at a random point, and each site's log density."""
    structure = problem.structure

    @jax.jit
    def run(position):
        sites, _ = to_parameters(
            structure, data, untuned(structure, problem.data), position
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
    for found, sites, terms in evaluate(problem, problem.data.compacted(float), 0):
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
