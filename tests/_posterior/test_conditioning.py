import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, softmax
from sklearn.utils import Bunch

from skdegrade._draws import Logbook, PathDraws, Rows, proposals
from skdegrade._model.equation import AMPLITUDE, INITIAL, KINDS, RATE
from skdegrade._posterior import Member, Posterior
from skdegrade._posterior.conditioning import Known
from skdegrade.exceptions import ConvergenceWarning
from skdegrade.paths import _BUILT_IN

N = 4000
# Proposals are worth at least N independent samples, and resampling at most doubles
# the variance. Every tolerance is four of the standard errors that follow.
MEAN_ERROR = np.sqrt(2 / N)
DENSITY_ERROR = np.sqrt(1 / N)


NAMES = {INITIAL: "initial", RATE: "rate", AMPLITUDE: "size"}


def make_draws(
    path="linear", sds=(), *, n_draws=1, n_outputs=1, batch_sds=(), **values
):
    """Draws with tau equal to the exposure; `sds` lists (kind, characteristic, SD)."""
    ones, known = np.ones((n_draws, n_outputs)), values.pop("known", {})
    usual = "ar1" if "correlation_time" in values else "independent"
    scatter = values.pop("scatter", usual)
    values = {
        "initial": 0,
        "alpha": 1,
        "gamma": 3.0 if path == "paris" else 0.8,
        "sigma": 0.05,
    } | values
    draws = {n: x if np.ndim(x) == 3 else x * ones for n, x in values.items()}
    saved = {
        "exposure_names": ["time"],
        "paths": [path] * n_outputs,
        "middles": [],
        "factors": {},
        "responses": [None] * n_outputs,
        "scatter": [("student" if "dof" in draws else "normal", scatter)] * n_outputs,
        "scales": {"anchor": np.full(n_outputs, np.inf)},
        "signs": [1.0] * n_outputs,
        "units": known.get("unit", []),
        "batches": known.get("batch", []),
    }
    for level, own in [("unit", sds), ("batch", batch_sds)]:
        saved[f"{level}_effects"] = [
            (f"{level}_{NAMES[k]}", KINDS[k], j) for k, j, _ in own
        ]
        for kind, j, sd in own:
            draws.setdefault(f"{level}_{NAMES[kind]}_sd", 0 * ones)[:, j] = sd
    return PathDraws.from_parameters(draws | {"coef": ones[..., None]}, saved)


def run(draws, age, y, batch="", unit="new", n_samples=N):
    """Condition on one unit's readings. `draw` tells the kept draws by their alpha."""
    rng, age, y = np.random.default_rng(0), np.asarray(age, float), np.asarray(y, float)
    unit_keys, batch_keys = np.full(len(age), unit), np.full(len(age), batch)
    rows = Rows(age[:, None], [], unit_keys, None, batch_keys, age)
    readings = Logbook.of(rows, y[:, None] if y.ndim == 1 else y).sorted().measured()
    member = Member(draws, draws, np.zeros(draws.n_draws))
    density = Posterior((member,), (1.0,), draws.n_draws, None).log_evidence(
        readings, rng
    )
    known = Known(readings, None)
    weighed = member.reweighted(Known(readings.take(np.s_[:0]), None), known)
    found = weighed.resampled(known, n_samples, rng).draws
    normals = rng.standard_normal((n_samples, 1, found.n_normals))
    return Bunch(
        log_density=density.get(unit, 0.0),
        power=weighed.power,
        draw=np.abs(found["alpha"][:, :1] - draws["alpha"][:, 0]).argmin(axis=1),
        effects=found.effects(normals, unit, batch),
    )


def true_path(draws, age, initial=0.0, rate=0.0, amplitude=0.0):
    tau = age * np.exp(rate)
    return initial + np.exp(amplitude) * draws.form.paths[0].curve(
        tau, draws["gamma"][0, 0], np
    )


def assert_moments(samples, values, weights):
    """Compare the samples' mean and variance with those of weighted values."""
    mean = weights @ values
    variance = weights @ (values - mean) ** 2
    spread_of_squares = np.sqrt(weights @ (values - mean) ** 4 - variance**2)
    assert abs(samples.mean() - mean) < 4 * MEAN_ERROR * np.sqrt(variance)
    squares = (samples - mean) ** 2
    assert abs(squares.mean() - variance) < 4 * MEAN_ERROR * spread_of_squares


def assert_normal(samples, mean, variance):
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    assert_moments(samples, mean + np.sqrt(variance) * nodes, weights / weights.sum())


@pytest.mark.parametrize("sigma", [1e-6, 0.05, 30.0])
@pytest.mark.parametrize("correlation_time", [None, 0.7])
def test_random_starts_match_the_linear_gaussian_closed_form(sigma, correlation_time):
    rng = np.random.default_rng(1)
    covariance = np.array([[0.09, 0.04], [0.04, 0.04]])
    memory = {"correlation_time": correlation_time} if correlation_time else {}
    sds, correlation = (
        [(INITIAL, 0, 0.3), (INITIAL, 1, 0.2)],
        [[[1, 2 / 3], [2 / 3, 1]]],
    )
    draws = make_draws(
        sds=sds, n_outputs=2, sigma=sigma, correlation=np.array(correlation), **memory
    )
    age = rng.uniform(0, 3, 9)  # unsorted
    y = age[:, None] + [0.4, 0.1] + sigma * rng.normal(size=(9, 2))
    y[[0, 3], 0] = y[[3, 4, 8], 1] = np.nan
    row, j = np.nonzero(~np.isnan(y))
    noise = np.eye(len(row))
    if correlation_time:
        noise = np.exp(-np.abs(age[row, None] - age[row]) / correlation_time)
        noise *= j[:, None] == j

    result = run(draws, age, y)

    design, offsets = np.eye(2)[j], y[row, j] - age[row]
    weighted = np.linalg.solve(sigma**2 * noise, design).T
    variance = np.linalg.inv(np.linalg.inv(covariance) + weighted @ design)
    mean = variance @ weighted @ offsets
    normal = stats.multivariate_normal
    exact = (  # Bayes' rule at the mean, which stays accurate for a tiny sigma
        normal(design @ mean, sigma**2 * noise).logpdf(offsets)
        + normal(cov=covariance).logpdf(mean)
        - normal(mean, variance).logpdf(mean)
    )
    assert abs(result.log_density - exact) < 4 * DENSITY_ERROR
    for k in range(2):
        assert_normal(result.effects[:, 0, INITIAL, k], mean[k], variance[k, k])
    assert not result.effects[:, :, [RATE, AMPLITUDE]].any()


def assert_matches_quadrature(draws, sds, age, y, n_nodes, reach=5.5):
    axis = np.linspace(-reach, reach, n_nodes)
    grid = np.stack(np.meshgrid(*[axis] * len(sds)), -1).reshape(-1, len(sds))
    effects = np.zeros((len(KINDS), len(grid)))
    for place, (kind, _, sd) in enumerate(sds):
        effects[kind] = sd * grid[:, place]
    errors = y - true_path(draws, age, *effects[[INITIAL, RATE, AMPLITUDE], :, None])
    value = {name: values[0, 0] for name, values in draws.scatter.values.items()}
    noise = stats.t(value["dof"]) if "dof" in value else stats.norm()
    scale = np.full(len(age), value["sigma"])
    if "correlation_time" in value:
        rho = np.exp(-np.diff(age) / value["correlation_time"])
        errors[:, 1:] -= rho * errors[:, :-1].copy()
        scale[1:] *= np.sqrt(1 - rho**2)
    log_joint = (noise.logpdf(errors / scale) - np.log(scale)).sum(1)
    log_joint += stats.norm.logpdf(grid).sum(1)

    result = run(draws, age, y)

    exact = logsumexp(log_joint) + len(sds) * np.log(axis[1] - axis[0])
    assert abs(result.log_density - exact) < 4 * DENSITY_ERROR
    for kind, _, _ in sds:
        assert_moments(result.effects[:, 0, kind, 0], effects[kind], softmax(log_joint))


@pytest.mark.parametrize("path", _BUILT_IN)
@pytest.mark.parametrize("student_ar1", [False, True])
def test_start_rate_and_amplitude_together_match_quadrature(path, student_ar1):
    sds = [(INITIAL, 0, 0.1), (RATE, 0, 0.2), (AMPLITUDE, 0, 0.15)]
    draws = make_draws(path, sds, sigma=0.1)
    age = np.array([0.05, 0.2, 0.3, 0.55, 0.7])
    y = true_path(draws, age, 0.1, 0.2, -0.2)
    y += 0.1 * np.random.default_rng(2).normal(size=5)
    if student_ar1:
        draws = make_draws(path, sds, sigma=0.1, dof=3, correlation_time=0.2)
        y[2] += 5
    assert_matches_quadrature(draws, sds, age, y, 61)


def test_one_precise_reading_leaves_a_narrow_curved_ridge():
    sds = [(RATE, 0, 0.5), (AMPLITUDE, 0, 0.2)]
    draws = make_draws("first_order", sds, sigma=0.003)
    assert_matches_quadrature(draws, sds, np.array([1.5]), np.array([0.9]), 1201)


@pytest.mark.parametrize("path", _BUILT_IN)
def test_one_exact_reading_leaves_a_curved_sheet(path):
    sds = [(INITIAL, 0, 0.3), (RATE, 0, 0.2), (AMPLITUDE, 0, 0.2)]
    draws = make_draws(path, sds, sigma=1e-6)
    axis = np.linspace(-5, 5, 201)
    rate, amplitude = (0.2 * z.ravel() for z in np.meshgrid(axis, axis))
    # With no noise, the start is whatever the other two effects leave over.
    start = 0.9 - true_path(draws, 0.5, 0, rate, amplitude)
    effects = {INITIAL: start, RATE: rate, AMPLITUDE: amplitude}
    log_joint = sum(stats.norm(0, sd).logpdf(effects[kind]) for kind, _, sd in sds)

    result = run(draws, [0.5], [0.9])

    exact = logsumexp(log_joint, b=(0.2 * (axis[1] - axis[0])) ** 2)
    assert abs(result.log_density - exact) < 4 * DENSITY_ERROR
    for kind, values in effects.items():
        assert_moments(result.effects[:, 0, kind, 0], values, softmax(log_joint))


def test_a_slow_crack_read_after_the_typical_one_has_run_away():
    sds = [(RATE, 0, 0.4)]
    draws = make_draws("paris", sds, sigma=0.02)
    age = np.linspace(0.5, 3.0, 6)  # the typical crack is unbounded at age 2
    assert_matches_quadrature(draws, sds, age, true_path(draws, age, rate=-1.0), 40001)


def test_a_far_reading_with_heavy_tails_is_either_an_outlier_or_the_unit():
    sds = [(INITIAL, 0, 1.0)]
    draws = make_draws(sds=sds, sigma=0.2, dof=np.full((1, 1), 3.0))
    assert_matches_quadrature(draws, sds, np.array([1.0]), np.array([5.5]), 4001, 8)


@pytest.mark.parametrize("path", _BUILT_IN)
def test_very_precise_readings_pin_down_the_path(path):
    sds = [(INITIAL, 0, 0.3), (RATE, 0, 0.3), (AMPLITUDE, 0, 0.3)]
    draws = make_draws(path, sds, sigma=1e-5)
    age = np.linspace(0.01, 0.8, 200)
    truth = true_path(draws, age, -0.5, 0.5, -0.7)
    y = truth + 1e-5 * np.random.default_rng(3).normal(size=200)
    effects = run(draws, age, y, n_samples=200).effects[:, 0]
    paths = true_path(draws, age, *effects.swapaxes(0, 1)[[INITIAL, RATE, AMPLITUDE]])
    # Three effects fitted to 200 readings: the RMS error is near sigma * sqrt(6 / 200).
    assert np.sqrt(np.mean((paths - truth) ** 2)) < 0.5e-5


@pytest.mark.parametrize("sd", [None, 0.2])
def test_draws_are_reweighted_by_their_evidence(sd):
    slopes = np.array([0.9, 1.0, 1.05, 1.2])
    sds = [(INITIAL, 0, sd)] if sd else []
    draws = make_draws(sds=sds, n_draws=4, sigma=0.1, alpha=slopes[:, None])
    age, y = np.array([0.0, 1.0, 2.0]), np.array([0.1, 1.1, 2.2])
    covariance = 0.01 * np.eye(3) + (sd or 0) ** 2
    evidence = stats.multivariate_normal(cov=covariance).logpdf(
        y - np.outer(slopes, age)
    )

    result = run(draws, age, y)

    assert result.power == 1
    error = abs(result.log_density - logsumexp(evidence, b=1 / 4))
    assert error < (4 * DENSITY_ERROR if sd else 1e-12)
    assert_moments(slopes[result.draw], slopes, softmax(evidence))


def test_tempering_keeps_draws_but_spares_the_density_and_the_effects():
    slopes = np.linspace(0.5, 1.5, 1000)
    draws = make_draws(
        sds=[(INITIAL, 0, 1.0)], n_draws=1000, sigma=0.01, alpha=slopes[:, None]
    )
    age = np.linspace(0, 5, 10)
    y = age + 0.3
    errors = y - np.outer(slopes, age)
    evidence = stats.multivariate_normal(cov=1e-4 * np.eye(10) + 1).logpdf(errors)
    assert 1 / (softmax(evidence) ** 2).sum() < 10

    result = run(draws, age, y)

    weights = softmax(result.power * evidence)
    assert 1 / (weights**2).sum() == pytest.approx(100)
    assert_moments(slopes[result.draw], slopes, weights)
    variance = 1 / (1 + 10 / 1e-4)
    means = variance * errors.sum(1) / 1e-4
    assert_normal(result.effects[:, 0, INITIAL, 0] - means[result.draw], 0, variance)
    # Only the share of proposals on the surviving draws informs the density.
    share = 1 / (softmax(evidence) ** 2 / np.maximum(weights, 1e-300)).sum()
    error = abs(result.log_density - logsumexp(evidence, b=1e-3))
    assert error < 4 * DENSITY_ERROR / np.sqrt(share)


@pytest.mark.parametrize(
    ("unit", "batch", "mean", "variance"),
    [
        (None, "lot", 0.5, 0.04),
        (None, "new", 0, 0.13),
        (None, None, 0, 0.13),
        ("old", "new", -0.2, 0.09),
    ],
)
def test_known_ids_bring_their_own_draws(unit, batch, mean, variance):
    draws = make_draws(
        sds=[(INITIAL, 0, 0.2)],
        batch_sds=[(INITIAL, 0, 0.3)],
        sigma=0.1,
        known={"unit": ["old"], "batch": ["lot"]},
        unit_initial_effect=np.array([[[-0.2]]]),
        batch_initial_effect=np.array([[[0.5]]]),
    )
    result = run(draws, [1.0], [1.3], batch or "", unit or "new")
    exact = stats.norm(mean, np.sqrt(variance + 0.01)).logpdf(0.3)
    assert abs(result.log_density - exact) < 4 * DENSITY_ERROR
    if unit:  # it is scored with its own effects, but its readings decide them afresh
        mean, variance = 0, 0.13
    gain = variance / (variance + 0.01)
    effects = result.effects[:, 0, INITIAL, 0]
    assert_normal(effects, mean + gain * (0.3 - mean), gain * 0.01)


@pytest.mark.parametrize("n_rows", [0, 3])
def test_no_readings_leave_the_prior(n_rows):
    ones = np.ones((10, 1))
    draws = make_draws(
        sds=[(RATE, 0, 0.3)],
        n_draws=10,
        alpha=ones.cumsum(0),
        dof=4 * ones,
        correlation_time=ones,
    )
    result = run(draws, np.arange(n_rows), np.full(n_rows, np.nan))
    assert result.log_density == pytest.approx(0, abs=1e-12)
    assert np.bincount(result.draw).tolist() == [N // 10] * 10
    assert_normal(result.effects[:, 0, RATE, 0], 0, 0.09)


def test_impossible_readings_are_refused():
    with pytest.raises(ValueError, match=r"1e\+200. Check their unit"):
        run(make_draws(sds=[(RATE, 0, 0.3)]), [1.0], [1e200])


def test_too_few_effective_samples_warn(monkeypatch):
    monkeypatch.setattr(proposals, "MAX_WORK", 1)  # no bending, and few steps
    sds = [(RATE, 0, 1.0), (AMPLITUDE, 0, 1.0)]
    with pytest.warns(ConvergenceWarning, match="effective samples"):
        run(make_draws("first_order", sds, sigma=1e-7), [1.5], [0.9])


@given(
    path=st.sampled_from(list(_BUILT_IN)),
    kinds=st.sets(st.sampled_from([INITIAL, RATE, AMPLITUDE])),
    seed=st.integers(0, 10**6),
    log_scale=st.integers(-6, 6),
)
def test_a_change_of_unit_only_shifts_the_density(path, kinds, seed, log_scale):
    rng = np.random.default_rng(seed)
    age = rng.choice(np.linspace(0, 0.8, 6), 6)  # with repeats and age 0
    y = age + 0.1 * rng.normal(size=6)
    y[0] = np.nan
    densities = []
    for scale in (1.0, 10.0**log_scale):
        one = np.ones((1, 1))
        sds = [(kind, 0, 0.2 * (scale if kind == INITIAL else 1)) for kind in kinds]
        draws = make_draws(
            path, sds, sigma=0.1 * scale, alpha=scale * one, correlation_time=0.1 * one
        )
        densities.append(run(draws, age, scale * y).log_density + 5 * np.log(scale))
    assert abs(densities[0] - densities[1]) < 4 * np.sqrt(2) * DENSITY_ERROR
