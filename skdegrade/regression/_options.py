"""From the regressor's parameters to the model's structure."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from skdegrade._tables import check_keys, listing
from skdegrade.exposure import FeatureLayout
from skdegrade.paths import Path
from skdegrade.regression._draws import KINDS
from skdegrade.regression._inputs import Rows
from skdegrade.regression._shapes import Shape, read_shapes
from skdegrade.regression._structure import (
    Effect,
    Spline,
    Structure,
)


def by_characteristic(
    value: Any, names: list[Any], option: str, default: Any
) -> list[Any]:
    if not isinstance(value, Mapping):
        return [value] * len(names)
    check_keys(value, names, name=option)
    return [value.get(name, default) for name in names]


def read_structure(
    options: Any,
    rows: Rows,
    layout: FeatureLayout,
    paths: tuple[Path, ...],
    initials: list[Any],
) -> Structure:
    check_keys([options.correlation], ["full", "independent"], name="correlation")
    check_keys([options.noise], ["normal", "student"], name="noise")
    check_keys([options.autocorrelation], [None, "ar1"], name="autocorrelation")
    check_keys([options.common_sigma], [False, True], name="common_sigma")
    for initial in initials:
        if isinstance(initial, str):
            check_keys(initial, ["fit", "per_unit"], name="initial (if not a number)")
        elif not (isinstance(initial, Real) and np.isfinite(float(initial))):
            raise ValueError(
                "initial must be a finite number, 'fit', 'per_unit', or a dict of "
                f"those by characteristic, got {initial!r}."
            )
    tolerance = options.shape_tolerance
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < np.inf):
        raise ValueError(f"shape_tolerance must be a number >= 0, got {tolerance!r}.")
    published = isinstance(options.priors, str) and options.priors == "published"
    if published and layout.laws:
        raise ValueError(
            "priors='published' has no prior for stress laws. Use priors='default'."
        )
    splines, start = [], 0
    shapes = read_shapes(options.shapes, list(layout.splines))
    for shape, columns in zip(shapes, layout.splines.values(), strict=True):
        soft = shape.curvature if tolerance else 0
        exact = Shape(shape.slope, shape.curvature - soft)
        splines.append(Spline(start, len(columns), exact, soft))
        start += len(columns)

    asked = options.random_effects
    kinds = [] if asked is None else [asked] if isinstance(asked, str) else asked
    check_keys(kinds, ["amplitude", "rate"], name="random_effects")
    unit_effects = _effects("unit", kinds, paths)
    unit_effects += [
        Effect("unit_initial", "initial", j)
        for j, initial in enumerate(initials)
        if initial == "per_unit"
    ]
    batch_effects = []
    if rows.batch is not None:
        batch_effects = _effects("batch", kinds or ["amplitude"], paths)
    ar1 = options.autocorrelation == "ar1"
    _require_ids(options, rows, bool(unit_effects or batch_effects), ar1)
    return Structure(
        paths=paths,
        splines=tuple(splines),
        n_plain=len(layout.plain),
        n_laws=len(layout.laws),
        fitted_initial=tuple(j for j, i in enumerate(initials) if isinstance(i, str)),
        unit_effects=_by_kind(unit_effects),
        batch_effects=_by_kind(batch_effects),
        correlated=options.correlation == "full" and len(unit_effects) > 1,
        common_sigma=bool(options.common_sigma),
        student=options.noise == "student",
        ar1=ar1,
        published=published,
    )


def _effects(level: str, kinds: Any, paths: tuple[Path, ...]) -> list[Effect]:
    """One effect a path, and a second on the rate where it can be told apart."""
    if not kinds:
        return []
    on_rate = ["amplitude" not in kinds or p.amplitude == "initial" for p in paths]
    effects = [
        Effect(level, "rate" if r else "amplitude", j) for j, r in enumerate(on_rate)
    ]
    if len(set(kinds)) == 2:
        free = [j for j, path in enumerate(paths) if path.amplitude == "free"]
        effects += [Effect(f"{level}_rate", "rate", j) for j in free]
    return effects


def _by_kind(effects: list[Effect]) -> tuple[Effect, ...]:
    return tuple(sorted(effects, key=lambda e: (KINDS.index(e.kind), e.characteristic)))


def _require_ids(options: Any, rows: Rows, has_effects: bool, ar1: bool) -> None:
    hint = (
        "If a step before the regressor made an array, set_output(transform='pandas')"
    )
    if rows.unit is None and (has_effects or ar1):
        raise ValueError(
            f"X has no column {options.unit!r}, which random effects and AR(1) noise "
            f"need; its exposure columns are {listing(rows.names)}. {hint} keeps the "
            "names, and the transformer needs keep_ids=True. To fit one path to all "
            "rows, set random_effects=None."
        )
    if rows.age is None and ar1:
        raise ValueError(
            f"X has no column {options.time!r}, which autocorrelation='ar1' needs. "
            f"{hint} keeps the names."
        )
