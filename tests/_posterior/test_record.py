"""What `update` and `remaining_life` make of readings, given those on record."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skdegrade import AutoPathRegressor, CumulativeBSplineExposure, FailureTimeEstimator
from skdegrade.exceptions import DataWarning
from tests.regression.simulate import linear, wear

BAND = ["estimate", "lower", "upper"]


def n_on_record(model):
    return np.isfinite(model.structure_["logbook"]["y"]).sum()


def codes(model):
    return [finding.code for finding in model.diagnostics_["findings"]]


def life_of(regressor, threshold=40.0):
    model = make_pipeline(CumulativeBSplineExposure(), regressor)
    return FailureTimeEstimator(model, threshold, random_state=0)


@pytest.fixture(scope="module")
def study():
    X, y = wear()
    X = X.assign(time=X["time"] * np.pi / 3)
    return X, y, linear(inference="laplace").fit(X, y)


@pytest.mark.parametrize("decimals", [1, 3, 15])
def test_rounded_rows_are_counted_once(study, decimals):
    X, y, model = study
    again = model.update(X.round(decimals), y.round(decimals))
    np.testing.assert_array_equal(again.predict(X), model.predict(X))


def test_a_revised_value_replaces_the_old_and_is_named(study):
    X, y, model = study
    revised = y.mask(X["unit"] == 0, 1.06 * y)
    with pytest.warns(DataWarning, match="unit 0 that are on record now have other"):
        updated = model.update(X, revised)
    assert n_on_record(updated) == len(y)
    assert codes(updated) == ["revised_readings"] and not codes(model)
    path, sd = linear(inference="laplace").fit(X, revised).predict(X, True, None, False)
    assert (np.abs(updated.predict(X) - path) < 0.3 * sd).all()


def test_a_repeat_beside_the_reading_on_record_is_added(study):
    X, y, model = study
    assert (
        n_on_record(model.update(X.iloc[[4, 4]], y[4] + np.array([0, 0.1])))
        == len(y) + 1
    )


def test_an_age_that_has_gone_back_is_named(study):
    X, _, model = study
    early = X[:3].assign(time=X["time"][:3] / 4)
    with pytest.warns(DataWarning, match="age of unit 0 has gone back"):
        model.update(early, model.predict(early))


def test_a_stray_is_heard_again_when_the_next_reading_bears_it_out(study):
    X, y, model = study
    later = X[:2].assign(time=[11.0, 12.0])
    high = model.predict(later) + 8
    with pytest.warns(DataWarning, match="A stray reading"):
        once = model.update(later[:1], high[:1])
    assert n_on_record(once) == len(y)
    with pytest.warns(DataWarning, match="Unit 0 was in the fit"):
        twice = once.update(later[1:], high[1:])
    assert n_on_record(twice) == len(y) + 2
    pd.testing.assert_frame_equal(twice.summary(), model.summary())


def test_specimens_are_counted_once_though_new_ones_may_read_alike():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"unit": range(60), "time": np.repeat([1.0, 2, 3, 4, 5, 6], 10)})
    y, more = (np.round(100 - 2 * X["time"] + rng.normal(0, 1, 60)) for _ in range(2))
    model = linear(initial="fit", destructive=True, inference="laplace").fit(X, y)
    assert n_on_record(model.update(X, y)) == 60
    assert n_on_record(model.update(X, more)) == 120
    assert n_on_record(model.update(pd.concat([X, X]), pd.concat([y, more]))) == 120
    with pytest.warns(DataWarning, match="were not counted twice"):
        assert n_on_record(model.update(X[:3], y[:3])) == 60


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
@pytest.mark.filterwarnings("ignore:The readings added since the fit")
def test_remaining_life_and_update_agree_under_a_mixture():
    X, y = wear()
    tried = [{"path": "linear"}, {"path": "power", "process": "wiener"}]
    auto = AutoPathRegressor(candidates=tried, initial=0.0, n_jobs=1, random_state=0)
    life = life_of(auto).fit(X, y)
    assert len(life.estimator_[-1].weights_) == 2
    new, readings = X[:10].assign(unit=99), y[:10] * (X["time"][:10] / 10) ** 0.15
    direct = life.remaining_life(new, readings)[BAND]
    updated = life.update(new, readings).remaining_life(new)[BAND]
    width = (direct["upper"] - direct["lower"]).item()
    np.testing.assert_allclose(direct, updated, atol=0.1 * width)


def test_remaining_life_takes_bounds_as_bounds():
    X, true = wear()
    y, censored = true.clip(lower=8), -1 * (true < 8)
    life = life_of(linear(inference="laplace")).fit(
        X[10:], y[10:], censored=censored[10:]
    )
    table = life.remaining_life(X, y, censored=censored)
    assert (table["status"] == "working").all()
    exact = life.remaining_life(X[:10], true[:10])
    assert table.loc[0, "estimate"] == pytest.approx(exact["estimate"].item(), rel=0.05)
    with pytest.raises(ValueError, match="Pass both"):
        life.remaining_life(X, censored=censored)
