"""Destructive tests, in which a reading's departure from the path is its specimen's."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from scipy import special

from skdegrade._model.arrays import Array
from skdegrade._model.scatter.independent import Scatter
from skdegrade._model.track import Past


@dataclass(frozen=True)
class Specimen(Scatter):
    """A specimen keeps its rank among the others for life."""

    spreads_lives: ClassVar[bool] = True

    def passage(
        self, past: Past, distance: np.ndarray, deviates: np.ndarray, rng: Generator
    ) -> Array:
        z = self.noise.quantile(special.ndtr(deviates.clip(-8, 8)))  # short of 0 and 1
        floor = self.noise.scale(np.zeros(1))
        pace = 1 + z * (self.noise.scale(np.ones(1)) - floor)
        with np.errstate(divide="ignore"):
            return (distance - z * floor) / np.maximum(pace, 0)
