"""Findings are records, and only public methods turn them into warnings."""

import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import skdegrade
from skdegrade.exceptions import DataWarning, Finding, listening, note
from tests.regression.simulate import linear, wear


def test_nested_calls_warn_of_a_finding_once():
    with pytest.warns(DataWarning) as said, listening() as outer:
        for _ in range(2):
            with listening():
                note("odd", "a", "It is odd.")
    assert outer == [Finding("odd", "a", "It is odd.")]
    assert [w.filename for w in said] == [__file__]


def test_a_quiet_block_silences_no_other_thread():
    filters = list(warnings.filters)
    with listening(quiet=True) as heard, ThreadPoolExecutor(1) as pool:
        note("odd", None, "Here.")
        assert warnings.filters == filters
        with pytest.raises(DataWarning, match="There"):
            pool.submit(note, "odd", None, "There.").result()
    assert [finding.message for finding in heard] == ["Here."]


def test_a_fit_keeps_its_findings_through_a_pickle():
    with pytest.warns(DataWarning, match="one unit only"):
        model = linear(inference="laplace").fit(*wear(n_units=1))
    (finding,) = pickle.loads(pickle.dumps(model)).diagnostics_["findings"]
    assert (finding.code, finding.subject) == ("one_group", "unit")
    assert model.diagnostics_["warnings"] == [("DataWarning", finding.message)]


def test_one_module_alone_warns_and_none_touches_the_filters():
    calls = re.compile(r"warnings\.(warn|catch_warnings|simplefilter|filterwarnings)")
    files = Path(skdegrade.__file__).parent.rglob("*.py")
    found = {
        (file.name, name) for file in files for name in calls.findall(file.read_text())
    }
    assert found == {("exceptions.py", "warn")}
