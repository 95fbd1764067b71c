"""Each kind of noise against data simulated without the package."""

import numpy as np
from scipy import stats

from tests.regression.simulate import assert_converged, assert_recovered, design, linear


def test_proportional_noise_is_recovered_and_widens_the_band():
    rng, X = np.random.default_rng(0), design(24, 20)
    damage = 2 * rng.lognormal(0, 0.2, 24)[X["unit"]] * X["time"]
    y = (damage + rng.normal(0, 0.3 + 0.05 * damage)).rename("wear")
    model = linear(noise="proportional").fit(X, y)
    assert_converged(model)
    assert_recovered(model, {"sigma[wear]": 0.3, "noise_share[wear]": 0.05})
    path, sd = model.predict(X, return_std=True)
    np.testing.assert_allclose(sd, 0.3 + 0.05 * damage, rtol=0.25)
    assert stats.kstest((y - path) / sd, "norm").pvalue > 0.01
