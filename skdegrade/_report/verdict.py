"""What was checked, what was not, and how far the lives reach past the test."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skdegrade._report.backtest import Backtest
from skdegrade._report.formats import WORDS, as_given, counted, number
from skdegrade._report.study import Study
from skdegrade.plot import outcomes

# A backtest fails if the band misses this many times too often, and not by chance,
# or if the model's error is this many times the line's.
_TOO_MANY_MISSES, _CHANCE, _TOO_WRONG = 3, 0.01, 1.5


Check = tuple[str, str, str]  # its topic, its result, and what is said of it


def _said(topic: str, case: str, **facts: Any) -> Check:
    """Look up a case in words.toml, and fill in its facts."""
    result, text = WORDS["checks"][topic][case]
    shown = {n: number(x) if isinstance(x, float) else x for n, x in facts.items()}
    return topic, result, text.format_map(shown)


def of_fit(study: Study, n_warnings: int, n_minor: int) -> Iterator[Check]:
    kept = study.regressor.diagnostics_
    case = "converged" if kept.get("converged") else "unconverged"
    for own in study.fits:
        if own.inference == "laplace" and "pareto_k" not in own.diagnostics_:
            case = "unchecked"
    yield _said("Computation", case)
    case = "minor" if n_minor else "none" if "warnings" in kept else "unsaved"
    count = counted(n_warnings, "warning")
    yield _said("Warnings", "some" if n_warnings else case, n=count)


def of_forecasts(study: Study, backtest: Backtest) -> Iterator[Check]:
    if backtest.scores is None:
        yield _said("Forecasts", "untested", why=backtest.remark)
        return
    for name, own in backtest.scores.iterrows():
        # A search knows only the coverage of its own 95% bands.
        is_search, share = "line" not in own, own["coverage"]
        level, case = (0.95, "search") if is_search else (study.level, "refit")
        is_low = share < max(1 - _TOO_MANY_MISSES * (1 - level), level / 2)
        if not is_search:
            count = round(own["readings"])
            is_low &= stats.binom.cdf(round(share * count), count, level) < _CHANCE
            case = "worse" if own["error"] > _TOO_WRONG * own["line"] else case
        facts = {"name": name, "share": f"{share:.0%}", "interval": study.interval}
        yield _said("Forecasts", case + ("_too_sure" if is_low else ""), **facts, **own)


def of_laws(
    study: Study, levels: pd.DataFrame | None, codes: Collection[str]
) -> Iterator[Check]:
    if levels is not None:
        case = "followed" if levels["p_value"].notna().all() else "too_few"
        case = "contradicted" if "law_contradicted" in codes else case
        worst = levels["estimate"].iloc[np.log(levels["estimate"]).abs().argmax()]
        yield _said("Stress law", case, worst=worst, p=levels["p_value"].min())
    elif study.laws:
        yield _said("Stress law", "no_levels")


def of_lives(study: Study, codes: Collection[str]) -> Iterator[Check]:
    if study.life is None:
        return
    failed = outcomes(
        study.fitted, study.series, study.X, study.y, study.censored
    ).failed
    case = "reproduced" if study.was_checked and study.fitted.has_units else "unchecked"
    case = case if failed.any() else "none"
    case = "missed" if "lives_not_reproduced" in codes else case
    yield _said("Observed failures", case, n=failed.sum(), total=len(failed))

    median, oldest = study.lives["estimate"][0.5], study.series.ages.max()
    # Under stress a short test can cover a whole life, so exposure is what counts.
    reach = study.lives.attrs["beyond_data"]
    reach = reach if 0 < reach < np.inf else median / oldest
    case = "endless" if not np.isfinite(median) else "beyond" if reach > 1 else "within"
    if case == "within" and len(study.fitted.events) and median > oldest:
        case = "hazard"
    facts = {"times": median / oldest, "oldest": study.age(as_given(oldest))}
    past = f"{np.floor(100 - 100 / max(reach, 1)):.0f}%"
    yield _said("Reach in time", case, reach=reach, past=past, **facts)

    for name, (low, high) in study.tested.items():
        use = study.use.get(name, np.nan)
        case = "within" if low <= use <= high else "beyond"
        if name not in study.use:
            case = "as_tested" if study.life.environment_ is None else "varying"
        gap = 100 * max(low - use, use - high) / ((high - low) or np.nan)
        ends = {"low": number(low, 6), "high": number(high, 6), "use": as_given(use)}
        yield _said("Reach in stress", case, name=name, gap=gap, **ends)
