"""The sampler, on densities whose answers are known."""

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer.hmc_util import build_tree
from scipy import stats

from skdegrade._sampling import (
    Density,
    Effort,
    bulk_ess,
    find_mode,
    numerics,
    r_hat,
    run_nuts,
)
from skdegrade._sampling.kernel import MAX_DEPTH, Settings, _Slope, _subdividing_step
from skdegrade._sampling.metric import Metric, estimate_metric
from skdegrade._sampling.nuts import _run, _turn


def gaussian(x, precision):
    return 0.5 * (x - 1) @ precision @ (x - 1)


def funnel(x, scale):
    return 0.5 * (x[0] / scale) ** 2 + jnp.sum(
        0.5 * x[1:] ** 2 * jnp.exp(-x[0]) + x[0] / 2
    )


def covariance(size=6):
    rotation = stats.special_ortho_group.rvs(size, random_state=0)
    return rotation * np.geomspace(1e-4, 0.5, size) @ rotation.T


def sample(potential, data, size, n_draws, n_threads=2, **options):
    with numerics():
        rng = np.random.default_rng(0)
        density = Density(potential, data, size)
        effort = Effort(4, 300, n_draws, n_threads)
        return run_nuts(density, np.ones(size), effort, rng, **options)


def assert_mean_is(values, expected):
    """Within 4 Monte Carlo standard errors; `values` is (chain, draw, quantity)."""
    error = values.std(axis=(0, 1)) / np.sqrt(bulk_ess(values))
    assert (np.abs(values.mean(axis=(0, 1)) - expected) < 4 * error).all()


def test_an_ill_conditioned_gaussian_has_the_right_moments():
    chains = sample(gaussian, np.linalg.inv(covariance()), 6, 2000)
    white = (chains.positions - 1) @ np.linalg.inv(np.linalg.cholesky(covariance())).T
    assert_mean_is(white, 0)
    assert_mean_is(white**2, 1)
    assert chains.statistics["n_steps"].mean() < 10  # the metric made it round


@pytest.mark.parametrize("size", [1, 6])
def test_steps_in_a_round_gaussian_do_more_than_flip_the_signs(size):
    """Half a turn is accepted as readily as a quarter, and never changes |x|."""
    chains = sample(gaussian, np.eye(size), size, 1000)
    assert bulk_ess((chains.positions - 1) ** 2).min() > 1000


def test_many_coordinates_that_swing_in_time_do_not_hide_their_u_turn():
    """7 steps of 0.43 fall short of half a swing, and 15 pass a whole one."""
    rng, size = np.random.default_rng(0), 2000
    draws, metric = rng.standard_normal((400, size)), Metric.diagonal(np.ones(size))

    def gradients_a_draw(turn):
        with numerics():
            density = Density(lambda x, _: x @ x / 2, (), size)
            given = density, draws[:1], np.log(0.43), Settings(metric, turn, MAX_DEPTH)
            return _run([rng], 1, lambda _: None, *given, np.zeros(10)).n_gradients

    turn = _turn(metric, draws)
    assert gradients_a_draw(turn._replace(enough=np.inf)).mean() > 200
    assert gradients_a_draw(turn).max() == 7 * 3


@pytest.mark.parametrize("stuck_at", [3.0, np.nan])
def test_chains_that_did_not_move_keep_trajectories_of_a_useful_length(stuck_at):
    turn = _turn(Metric.diagonal(np.ones(2)), np.full((20, 2), stuck_at))
    assert np.pi < turn.enough < 2 * np.pi


def test_a_step_is_reversible_and_errs_far_less_than_three_leapfrogs():
    def step(size, z, momentum):
        before = _Slope(z @ z / 2, z)
        return _subdividing_step(lambda z: (z @ z / 2, z), size, z, momentum, 0, before)

    with numerics():
        start = jnp.eye(2)
        z, momentum, *_ = step(1.0, *start)
        np.testing.assert_allclose(step(-1.0, z, momentum)[:2], start, atol=1e-12)
    exact = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    kick, drift = np.array([[1, 0], [-1 / 6, 1]]), np.array([[1, 1 / 3], [0, 1]])
    leapfrogs = np.linalg.matrix_power(kick @ drift @ kick, 3)
    ours = np.array([z, momentum])
    np.testing.assert_allclose(ours, exact, atol=0.01)
    errors = [np.abs(m.T @ m - np.eye(2)).max() for m in (ours, leapfrogs)]
    assert errors[0] < errors[1] / 5


def test_subdividing_steps_reach_the_neck_of_a_funnel():
    chains = sample(funnel, np.float64(2.5), 4, 15_000)
    depth = chains.positions[..., :1] / 2.5
    assert_mean_is(depth, 0)
    assert_mean_is(depth**2, 1)
    assert_mean_is(1.0 * (depth < -2), stats.norm.cdf(-2))
    assert chains.statistics["diverging"].mean() < 0.001


def test_threads_do_not_change_the_draws():
    precision = np.linalg.inv(covariance())
    one, many = (sample(gaussian, precision, 6, 50, n).positions for n in (1, 4))
    np.testing.assert_array_equal(one, many)
    assert not np.allclose(one[0], one[1])


def test_further_rounds_continue_the_chains_and_are_thinned():
    precision, answers = np.linalg.inv(covariance()), iter([True, True, False])
    once = sample(gaussian, precision, 6, 30)
    thrice = sample(gaussian, precision, 6, 30, wants_more=lambda _: next(answers))
    assert thrice.positions.shape == once.positions.shape
    gaps = thrice.statistics["n_transitions"][0]
    assert gaps.sum() == 90
    assert set(gaps) == {2, 3, 4}
    places = gaps.cumsum()[:10] - 1
    np.testing.assert_array_equal(thrice.positions[:, :10], once.positions[:, places])
    for name in ("n_steps", "lp", "energy"):
        np.testing.assert_array_equal(
            thrice.statistics[name][:, :10], once.statistics[name][:, places]
        )
    potentials = [gaussian(x, precision) for x in thrice.positions[0]]
    np.testing.assert_allclose(-thrice.statistics["lp"][0], potentials)


def test_energy_less_the_potential_is_half_a_chi_square():
    found = sample(gaussian, np.linalg.inv(covariance()), 6, 2000).statistics
    kinetic = (found["energy"] + found["lp"])[..., None]
    assert kinetic.min() > 0
    assert_mean_is(kinetic, 3)
    assert_mean_is((kinetic - 3) ** 2, 3)
    assert not found["diverging"].any()


def test_a_funnel_cuts_trajectories_short_and_a_gaussian_hardly_does():
    narrowing = sample(funnel, np.float64(2.5), 4, 1000).statistics
    even = sample(gaussian, np.linalg.inv(covariance()), 6, 1000).statistics
    assert narrowing["cut_short"].mean() > 0.005 > even["cut_short"].mean()
    assert not (narrowing["cut_short"] & narrowing["diverging"]).any()


def test_few_draws_of_many_coordinates_find_the_stretched_directions_and_no_others():
    rng, size, sds = np.random.default_rng(0), 3000, np.array([8.0, 0.125])
    axes = np.linalg.qr(rng.standard_normal((size, 2)))[0].T
    z = rng.standard_normal((200, size))
    draws, gradients = (z + (z @ axes.T * (s - 1)) @ axes for s in (sds, 1 / sds))
    gradients += 0.1 * rng.standard_normal(z.shape)  # as if not quite Gaussian
    found = np.sort(1 + estimate_metric(draws, gradients).stretch)
    np.testing.assert_allclose(found[[-1, 0]], sds, rtol=0.15)
    np.testing.assert_allclose(found[1:-1], 1, atol=1 / 3)


def test_the_metric_recovers_a_covariance_from_few_draws():
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(6), covariance(), 15)
    metric = estimate_metric(draws, draws @ np.linalg.inv(covariance()))
    root = metric.to_position(np.eye(6))
    ratios = np.linalg.eigvals(np.linalg.solve(covariance(), root.T @ root))
    np.testing.assert_allclose(ratios, 1, atol=0.2)
    np.testing.assert_allclose(metric.to_round(root), np.eye(6), atol=1e-9)


def test_numpyros_undocumented_build_tree_is_as_the_kernel_needs_it():
    """If this fails, NumPyro has changed what `kernel.py` relies on."""

    def straight(step, mass, leaf):
        z, momentum, _, rider = leaf
        return z + step * momentum, momentum, 0.0, {"count": rider["count"] + 1}

    leaf = jnp.zeros(1), jnp.ones(1), 0.0, {"count": 0}
    arguments = straight, lambda *_: 0.0, leaf, jnp.ones(1), 0.5, jax.random.key(0)
    tree = build_tree(*arguments, max_tree_depth=(3, 9))
    # Any record can stand for the gradient, and the first depth is the limit.
    assert tree.z_left_grad["count"] + tree.z_right_grad["count"] == 7
    assert tree.z_proposal_grad["count"] == 2 * abs(tree.z_proposal[0])
    assert (tree.sum_accept_probs, tree.z_proposal_pe) == (7, 0)
    assert not tree.turning | tree.diverging


def test_diagnostics_agree_with_arviz():
    rng = np.random.default_rng(0)
    draws = rng.standard_t(3, (4, 1000))
    for i in range(1, 1000):
        draws[:, i] += 0.8 * draws[:, i - 1]
    draws[0] *= 1.5
    assert r_hat(draws[..., None])[0] == pytest.approx(arviz.rhat(draws), abs=1e-3)
    assert bulk_ess(draws[..., None])[0] == pytest.approx(arviz.ess(draws), rel=0.05)


@pytest.mark.parametrize("wild", [1e200, np.inf, np.nan])
def test_runaway_gradients_leave_a_finite_metric(wild):
    draws = np.random.default_rng(0).standard_normal((20, 3))
    gradients = draws.copy()
    gradients[5, 1] = wild
    parts = jax.tree.leaves(estimate_metric(draws, gradients))
    assert all(np.isfinite(part).all() for part in parts)


def test_a_tether_holds_the_search_as_a_spring_would():
    precision = np.linalg.inv(covariance())
    with numerics():
        density, rng = Density(gaussian, precision, 6), np.random.default_rng(0)
        found = find_mode(density, np.zeros(6), rng, tether=30.0)
    expected = np.linalg.solve(precision + 30 * np.eye(6), precision @ np.ones(6))
    np.testing.assert_allclose(found, expected, atol=0.01)
