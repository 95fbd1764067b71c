"""One model's draws as paths, and the integral over its units' effects, in NumPy."""

from skdegrade._draws.description import Description, Draws, describe, level_flags
from skdegrade._draws.draws import PathDraws
from skdegrade._draws.integral import Integral
from skdegrade._draws.logbook import Logbook, Rows, occasions
