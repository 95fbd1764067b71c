"""The names of exposure columns, which carry their structure to the regressor."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import prod
from typing import Literal, NamedTuple, get_args

AGE_FEATURE = "exposure"
# The key in a table's `attrs` for what names cannot say: where its knots lie.
BASIS_TAG = "skdegrade_basis"
# Likewise for what turns the times of events into ages, as JSON.
CLOCK_TAG = "skdegrade_clock"
Law = Literal[
    "arrhenius", "arrhenius_kelvin", "arrhenius_fahrenheit", "power", "exponential"
]
LAWS = get_args(Law)

LawAxis = tuple[str, str, tuple[float, ...]]  # covariate, law, nodes

_NODE = r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?"
_FACTOR = re.compile(
    rf"(.+?)_(?:bs(0|[1-9]\d*)|({'|'.join(LAWS)})\(({_NODE})\))(?:\*(?=.)|\Z)",
    re.DOTALL,
)
_Axes = tuple[tuple[str, str | None], ...]  # covariate, and its law if it has one


class Block(NamedTuple):
    """The columns of one product, in C order of its laws and then its splines."""

    laws: tuple[LawAxis, ...]
    factors: dict[str, int]  # the size of each spline's basis
    columns: tuple[int, ...]


@dataclass(frozen=True)
class FeatureLayout:
    """Which columns make up which effect, by their positions."""

    splines: dict[str, tuple[int, ...]]  # by covariate, in the order of its basis
    law_columns: tuple[int, ...]  # in C order of their grid and `law_factors`
    laws: tuple[LawAxis, ...]  # the axes of that grid; the nodes ascend
    plain: tuple[int, ...]  # all other columns
    law_factors: dict[str, int]  # the size of each basis that multiplies the laws
    products: tuple[Block, ...]  # of splines alone

    @property
    def curved(self) -> list[str]:
        """The covariates with a spline: those that add, then those that multiply."""
        factors = [name for block in self.products for name in block.factors]
        return [*self.splines, *factors, *self.law_factors]

    @property
    def linear_columns(self) -> list[int]:
        """Those outside the laws, in the model's order: splines, products, plain."""
        parts = *self.splines.values(), *(p.columns for p in self.products), self.plain
        return [column for part in parts for column in part]

    @property
    def n_cells(self) -> int:
        """How many columns the laws have at each point of their grid."""
        return prod(self.law_factors.values())

    @property
    def age_columns(self) -> tuple[int, ...]:
        """Columns that add up to the age, if there are any."""
        # The middle of the grid is where every law's parameter is 0.
        first = (len(self.law_columns) - self.n_cells) // 2
        middle = self.law_columns[first : first + self.n_cells]
        return (*self.splines.values(), *(p.columns for p in self.products), middle)[0]


def column_names(laws: Sequence[LawAxis], splines: Mapping[str, int]) -> list[str]:
    """Name the columns of a product of laws and of bases of these sizes, in C order."""
    factors = [
        [f"{covariate}_{law}({node + 0.0:.4g})" for node in nodes]
        for covariate, law, nodes in laws
    ]
    factors += [[f"{name}_bs{k}" for k in range(n)] for name, n in splines.items()]
    return ["*".join(point) for point in product(*factors)] if factors else []


def factor_columns(names: Iterable[Hashable]) -> dict[str, Hashable]:
    """Find the columns, such as "level(pack)", that hold a factor's levels."""
    matches = {n: re.fullmatch(r"level\((.+)\)", without_prefix(n)) for n in names}
    return {match[1]: name for name, match in matches.items() if match}


def without_prefix(name: object) -> str:
    """Drop the `step__` prefixes that a ColumnTransformer puts on a name."""
    return str(name).split("__")[-1]


def parse_features(names: Iterable[object]) -> FeatureLayout:
    """Read the structure of exposure columns from their names, in any order.

    A basis with a hole, a column named twice and an incomplete grid are errors. One
    that has lost only its last columns cannot be told from a smaller one.
    """
    return _layout(tuple(map(without_prefix, names)))


@lru_cache(16)  # the quick fit asks for each set of draws
def _layout(names: tuple[str, ...]) -> FeatureLayout:
    grids: dict[_Axes, dict[tuple[float, ...], int]] = {}
    plain = []
    for position, name in enumerate(names):
        factors = list(_FACTOR.finditer(name))
        if not factors or "".join(factor[0] for factor in factors) != name:
            plain.append(position)
            continue
        factors.sort(key=lambda factor: factor[3] is None)
        grid = grids.setdefault(tuple((f[1], f[3]) for f in factors), {})
        point = tuple(float(f[2] or f[4]) for f in factors)
        if grid.setdefault(point, position) != position:
            raise ValueError(
                f"Two columns are named {name!r}, apart from a prefix. Give each "
                "covariate to one CumulativeBSplineExposure only."
            )
    if sum(axes[0][1] is not None for axes in grids) > 1:
        raise ValueError(
            "The columns hold more than one block of stress laws. Laws multiply one "
            "another, so give them all to one CumulativeBSplineExposure."
        )
    curved = [name for axes in grids for name, law in axes if law is None]
    if twice := [name for name in curved if curved.count(name) > 1]:
        raise ValueError(
            f"The columns hold more than one basis of {twice[0]!r}. Give each "
            "covariate to one CumulativeBSplineExposure only."
        )
    splines, products, lawful = {}, [], Block((), {}, ())
    for axes, positions in grids.items():
        if (block := _whole_block(axes, positions)).laws:
            lawful = block
        elif axes[1:]:
            products.append(block)
        else:
            splines[axes[0][0]] = block.columns
    laws, law_factors, columns = lawful
    others = tuple(plain), law_factors, tuple(products)
    return FeatureLayout(splines, columns, laws, *others)


def check_name(covariate: str, law: str | None) -> None:
    """Refuse a covariate's name that its columns' names would not give back."""
    laws = ((covariate, law, (-1.0, 0.0, 1.0)),) if law else ()
    splines = {} if law else {covariate: 2}
    with suppress(ValueError):
        layout = parse_features(column_names(laws, splines))
        if (layout.laws, layout.curved) == (laws, list(splines)):
            return
    raise ValueError(
        f"Rename the covariate {covariate!r}: the regressor could not read it from the "
        "names of its exposure columns. A name may not be empty, end in '_', contain "
        "'__' (which ends a ColumnTransformer's prefix) or look like a product of "
        "such columns."
    )


def _whole_block(axes: _Axes, positions: dict[tuple[float, ...], int]) -> Block:
    laws, factors = [], {}
    for (name, law), values in zip(axes, zip(*positions, strict=True), strict=True):
        if law is None:
            factors[name] = max(len(set(values)), 2)
        else:
            # A whole axis is symmetric about 0, which shows up most missing nodes.
            nodes = sorted({0.0, *values, *(-v for v in values)})
            laws.append((name, law, tuple(nodes)))
    ticks = [*(law[2] for law in laws), *map(range, factors.values())]
    is_whole = all(point in positions for point in product(*ticks))
    if is_whole and all(len(nodes) >= 3 for *_, nodes in laws):
        columns = tuple(positions[cell] for cell in product(*ticks))
        return Block(tuple(laws), factors, columns)
    points = zip(product(*ticks), column_names(laws, factors), strict=True)
    absent = next((name for point, name in points if point not in positions), None)
    what, whose = "grid of stress laws", "the laws'"
    if not laws:
        what = f"basis of {' by '.join(map(repr, factors))}"
        whose = "a product's" if axes[1:] else "a covariate's"
    raise ValueError(
        f"The {what} is incomplete"
        + (f": column {absent!r} is missing. " if absent else ". ")
        + f"Keep or drop all of {whose} columns together."
    )
