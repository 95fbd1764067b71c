"""What a larger or longer test would buy."""

from __future__ import annotations

from collections.abc import Sequence

from skdegrade._tables import Table
from skdegrade.failure import FailureTimeEstimator
from skdegrade.planning import precision_table
from skdegrade.plot import _canvas
from skdegrade.plot._canvas import Axes, Panels, percent
from skdegrade.regression import split_model


def precision(
    model: FailureTimeEstimator,
    X: Table,
    p: float = 0.1,
    *,
    n_units: Sequence[int] | None = None,
    lengths: Sequence[float] | None = None,
    level: float = 0.95,
    history: Table | None = None,
    ax: Panels = None,
) -> Axes:
    """Draw a planned test's precision against its units, with a line for each length.

    The arguments and the numbers are those of `planning.precision_table`.
    """
    table = precision_table(
        model, X, p, n_units=n_units, lengths=lengths, level=level, history=history
    ).sort_index()
    axes, parts, entries = _canvas.panel(ax), split_model(model), []
    time = (parts.exposure or parts.regressor).time
    for k, (length, factors) in enumerate(table.dropna(axis=1, how="all").items()):
        style = f"{_canvas.marker(k)}{_canvas.dashes(k)}"
        (line,) = axes.plot(factors, style, c=_canvas.colour(k), ms=3, label="_factor")
        entries.append((line, f"{time} up to {length:g}"))
    # The factor has no upper end, and a few hopeless tests would hide the others.
    top = min(table.max(axis=None), table.median(axis=None) ** 3)
    axes.set_ylim(1, 1 + 1.05 * (top - 1))
    name = f"{percent(p)} life known within this factor ({percent(level)})"
    _canvas.name_axes(axes, "Number of units", name)
    _canvas.legend(axes, entries)
    return axes
