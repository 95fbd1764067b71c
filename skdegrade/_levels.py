"""The probability of an interval."""

from numbers import Real
from typing import Any


def central_quantiles(level: Any) -> list[float]:
    """Return the probabilities at the two ends of a central interval.

    Examples
    --------
    >>> central_quantiles(0.5)
    [0.25, 0.75]
    """
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(
            f"level must be a probability between 0 and 1, such as 0.95, got {level!r}."
        )
    return [(1 - float(level)) / 2, (1 + float(level)) / 2]
