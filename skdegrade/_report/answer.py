"""The top of the page: the lives, and how far to trust them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from skdegrade._report.backtest import Backtest
from skdegrade._report.blocks import Block, Grid, Note, counted, in_words, number
from skdegrade._report.study import Study
from skdegrade.plot import setting
from skdegrade.regression import level_table, misfits

# A backtest fails if the band misses this many times too often, and not by chance,
# or if the model's error is this many times the line's.
_TOO_MANY_MISSES, _CHANCE, _TOO_WRONG = 3, 0.01, 1.5
_FAR = 2  # a life of this many times the test's length is an extrapolation


def lives(study: Study) -> Iterator[Block]:
    if study.life is None:
        yield (
            "No failure threshold was given, so this report has no lives. It shows how "
            f"{in_words(study.fitted.names)} changed, and how well that is forecast."
        )
        return
    table = study.lives
    said = [_failed_by(study, share) for share in (0.5, 0.1)]
    yield Note(said[0], said[1], is_alarm=False)
    yield f"{_failure(study)} {_conditions(study, table.attrs['environment'])}"
    if never := table.attrs["never_fails"]:
        yield f"About {number(100 * never)}% of units level off and never fail."
    shown = table.set_axis(["Best estimate", "From", "To"], axis=1)
    shown.insert(0, "Share failed", [f"{share:.0%}" for share in table.index])
    yield Grid.of(
        f"Age ({study.clock}) by which new units fail, with its {study.interval}.",
        shown,
    )
    has_storage = study.life.environment_ is not None or not study.tested
    if study.regressor.batches_ and not study.fitted.has_units and has_storage:
        shelf = study.life.shelf_life(study.level).sort_values("shelf_life")
        owners = shelf.index.to_frame().astype(str).rename(columns=str.capitalize)
        shelf.columns = ["Shelf life", "Best estimate"]
        yield Grid.of(
            f"Shelf life ({study.clock}): the age to which a batch's mean is within "
            f"the threshold with probability {study.level:g}. It is a Bayesian bound, "
            "and not that of the ICH Q1E rule.",
            pd.concat([owners, shelf], axis=1),
        )
    for factor in study.factors:
        table = study.life.compare(factor, level=study.level)
        table.columns = ["Best estimate", "From", "To", "Chance that it is longer"]
        table.insert(0, factor, table.index.astype(str))
        caption = f"Median life over that of {table.index[0]}, with {study.interval}s."
        yield Grid.of(caption, table[1:])


def trust(
    study: Study,
    backtest: Backtest | None,
    warnings: list[tuple[str, str]],
    n_minor: int = 0,
) -> Iterator[Block]:
    """Give a verdict, and then each thing that it rests on."""
    faults, passes = [], []
    if warnings:
        faults.append(
            f"The analysis gave {counted(len(warnings), 'warning')}, listed below with "
            "what to do."
        )
    elif n_minor:
        passes.append(
            "The only warnings, listed below, concern candidates with less than half "
            "of the weight."
        )
    elif "warnings" in study.regressor.diagnostics_:
        passes.append("The fit's own checks gave no warning.")
    scores = None if backtest is None else backtest.scores
    for name, own in [] if scores is None else scores.iterrows():
        is_too_sure = _misses_too_often(own["coverage"], own["readings"], study.level)
        is_worse = own["error"] > _TOO_WRONG * own["line"]
        (faults if is_too_sure or is_worse else passes).append(
            f"When later readings of {name} were held back, "
            f"{'only ' if is_too_sure else ''}"
            f"{own['coverage']:.0%} fell within the {study.interval}. The forecasts "
            f"were off by {number(own['error'])}, and a straight line's by "
            f"{'only ' if is_worse else ''}{number(own['line'])}."
        )
    if study.candidates is not None:
        for is_low, text in _coverages(study, study.candidates):
            (faults if is_low else passes).append(text)
    limits = list(_limits(study))
    if faults:
        yield Note("Treat these results with caution.", " ".join(faults))
    if backtest is not None and scores is None and backtest.remark:
        limits.insert(0, f"The forecasts are untested. {backtest.remark}")
    if passes:
        sound = "The checks that were made found no fault."
        heading = "In their favour" if faults else sound
        yield Note(heading, " ".join(passes), is_alarm=False)
    if limits:
        yield Note("What was not checked", " ".join(limits))


def _coverages(study: Study, table: pd.DataFrame) -> Iterator[tuple[bool, str]]:
    """Say how often the chosen candidates' bands held, and if that is too seldom."""
    table = table[table["weight"] > 0].dropna(subset="coverage")
    for key, name in zip(
        study.regressor.characteristics_, study.fitted.names, strict=True
    ):
        if len(own := table[table["characteristic"] == key]):
            share = np.average(own["coverage"], weights=own["weight"])
            is_low = bool(share < 1 - _TOO_MANY_MISSES * 0.05)
            text = (
                f"When later readings of {name} were held back, {'only ' * is_low}"
                f"{share:.0%} fell within the chosen models' 95% intervals. The "
                "same readings chose them, which flatters that figure."
            )
            yield is_low, text


def _misses_too_often(coverage: float, count: float, level: float) -> bool:
    chance = stats.binom.cdf(round(coverage * count), round(count), level)
    least = max(1 - _TOO_MANY_MISSES * (1 - level), level / 2)
    return bool(coverage < least and chance < _CHANCE)


def _limits(study: Study) -> Iterator[str]:
    if "warnings" not in study.regressor.diagnostics_:
        yield "The model was saved without its warnings; fit it again to see any."
    fits = getattr(study.regressor, "estimators_", [study.regressor])
    if any(
        own.inference == "laplace" and "pareto_k" not in own.diagnostics_
        for own in fits
    ):
        yield (
            "The intervals come from an unchecked approximation. Fit again, or set "
            "inference='nuts'."
        )
    levels = level_table(study.fitted.parts)
    if levels is not None and any(np.isnan(own[2]) for own in misfits(levels)):
        yield "The test has too few levels of stress to check the stress law."
    if study.life is None:
        return
    median, longest = study.lives["estimate"][0.5], study.series.ages.max()
    if np.isfinite(median) and 0 < _FAR * longest < median:
        yield (
            f"The median life is {number(median / longest)} times the age at the last "
            "reading. The intervals take the path and any stress law to hold that "
            "far."
        )
    for name, (low, high) in study.tested.items():
        if not low <= study.use.get(name, low) <= high:
            yield (
                f"The test had {name} from {number(low)} to {number(high)}, so the "
                f"lives assume the same mechanism at {study.use[name]:g}."
            )


def _failed_by(study: Study, share: float) -> str:
    estimate, lower, upper = study.lives.loc[share]
    who = {0.5: "half of new units", 0.1: "one in ten"}[share]
    if not np.isfinite(estimate):
        horizon = _age(study, number(study.lives.attrs["horizon"]))
        when = "ever" if estimate == np.inf else f"by {horizon}, the horizon"
        return f"Fewer than {who} are expected to fail, {when}."
    span = f"{number(lower)} to {number(upper)}"
    if not np.isfinite(upper):
        span = f"{number(lower)} or more"
    verb = "are" if share == 0.5 else "is"
    return (
        f"{who.capitalize()} {verb} expected to fail by "
        f"{_age(study, number(estimate))} ({study.interval}: {span})."
    )


def _age(study: Study, age: str) -> str:
    return f"{age} {study.measure}" if study.measure else f"{study.clock} {age}"


def _failure(study: Study) -> str:
    ways, limits = [], study.fitted.limits
    for j, name in enumerate(study.fitted.names):
        for level, sign in [(limits.levels[j], 1), (limits.behind[j], -1)]:
            limit = f"{level:.10g}"
            if limits.relative[j]:
                limit = f"{100 * level:.10g}% of its own start"
            if not np.isnan(level):
                moves = "rises" if sign * limits.signs[j] > 0 else "falls"
                ways.append(f"{name} {moves} to {limit}")
    return f"A unit fails when {in_words(ways, 'or')}."


def _conditions(study: Study, description: str) -> str:
    held = [setting(name, value) for name, value in study.use.items()]
    mixed = [f"the tested mix of {n}" for n in study.factors if n not in study.use]
    if held:
        return f"The lives are for {in_words(held + mixed)}."
    if study.fitted.life.environment_ is None:
        mix = ", all taken together" if study.tested else ""
        return f"The lives are for conditions like those of the test{mix}."
    return f"The lives are under {description}."
