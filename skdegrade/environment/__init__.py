"""Processes that learn from a history and simulate futures like it."""

from skdegrade.environment._block_bootstrap import BlockBootstrap
from skdegrade.environment._records import (
    Records,
    follows_previous,
    read_records,
    ticks,
)
from skdegrade.environment._seasonal_var import SeasonalVAR

__all__ = [
    "BlockBootstrap",
    "Records",
    "SeasonalVAR",
    "follows_previous",
    "read_records",
    "ticks",
]
