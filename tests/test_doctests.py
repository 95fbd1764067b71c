"""The public classes' examples. pytest misses them: their module is `skdegrade`."""

import doctest
import inspect

import pytest

import skdegrade

CLASSES = [item for item in vars(skdegrade).values() if inspect.isclass(item)]


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_the_example_in_the_docstring(cls):
    example = doctest.DocTestParser().get_doctest(
        cls.__doc__, {cls.__name__: cls}, "", None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0
