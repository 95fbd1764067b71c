"""From tables of readings and conditions to cumulative exposure.

Only the transformer is public. The other names serve the rest of the package.
"""

from skdegrade._tables import is_date as is_date
from skdegrade.exposure._basis import Basis as Basis
from skdegrade.exposure._inputs import UnitLog as UnitLog
from skdegrade.exposure._inputs import fitted_frame as fitted_frame
from skdegrade.exposure._inputs import training_history as training_history
from skdegrade.exposure._inputs import unit_logs as unit_logs
from skdegrade.exposure._names import BASIS_TAG as BASIS_TAG
from skdegrade.exposure._names import FeatureLayout as FeatureLayout
from skdegrade.exposure._names import parse_features as parse_features
from skdegrade.exposure._names import without_prefix as without_prefix
from skdegrade.exposure._readings import Roles as Roles
from skdegrade.exposure._readings import read_readings as read_readings
from skdegrade.exposure._splitting import ForecastSplit as ForecastSplit
from skdegrade.exposure._transformer import CumulativeBSplineExposure

__all__ = ["CumulativeBSplineExposure"]
