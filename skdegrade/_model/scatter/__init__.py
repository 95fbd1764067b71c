"""How a unit's readings scatter about its mean path, one after another."""

from skdegrade._model.scatter.groups import SCATTERS, Choice, Scatters
from skdegrade._model.scatter.independent import Outlook, Scatter
