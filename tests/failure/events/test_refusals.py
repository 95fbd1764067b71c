"""Events that cannot be used get an error or a warning."""

import numpy as np
import pandas as pd
import pytest
from sklearn.frozen import FrozenEstimator

from skdegrade import (
    AutoPathRegressor,
    BayesianGeneralPathRegressor,
    FailureTimeEstimator,
)
from skdegrade.exceptions import SkdegradeWarning
from skdegrade.regression import posterior_of
from tests.failure.events.fleets import QUICK, frozen


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: e.assign(time=e["time"] - 10), "has a reading at age .* after its"),
        (lambda e: pd.concat([e, e[3:4]]), "more than one row for unit 3"),
        (lambda e: e.assign(failed=2), "must be 0 or 1, but is 2 for unit 0"),
        (lambda e: e.assign(failed=np.nan), "must be 0 or 1"),
        (lambda e: e.assign(failed="yes"), "must be 0 or 1"),
        (lambda e: e.drop(columns="failed"), "'failed'"),
        (lambda e: e.assign(time=np.nan), "'time' of events"),
        (lambda e: e.assign(time=-1.0), "not after its start"),
        (lambda e: e.assign(time=pd.Timestamp("2025-01-01")), "are dates"),
        (lambda e: e.assign(last_working=e["time"] + 1), "after the time of failure"),
        (lambda e: None, "nothing could fail"),
    ],
)
def test_bad_events_are_refused(fleet, change, message):
    for model in (BayesianGeneralPathRegressor(), AutoPathRegressor()):
        with pytest.raises(ValueError, match=message):
            FailureTimeEstimator(model).fit(
                fleet.X, fleet.y, events=change(fleet.events)
            )


def test_other_refusals(fleet, life, cells, ovens):
    given = {"X": fleet.X, "y": fleet.y, "events": fleet.events}
    with pytest.raises(ValueError, match="cannot be combined with process"):
        BayesianGeneralPathRegressor(process="wiener").fit(**given)
    with pytest.raises(ValueError, match="cannot be destructive"):
        BayesianGeneralPathRegressor(destructive=True).fit(**given)
    dead = fleet.events.query("failed")[["unit"]].head(1).assign(time=70.0)
    with pytest.raises(ValueError, match="after its failure"):
        life.remaining_life(dead, [7.0])
    event = pd.DataFrame({"unit": [0], "time": [600], "failed": [1]})
    with pytest.raises(ValueError, match="no hazard to update"):
        frozen(cells.model, cells.X, 85).update(cells.X, cells.y, events=event)
    with pytest.warns(SkdegradeWarning, match="fitted without events"):
        FailureTimeEstimator(FrozenEstimator(cells.model), 85).fit(
            cells.X, events=event
        )
    with pytest.raises(ValueError, match="fit the model with events="):
        frozen(cells.model, cells.X, 85).failure_level()
    new = ovens.X[:1].assign(part=99)
    with pytest.raises(ValueError, match="conditions that it met are unknown"):
        frozen(ovens.model, ovens.X).update(
            new, [0.0], events=ovens.events[:1].assign(part=99)
        )


def test_events_that_go_astray_are_named(fleet, life):
    X = pd.DataFrame({"unit": ["P-08", "Q9"], "time": 10.0})
    events = pd.DataFrame({"unit": ["p8", "Q9"], "time": 40.0, "Failed": 1})
    with pytest.warns(SkdegradeWarning, match="unit 'p8' were ignored, as X has no"):
        updated = life.update(X, [1.0, 1.0], events=events.assign(Last_Working=30))
    assert posterior_of(updated.estimator_).events.own("q9").age.tolist() == [30, 40]
    with pytest.warns(SkdegradeWarning, match="neither X nor the model"):
        life.update(fleet.X[:2], fleet.y[:2], events=events)
    with pytest.warns(SkdegradeWarning, match="Hold out whole units"):
        life.score(fleet.X[:9], fleet.y[:9])
    with pytest.raises(ValueError, match="within holds dates"):
        life.failure_counts(X, within="2026-01-01")


def test_no_failure_needs_a_threshold(fleet):
    model, events = BayesianGeneralPathRegressor(**QUICK), fleet.events.assign(failed=0)
    with pytest.raises(ValueError, match="nothing could fail"):
        FailureTimeEstimator(model).fit(fleet.X, fleet.y, events=events)
    with pytest.warns(SkdegradeWarning, match="no hazard was fitted"):
        life = FailureTimeEstimator(model, 9.0).fit(fleet.X, fleet.y, events=events)
    assert [*life.failure_modes(50)] == ["wear"]
