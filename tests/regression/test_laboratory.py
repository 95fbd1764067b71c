"""Destructive, censored and transformed readings, against closed forms and a truth."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import optimize, stats
from sklearn import config_context
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils.fixes import parse_version

from skdegrade import CumulativeBSplineExposure, FailureTimeEstimator, Priors, metrics
from skdegrade.exceptions import DataWarning, ModelWarning
from skdegrade.regression._problem import check_design
from tests.regression.simulate import assert_recovered, design, linear, problem_of, wear

LOG = {
    "path": "power",
    "priors": Priors(gamma=0.5),
    "response": "log",
    "initial": "fit",
}


@pytest.fixture(scope="module")
def bonds():
    """Log strength falls with the root of time. The gauge reads from 25 to 70."""
    X = design()[["time"]] - 1
    true = np.exp(
        np.random.default_rng(0).normal(np.log(80) - 0.4 * X["time"] ** 0.5, 0.15)
    )
    y = pd.Series(true.clip(25, 70), name="newtons")
    sides = np.sign(true - y).astype(int)
    model = make_pipeline(
        CumulativeBSplineExposure(unit=None), linear(destructive=True, **LOG)
    )
    return (
        X,
        y,
        sides,
        FailureTimeEstimator(model, 15.0, random_state=0).fit(X, y, censored=sides),
    )


def test_a_censored_destructive_test_agrees_with_maximum_likelihood(bonds):
    X, y, sides, life = bonds

    def misfit(p):
        noise = stats.norm(p[0] - p[1] * X["time"] ** 0.5, p[2])
        each = [f(np.log(y)) for f in (noise.logcdf, noise.logpdf, noise.logsf)]
        return -np.choose(sides + 1, each).sum()

    start, slope, sd = optimize.minimize(misfit, [4, 0.3, 0.2], method="Nelder-Mead").x
    table = life.estimator_[-1].summary()
    assert "gamma[newtons]" not in table.index
    for name, value in {"initial": np.exp(start), "sigma": sd}.items():
        row = table.loc[f"{name}[newtons]"]
        assert abs(row["estimate"] - value) < 0.4 * row["sd"]
    shares = np.array([0.01, 0.1, 0.5])
    expected = ((stats.norm.ppf(shares, start, sd) - np.log(15)) / slope) ** 2
    np.testing.assert_allclose(
        life.life_quantile(shares)["estimate"], expected, rtol=0.03
    )


def test_everything_on_a_log_scale_comes_back_in_the_units_of_y(bonds):
    *_, life = bonds
    model, row = life.estimator_, pd.DataFrame({"time": [4.0]})
    (median,), (sd,) = model.predict(row, return_std=True)
    samples = model[-1].sample_y(model[0].transform(row))
    assert median == pytest.approx(80 * np.exp(-0.8), rel=0.05)
    assert samples.std() == pytest.approx(sd, rel=4 / len(samples) ** 0.5)
    noise = stats.lognorm(sd / median, scale=median)
    np.testing.assert_allclose(
        model.predict(row, quantiles=[0.05, 0.95])[0],
        noise.ppf([0.05, 0.95]),
        rtol=0.02,
    )
    density = metrics.log_predictive_density(
        model, row, pd.Series([median], name="newtons"), censored=[0]
    )
    assert density == pytest.approx(noise.logpdf(median), abs=0.05)


def test_a_prediction_past_a_bound_is_no_error(bonds):
    X, y, sides, life = bonds
    regressor, rows = life.estimator_[-1], life.estimator_[0].transform(X)
    predicted = regressor.predict(rows)
    agreed = np.where(sides, predicted.clip(25, 70), predicted)
    expected = 1 - ((y - agreed) ** 2).sum() / ((y - y.mean()) ** 2).sum()
    assert regressor.score(rows, y, censored=sides) == pytest.approx(expected)
    # At most 25 says nothing of a threshold of 15.
    assert life.score(X, y, censored=sides) == life.score(X, y.mask(sides < 0))


@pytest.mark.xfail(
    parse_version(sklearn.__version__) < parse_version("1.7.2"),
    reason="Its default scorer routes no metadata through a Pipeline.",
)
def test_censoring_is_routed_to_fit_and_score(bonds):
    X, y, sides, life = bonds
    folds = KFold(2, shuffle=True, random_state=0)
    with config_context(enable_metadata_routing=True):
        found = cross_validate(
            life.estimator,
            X,
            y,
            cv=folds,
            params={"censored": sides},
            return_estimator=True,
        )
    for model, score, (train, test) in zip(
        found["estimator"], found["test_score"], folds.split(X), strict=True
    ):
        kept = model[-1].structure_["logbook"]["censored"]
        assert np.abs(kept).sum() == sides[train].abs().sum()
        assert score == model[-1].score(
            model[0].transform(X.iloc[test]), y[test], censored=sides[test]
        )


def test_censored_student_noise_agrees_with_maximum_likelihood():
    X = design(40, 10)[["time"]]
    true = 2 * X["time"] + np.random.default_rng(0).standard_t(3, len(X))
    y, sides = true.clip(upper=15).rename("wear"), true > 15

    def misfit(p):
        noise = stats.t(3, p[0] * X["time"], p[1])
        return -np.where(sides, noise.logsf(y), noise.logpdf(y)).sum()

    best = optimize.minimize(misfit, [2, 1], method="Nelder-Mead").x
    for inference in ("nuts", "laplace"):
        model = linear(
            noise="student", priors=Priors(dof=3), destructive=True, inference=inference
        )
        draws = model.fit(X, y, censored=sides).posterior_
        each = np.array(
            [draws["alpha"] * draws["coef"][..., 0], draws["sigma"]]
        ).reshape(2, -1)
        assert (np.abs(np.median(each, axis=1) - best) < 0.3 * each.std(axis=1)).all()


def test_further_specimens_narrow_the_answer(bonds):
    X, y, sides, life = bonds
    X = X.assign(time=X["time"] + 1e-4)  # the same times would be on record
    before, after = (
        own.estimator_[-1].summary()["sd"]
        for own in (life, life.update(X, y, censored=sides))
    )
    np.testing.assert_allclose(after, before / 2**0.5, rtol=0.1)


def test_arviz_gets_what_loo_and_the_energy_plot_need(bonds):
    arviz = pytest.importorskip("arviz")
    X, y, sides, life = bonds
    regressor = life.estimator_[-1]
    data = regressor.to_arviz()
    assert np.isfinite(np.asarray(arviz.loo(data, pointwise=False).se))
    assert np.isfinite(data.sample_stats["energy"]).all()
    one = {name: x[0, 0].item() for name, x in regressor.posterior_.items()}
    mean = np.log(one["initial"]) - one["alpha"] * (one["coef"] * X["time"]) ** 0.5
    noise = stats.norm(mean, one["sigma"])
    each = [
        noise.logcdf(np.log(y)),
        noise.logpdf(np.log(y)) - np.log(y),
        noise.logsf(np.log(y)),
    ]
    found = data.log_likelihood["y"].to_numpy()[0, 0]
    np.testing.assert_allclose(np.sort(found), np.sort(np.choose(sides + 1, each)))


def test_a_known_end_ties_each_units_change_to_its_start():
    rng, X = np.random.default_rng(0), design()
    start, rate = (
        rng.normal(10, 2, 12)[X["unit"]],
        rng.lognormal(-2, 0.2, 12)[X["unit"]],
    )
    y = (2 + (start - 2) * np.exp(-rate * X["time"]) + rng.normal(0, 0.05, 120)).rename(
        "y"
    )
    model = linear(path="first_order", initial="per_unit", final=2).fit(X, y)
    assert_recovered(
        model, {"initial[y]": 10, "unit_initial_sd[y]": 2, "unit_sd[y]": 0.2}
    )
    ends = model.predict(
        X[::10].assign(time=1e4), quantiles=[0.01, 0.99], include_noise=False
    )
    np.testing.assert_allclose(ends, 2)


def test_a_shared_error_is_told_from_each_readings_own():
    X, y = wear(n_units=8, n_readings=24)
    y += np.random.default_rng(1).normal(0, 0.6, 24)[X["time"].astype(int) - 1]
    with pytest.warns(ModelWarning, match="shared_noise=True"):
        linear(inference="laplace").fit(X, y)
    model = linear(shared_noise=True).fit(X, y)
    assert_recovered(model, {"sigma[wear]": 0.3, "shared_sd[wear]": 0.6})
    rows = pd.DataFrame({"unit": [0, 1, 1], "time": [3.5, 3.5, 4.5]})
    sigma, shared = model.summary().loc[["sigma[wear]", "shared_sd[wear]"], "estimate"]
    correlation = np.corrcoef(model.sample_y(rows).T)[0, 1:]
    np.testing.assert_allclose(
        correlation, [shared**2 / (shared**2 + sigma**2), 0], atol=0.09
    )
    np.testing.assert_allclose(
        model.predict(rows, return_std=True)[1], np.hypot(sigma, shared), rtol=0.08
    )


def test_what_the_design_cannot_tell_is_said():

    X, y = wear()
    with pytest.warns(DataWarning, match="set destructive=True"):
        check_design(problem_of(X.assign(unit=X.index), y), ["wear"])
    apart = X.assign(time=X["time"] + X["unit"] / 100)
    with pytest.warns(DataWarning, match="No two readings"):
        check_design(problem_of(apart, y, shared_noise=True), ["wear"])


@pytest.mark.parametrize(
    ("options", "censored", "message"),
    [
        ({"response": "log"}, None, "initial of 'wear' is 0. Give the starting"),
        ({"response": "root"}, None, "Unknown 'root' in response"),
        ({"final": 30}, None, "does not level off"),
        ({"final": -1, "path": "weibull"}, None, "rises from 0, so it cannot end"),
        ({"priors": Priors(sigma=[1, 2])}, None, "or 1 of them"),
        ({}, [0, 1], r"shape of y, \(120, 1\)"),
        ({}, [0] * 119 + [2], "censored is 2 at row position 119"),
        ({}, [0] * 119 + [np.nan], "censored is nan"),
        ({"process": "wiener"}, [1] + [0] * 119, "combined with process='wiener'"),
    ],
)
def test_bad_options_and_censoring_are_refused(options, censored, message):
    with pytest.raises(ValueError, match=message):
        linear(**options).fit(*wear(), censored=censored)


def test_a_reading_with_no_log_is_named():
    X, y = wear()
    with pytest.raises(ValueError, match=r"is -1 at row position 7.*censored=-1"):
        linear(**LOG).fit(X, y.where(y.index != 7, -1))
