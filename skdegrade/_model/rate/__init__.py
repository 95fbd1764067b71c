"""The rate of damage: from exposure columns to tau, and the priors on that."""

from skdegrade._model.rate.default import DefaultRate
from skdegrade._model.rate.exposure import Design, Exposure, Law, Rates
from skdegrade._model.rate.published import PublishedRate
