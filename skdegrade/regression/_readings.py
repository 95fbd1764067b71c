"""Censoring, and the checks of readings against the options that concern them."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdegrade import _tables
from skdegrade._draws import Description, Logbook, Rows
from skdegrade._model import Array, Choice, Responses
from skdegrade._posterior import reconcile
from skdegrade._tables import Readings, Table, listing
from skdegrade.exceptions import relay
from skdegrade.regression._inputs import Schema, blank_baselines, match_targets
from skdegrade.regression._slips import wrong_sides


def read_further(
    schema: Schema,
    rows: Rows,
    X: Table,
    y: Readings,
    censored: Readings | None,
    responses: Responses,
) -> Logbook:
    """Return readings for a fitted regressor, checked as at `fit`."""
    about, names = schema.description, schema.characteristics
    if "logbook" not in about:
        raise ValueError(
            "This model was made from stated numbers, or saved by a version that kept "
            "no readings, so it cannot be updated. Fit it to all the readings."
        )
    values, known = match_targets(schema, y, X), Logbook(**about["logbook"])
    sides = read_censored(censored, X, values, names)
    check_scale(values, responses, names, "y")
    if not about["batches"]:
        rows = rows._replace(batch=None)
    given = Logbook.of(rows, blank_baselines(schema, rows, values), sides)
    kept, new, *_ = reconcile(known, given)
    read = kept.of_units(new.measured().unit).joined(new).measured()
    if known.unit[0]:
        check_groups(read, rows)
    first = Responses(tuple(about["responses"])).inverse(about["scales"]["start"])
    is_fitted = np.isin(range(len(names)), about["members"].get("initial", []))
    starts = np.where(is_fitted, np.nan, first)
    choices = [Choice(*own) for own in about["scatter"]]
    check_readings(read, choices, names, np.array(about["signs"]), starts)
    relay(wrong_sides(kept.joined(new), names) if new.censored.any() else [])
    return given


def check_groups(readings: Logbook, rows: Rows) -> None:
    """Refuse readings in which a unit has two batches, or two levels."""
    unit, batch, level = readings.unit, readings.batch, readings.level
    for keys, what in [(batch, "is in the batches"), (level, "has the levels")]:
        pairs = pd.DataFrame({"unit": unit, "key": keys})[unit != ""].drop_duplicates()
        for twice in pairs["unit"][pairs["unit"].duplicated()][:1]:
            own = sorted(pairs["key"][pairs["unit"] == twice])
            if keys is level:
                own = list(map(_tables.levels_of, own))
            elif rows.batch is not None and rows.batch_label is not None:
                spelt = dict(zip(rows.batch, rows.batch_label, strict=True))
                own = [spelt.get(key, key) for key in own]
            raise ValueError(
                f"Unit {listing([rows.labels.get(twice, twice)])} {what} {listing(own)}"
                ", but a unit belongs to one. If ids repeat, make them unique."
            )


def check_levels(saved: Description, units: ArrayLike, levels: ArrayLike) -> None:
    """Refuse a unit on record that now comes with other levels."""
    if saved["factors"] and (known := Logbook(**saved["logbook"])).unit[0]:
        unit, level = np.append(known.unit, units), np.append(known.level, levels)
        both = known._replace(unit=unit, batch=np.full(len(unit), ""), level=level)
        check_groups(both, Rows(known.exposure, [], None, None, None, None))


def read_censored(
    censored: Readings | None, X: Table, y: np.ndarray, names: Sequence[Hashable]
) -> np.ndarray:
    """Return 1, -1 or 0 for each cell of `y`, whose columns have these names."""
    if censored is None:
        return np.zeros(y.shape, np.int8)
    if mismatch := _tables.index_mismatch(X, censored):
        raise ValueError(f"censored must line up with X, as y must. {mismatch}")
    is_flat = not isinstance(censored, dict) and np.asarray(censored).ndim < 2
    table = np.reshape(np.asarray(censored), (-1, 1)) if is_flat else censored
    frame = _tables.as_frame(table, name="censored")
    if frame.shape != y.shape:
        raise ValueError(
            f"censored must have the shape of y, {y.shape}, got {frame.shape}. Give 0 "
            "for each exact reading."
        )
    if set(frame) == set(names):
        frame = frame[list(names)]
    elif len(names) > 1 and all(isinstance(n, str) for n in [*frame, *names]):
        raise ValueError(
            f"censored has the columns {listing(frame)}, but y has {listing(names)}. "
            "Name them alike."
        )
    cells = np.where(np.isnan(y), 0, frame.to_numpy(object))
    sides = pd.Series(cells.ravel()).map({1: 1, 0: 0, -1: -1}.get)
    if sides.isna().any():
        row, j = divmod(int(sides.isna().argmax()), len(names))
        raise ValueError(
            f"censored is {cells[row, j]!r} at row position {row} of {names[j]!r}. "
            "Give 1 or True where the value is at least y, -1 where it is at most y, "
            "and 0 or False where it is exact."
        )
    return sides.to_numpy(np.int8).reshape(y.shape)


def up_to_bounds(values: np.ndarray, y: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Censor values as the readings were: past its bound, a reading agrees with any."""
    return np.where(sides * (values - y) > 0, y, values)


def check_scale(
    values: np.ndarray, responses: Responses, names: Sequence[Hashable], what: str
) -> None:
    """Refuse values, (row, characteristic), that have no log or no root."""
    wrong = ~np.isfinite(responses.forward(values)) & ~np.isnan(values)
    for row, j in np.argwhere(wrong)[:1]:
        response = responses.names[j]
        place = f" at row position {row}" if what == "y" else ""
        remedy = {
            "y": "Use another response; a reading under a detection limit is that "
            "limit, with censored=-1.",
            "initial": "Give the starting value, or initial='fit'.",
        }.get(what, "Give another, or another response.")
        raise ValueError(
            f"response={response!r} needs values {'>' if response == 'log' else '>='} "
            f"0, but {what} of {names[j]!r} is {values[row, j]:g}{place}. {remedy}"
        )


def check_censoring(
    sides: np.ndarray,
    scatter: Sequence[Choice],
    names: Sequence[Hashable],
    remedy: str = "Leave that option out for this characteristic.",
) -> None:
    for own, choice, name in zip(sides.T, scatter, names, strict=True):
        if own.any() and choice.kind.remembers:
            raise ValueError(
                f"{name!r} has censored readings, which cannot be combined with "
                f"{choice.option}. {remedy}"
            )


def check_readings(
    readings: Logbook,
    scatter: Sequence[Choice],
    names: Sequence[Hashable],
    signs: Array,
    starts: np.ndarray,
) -> None:
    """Refuse readings that their scatter rules out. `starts` is NaN where not fixed."""
    check_censoring(readings.censored, scatter, names)
    for j, (choice, name) in enumerate(zip(scatter, names, strict=True)):
        if choice.kind.wanders:
            own = readings.take(~np.isnan(readings.y[:, j]))
            _check_steps(own, own.y[:, j], choice, name, float(signs[j]), starts[j])


def _check_steps(
    readings: Logbook,
    y: np.ndarray,
    choice: Choice,
    name: Hashable,
    sign: float,
    start: float,
) -> None:
    follows = readings.unit == np.r_[[""], readings.unit][:-1]
    before = np.where(follows, np.roll(y, 1), start)
    earlier = np.roll(readings.exposure, 1, axis=0)
    gained = readings.exposure - follows[:, None] * earlier
    rise = sign * (y - before)
    moves = np.abs(rise) > 1e-9 * np.abs(y)
    noisy = "Readings with an error need noise='normal'."

    def refuse(rows: np.ndarray, fault: str, with_move: bool = True) -> None:
        for row in np.flatnonzero(rows)[:1]:
            unit, age = listing([readings.unit[row]]), readings.age[row]
            move = f"{name!r} goes from {before[row]:g} to {y[row]:g}, "
            told = move + fault if with_move else fault
            raise ValueError(f"Unit {unit} at time {age:g}: {told}")

    refuse(
        (gained < -1e-6 * readings.exposure.max(initial=0, axis=0)).any(axis=1),
        "it has less exposure than before, but a process runs on a cumulative one. "
        "Check its rows.",
        with_move=False,
    )
    if choice.noise is not None:
        return
    fault = f"with no exposure between, which noise=None rules out. {noisy}"
    refuse(moves & ~gained.any(axis=1), f"{fault} Check initial too.")
    if choice.kind.monotone:
        fault = f"but exact readings never turn back under {choice.option}. {noisy}"
        refuse(moves & (rise < 0), fault)
