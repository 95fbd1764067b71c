"""The evidence. A section that does not apply yields nothing, and is left out."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from skdegrade import exceptions, inspection, plot
from skdegrade._report.backtest import EARLY, Backtest
from skdegrade._report.blocks import Block, Grid, Note, counted, in_words, pictures
from skdegrade._report.study import Study
from skdegrade.exposure import parse_features

_N_UNITS, _N_PATHS, _N_STRESSES, _MAX_COVARIATES = 15, 4, 7, 3


def data(study: Study) -> Iterator[Block]:
    fitted, series, seen = study.fitted, study.series, ~np.isnan(study.values)
    whose = counted(len(series.labels), "unit")
    if not fitted.has_units:
        whose = f"{counted(len(seen), 'specimen')}, each read once"
    yield (
        f"{counted(seen.sum(), 'reading')} of {whose}, at ages ({study.clock}) from "
        f"{series.ages.min():,.6g} to {series.ages.max():,.6g}."
    )
    if not study.is_training_set:
        yield "They are not the same set as the model was fitted to."
    values = pd.DataFrame(study.values)
    table = pd.DataFrame(
        {
            "Measured": fitted.names,
            "Readings": seen.sum(axis=0),
            "Missing": (~seen).sum(axis=0),
            "Only a bound": (study.sides != 0).sum(axis=0),
            "Lowest": values.min(),
            "Highest": values.max(),
        }
    )
    idle = [name for name in ("Missing", "Only a bound") if not table[name].any()]
    yield Grid.of("The readings.", table.drop(columns=idle), digits=5)
    if study.tested:
        rows = [(name, *ends) for name, ends in study.tested.items()]
        table = pd.DataFrame(rows, columns=["Condition", "Lowest", "Highest"])
        yield Grid.of("The conditions that the model has seen.", table, digits=4)
    if fitted.has_units:  # or else the next picture has every reading
        draw = study.drawing(plot.readings)
        yield from pictures("Every unit's readings.", draw, len(fitted.names))


def paths(study: Study) -> Iterator[Block]:
    whose, units = "the average specimen", None
    if study.fitted.has_units:
        order = np.argsort(study.series.ages, kind="stable")
        values = pd.Series(study.values[order, 0]).groupby(study.series.codes[order])
        ranked = values.last().sort_values(kind="stable").index
        places = np.linspace(0, len(ranked) - 1, _N_PATHS).round().astype(int)
        units = [study.series.labels[code] for code in ranked[places]]
        whose = "a few units, from the lowest to the highest"
    yield from pictures(
        f"The path of {whose}, carried on past the last reading. A band is the "
        f"{study.interval} of the path, so single readings scatter outside it.",
        study.drawing(
            plot.paths, units=units, history=study.history, level=study.level
        ),
        len(study.fitted.names),
    )


def drivers(study: Study) -> Iterator[Block]:
    model, level, names = study.model, study.level, list(study.tested)
    if laws := parse_features(study.regressor.exposure_names_).laws:
        table = inspection.stress_laws(model, level=level)
        shown = table[["covariate", "law", "parameter", "estimate", "lower", "upper"]]
        headings = ["Stress", "Law", "Parameter", "Best estimate", "From", "To"]
        shown = shown.set_axis(headings, axis=1)
        if len(study.fitted.names) > 1:
            shown.insert(0, "Measured", table["characteristic"].astype(str))
        yield Grid.of(f"The stress laws, with their {study.interval}s.", shown)
    for first in range(0, len(names), _MAX_COVARIATES):
        some = names[first : first + _MAX_COVARIATES]
        yield from pictures(
            f"How the rate of damage depends on {in_words(some)}. Higher is more "
            "harmful, and the ticks at the foot show where the test has data.",
            partial(plot.effect_curves, model, some, level=level),
            len(study.fitted.names),
            len(some),
        )
    if study.life is None or not study.life._training["has_basis"]:
        return
    use = study.use
    for name, *_ in laws if np.isfinite(study.lives["estimate"]).any() else []:
        ends = [*study.tested[name], use.get(name, study.tested[name][0])]
        others = {other: value for other, value in use.items() if other != name}
        values = np.linspace(min(ends), max(ends), _N_STRESSES)
        if min(ends) < max(ends):
            options: dict = {"values": values, "conditions": others, "level": level}
            draw = partial(plot.life_stress, model, name, **options)
            yield from pictures(f"The life of new units at a constant {name}.", draw)


def failures(study: Study) -> Iterator[Block]:
    if study.life is None:
        return
    if not ((lives := study.lives["estimate"]) > 0)[np.isfinite(lives)].any():
        yield "Too few units fail for a curve."
        return
    draw = partial(plot.failure_cdf, study.model, level=study.level)
    caption = "The share of new units that has failed by each age."
    # Failures in a test say nothing of a curve for other conditions.
    if study.life.environment_ is None and (study.fitted.has_units or not study.tested):
        draw = partial(draw, study.X, study.y, censored=study.censored)
        caption += " Points are what the readings show, with no model."
    times = None if np.isfinite(lives[0.1]) else np.linspace(0, 3 * lives.iloc[0], 150)
    yield from pictures(caption, partial(draw, times=times))
    if len(study.life.thresholds_) > 1:
        draw = partial(plot.failure_modes, study.model, times=times)
        yield from pictures("The same, by what fails first.", draw)


def fleet(study: Study) -> Iterator[Block]:
    fitted = study.fitted
    if study.life is None or not fitted.has_units:
        return
    table = study.life.remaining_life(
        fitted.to_life_input(study.X),
        study.y,
        censored=study.censored,
        history=study.history,
        level=study.level,
    )
    counts = [f"{n:,} {status}" for status, n in table["status"].value_counts().items()]
    total = counted(len(table), "unit")
    yield f"Of {total}, at their last readings: {in_words(counts)}."
    if study.life.environment_ is not None:
        yield "From then on, each is taken to meet the same conditions as new units."
    is_past = table["status"] == "past threshold"
    if is_past.any():
        past = list(map(str, table.index[is_past]))
        if len(past) > _N_UNITS:
            past[_N_UNITS:] = [f"{len(past) - _N_UNITS:,} more"]
        yield f"Past the threshold: {in_words(past)}."
    if len(first := table[~is_past].sort_values("estimate", kind="stable")[:_N_UNITS]):
        shown = first[["age", "estimate", "lower", "upper", "status"]]
        shown = shown.set_axis(["Age", "Time left", "From", "To", "Status"], axis=1)
        shown.insert(0, fitted.unit, first.index.astype(str), allow_duplicates=True)
        caption = f"The next to fail ({study.clock}), with {study.interval}s."
        yield Grid.of(caption, shown)
    if (table["status"] == "off path").any():
        yield "A unit that is off path does not follow the model, so inspect it."


def warned(warnings: list[tuple[str, str]]) -> Iterator[Block]:
    for kind, message in warnings:
        meaning = getattr(exceptions, kind, exceptions.SkdegradeWarning).__doc__
        yield Note(meaning or kind, f"{message} ({kind})")


def checks(study: Study, backtest: Backtest | None) -> Iterator[Block]:
    if study.candidates is not None:
        yield from _candidates(study, study.candidates)
    elif backtest is not None and backtest.scores is not None:
        whose = "unit's" if study.fitted.has_units else "series'"
        yield (
            f"The model was fitted again to the first {EARLY:.0%} of each {whose} "
            "reading times, and forecast the exact readings after that. The yardstick "
            "is a straight line through the later half of the same readings. The refit "
            f"used a quick approximation. {backtest.remark}"
        )
        scores = backtest.scores.assign(coverage=100 * backtest.scores["coverage"])
        headings = ["Measured", "Readings", "Model's error", "Line's error"]
        yield Grid.of(
            "Errors are root mean squares, in the readings' own units.",
            scores.reset_index().set_axis(
                [*headings, f"% in the {study.interval}"], axis=1
            ),
        )
    yield from pictures(
        "What the model misses. The points should form an even band about 0, with no "
        "curve or funnel.",
        study.drawing(plot.residuals, history=study.history),
        len(study.fitted.names),
        3,
    )


def _candidates(study: Study, table: pd.DataFrame) -> Iterator[Block]:
    yield (
        "Each candidate model forecast readings that were hidden from it. Its score is "
        "their mean CRPS, an error that counts both the miss and the band's width, as "
        "a multiple of the best. Paths, lives and effects average the candidates by "
        "weight. So does a parameter, among those in which it means the same."
    )
    for key, name in zip(
        study.regressor.characteristics_, study.fitted.names, strict=True
    ):
        own = table[table["characteristic"] == key]
        options = own.loc[:, :"crps_later"].iloc[:, 1:-1]
        said = [
            ", ".join(f"{option}={value}" for option, value in row.items() if value)
            for _, row in options.iterrows()
        ]
        shown = {
            "Options": said + own["error"].map(lambda x: x and f" (failed: {x})"),
            "Score": own["score"],
            "% in the 95% interval": 100 * own["coverage"],
            "Weight (%)": 100 * own["weight"],
        }
        yield Grid.of(f"The candidates for {name}.", pd.DataFrame(shown))
