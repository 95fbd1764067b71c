"""The model against its equations."""

import jax
import numpy as np
import pandas as pd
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
        tuning = untuned(structure, problem.data)
        sites = to_parameters(structure, data, tuning, position).sites
        with handlers.trace() as trace:
            found = handlers.substitute(model, sites)(structure, data)
        drawn = {n: s for n, s in trace.items() if s["type"] == "sample"}
        terms = {n: s["fn"].log_prob(s["value"]).sum() for n, s in drawn.items()}
        return found, sites, terms

    rng = np.random.default_rng(seed)
    with numerics():
        size = count_coordinates(structure, data)
        points = [jax.device_get(run(rng.normal(0, 0.3, size))) for _ in range(2)]
    for found, *_ in points:  # in the order of the units' names
        for name in structure.units.names:
            found[name] = found[name][problem.places["unit"]]
    return points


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


def dense_covariance(m, v, q):
    low, high = np.minimum.outer(m, m), np.maximum.outer(m, m)
    return v * low + q * low**2 * (3 * high - low) / 6


@pytest.mark.parametrize("process", [("wiener", "drift"), "gamma"], ids=str)
def test_the_likelihood_of_a_process_is_the_one_written_out(process):
    """Units of uneven length share columns, and some readings are missing."""
    X, _ = tables()
    X = X.drop([3, 4, 6, 7, 8, 9, 23, 24])
    rises = np.random.default_rng(0).gamma(4, 0.03, (len(X), 2))
    y = pd.DataFrame(rises * [-1, 1], X.index).groupby(X["unit"]).cumsum()
    y.iloc[[1, 8, 9], 0] = np.nan
    is_exact = process == "gamma"
    problem = problem_of(X, y, process=process, noise=None if is_exact else "normal")
    units = y.count().to_numpy() @ np.log(problem.data.scales.change)
    for found, _, terms in evaluate(problem, problem.data, 0):
        literal = 0.0
        for j, sign in enumerate([-1, 1]):
            residuals, v = (
                literal_residuals(X, y, found, j),
                found["process_variance"][j],
            )
            for _, own in residuals.groupby(X["unit"]):
                z = sign * y[j][own.index].to_numpy()
                m = z - sign * own.to_numpy()
                if is_exact:
                    shape = np.diff(m, prepend=0) / v
                    literal += stats.gamma.logpdf(
                        np.diff(z, prepend=0), shape, 0, v
                    ).sum()
                    continue
                cov = dense_covariance(m, v, found["drift_variance"][j])
                cov += found["sigma"][j] ** 2 * np.eye(len(m))
                literal += stats.multivariate_normal.logpdf(own, cov=cov)
        assert terms["y"] - units == pytest.approx(
            literal, rel=1e-3 if is_exact else 1e-5
        )


def test_censored_readings_count_by_the_share_beyond_them():
    X, y = tables()
    sides = np.random.default_rng(0).choice([-1, 0, 0, 1], y.shape)
    problem = problem_of(X, y, censored=sides)
    n_exact = (y.notna() & (sides == 0)).sum().to_numpy()
    for found, _, terms in evaluate(problem, problem.data, 0):
        literal = 0.0
        for j in range(2):
            own, noise = (
                literal_residuals(X, y, found, j),
                stats.norm(0, found["sigma"][j]),
            )
            choices = [noise.logcdf(own), noise.logpdf(own), noise.logsf(own)]
            literal += np.choose(sides[own.index, j] + 1, choices).sum()
        total = terms["y"] - n_exact @ np.log(problem.data.scales.change)
        assert total == pytest.approx(literal, rel=1e-5)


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
