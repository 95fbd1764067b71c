"""The regressor's X and y, read into arrays."""

from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdegrade import _tables
from skdegrade._draws import Description, Rows
from skdegrade._model import Choice
from skdegrade._tables import Readings, Table, listing, read_clock, to_numbers
from skdegrade.exceptions import note
from skdegrade.exposure import BASIS_TAG, factor_columns, without_prefix

MAX_LEVELS = 200
_ROLES = ("unit", "time", "batch")
_CENSORED = (
    "For a censored reading, give the number in y and pass censored= to fit: -1 where "
    "the value is at most that number, 1 where it is at least that, and 0 elsewhere."
)


class Targets(NamedTuple):
    values: np.ndarray  # (row, characteristic), NaN where not measured
    names: list[Hashable]
    is_flat: bool  # y had one dimension


class Ids(NamedTuple):
    """The names of X's id columns."""

    unit: str | None
    time: str
    batch: str | None


class Schema(NamedTuple):
    """The X and y of a fit, which later ones must match."""

    owner: str  # the estimator's class
    ids: Ids
    has_names: bool  # X's columns had
    characteristics: list[Hashable]
    description: Description


def as_table(ids: Ids, X: Table) -> pd.DataFrame:
    frame = _tables.as_frame(X, name="X")
    # Headings stay as given: one such as "Time" may be an exposure. See `_find_id`.
    levels = [name for name in ids if _tables.near_heading(frame.columns, name) is None]
    frame = _tables.as_frame(frame, name="X", index_columns=levels)
    for count, what in zip(frame.shape, ("sample", "feature"), strict=True):
        if count == 0:
            raise ValueError(
                f"X has 0 {what}(s) (shape={frame.shape}) while a minimum of 1 is "
                "required."
            )
    return frame


def warn_of_absent_ids(ids: Ids, frame: pd.DataFrame) -> None:
    """Only a default name is optional: any other was asked for."""
    for role in _ROLES:
        name = getattr(ids, role)
        if name not in (None, role) and _find_id(ids, frame, role) is None:
            message = (
                f"X has no column {name!r}, so {role}={name!r} has no effect."
                f"{_tables.suggestion(name, frame.columns)} After "
                f"CumulativeBSplineExposure, give {role}= to that step."
            )
            note("id_column_absent", name, message)


def read_new_rows(
    ids: Ids, frame: pd.DataFrame, exposures: Collection[str] = ()
) -> Rows:
    """Split a table into ids and exposure columns. With none of those, use age.

    `exposures` are the columns that a fit has already taken as such.
    """
    unit, time, batch = (_find_id(ids, frame, role, exposures) for role in _ROLES)
    is_text = time is None and not all(
        _tables.holds_numbers(c) for _, c in frame.items()
    )
    if is_text and (cause := _tables.misreading(frame, ids.time)):
        raise ValueError(f"X has the columns {listing(frame.columns)}. {cause}")
    label = None if unit is None else frame[unit].to_numpy()
    keys, batches = (
        None if c is None else _tables.unit_keys(frame[c], name=f"Column {c!r} of X")
        for c in (unit, batch)
    )
    batch_label = None if batch is None else frame[batch].to_numpy()
    age = None
    if time is not None:
        age, kind = read_clock(frame[time], name=f"Column {time!r} of X", units=label)
        if _tables.is_date(kind):
            raise ValueError(
                f"Column {time!r} of X holds dates, but the regressor needs ages. Put "
                "CumulativeBSplineExposure(start=...) before it."
            )
    # Ids that the regressor was told not to use are still no exposures.
    unused = [_find(frame, r) for r in ("unit", "batch") if getattr(ids, r) is None]
    factors = {n: frame[c].rename(n) for n, c in factor_columns(frame).items()}
    taken = [unit, time, batch, *(c for c in unused if c not in exposures)]
    taken += factor_columns(frame).values()
    columns = [c for c in frame.columns if c not in taken]
    exposure = [
        to_numbers(frame[c], name=f"Column {c!r} of X", units=label) for c in columns
    ]
    if not columns:
        if age is None:
            raise ValueError(
                f"X has neither exposure columns nor a column {ids.time!r}; its "
                f"columns are {listing(frame.columns)}. Add the age of each reading."
            )
        columns, exposure = [time], [age]
    for column, values in zip(columns, exposure, strict=True):
        if values.min() < 0:
            raise ValueError(
                f"Negative values in data: column {column!r} of X has "
                f"{values.min():g}, but the regressor takes it as a cumulative "
                "exposure. Make exposures with CumulativeBSplineExposure, and do not "
                "centre or scale them."
            )
    names, table = [str(column) for column in columns], np.column_stack(exposure)
    return Rows(table, names, keys, label, batches, age, batch_label, factors)


def match_rows(schema: Schema, X: Table) -> Rows:
    """Read X for a fitted regressor, with its exposure columns in the fit's order."""
    ids, structure = schema.ids, schema.description
    frame, expected = as_table(ids, X), structure["exposure_names"]
    if not (schema.has_names and all(isinstance(c, str) for c in frame.columns)):
        if frame.shape[1] != len(structure["columns"]):
            raise ValueError(
                f"X has {frame.shape[1]} features, but {schema.owner} is expecting "
                f"{len(structure['columns'])} features as input."
            )
        frame.columns = structure["columns"]
    rows = read_new_rows(ids, frame, expected)
    absent = [name for name in expected if name not in rows.names]
    wanders = any(Choice(*own).kind.wanders for own in structure["scatter"])
    if wanders and rows.age is None:
        absent.append(ids.time)
    if (structure["units"] or wanders) and rows.unit is None:
        absent.append(str(ids.unit))
    if structure["batches"] and rows.batch is None:
        absent.append(str(ids.batch))
    absent += [f"level({n})" for n in structure["factors"] if n not in rows.factors]
    unseen = [name for name in rows.names if name not in expected]
    unseen += [f"level({n})" for n in rows.factors if n not in structure["factors"]]
    if absent or unseen:
        raise ValueError(
            "The feature names should match those that were passed during fit. "
            + (f"X lacks {listing(absent)}. " if absent else "")
            + (f"X has {listing(unseen)}, which the fit did not." if unseen else "")
        )
    if len({structure.get("basis"), frame.attrs.get(BASIS_TAG)} - {None}) > 1:
        message = (
            "X comes from a CumulativeBSplineExposure with other knots than at this "
            "regressor's fit, so the result is wrong. A Pipeline is left so if a refit "
            "fails or is interrupted in its last step. Fit the whole of it again."
        )
        note("other_knots", None, message)
    warn_of_unseen_levels(structure["factors"], rows.factors)
    order = [rows.names.index(name) for name in expected]
    return rows._replace(exposure=rows.exposure[:, order], names=list(expected))


def read_levels(column: pd.Series) -> dict[str, Hashable]:
    """Return a factor's levels by key: in the order of its categories, or sorted."""
    labels = pd.factorize(column, sort=True)[1].tolist()
    if len(labels) > MAX_LEVELS:
        raise ValueError(
            f"A factor may have {MAX_LEVELS} levels, but {column.name!r} has "
            f"{len(labels):,}. Make it a covariate, or name it in batch=."
        )
    return dict(zip(_tables.unit_keys(labels, name="A factor"), labels, strict=True))


def warn_of_unseen_levels(
    known: Mapping[str, Mapping[str, Hashable]], given: Mapping[str, pd.Series]
) -> None:
    for name, column in given.items():
        if new := [x for k, x in read_levels(column).items() if k not in known[name]]:
            message = (
                f"The fit saw no unit with {name}={listing(new)}, only "
                f"{listing(known[name].values())}. It is taken for one more level, "
                "so its intervals carry the spread between those."
            )
            note("unseen_level", name, message, "ExtrapolationWarning")


def read_new_targets(
    y: Readings | None, X: Table | None, n_rows: int, label: np.ndarray | None = None
) -> Targets:
    """Read y, which must line up with X row by row."""
    if y is None:
        raise ValueError(
            "The regressor requires y to be passed, but the target y is "
            "None. Give the readings, with a column for each characteristic."
        )
    given = y if isinstance(y, dict) or hasattr(y, "shape") else np.asarray(y)
    is_flat = len(getattr(given, "shape", ())) == 1
    if is_flat and not isinstance(given, pd.Series):
        given = pd.Series(np.asanyarray(given), name=getattr(y, "name", None) or None)
    frame = _tables.as_frame(given, name="y")
    if len(frame) != n_rows or frame.shape[1] == 0:
        raise ValueError(
            f"Found inconsistent numbers of samples: y has shape {frame.shape} and X "
            f"has {n_rows} rows. Give one row of y for each row of X, with NaN for "
            "what was not measured."
        )
    if mismatch := _tables.index_mismatch(X, y):
        raise ValueError(mismatch)
    columns = []
    for column, values in frame.items():
        name = "y" if is_flat else f"Column {column!r} of y"
        rules: dict = {"allow_missing": True, "bound_remedy": _CENSORED}
        columns.append(to_numbers(values, name=name, units=label, **rules))
        _tables.warn_of_sentinels(columns[-1], name=name)
    return Targets(np.column_stack(columns), list(frame.columns), is_flat)


def match_targets(schema: Schema, y: Readings, X: Table) -> np.ndarray:
    """Read y for a fitted regressor, with its columns in the fit's order."""
    targets = read_new_targets(y, X, len(_tables.as_frame(X, name="X")))
    expected = schema.characteristics
    if set(targets.names) == set(expected):
        return targets.values[:, [targets.names.index(name) for name in expected]]
    positions = list(range(len(expected)))
    unnamed = positions in (targets.names, expected) or targets.is_flat
    if len(targets.names) != len(expected) or not unnamed:
        raise ValueError(
            f"y has the characteristics {listing(targets.names)}, but the fit had "
            f"{listing(expected)}. Give the same ones, with NaN where not measured."
        )
    if isinstance(targets.names[0], str) and isinstance(expected[0], str):
        message = (
            f"y is named {targets.names[0]!r}, and was taken for the fit's "
            f"{expected[0]!r}. If it is the same quantity, give it that name."
        )
        note("other_name", expected[0], message)
    return targets.values


def blank_baselines(schema: Schema, rows: Rows, y: np.ndarray) -> np.ndarray:
    """Blank the readings that are the starting value by definition, as `fit` does."""
    exact = np.array(schema.description["exact_start"])
    return np.where(exact & ~rows.exposure.any(axis=1, keepdims=True), np.nan, y)


def _find_id(
    ids: Ids, frame: pd.DataFrame, role: str, exposures: Collection[str] = ()
) -> Hashable:
    """Find a column by the name given, or else as the transformer has renamed it."""
    name = getattr(ids, role)
    found = _find(frame, name)
    taken = [None, *exposures, *(getattr(ids, r) for r in _ROLES)]
    if found is None and name is not None and _find(frame, role) not in taken:
        return _find(frame, role)
    near = _tables.near_heading(frame.columns, name)
    if found is not None or name is None or near is None:
        return found
    if role != "time":
        return None if near in taken else near
    # Beside other exposures, a heading such as "Time" is one of them.
    others = [_find_id(ids, frame, r, exposures) for r in ("unit", "batch")]
    return near if set(frame.columns) <= {near, *others} else None


def _find(frame: pd.DataFrame, name: Hashable) -> Hashable:
    """Find an id column, also behind a ColumnTransformer's prefix."""
    if name is None or name in frame.columns:
        return name
    found = [c for c in frame if isinstance(c, str) and without_prefix(c) == name]
    if len(found) > 1:
        raise ValueError(
            f"X has more than one {name!r} column: {listing(found)}. Keep one: set "
            "keep_ids=False on the other transformers."
        )
    return found[0] if found else None
