import copy
import html
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from itertools import product, takewhile
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skdegrade import (
    AutoPathRegressor,
    FailureTimeEstimator,
    Priors,
    SeasonalVAR,
    metrics,
    report,
)
from skdegrade._model import Choice
from skdegrade._model.noise import NOISES
from skdegrade._model.scatter.groups import SCATTERS
from skdegrade._report import glossary, verdict
from skdegrade._report.backtest import Backtest, recent_lines
from skdegrade._report.figures import sheets
from skdegrade._report.formats import WORDS, as_given, number, probability
from skdegrade._report.page import _write_whole
from skdegrade._report.recipe import Script
from skdegrade._report.study import Study
from skdegrade.paths import Flexible, PathName
from tests.plot.conftest import fit_oven
from tests.plot.studies import bonds, breakers, wanderers

pytest.importorskip("jinja2")
pytest.importorskip("matplotlib")

MARKUP = '<img src="x.png"><b>$^$ & {{ 1 }}'
BROWSER = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)


class Page(HTMLParser):
    """Each section's text, and its tables' rows."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.text, self.rows, self.section = [], {}, {}, None
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.setdefault(self.section, []).append([])

    def handle_data(self, text):
        if text.strip():
            if self.tags[-1][0] != "pre":
                text = re.sub(r"\s+", " ", text)
            if self.tags[-1][0] == "h2":
                self.section = text
            self.text[self.section] = self.text.get(self.section, "") + text
            if self.tags[-1][0] in ("td", "th"):
                self.rows[self.section][-1].append(text)

    def table(self, section, heading):
        """The rows that follow this heading, by their first cells."""
        rows = self.rows[section]
        rows = rows[[heading in row for row in rows].index(True) :]
        own = takewhile(lambda row: len(row) == len(rows[0]), rows[1:])
        return {row[0]: row[1:] for row in own}


def numbers(cells):
    return [float(cell.replace(",", "")) for cell in cells]


@pytest.fixture(scope="module")
def repeated(tmp_path_factory):
    """A page with markup for its title, a unit's id and the readings' name."""
    s, file = wanderers(), tmp_path_factory.mktemp("report") / "page.html"
    life = copy.deepcopy(s.life)
    life.estimator_[-1].characteristics_, life.thresholds_ = [MARKUP], {MARKUP: 13.0}
    life.estimator_[-1].diagnostics_["warnings"] = [("ModelWarning", f"Try {MARKUP}.")]
    X, y = s.X.replace({"unit": {3: MARKUP}}), s.y.rename(MARKUP)
    y[X["unit"] == 5] += np.array([0, 0, 0, 9, 0, 0, 0, 0])  # a stray
    made = report(life, X, y, file, title=MARKUP, time_unit="years", backtest=False)
    return made, file, life, X, y


@pytest.fixture(scope="module")
def destructive():
    s = bonds()
    options = {"censored": s.censored, "level": 0.9, "requirement": (4321, 0.99)}
    return Page(report(s.life, s.X, s.y, **options).html)


def test_it_leads_with_the_lives_and_their_limits(destructive):
    lives = bonds().life.life_quantile([0.01, 0.1, 0.5], level=0.9)
    assert list(destructive.text)[1:3] == ["The answer", "Can it be trusted?"]
    rows = destructive.rows["The answer"][1:]
    assert_allclose([numbers(row[1:]) for row in rows], lives, rtol=0.005)
    answer, limits = (destructive.text[s] for s in ("The answer", "Can it be trusted?"))
    assert "fail by {} hours (90% interval: {} to {})".format(*rows[2][1:]) in answer
    assert "strength falls to 50. The lives are for celsius = 25." in answer
    assert "celsius from 50 to 70" in limits
    assert f"is {number(lives['estimate'][0.5] / 1000)} times the age" in limits
    assert not {"Units with least time left", "Warnings"} & set(destructive.text)
    bounds = (bonds().censored != 0).sum()
    assert destructive.rows["The data"][1] == [
        "strength",
        "96",
        str(bounds),
        "30",
        "95",
    ]


def test_the_printed_equation_and_parameters_give_the_models_path(destructive):
    s, text = bonds(), destructive.text["The model"]
    rows = destructive.table("The model", "Meaning")
    assert [rows[name][1].strip() for name in ("rate", "law[celsius]", "sigma")] == [
        "1 / hours",
        "eV",
        "as log strength",
    ]
    assert "log(strength) = log(initial) \N{MINUS SIGN} damage + error" in text
    names = {name.split("[")[0]: numbers(row[2:3])[0] for name, row in rows.items()}
    names |= {"exp": np.exp, "K": lambda c: c + 273.15, "k": 8.617e-5}
    names |= {"celsius": 70, "t": 800}
    for line in re.findall(r"^(?:damage|τ|AF) = .*", text, re.M)[::-1]:
        line = line.replace("\N{MULTIPLICATION SIGN}", "*").replace("[celsius]", "")
        exec(line.replace("\N{MINUS SIGN}", "-"), names)
    expected = s.model.predict(pd.DataFrame({"hours": [800], "celsius": 70}))
    assert_allclose(names["initial"] * np.exp(-names["damage"]), expected, rtol=0.005)


def test_acceleration_factors_and_the_check_of_the_law(destructive):
    section, celsius = "What drives the damage", np.array([50, 60, 70])
    rows = destructive.rows[section]
    assert [row[0] for row in rows[3:6]] == ["50", "60", "70"]
    found = np.array([numbers(row[1:]) for row in rows[3:6]])
    energy = np.quantile(bonds().model[-1].posterior_["law"], [0.5, 0.05, 0.95])
    colder = (1 / 298.15 - 1 / (celsius + 273.15)) / 8.617333e-5
    assert_allclose(found[:, :3], np.exp(np.outer(colder, energy)), rtol=0.006)
    assert_allclose(found[:, 3:], np.c_[[1000] * 3, 1000 * found[:, 0]], rtol=0.006)
    ratios = destructive.table(section, "Its own rate over the law's")
    assert_allclose([numbers(row)[0] for row in ratios.values()], [1] * 3, atol=0.1)


def test_the_verdict_tells_passed_from_unchecked_and_extrapolated(destructive):
    rows = destructive.table("Can it be trusted?", "Result")
    assert {topic: row[0] for topic, row in rows.items()} == {
        "Computation": "Passed",
        "Warnings": "Passed",
        "Forecasts": "Passed",
        "Stress law": "Passed",
        "Observed failures": "Not checked",
        "Reach in time": "Within the test",
        "Reach in stress": "Extrapolated",
    }
    assert "outside by 125% of that range" in rows["Reach in stress"][1]
    text = destructive.text["Can it be trusted?"]
    assert "do not cover everything. The lives are extrapolated in stress." in text


def test_the_verdict_gives_the_share_of_a_life_that_is_past_the_data():
    s = wanderers()  # wear of 1 a year, read for 12 years
    life = FailureTimeEstimator(FrozenEstimator(s.model), 48, n_simulations=128)
    study = Study(life.fit(s.X), s.X, s.y, None, None, 0.95, None)
    seen, reach = verdict.of_lives(study, codes=())
    assert (seen[1], reach[1]) == ("Not checked", "Extrapolated")
    assert abs(int(re.search(r"so (\d+)% of its life", reach[2])[1]) - 75) <= 2
    assert next(verdict.of_lives(study, {"lives_not_reproduced"}))[1] == "Fault"


@pytest.mark.parametrize(
    ("p_value", "codes", "result"),
    [(np.nan, [], "Not checked"), (1e-6, ["law_contradicted"], "Fault")],
)
def test_a_law_passes_only_a_check_that_was_made(p_value, codes, result):
    levels = pd.DataFrame({"estimate": [0.5, 1.2], "p_value": p_value})
    assert next(verdict.of_laws(None, levels, codes))[1] == result


def test_a_requirement_is_demonstrated(destructive):
    chance = bonds().life.demonstrate(4321, 0.99)
    text = destructive.text["The answer"]
    assert f"99% of new units survive to 4,321 hours is {probability(chance)}," in text
    assert ("requirement is demonstrated" in text) == (chance >= 0.9)
    assert list(map(probability, [0.9499, 0.95, 1])) == ["0.94", "0.95", "over 0.99"]


def test_every_path_and_kind_of_scatter_has_words():
    assert set(get_args(PathName)) < set(WORDS["paths"])
    for noise, scatter in [*product(NOISES, ["ar1"]), *product([None], SCATTERS)]:
        assert set(Choice(noise, scatter).parameters) <= set(WORDS["parameters"])
    said = glossary._option("process", "(wiener, drift)"), glossary._option("x_y", "3")
    assert said == ("a level that wanders and a pace that drifts", "x y 3")


def test_the_backtest_is_a_refit_to_the_early_readings(destructive):
    s = bonds()
    early, scored = s.X["hours"] <= 600, (s.X["hours"] > 600) & (s.censored == 0)
    twin = clone(s.model[-1]).fit(
        s.model[0].transform(s.X)[early], s.y[early], s.censored[early]
    )
    low, mid, high = twin.predict(
        s.model[0].transform(s.X)[scored], quantiles=[0.05, 0.5, 0.95]
    ).T
    means = s.y[s.censored == 0].groupby([s.X["hours"], s.X["celsius"]]).mean()
    X, y = s.X[scored], s.y[scored]
    at_400, at_600 = (X["celsius"].map(means[hours]) for hours in (400, 600))
    line = at_600 + (at_600 - at_400) * (X["hours"] - 600) / 200
    errors = [np.sqrt(np.mean((y - forecast) ** 2)) for forecast in (mid, line)]
    found = numbers(destructive.rows["Checks of the forecasts"][1][1:])
    assert_allclose(found, [len(y), *errors, 100 * y.between(low, high).mean()], 0.005)


@given(st.floats(-9, 9), st.floats(-9, 9), st.integers(2, 9))
def test_the_recent_line_forgets_the_first_half(start, slope, count):
    ages = np.arange(2.0 * count + 3)
    y = start + slope * ages + 50 * (ages < count)
    lines = recent_lines(ages, [np.arange(len(y))], ages < 2 * count, y)
    assert_allclose(lines[-3:], y[-3:], atol=1e-9)
    assert np.isnan(lines[:-3]).all()


@pytest.mark.parametrize(
    ("readings", "coverage", "error", "doubted"),
    [
        (100, 0.9, 1.4, False),
        (100, 0.7, 1, True),
        (4, 0.75, 1, False),
        (99, 1, 2, True),
    ],
)
def test_the_verdict_follows_the_backtest(readings, coverage, error, doubted):
    s = wanderers()
    scores = {"readings": readings, "coverage": coverage, "error": error, "line": 1}
    study = Study(s.model, s.X, s.y, None, None, 0.95, None)
    backtest = Backtest(pd.DataFrame(scores, ["wear"]))
    ((_, result, text),) = verdict.of_forecasts(study, backtest)
    assert (result == "Fault") == doubted == ("only" in text)


def test_units_and_warnings_are_listed(repeated):
    made, _, life, X, y = repeated
    page = Page(made.html)
    with pytest.warns(UserWarning, match="stray|far from") as caught:
        left = life.remaining_life(X, y).query("status != 'past threshold'")
    left = left.sort_values("estimate", kind="stable")
    rows = page.table("Units with least time left", "Time left")
    assert list(rows) == list(map(str, left.index))
    assert_allclose([numbers(x[1:4]) for x in rows.values()], left.iloc[:, :3], 0.005)
    assert str(caught[0].message) in page.text["Warnings"]
    assert f"Try {MARKUP}." in page.text["Warnings"]
    trusted = page.text["Can it be trusted?"]
    assert "with caution. At fault: warnings." in trusted
    assert f"The analysis gave {1 + len(caught)} warnings" in trusted
    assert "ForecastsNot checkedThe backtest was switched off" in trusted
    assert " years (95% interval" in page.text["The answer"]


def assert_is_text_and_self_contained(source):
    page = Page(source)
    assert MARKUP in page.text[None]
    assert MARKUP in page.text["Units with least time left"]
    assert not {"b", "script", "link", "a"} & {tag for tag, _ in page.tags}
    sources = [own["src"] for _, own in page.tags if "src" in own]
    assert len(sources) == 4
    assert all(src.startswith("data:image/png;base64,iVBOR") for src in sources)
    assert not re.search(r"https?:|url\(|@import", source)


def test_a_page_that_cannot_be_written_leaves_the_earlier_one(tmp_path):
    file, link = tmp_path / "page.html", tmp_path / "link.html"
    file.write_text("earlier")
    file.chmod(0o640)
    link.symlink_to(file)
    with pytest.raises(UnicodeEncodeError):
        _write_whole(link, "a lone surrogate: \ud800")
    assert (file.read_text(), set(tmp_path.iterdir())) == ("earlier", {file, link})
    _write_whole(link, "later")
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("later", 0o640)


def test_names_stay_text_in_the_file_and_in_a_notebook(repeated):
    made, file, *_ = repeated
    assert file.read_text("utf-8") == made.html
    assert_is_text_and_self_contained(made.html)
    ((tag, frame),) = Page(made._repr_html_()).tags
    assert (tag, frame["srcdoc"]) == ("iframe", made.html)
    assert len(repr(made)) < 100


@pytest.mark.skipif(not BROWSER, reason="Chromium is not on PATH")
def test_a_browser_shows_and_prints_it(repeated, tmp_path):
    """A frame the width of a phone holds the page, and a script beside it measures."""
    (tmp_path / "frame.html").write_text(
        f'<iframe width=400 srcdoc="{html.escape(repeated[0].html)}"></iframe><script>'
        "onload = () => { const page = frames[0].document, all = page.documentElement;"
        "document.title = [all.scrollWidth <= all.clientWidth, page.images.length,"
        "[...page.images].every(image => image.naturalWidth > 999)] }</script>",
        "utf-8",
    )
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]

    def browse(action, file):
        command = [BROWSER, *flags, action, file.as_uri()]
        return subprocess.run(command, capture_output=True, check=True, timeout=180)

    assert (
        b"<title>true,4,true<" in browse("--dump-dom", tmp_path / "frame.html").stdout
    )
    browse(f"--print-to-pdf={tmp_path / 'page.pdf'}", repeated[1])
    printed = (tmp_path / "page.pdf").read_bytes()
    assert printed.count(b"/Subtype /Image") == 4
    assert 3 <= len(re.findall(rb"/Type /Page\b", printed)) <= 6


def test_the_code_gives_the_same_model(destructive):
    s = bonds()
    code = re.search(
        r"from skd.*\nreport\(.*\n\)", destructive.text["How to reproduce this"], re.S
    )[0]
    code, call = code.rsplit("\nreport", 1)
    assert "censored=censored,\n    level=0.9,\n    requirement=(4321, 0.99)," in call
    names = {"X": s.X, "y": s.y, "censored": s.censored}
    with config_context():
        exec(code, names)
    pd.testing.assert_frame_equal(
        *(m.life_quantile(0.5) for m in (names["model"], s.life))
    )


def test_hard_failures_and_failure_counts():
    s, fleet = breakers(), "Units with least time left"
    life = clone(s.life).set_params(estimator=FrozenEstimator(s.model)).fit(s.X)
    page = Page(report(life, s.X, s.y, within=[2.125, 1234], backtest=False).html)
    working = s.events.query("not failed")
    assert "A unit fails by a hard failure" in page.text["The answer"]
    assert f"{30 - len(working)} hard failures among 30 units" in page.text["The data"]
    _, lower, upper = numbers(page.table("The answer", "Share below")["50%"])
    assert lower < 5 + 0.5 * np.log(np.log(2)) < upper  # the simulated median level
    assert all(len(row) == 6 for row in page.rows["The model"])  # none lacks a meaning
    assert "risk = association" in page.text["The model"]
    counts = page.table(fleet, "Within")
    assert list(counts) == ["2.125", "1,234"]
    assert numbers(counts["1,234"]) == [len(working)] * 3
    ages = {int(u): numbers(row[:1])[0] for u, row in page.table(fleet, "Age").items()}
    assert ages == pytest.approx(working["time"].to_dict(), rel=1e-11)
    code = re.search(
        r"from skd.*\n(?=report)", page.text["How to reproduce this"], re.S
    )
    names = {"X": s.X, "y": s.y, "events": s.events}
    with config_context():
        exec(code[0], names)
    pd.testing.assert_frame_equal(
        names["model"].estimator_.summary(), s.model.summary()
    )


def test_any_nesting_is_written_as_code():
    s, log = wanderers(), pd.DataFrame({"time": [1, 2], "rh": [3.0, 4]})
    steps = [("a", clone(s.model[0]).set_params(history=log)), ("b", clone(s.model[1]))]
    grid = {"b__path": [Flexible(), "power"], "b__priors": (Priors(gamma=0.5),)}
    search = GridSearchCV(
        Pipeline(steps), grid, scoring=metrics.neg_crps, cv=metrics.ForecastSplit(2)
    )
    model = FailureTimeEstimator(
        search, {"it's": np.float32(2)}, environment=SeasonalVAR(365)
    )
    script = Script(is_censored=False)
    code, names = script.of(model, "model"), {"history": log}
    for home, own in script.imports.items():
        exec(f"from {home} import {', '.join(own)}", names)
    assert list(script.given) == ["X", "y", "history"]
    assert not script.is_seeded
    twin = eval(code, names)
    assert twin.estimator.estimator["a"].history is log
    assert repr(twin.estimator) == repr(search)
    assert (twin.thresholds, twin.environment.period) == ({"it's": 2}, 365)


def test_with_no_thresholds_and_too_few_times_less_is_said():
    s = wanderers()
    X = s.model[0].transform(s.X)[s.X["time"] < 3]
    page = Page(report(FrozenEstimator(s.model[-1]), X, s.y[X.index]).html)
    assert "no lives" in page.text["The answer"]
    assert "too few reading times" in page.text["Can it be trusted?"]
    assert "not the same set" in page.text["The data"]
    assert not {"When units fail", "What drives the damage"} & set(page.text)


def test_an_automatic_model_shows_its_own_backtest():
    s = wanderers()
    tried = [{"path": "linear"}, {"path": "paris"}]
    model = AutoPathRegressor(
        candidates=tried,
        process="wiener",
        noise=None,
        random_effects=None,
        initial=0,
        n_draws=250,
        n_jobs=1,
        random_state=0,
    ).fit(X := s.model[0].transform(s.X), s.y)
    page, best = Page(report(model, X, s.y).html), model.candidates_.iloc[0]
    _, first, second = page.rows["Checks of the forecasts"]
    assert first[0].startswith("a straight line, ") and "=" not in first[0]
    assert "a level that wanders" in first[0]
    assert_allclose(numbers(first[1:]), [1, 100 * best["coverage"], 100], 0.005)
    assert "(failed: The path of 'wear' grows in proportion" in second[0]
    assert f"{best['coverage']:.0%} fell within" in page.text["Can it be trusted?"]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"file": "no/such/folder.html"}, ValueError, "folder that exists"),
        ({"file": 3}, TypeError, "must be a path"),
        ({"level": 95}, ValueError, "level"),
        ({"backtest": "no"}, TypeError, "True or False"),
        ({"requirement": 0.9}, ValueError, "an age and a reliability"),
        ({}, ValueError, "Pass censored="),
    ],
)
def test_bad_input_is_explained(options, error, words):
    with pytest.raises(error, match=words):
        report(bonds().life, bonds().X, bonds().y, **options)


def test_without_jinja_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ImportError, match="'report' extra"):
        report(bonds().life, bonds().X, bonds().y)


def test_the_axes_name_the_unit_of_time(monkeypatch):
    from matplotlib.figure import Figure

    names, save = set(), Figure.savefig

    def noting(figure, *arguments, **options):
        for panel in figure.axes:
            names.update([panel.get_xlabel(), panel.get_ylabel()])
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", noting)
    s = bonds()  # their column of ages is named "hours"
    report(s.life, s.X, s.y, censored=s.censored, time_unit="h", backtest=False)
    assert {"hours (h)", "life (h)"} <= names
    assert not {"hours", "life (hours)"} & names


def test_many_rows_of_panels_go_on_several_sheets():
    shapes = []
    made = list(sheets(lambda ax: shapes.append(ax.shape), 4, 2))
    assert (shapes, len(made)) == ([(4, 2)], 2)


@pytest.mark.slow
def test_a_thousand_units_make_a_short_page():
    s = fit_oven(1000)
    made = report(s.life, s.X, s.y)
    assert len(made.html.encode()) < 5e6
    assert len(Page(made.html).table("Units with least time left", "Age")) == 15


def test_numbers_have_three_digits_and_counts_all():
    values = [1234567.8, 1234, 0.00012345, 99.96, -np.inf, np.nan]
    expected = ["1,230,000", "1,234", "0.000123", "100", "-∞", "\N{EN DASH}"]
    assert list(map(number, values)) == expected


@given(st.integers(1, 10**9), st.sampled_from([1, 4, 1000]))
def test_ages_are_printed_as_given(count, divisor):
    assert numbers([as_given(count / divisor)]) == [count / divisor]
