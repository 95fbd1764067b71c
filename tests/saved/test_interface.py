"""A program written against a release keeps working."""

import inspect
import json

import pytest

from skdegrade import FailureTimeEstimator

from .interface import describe
from .make import HERE


def breaks(old, new):
    """List the ways in which a call that suited `old` parameters could fail now."""
    positional = [p for p in old if p[1] == "POSITIONAL_OR_KEYWORD"]
    now = {name: (kind, default) for name, kind, default in new}
    faults = [
        f"{name} is gone or has another default"
        for name, _, default in old
        if name not in now or default not in (None, now[name][1])
    ]
    if [p[:2] for p in new[: len(positional)]] != [p[:2] for p in positional]:
        faults.append("the positions changed")
    return faults + [
        f"{name} is new and required"
        for name, (kind, default) in now.items()
        if default is None and "VAR" not in kind and name not in [p[0] for p in old]
    ]


@pytest.mark.parametrize("file", sorted(HERE.glob("interface_*.json")), ids=str)
def test_every_released_name_and_call_still_works(file):
    released, now = json.loads(file.read_text()), describe()
    assert sorted(set(released) - set(now)) == []
    faults = {name: breaks(old, now[name]) for name, old in released.items() if old}
    assert {name: found for name, found in faults.items() if found} == {}


def test_the_comparison_sees_each_kind_of_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not breaks([a, b], [a, b, ["c", "KEYWORD_ONLY", "0"]])
    for new in [[a], [b, a], [a, [*b[:2], "2"]], [a, b, ["c", "KEYWORD_ONLY", None]]]:
        assert breaks([a, b], new)


def test_help_shows_type_aliases_by_name():
    methods = inspect.getmembers(FailureTimeEstimator, inspect.isfunction)
    signatures = {name: str(inspect.signature(own)) for name, own in methods}
    assert "X: 'Table'" in signatures["remaining_life"]
    assert max(map(len, signatures.values())) < 500
