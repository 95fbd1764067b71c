"""The report: it reads its arguments, gathers the sections, and fills the template."""

import html
import os
import shutil
import uuid
from dataclasses import dataclass, field
from importlib import import_module, resources
from pathlib import Path

from sklearn.base import BaseEstimator

from skdegrade._report import answer, sections
from skdegrade._report.backtest import Backtest, run_backtest
from skdegrade._report.blocks import Block, in_words
from skdegrade._report.recipe import recipe
from skdegrade._report.study import Study
from skdegrade._tables import Readings, Table, read_level
from skdegrade.exceptions import Finding, as_warnings, listening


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

    Returns
    -------
    Report
        It shows in a notebook, and its ``html`` is the page.
    """
    try:
        import_module("matplotlib")
        from jinja2 import Environment, StrictUndefined
    except ImportError as error:
        raise ImportError(
            "A report needs Jinja2 and matplotlib: pip install jinja2 matplotlib, or "
            "skdegrade's 'report' extra."
        ) from error
    if not isinstance(backtest, bool):
        raise TypeError(f"backtest must be True or False, got {backtest!r}.")
    path, level = _read_file(file), read_level(level)
    given: dict[str, object] = {"censored": censored, "history": history}
    given |= {"title": title, "time_unit": time_unit}
    given = {name: own for name, own in given.items() if own is not None}
    given |= {"backtest": False} if not backtest else {}
    given |= {"level": level} if level != 0.95 else {}
    with listening(quiet=True) as heard:
        study = Study(model, X, y, censored, history, level, time_unit)
        parts = _gather(study, heard, backtest)
        parts["How to reproduce this"] = list(recipe(study, given))
    if title is None:
        title = f"Degradation report: {in_words(study.fitted.names)}"
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    engine = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    shown = {
        heading: [(type(block).__name__, block) for block in blocks]
        for heading, blocks in parts.items()
        if blocks
    }
    page = engine.from_string(template).render(title=title, sections=shown)
    if path is not None:
        _write_whole(path, page)
    return Report(str(title), page)


def _gather(
    study: Study, heard: list[Finding], backtest: bool
) -> dict[str, list[Block]]:
    # The verdict counts the warnings of these, so they come first.
    lives, fleet = list(answer.lives(study)), list(sections.fleet(study))
    at_fit = study.regressor.diagnostics_.get("warnings", [])
    around = () if study.life is None else study.life._findings
    warned = list(dict.fromkeys([*as_warnings(around), *at_fit, *as_warnings(heard)]))
    every = as_warnings(study.regressor.diagnostics_.get("findings", []))
    minor = [own for own in every if own not in warned]
    tested: Backtest | None = Backtest(None, "The backtest was switched off.")
    if study.candidates is not None:
        tested = None
    elif backtest:
        tested = run_backtest(study)
    return {
        "The answer": lives,
        "Can it be trusted?": list(answer.trust(study, tested, warned, len(minor))),
        "The data": list(sections.data(study)),
        "Fitted paths and forecasts": list(sections.paths(study)),
        "What drives the damage": list(sections.drivers(study)),
        "When units fail": list(sections.failures(study)),
        "Units with least time left": fleet,
        "Warnings": list(sections.warned(warned + minor)),
        "Checks of the forecasts": list(sections.checks(study, tested)),
    }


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
