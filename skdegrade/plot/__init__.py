"""Pictures of a fitted model and its data, one call each.

They need matplotlib, which is imported when the first one is drawn. Each takes `ax`
and returns what it drew on: one Axes, or an array of them if it can have several.
"""

from skdegrade.plot._checks import residuals, unit_effects
from skdegrade.plot._conditions import basis, effect_curves, histories
from skdegrade.plot._distribution import failure_cdf, failure_modes
from skdegrade.plot._fitted import Fitted
from skdegrade.plot._lives import life_stress, remaining_life
from skdegrade.plot._paths import paths, readings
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
    "readings",
    "remaining_life",
    "residuals",
    "unit_effects",
    "weather",
]
