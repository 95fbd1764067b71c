"""From the regressor's parameters to the model's structure."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Literal, TypeAlias, TypeVar, get_args

import numpy as np

from skdegrade._model import (
    KINDS,
    NOISES,
    SCATTERS,
    Choice,
    DefaultRate,
    Effect,
    Level,
    PublishedRate,
    Shape,
    Spline,
    Structure,
    read_shapes,
)
from skdegrade._posterior import Rows
from skdegrade._tables import check_keys, listing
from skdegrade.exposure import FeatureLayout
from skdegrade.paths import Path, as_path

if TYPE_CHECKING:
    from skdegrade.regression._regressor import BayesianGeneralPathRegressor as Options

T = TypeVar("T")
# For all characteristics, or by characteristic.
Each: TypeAlias = T | Mapping[str, T] | Mapping[int, T]
Direction = Literal["auto", "increasing", "decreasing"]
Initial = float | Literal["fit", "per_unit"]
Varying = Literal["amplitude", "rate"]


def by_characteristic(
    value: Each[T], names: Sequence[Hashable], option: str, default: T
) -> list[T]:
    if not isinstance(value, Mapping):
        return [value] * len(names)
    check_keys(value, names, name=option)
    given: dict[Hashable, T] = dict(value.items())
    return [given.get(name, default) for name in names]


def read_initials(options: "Options", names: Sequence[Hashable]) -> list[Initial]:
    initials: list[Initial] = by_characteristic(options.initial, names, "initial", 0.0)
    for initial in initials:
        if isinstance(initial, str):
            check_keys(initial, ["fit", "per_unit"], name="initial (if not a number)")
        elif not (isinstance(initial, Real) and np.isfinite(float(initial))):
            raise ValueError(
                "initial must be a finite number, 'fit', 'per_unit', or a dict of "
                f"those by characteristic, got {initial!r}."
            )
    return initials


def read_structure(
    options: "Options", rows: Rows, layout: FeatureLayout, names: Sequence[Hashable]
) -> Structure:
    check_keys([options.correlation], ["full", "independent"], name="correlation")
    check_keys([options.common_sigma], [False, True], name="common_sigma")
    paths = tuple(
        map(as_path, by_characteristic(options.path, names, "path", "loglogistic"))
    )
    initials = read_initials(options, names)
    asked = options.random_effects
    kinds = [] if asked is None else [asked] if isinstance(asked, str) else asked
    check_keys(kinds, get_args(Varying), name="random_effects")
    own = _effects("unit", kinds, paths)
    starts = [j for j, initial in enumerate(initials) if initial == "per_unit"]
    own = (*(Effect("unit_initial", "initial", j) for j in starts), *own)
    shared = (
        () if rows.batch is None else _effects("batch", kinds or ["amplitude"], paths)
    )
    structure = Structure(
        paths=paths,
        fitted_initial=tuple(j for j, i in enumerate(initials) if isinstance(i, str)),
        rate=_rate(options, layout, len(names)),
        units=Level("unit", own, options.correlation == "full" and len(own) > 1),
        batches=Level("batch", shared),
        scatter=_scatter(options, names),
        common_sigma=bool(options.common_sigma),
    )
    _require_ids(options, rows, structure)
    return structure


def _rate(
    options: "Options", layout: FeatureLayout, n_characteristics: int
) -> DefaultRate | PublishedRate:
    tolerance = options.shape_tolerance
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < np.inf):
        raise ValueError(f"shape_tolerance must be a number >= 0, got {tolerance!r}.")
    splines, start = [], 0
    shapes = read_shapes(options.shapes, list(layout.splines))
    for shape, columns in zip(shapes, layout.splines.values(), strict=True):
        soft = shape.curvature if tolerance else 0
        exact = Shape(shape.slope, shape.curvature - soft)
        splines.append(Spline(start, len(columns), exact, soft))
        start += len(columns)
    kind = PublishedRate if options.priors == "published" else DefaultRate
    return kind(n_characteristics, tuple(splines), len(layout.plain), len(layout.laws))


def _scatter(options: "Options", names: Sequence[Hashable]) -> tuple[Choice, ...]:
    check_keys([options.noise], NOISES, name="noise")
    check_keys([options.autocorrelation], [None, "ar1"], name="autocorrelation")
    return (Choice(options.noise, options.autocorrelation or "independent"),) * len(
        names
    )


def _effects(
    level: str, kinds: Collection[str], paths: tuple[Path, ...]
) -> tuple[Effect, ...]:
    """One effect a path, and a second on the rate where it can be told apart."""
    effects = []
    for j, path in enumerate(paths if kinds else ()):
        on_rate = "amplitude" not in kinds or path.amplitude == "initial"
        effects.append(Effect(level, "rate" if on_rate else "amplitude", j))
        if len(set(kinds)) == 2 and path.amplitude == "free":
            effects.append(Effect(f"{level}_rate", "rate", j))
    return tuple(sorted(effects, key=lambda effect: KINDS.index(effect.kind)))


def _require_ids(options: "Options", rows: Rows, structure: Structure) -> None:
    hint = (
        "If a step before the regressor made an array, set_output(transform='pandas')"
    )
    remembers = any(SCATTERS[choice.scatter].remembers for choice in structure.scatter)
    if rows.unit is None and (structure.kinds or remembers):
        raise ValueError(
            f"X has no column {options.unit!r}, which random effects and AR(1) noise "
            f"need; its exposure columns are {listing(rows.names)}. {hint} keeps the "
            "names, and the transformer needs keep_ids=True. To fit one path to all "
            "rows, set random_effects=None."
        )
    if rows.age is None and remembers:
        raise ValueError(
            f"X has no column {options.time!r}, which autocorrelation='ar1' needs. "
            f"{hint} keeps the names."
        )
