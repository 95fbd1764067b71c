"""One model's draws as paths, and the integral over its units' effects, in NumPy."""

from skdegrade._draws.description import Description, Draws, describe, level_flags
from skdegrade._draws.draws import PathDraws
from skdegrade._draws.events import (
    as_blanks,
    event_rows,
    exposure_at,
    follow_up,
    known_life,
    refuse_later_readings,
)
from skdegrade._draws.integral import Integral
from skdegrade._draws.logbook import Logbook, Rows, occasions
