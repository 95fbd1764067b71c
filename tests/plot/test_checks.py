import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdegrade import plot


def test_residuals_are_readings_less_predictions(outdoors, drawn):
    X, y = outdoors.X, outdoors.y
    fitted = outdoors.model.predict(X)
    axes = plot.residuals(outdoors.life, X, y)
    assert axes.shape == (3, 3)
    for j, (by_age, by_fit, _) in enumerate(axes):
        errors = y.iloc[:, j] - fitted[:, j]
        for ax, x in [(by_age, X["time"]), (by_fit, fitted[:, j])]:
            assert_allclose(drawn(ax, "residuals")[0].get_xydata(), np.c_[x, errors])


def test_lags_follow_age_and_stay_within_a_unit(oven, drawn):
    # Six readings a unit, so a lag that crossed units would break the pattern.
    signs = np.tile([1, -1, 1, -1, 1, -1], 200) * np.repeat([1, -1] * 100, 6)
    X = oven.X.sample(frac=1, random_state=0)
    y = (oven.model.predict(oven.X) + 0.01 * signs)[X.index]
    ax = plot.residuals(oven.model, X, y)[0, 2]
    lags, correlations = drawn(ax, "autocorrelation")[0].get_xydata().T
    assert_array_equal(lags, [1, 2, 3, 4, 5])
    assert_allclose(correlations, [-1, 1, -1, 1, -1])
    assert_allclose(
        [bar.get_y() for bar in ax.patches], -1.96 / (200 * (6 - lags)) ** 0.5
    )


def test_unit_effects_in_pairs(outdoors, drawn):
    posterior = outdoors.model[-1].posterior_
    effects = np.concatenate(posterior["unit_effect"])
    axes = plot.unit_effects(outdoors.life, level=0.5)
    for ax, pair in zip(axes, [[0, 1], [0, 2], [1, 2]], strict=True):
        points = drawn(ax, "estimate")[0].get_xydata()
        assert_allclose(points, np.median(effects, axis=0)[:, pair])
        for axis, bars in enumerate(drawn(ax, "interval")):
            ends = np.percentile(effects[..., pair[axis]], [25, 75], axis=0)
            assert_allclose(np.array(bars.get_segments())[..., axis], ends.T)
        rho = np.median(posterior["correlation"][..., pair[0], pair[1]])
        assert ax.get_title().startswith(f"correlation {rho:.2f} (")
        assert ax.get_ylabel().startswith(outdoors.y.columns[pair[1]])


def test_a_single_unit_effect_is_ranked(oven, drawn):
    (ax,) = plot.unit_effects(oven.model)
    medians = np.median(oven.model[-1].posterior_["unit_effect"], axis=(0, 1))[:, 0]
    assert_allclose(drawn(ax, "estimate")[0].get_ydata(), np.sort(medians))

    bare = copy.deepcopy(oven.model)
    bare[-1].structure_["unit_effects"] = []
    with pytest.raises(ValueError, match="no unit effects"):
        plot.unit_effects(bare)
