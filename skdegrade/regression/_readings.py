"""Censoring, and the checks of readings against the options that concern them."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skdegrade._model import Array, Choice, Responses
from skdegrade._posterior import Logbook, Rows
from skdegrade._tables import Readings, Table, as_frame, index_mismatch, listing
from skdegrade.regression._inputs import read_targets, without_baselines

if TYPE_CHECKING:
    from skdegrade.regression._base import PathRegressor


def read_further(
    regressor: "PathRegressor",
    rows: Rows,
    X: Table,
    y: Readings,
    censored: Readings | None,
) -> Logbook:
    """Return the readings that a fitted regressor has not seen, checked as at `fit`."""
    about, names = regressor.structure_, regressor.characteristics_
    if "logbook" not in about:
        raise ValueError(
            "This model was saved by a version that kept no readings, so it cannot be "
            "updated. Fit it once more."
        )
    values, known = read_targets(regressor, y, X), Logbook(**about["logbook"])
    sides = read_censored(censored, X, values, names)
    check_scale(values, Responses(tuple(about["responses"])), names, "y")
    if not known.unit[0]:
        rows = rows._replace(unit=None)
    if not about["batches"]:
        rows = rows._replace(batch=None)
    values = without_baselines(regressor, rows, values)
    new = Logbook.of(rows, values, sides).without(known).sorted()
    read = known.take(pd.Index(known.unit).isin(new.unit)).joined(new)
    moved = (read.unit[1:] == read.unit[:-1]) & (read.batch[1:] != read.batch[:-1])
    for row in np.flatnonzero(moved & (read.unit[1:] != ""))[:1]:
        raise ValueError(
            f"Unit {listing([read.unit[row]])} is in the batches "
            f"{listing(read.batch[row : row + 2])}, but a unit belongs to one. If ids "
            "repeat across batches, make them unique."
        )
    first = regressor.posterior_["initial"][0, 0]
    starts = np.where(
        np.isin(range(len(names)), about["members"].get("initial", [])), np.nan, first
    )
    choices = [Choice(*own) for own in about["scatter"]]
    check_readings(read, choices, names, np.array(about["signs"]), starts)
    return new


def read_censored(
    censored: Readings | None, X: Table, y: np.ndarray, names: Sequence[Hashable]
) -> np.ndarray:
    """Return 1, -1 or 0 for each cell of `y`, whose columns have these names."""
    if censored is None:
        return np.zeros(y.shape, np.int8)
    if mismatch := index_mismatch(X, censored):
        raise ValueError(f"censored must line up with X, as y must. {mismatch}")
    is_flat = not isinstance(censored, dict) and np.asarray(censored).ndim < 2
    frame = as_frame(
        np.reshape(np.asarray(censored), (-1, 1)) if is_flat else censored,
        name="censored",
    )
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


def check_readings(
    book: Logbook,
    scatter: Sequence[Choice],
    names: Sequence[Hashable],
    signs: Array,
    starts: np.ndarray,
) -> None:
    """Refuse readings that their scatter rules out. `starts` is NaN where not fixed."""
    for j, (choice, name) in enumerate(zip(scatter, names, strict=True)):
        if book.censored[:, j].any() and (
            choice.kind.remembers or not choice.is_normal
        ):
            option = "noise='student'" if choice.is_normal is False else choice.option
            raise ValueError(
                f"{name!r} has censored readings, which cannot be combined with "
                f"{option}. Leave that option out for this characteristic."
            )
        if choice.kind.wanders:
            own = book.take(~np.isnan(book.y[:, j]))
            _check_steps(own, own.y[:, j], choice, name, float(signs[j]), starts[j])


def _check_steps(
    book: Logbook,
    y: np.ndarray,
    choice: Choice,
    name: Hashable,
    sign: float,
    start: float,
) -> None:
    follows = book.unit == np.r_[[""], book.unit][:-1]
    before = np.where(follows, np.roll(y, 1), start)
    gained = book.exposure - follows[:, None] * np.roll(book.exposure, 1, axis=0)
    rise = sign * (y - before)
    moves = np.abs(rise) > 1e-9 * np.abs(y)
    noisy = "Readings with an error need noise='normal'."

    def refuse(rows: np.ndarray, fault: str, with_move: bool = True) -> None:
        for row in np.flatnonzero(rows)[:1]:
            move = f"{name!r} goes from {before[row]:g} to {y[row]:g}, " * with_move
            unit = listing([book.unit[row]])
            raise ValueError(f"Unit {unit} at time {book.age[row]:g}: {move}{fault}")

    refuse(
        (gained < -1e-6 * book.exposure.max(initial=0, axis=0)).any(axis=1),
        "it has less exposure than before, but a process runs on a cumulative one. "
        "Check its rows.",
        with_move=False,
    )
    if choice.noise is not None:
        return
    refuse(
        moves & ~gained.any(axis=1),
        f"with no exposure between, which noise=None rules out. {noisy} Check initial "
        "too.",
    )
    if choice.kind.monotone:
        refuse(
            moves & (rise < 0),
            f"but exact readings never turn back under {choice.option}. {noisy}",
        )
