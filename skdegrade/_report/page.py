"""The report: it reads its arguments, gathers the sections, and fills the template."""

from __future__ import annotations

import html
import math
import os
import shutil
import uuid
from dataclasses import dataclass, field
from importlib import import_module
from inspect import unwrap
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator

from skdegrade import exceptions, inspection, plot
from skdegrade._report import figures, formats, glossary, tables, verdict
from skdegrade._report.backtest import EARLY, Backtest, run_backtest, searched
from skdegrade._report.recipe import recipe
from skdegrade._report.study import Study
from skdegrade._tables import Readings, Table, read_level
from skdegrade.exceptions import Finding, as_warnings, listening
from skdegrade.failure import Times, sharing_cohorts
from skdegrade.regression import check_laws

# What the templates may call on.
_MODULES = exceptions, figures, formats, glossary, inspection, plot, tables
_TOOLS = {own.__name__.rpartition(".")[2]: own for own in _MODULES}
_FILTERS = formats.number, formats.as_given, formats.counted, formats.in_words


@dataclass(frozen=True)
class Report:
    """A finished page. A notebook shows it in a frame, apart from its own styles."""

    title: str
    html: str = field(repr=False)

    def _repr_html_(self) -> str:
        return (
            f'<iframe sandbox title="{html.escape(self.title)}" '
            f'srcdoc="{html.escape(self.html)}" '
            'style="width: 100%; height: 80vh; border: 0"></iframe>'
        )


@sharing_cohorts()
def report(
    model: BaseEstimator,
    X: Table,
    y: Readings,
    file: str | os.PathLike[str] | None = None,
    *,
    censored: Readings | None = None,
    history: Table | None = None,
    title: str | None = None,
    time_unit: str | None = None,
    backtest: bool = True,
    level: float = 0.95,
    requirement: tuple[Times, float] | None = None,
    within: Times | None = None,
) -> Report:
    """Make one self-contained HTML page: the lives, how far to trust them, and why.

    What does not apply to the model is left out. Warnings go on the page, and are not
    given again. It needs Jinja2 and matplotlib, which the ``report`` extra installs.

    Parameters
    ----------
    model : fitted model
        A FailureTimeEstimator or, for a report with no lives, a pipeline or search.
    X, y : tables
        As `fit` takes them.
    file : path, optional
        Where to write the page. A file that is there is replaced, once all is written.
    censored : like y, optional
        As `fit` takes it.
    history : table, optional
        In place of the model's own, for logs that came after the fit.
    title : str, optional
    time_unit : str, optional
        What ages are measured in, such as "hours". By default the time column's name
        stands for it. Nothing is converted.
    backtest : bool, default=True
        Whether to refit quickly to the first 60% of each unit's reading times and
        forecast the rest. An `AutoPathRegressor` shows its own backtest instead.
    level : float, default=0.95
        The probability of all intervals.
    requirement : (age, reliability), optional
        To demonstrate with probability `level`: ``(87_600, 0.95)`` asks that 95% of new
        units survive to 87,600.
    within : float or array-like, optional
        The spans of time ahead in which to count the failures of working units. By
        default they are round shares of the units' mean age.

    Returns
    -------
    Report
        It shows in a notebook, and its ``html`` is the page.
    """
    arguments, defaults = dict(locals()), unwrap(report).__kwdefaults__
    try:
        import_module("matplotlib")
        from jinja2 import Environment, PackageLoader, StrictUndefined
    except ImportError as error:
        raise ImportError(
            "A report needs Jinja2 and matplotlib: pip install jinja2 matplotlib, or "
            "skdegrade's 'report' extra."
        ) from error
    if not isinstance(backtest, bool):
        raise TypeError(f"backtest must be True or False, got {backtest!r}.")
    if requirement is not None and np.array(requirement, object).shape != (2,):
        raise ValueError(
            "requirement must be an age and a reliability, such as (87_600, 0.95), got "
            f"{requirement!r}."
        )
    path, level = _read_file(file), read_level(level)
    given = {n: arguments[n] for n in defaults if arguments[n] is not defaults[n]}
    with listening(quiet=True) as heard:
        study = Study(model, X, y, censored, history, level, time_unit)
        facts = tables.answers(study, requirement, within)
        if not study.was_checked:
            check_laws(study.fitted.parts)
    if title is None:
        title = f"Degradation report: {formats.in_words(study.fitted.names)}"
    engine = Environment(loader=PackageLoader(__package__), autoescape=True)
    engine.undefined = StrictUndefined
    engine.tests["finite"] = math.isfinite
    engine.filters |= {own.__name__: own for own in _FILTERS}
    engine.globals |= {**_TOOLS, "study": study, "title": title, "early": EARLY}
    # The evidence also asks about ages and stresses that no answer rests on.
    with listening(quiet=True):
        facts |= _checked(study, heard, backtest) | recipe(study, given)
        page = engine.get_template("report.html").render(facts)
    if path is not None:
        _write_whole(path, page)
    return Report(str(title), page)


def _checked(study: Study, heard: list[Finding], backtest: bool) -> dict[str, object]:
    """Make the checks. `heard` is what was found in giving the answers."""
    kept = study.regressor.diagnostics_
    found = [*(() if study.life is None else study.life._findings), *heard]
    warned = dict.fromkeys([*as_warnings(found), *kept.get("warnings", [])])
    every = warned | dict.fromkeys(as_warnings(kept.get("findings", [])))
    codes = {finding.code for finding in found}
    tested = Backtest(None, "The backtest was switched off.")
    if (candidates := glossary.candidates(study)) is not None:
        tested = searched(study, candidates)
    elif backtest:
        tested = run_backtest(study)
    levels = tables.law_check(study)
    checks = [
        *verdict.of_fit(study, len(warned), len(every) - len(warned)),
        *verdict.of_forecasts(study, tested),
        *verdict.of_laws(study, levels, codes),
        *verdict.of_lives(study, codes),
    ]
    evidence = {"law_check": levels, "candidates": candidates, "backtest": tested}
    return {"warnings": list(every), "checks": checks, **evidence}


def _write_whole(path: Path, page: str) -> None:
    """Write beside the file and then swap, so that a failure leaves the earlier one."""
    if path.exists() and not path.is_file():  # a pipe or a device
        path.write_text(page, encoding="utf-8")
        return
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(page, encoding="utf-8")
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _read_file(file: object) -> Path | None:
    """Refuse a place that cannot be written, before the wait for the page."""
    if file is None:
        return None
    if not isinstance(file, str | os.PathLike):
        raise TypeError(
            f"file must be a path, such as 'report.html', got {type(file).__name__}. "
            "To write elsewhere, use the result's html."
        )
    path = Path(file).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(
            f"file must name a file in a folder that exists, got {str(path)!r}. Give "
            "one such as 'report.html'."
        )
    return path
