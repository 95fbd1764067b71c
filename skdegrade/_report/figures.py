"""Plots as PNG files in base 64, and the choice of what they show."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skdegrade import plot
from skdegrade._report.study import Study

_WIDTH, _DPI = 7.6, 150  # inches, to fill a sheet of paper
_ROWS_A_SHEET, _N_PATHS, _MAX_PATHS, _N_STRESSES = 3, 4, 6, 7


def sheets(
    draw: Callable, n_rows: int = 1, n_columns: int = 1, *, rename: Callable = str
) -> Iterator[str]:
    """Have `draw` fill figures that fit on a sheet. pyplot never sees or shows them."""
    from matplotlib.figure import Figure
    from PIL import Image

    width = _WIDTH * max(1, n_columns / 2.5)
    height = 3.5 if n_rows * n_columns == 1 else 2.6
    counts = np.diff([*range(0, n_rows, _ROWS_A_SHEET), n_rows]).tolist()
    figures = [Figure((width, height * n), layout="constrained") for n in counts]
    each = zip(figures, counts, strict=True)
    draw(ax=np.vstack([own.subplots(n, n_columns, squeeze=False) for own, n in each]))
    for figure in figures:
        for panel in figure.axes:
            for label in panel.xaxis.label, panel.yaxis.label:
                label.set_text(rename(label.get_text()))
        whole, small = io.BytesIO(), io.BytesIO()
        figure.savefig(whole, format="png", dpi=_DPI, facecolor="white")
        image = Image.open(whole).convert("RGB")
        # A palette makes the file much smaller.
        image.quantize(method=Image.Quantize.MAXCOVERAGE).save(small, "png")
        yield base64.b64encode(small.getvalue()).decode()


def typical_units(study: Study) -> list:
    """Choose each test condition's middle unit, or else a few from low to high."""
    series = study.series
    read = (study.values[rows, 0] for rows in series.rows)
    ends = np.array([np.r_[np.nan, own[~np.isnan(own)]][-1] for own in read])
    chosen = [own[ends[own].argsort()[len(own) // 2]] for _, own in series.groups]
    if not 1 < len(chosen) <= _MAX_PATHS:
        places = np.linspace(0, len(ends) - 1, _N_PATHS).round().astype(int)
        chosen = list(ends.argsort(kind="stable")[places])
    return [series.labels[unit] for unit in chosen]


def life_stress(study: Study, name: str) -> partial:
    """Draw a law from the test to the conditions of use."""
    ends = [*study.tested[name], study.baseline[name]]
    values = np.linspace(min(ends), max(ends), _N_STRESSES)
    others = {other: value for other, value in study.use.items() if other != name}
    return study.drawing(plot.life_stress, name, values=values, conditions=others)
