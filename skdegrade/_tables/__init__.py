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
from skdegrade._tables.clock import read_clock, to_clock
from skdegrade._tables.frames import (
    Readings,
    Table,
    as_frame,
    index_mismatch,
    listing,
    require_columns,
    suggestion,
)
from skdegrade._tables.ids import check_one_site, unit_codes, unit_keys
from skdegrade._tables.numbers import (
    holds_numbers,
    missing_error,
    number_columns,
    readings_of,
    refuse_targets,
    to_numbers,
    warn_of_sentinels,
)
from skdegrade._tables.persistence import Saved, public

__all__ = [
    "Readings",
    "Saved",
    "Seed",
    "Table",
    "as_frame",
    "as_generator",
    "central_quantiles",
    "check_count",
    "check_keys",
    "check_one_site",
    "holds_numbers",
    "index_mismatch",
    "listing",
    "missing_error",
    "number_columns",
    "public",
    "read_clock",
    "read_level",
    "read_weights",
    "readings_of",
    "refuse_targets",
    "require_columns",
    "suggestion",
    "to_clock",
    "to_numbers",
    "unit_codes",
    "unit_keys",
    "warn_of_sentinels",
]
