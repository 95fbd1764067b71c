"""From users' tables, ids, times and options to checked arrays, and to pickles."""

from skdegrade._tables.arguments import (
    Seed,
    as_generator,
    central_quantiles,
    check_count,
    check_keys,
    read_level,
    read_weights,
)
from skdegrade._tables.clock import ClockKind, clock_change, is_date, read_clock
from skdegrade._tables.events import Events, read_events
from skdegrade._tables.frames import (
    Readings,
    Table,
    as_frame,
    index_mismatch,
    listing,
    misreading,
    near_heading,
    require_columns,
    require_distinct_columns,
    suggestion,
)
from skdegrade._tables.ids import (
    check_one_site,
    level_keys,
    levels_of,
    unit_codes,
    unit_keys,
)
from skdegrade._tables.numbers import (
    Floats,
    holds_numbers,
    number_columns,
    readings_of,
    refuse_targets,
    to_numbers,
    warn_of_sentinels,
)
from skdegrade._tables.persistence import Saved, public
