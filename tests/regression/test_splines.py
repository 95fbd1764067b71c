"""Shapes and priors of spline effects, through the estimator."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from sklearn.pipeline import make_pipeline

from skdegrade import BayesianGeneralPathRegressor, CumulativeBSplineExposure, Priors
from skdegrade.inspection import effect_curves

from .simulate import design, linear, wear

EFFECTS = {
    "a": ("decreasing", lambda x: 1 - x**2),
    "b": ("concave", lambda x: 4 * x * (1 - x)),
    "c": (("increasing", "convex"), lambda x: x**3),
    "d": (None, lambda x: 0.5 + 0.5 * np.sin(6 * x)),
    "e": ("convex", lambda x: 4 * (x - 0.5) ** 2),
}
SHAPES = {name: shape for name, (shape, _) in EFFECTS.items()}


def simulated(names):
    rng, X = np.random.default_rng(0), design(40, 6)
    for name in names:
        X[name] = rng.random(len(X))
    rate = 0.5 + sum(EFFECTS[name][1](X[name]) for name in names)
    return X, rate.groupby(X["unit"]).cumsum() + rng.normal(0, 0.15, len(X))


def fitted(names, **options):
    shapes = {name: SHAPES[name] for name in names}
    regressor = linear(shapes=shapes, random_effects=None, n_draws=1000, **options)
    model = make_pipeline(CumulativeBSplineExposure(n_basis=8), regressor)
    return model.fit(*simulated(names))


def assert_effects_recovered(model, names):
    scale = np.median(model[-1].posterior_["alpha"])
    for name in names:
        values = np.linspace(0.05, 0.95, 7)
        curve, effect = effect_curves(model, name, values=values), EFFECTS[name][1]
        truth = effect(values) - effect(model[0].reference_[name])
        assert np.abs(scale * curve["estimate"] - truth).max() < 0.15, name


@pytest.mark.filterwarnings("ignore:The residuals")  # the splines only come close
def test_every_shape_is_recovered_and_holds_on_every_draw():
    model = fitted("abcde")
    assert_effects_recovered(model, "abcde")
    a, b, c, d, e = np.moveaxis(model[-1].posterior_["coef"].reshape(-1, 5, 8), 1, 0)
    assert (model[-1].posterior_["coef"] > 0).all()
    for rising in (
        -np.diff(a),
        -np.diff(b, 2),
        np.diff(c),
        np.diff(c, 2),
        np.diff(e, 2),
    ):
        assert rising.min() > -1e-12
    assert np.diff(d).min() < 0 < np.diff(d).max()


@pytest.mark.parametrize("priors", ["default", "published"])
def test_soft_curvature_bends_but_does_not_bind(priors):
    model = fitted("ce", priors=priors, shape_tolerance=0.01)
    assert_effects_recovered(model, "ce")
    c, e = np.moveaxis(model[-1].posterior_["coef"].reshape(-1, 2, 8), 1, 0)
    assert np.diff(c).min() > 0
    assert (np.diff(c, 2) < 0).any()
    assert (np.diff(e, 2) > 0).mean() > 0.7


def test_prior_draws_follow_the_priors_given():
    X, y = wear()
    priors = Priors(
        log_rate=dist.Normal(0.0, 0.3),
        unit_sd=dist.Uniform(0.399, 0.401),
        sigma=dist.Uniform(0.0, 1e-6),
    )
    readings = linear(priors=priors).sample_prior(X, y, n_draws=2000)
    assert readings.shape == (2000, len(X))
    logs = np.log(readings[:, 0] / y.max() * X["time"].mean())
    assert stats.kstest(logs, stats.norm(0, 0.5).cdf).pvalue > 0.001


def test_the_default_prior_needs_neither_y_nor_a_fit():
    X = CumulativeBSplineExposure(n_basis=8).fit_transform(simulated("ce")[0])
    model = BayesianGeneralPathRegressor(
        shapes={"e": "convex"}, shape_tolerance=0.05, random_state=0
    )
    readings = model.sample_prior(X)
    assert readings.shape == (500, len(X))
    assert np.isfinite(readings).all()
    assert -1 < np.median(readings) < 0
    with pytest.raises(ValueError, match="improper"):
        model.set_params(priors="published").sample_prior(X)


def test_a_users_prior_moves_the_posterior():
    model = linear(priors=Priors(unit_sd=dist.Uniform(0.5, 0.6))).fit(*wear())
    assert (
        0.5
        < model.posterior_["unit_sd"].min()
        < model.posterior_["unit_sd"].max()
        < 0.6
    )


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (Priors(gamma=dist.LogNormal()), "has no 'gamma'"),
        (Priors(sigma=dist.Normal()), "allows values down to -inf"),
        (Priors(sigma=dist.LogNormal(np.zeros(3))), r"batch shape \(1,\)"),
        (Priors(log_rate=0.1), "continuous NumPyro distribution"),
        (Priors(sigma=-0.1), "To fix sigma.* above 0"),
        ("publised", "Did you mean 'published'"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        linear(priors=priors).fit(*wear())
