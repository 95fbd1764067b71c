"""The error of one reading. A new kind is a file here, and its name below."""

from typing import Literal

from skdegrade._model.noise.normal import NOISE_FLOOR, Noise
from skdegrade._model.noise.proportional import Proportional
from skdegrade._model.noise.student import Student

NoiseName = Literal["normal", "student", "proportional"] | None
NOISES: dict[NoiseName, type[Noise]] = {
    "normal": Noise,
    "student": Student,
    "proportional": Proportional,
    None: Noise,  # exact readings: sigma is not fitted, and stays at its floor
}
