"""A path of the user's own: what is compiled and kept is the path as it was at fit."""

from dataclasses import dataclass

import numpy as np

from skdegrade.paths import Path
from tests.regression.simulate import linear, wear


@dataclass
class Power(Path):
    k: float
    amplitude = "confounded"

    def curve(self, tau, gamma, xp):
        return tau**self.k


def test_a_changed_path_changes_the_next_fit_and_not_the_last():
    X, y = wear()
    path = Power(1.0)
    straight = linear(path=path, inference="laplace").fit(X, y)
    before = straight.predict(X)
    path.k = 2.0
    squares = y * X["time"] / 10 + np.random.default_rng(1).normal(0, 0.5, len(y))
    for own in (path, Power(2.0)):
        assert (
            linear(path=own, inference="laplace").fit(X, squares).score(X, squares)
            > 0.99
        )
    np.testing.assert_array_equal(straight.predict(X), before)
    assert straight.score(X, y) > 0.99
