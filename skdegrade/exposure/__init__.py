"""From tables of readings and conditions to cumulative exposure.

Only the transformer is public. The other names serve the rest of the package.
"""

from skdegrade._tables import is_date
from skdegrade.exposure._basis import Basis
from skdegrade.exposure._coverage import warn_of_ignored_record
from skdegrade.exposure._inputs import (
    UnitLog,
    fitted_frame,
    training_history,
    unit_logs,
    warn_of_days,
)
from skdegrade.exposure._laws import (
    BOLTZMANN,
    REACH,
    TEMPERATURE_SCALES,
    stress_at,
    stress_scale,
)
from skdegrade.exposure._names import (
    BASIS_TAG,
    CLOCK_TAG,
    FeatureLayout,
    factor_columns,
    parse_features,
    without_prefix,
)
from skdegrade.exposure._readings import (
    Roles,
    read_names,
    read_readings,
    require_one_clock,
)
from skdegrade.exposure._records import ends_of
from skdegrade.exposure._splitting import ForecastSplit, is_later
from skdegrade.exposure._transformer import CumulativeBSplineExposure

__all__ = ["CumulativeBSplineExposure"]
