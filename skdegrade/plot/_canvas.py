"""Axes, colours and text: what all the pictures share.

Each artist's label is its role, such as "_band". The underscore keeps it out of any
legend that the user makes later.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import matplotlib.artist
    import matplotlib.axes

Axes: TypeAlias = "matplotlib.axes.Axes"
Artist: TypeAlias = "matplotlib.artist.Artist"
Panels: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"
# A legend's artist and name. A tuple of artists is drawn as one.
Entry: TypeAlias = "tuple[Artist | tuple[Artist, ...], object]"

# Okabe and Ito's palette for colour-blind readers, less its yellow, faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED = COLOURS[:2]
GREY = "#555555"
DASHES = ("-", "--", "-.", ":")
MARKERS = "osDPX"  # triangles are for bounds
# For any text with a user's name in it, where "$" and "_" are just characters.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
MAX_PANELS = 60


def panels(ax: Panels, n_rows: int, n_columns: int, what: str) -> np.ndarray:
    """Return axes of shape (n_rows, n_columns): the caller's, or a new figure's."""
    count = n_rows * n_columns
    if ax is not None:
        return _given(ax, count, what).reshape(n_rows, n_columns)
    if count > MAX_PANELS:
        raise ValueError(
            f"This picture has {count} panels ({what}), and a new figure holds at most "
            f"{MAX_PANELS}. Lay them out yourself, and pass them as ax."
        )
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "skdegrade.plot needs matplotlib: pip install matplotlib, or skdegrade's "
            "'plot' extra."
        ) from error
    width, height = {1: (6.4, 4.2), 2: (4.8, 3.6)}.get(n_columns, (3.8, 3.2))
    size = width * n_columns, (2.7 if n_rows > 1 else height) * n_rows
    figure = pyplot.figure(figsize=size, layout="constrained")
    return figure.subplots(n_rows, n_columns, squeeze=False)


def panel_list(ax: Panels, count: int, what: str) -> np.ndarray:
    """Return axes of shape (count,), which in a new figure run three to a row."""
    if ax is not None:
        return _given(ax, count, what)
    n_columns = 2 if count == 4 else min(count, 3)
    axes = panels(None, -(-count // n_columns), n_columns, what).ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def panel(ax: Panels) -> Axes:
    """Return the one Axes of a picture that has no other."""
    return panel_list(ax, 1, "a single panel")[0]


def _given(ax: Panels, count: int, what: str) -> np.ndarray:
    axes = np.array(ax, dtype=object).ravel()
    for item in axes:
        if not hasattr(item, "fill_between") or not hasattr(item, "xaxis"):
            raise TypeError(
                "ax must be a matplotlib Axes or an array of them, as pyplot.subplots "
                f"returns, got {type(item).__name__}."
            )
    if len(axes) != count:
        raise ValueError(
            f"ax holds {len(axes)} Axes, but this picture needs {count} ({what}). "
            "Pass that many, or leave ax out."
        )
    return axes


def colour(place: int) -> str:
    return COLOURS[place % len(COLOURS)]


def dashes(place: int) -> str:
    """Tell series apart without colour too, and once the colours have run out."""
    return DASHES[place % len(DASHES)]


def marker(place: int) -> str:
    return MARKERS[place % len(MARKERS)]


def opacity(count: int) -> float:
    """Fade a crowd of lines or points, so that its density shows."""
    return float(np.clip(3 / np.sqrt(max(count, 1)), 0.12, 0.8))


def name_axes(ax: Axes, x: str, y: str, title: str | None = None) -> None:
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    if title is not None:
        ax.set_title(title, fontsize="medium", **PLAIN)


def legend(ax: Axes, entries: Sequence[Entry], **options: Any) -> None:
    """Add entries to the user's."""
    entries = [*zip(*ax.get_legend_handles_labels(), strict=True), *entries]
    # Named afterwards, as some releases drop a name that begins with an underscore.
    box = ax.legend(
        [artist for artist, _ in entries],
        ["entry"] * len(entries),
        **{"fontsize": "small", "loc": "best", **options},
    )
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=str(name), **PLAIN)


def curve(
    ax: Axes, x: ArrayLike, summary: np.ndarray, place: int = 0
) -> tuple[Artist, ...]:
    """Draw (estimate, lower, upper) as a line in a band, in the style of `place`."""
    estimate, lower, upper = summary
    tint = colour(place)
    band = ax.fill_between(x, lower, upper, color=tint, alpha=0.2, lw=0, label="_band")
    (line,) = ax.plot(x, estimate, color=tint, ls=dashes(place), label="_estimate")
    return band, line


def bounds(
    ax: Axes, x: np.ndarray, y: np.ndarray, sides: np.ndarray, tint: str
) -> dict[str, Artist]:
    """Draw censored values as open triangles that point the way that they lie."""
    drawn: dict[str, Artist] = {}
    for side, mark, name in [(1, "^", "at least this"), (-1, "v", "at most this")]:
        if (own := sides == side).any():
            style: dict[str, Any] = {"color": tint, "mfc": "none", "ms": 6}
            (drawn[name],) = ax.plot(x[own], y[own], mark, label="_bounds", **style)
    return drawn


def columns(table: pd.DataFrame) -> np.ndarray:
    """Return a table's estimate, lower and upper, in the order that `curve` takes."""
    return np.asarray(table[["estimate", "lower", "upper"]], dtype=float).T


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"
