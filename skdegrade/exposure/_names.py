"""The names of exposure columns, which carry their structure to the regressor."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Literal, get_args

AGE_FEATURE = "exposure"
# The key in a table's `attrs` for what names cannot say: where its knots lie.
BASIS_TAG = "skdegrade_basis"
Law = Literal[
    "arrhenius", "arrhenius_kelvin", "arrhenius_fahrenheit", "power", "exponential"
]
LAWS = get_args(Law)

LawAxis = tuple[str, str, tuple[float, ...]]  # covariate, law, nodes

_SPLINE = re.compile(r"(.+)_bs(0|[1-9]\d*)", re.DOTALL)
_FACTOR = re.compile(
    rf"(.+?)_({'|'.join(LAWS)})\((-?\d+(?:\.\d+)?(?:e[+-]\d+)?)\)(?:\*|$)", re.DOTALL
)


@dataclass(frozen=True)
class FeatureLayout:
    """Which columns make up which effect.

    Attributes
    ----------
    splines : dict
        For each covariate, the positions of its columns in the order of the basis.
    law_columns : tuple of int
        The positions of the laws' columns, in C order of their grid.
    laws : tuple of (covariate, law, nodes)
        The axes of that grid. The nodes ascend.
    plain : tuple of int
        The positions of all other columns.
    """

    splines: dict[str, tuple[int, ...]]
    law_columns: tuple[int, ...]
    laws: tuple[LawAxis, ...]
    plain: tuple[int, ...]


def spline_names(covariate: str, n_basis: int) -> list[str]:
    """Name the columns of one covariate's basis."""
    return [f"{covariate}_bs{k}" for k in range(n_basis)]


def law_names(laws: Sequence[LawAxis]) -> list[str]:
    """Name the columns of the laws' grid, in C order."""
    factors = [
        [f"{covariate}_{law}({node + 0.0:.4g})" for node in nodes]
        for covariate, law, nodes in laws
    ]
    return ["*".join(point) for point in product(*factors)] if laws else []


def without_prefix(name: object) -> str:
    """Drop the `step__` prefixes that a ColumnTransformer puts on a name."""
    return str(name).split("__")[-1]


def parse_features(names: Iterable[object]) -> FeatureLayout:
    """Read the structure of exposure columns from their names, in any order.

    A basis with a hole, a column named twice and an incomplete grid are errors. A
    basis that has lost only its last columns cannot be told from a smaller one by
    its names.

    Examples
    --------
    >>> layout = parse_features(["step__x1_bs1", "cycles", "step__x1_bs0"])
    >>> layout.splines, layout.plain
    ({'x1': (2, 0)}, (1,))
    >>> parse_features(["volts_power(2)", "volts_power(-2)", "volts_power(0)"]).laws
    (('volts', 'power', (-2.0, 0.0, 2.0)),)
    """
    bases: dict[str, dict[int, int]] = {}
    grids: dict[tuple[tuple[str, str], ...], dict[tuple[float, ...], int]] = {}
    plain = []
    for position, full_name in enumerate(names):
        name = without_prefix(full_name)
        factors = list(_FACTOR.finditer(name))
        if spline := _SPLINE.fullmatch(name):
            first = bases.setdefault(spline[1], {}).setdefault(int(spline[2]), position)
        elif factors and "".join(factor[0] for factor in factors) == name:
            grid = grids.setdefault(tuple((f[1], f[2]) for f in factors), {})
            first = grid.setdefault(tuple(float(f[3]) for f in factors), position)
        else:
            plain.append(first := position)
        if first != position:
            raise ValueError(
                f"Two columns are named {name!r}, apart from a prefix. Give each "
                "covariate to one CumulativeBSplineExposure only."
            )
    if len(grids) > 1:
        raise ValueError(
            "The columns hold more than one block of stress laws. Laws multiply one "
            "another, so give them all to one CumulativeBSplineExposure."
        )
    splines = {covariate: _in_order(covariate, bases[covariate]) for covariate in bases}
    laws, law_columns = _whole_grid(*grids.popitem()) if grids else ((), ())
    return FeatureLayout(splines, law_columns, laws, tuple(plain))


def check_name(covariate: str, law: str | None) -> None:
    """Refuse a covariate's name that its columns' names would not give back."""
    nodes = (-1.0, 0.0, 1.0)
    with suppress(ValueError):
        if law is None:
            if list(parse_features(spline_names(covariate, 2)).splines) == [covariate]:
                return
        elif parse_features(law_names(axes := ((covariate, law, nodes),))).laws == axes:
            return
    raise ValueError(
        f"Rename the covariate {covariate!r}: the regressor could not read it from the "
        "names of its exposure columns. A name may not be empty, end in '_', contain "
        "'__' (which ends a ColumnTransformer's prefix) or look like a law's column."
    )


def _in_order(covariate: str, positions: dict[int, int]) -> tuple[int, ...]:
    for k in range(max(len(positions), 2)):
        if k not in positions:
            raise ValueError(
                f"The basis of {covariate!r} is incomplete: column "
                f"'{covariate}_bs{k}' is missing. Keep or drop all of a covariate's "
                "columns together."
            )
    return tuple(positions[k] for k in range(len(positions)))


def _whole_grid(
    axes: tuple[tuple[str, str], ...], positions: dict[tuple[float, ...], int]
) -> tuple[tuple[LawAxis, ...], tuple[int, ...]]:
    seen = [set(values) for values in zip(*positions, strict=True)]
    # A whole axis is symmetric about 0, which shows up most missing nodes.
    nodes = [tuple(sorted({0.0} | axis | {-node for node in axis})) for axis in seen]
    laws = tuple((*axis, values) for axis, values in zip(axes, nodes, strict=True))
    if len(positions) != prod(map(len, nodes)) or min(map(len, nodes)) < 3:
        points = zip(product(*nodes), law_names(laws), strict=True)
        absent = next((name for point, name in points if point not in positions), None)
        raise ValueError(
            "The grid of stress laws is incomplete"
            + (f": column {absent!r} is missing. " if absent else ". ")
            + "Keep or drop all of the laws' columns together."
        )
    return laws, tuple(positions[point] for point in product(*nodes))
