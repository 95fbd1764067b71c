"""Pictures of a fitted model and its data, one call each.

They need matplotlib, which is imported when the first one is drawn. The arguments that
they share mean the same in all:

model
    A fitted pipeline that ends in a regressor, or a search or FailureTimeEstimator
    around one. Pictures of lives need the last.
X, y, censored
    As `fit` takes them.
history
    In place of the model's own, for logs that came after the fit.
level
    The probability of the intervals, or of the pointwise bands.
ax
    Where to draw; by default a new figure. It is returned: one Axes, or an array with
    one for each characteristic, unless the picture gives another shape.
"""

from skdegrade.plot._checks import residuals, unit_effects
from skdegrade.plot._conditions import basis, effect_curves, histories
from skdegrade.plot._distribution import failure_cdf, failure_modes
from skdegrade.plot._fitted import Fitted, settings
from skdegrade.plot._lives import life_stress, remaining_life
from skdegrade.plot._observed import outcomes
from skdegrade.plot._paths import paths, readings
from skdegrade.plot._precision import precision
from skdegrade.plot._series import Series
from skdegrade.plot._weather import weather

__all__ = [
    "basis",
    "effect_curves",
    "failure_cdf",
    "failure_modes",
    "histories",
    "life_stress",
    "paths",
    "precision",
    "readings",
    "remaining_life",
    "residuals",
    "unit_effects",
    "weather",
]
