"""What it takes to get the same report again: code, seed, data and versions."""

import hashlib
import inspect
import platform
import sys
import textwrap
from collections import defaultdict
from collections.abc import Mapping
from importlib.metadata import version

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline, make_pipeline

from skdegrade._report.study import Study
from skdegrade._version import __version__
from skdegrade.failure import is_fitted_process

_LIBRARIES = ("jax", "numpyro", "numpy", "scipy", "pandas", "scikit-learn")
_LINE = 72


def recipe(study: Study, options: Mapping[str, object]) -> dict[str, object]:
    """`options` are the arguments of `report` that were given."""
    script = Script(study.censored is not None, len(study.fitted.events) > 0)
    model = script.of(study.model, "model")
    given = [f"{name}={script.of(value, name)}" for name, value in options.items()]
    numbers = np.column_stack([study.series.ages, study.values, study.sides])
    digest = hashlib.sha256(np.nan_to_num(numbers, nan=np.inf).astype("<f8").tobytes())
    versions = {"skdegrade": __version__, "Python": platform.python_version()}
    return {
        "script": script,
        "model_code": model,
        "last_line": _wrapped("report(", ['model, X, y, "report.html"', *given], ")"),
        "versions": versions | {name: version(name) for name in _LIBRARIES},
        "checksum": digest.hexdigest()[:16],
    }


class Script:
    """Writes objects as Python, and notes what that code needs."""

    def __init__(self, is_censored: bool, has_events: bool = False) -> None:
        more = ["censored"] * is_censored + ["events"] * has_events
        self.fit = f".fit(X, y{''.join(f', {name}={name}' for name in more)})"
        self.imports: dict[str, set[str]] = defaultdict(set, skdegrade={"report"})
        self.is_seeded, self.has_search = True, False
        self.given: dict[str, object] = {"X": None, "y": None}  # tables, by name

    def of(self, value: object, name: str) -> str:
        """`name` is that of the argument, which a table goes by."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, FrozenEstimator):
            inner = self.of(value.estimator, name) + self.fit
            return _wrapped(f"{self._imported(FrozenEstimator)}(", [inner], ")")
        if value is None or isinstance(value, str | int):
            return repr(value)
        if isinstance(value, float):
            return repr(value) if np.isfinite(value) else f"float('{value}')"
        if isinstance(value, Mapping):
            items = [f"{self.of(k, name)}: {self.of(value[k], str(k))}" for k in value]
            if len(text := _wrapped("{", items, "}")) < 40 * _LINE:
                return text
        elif isinstance(value, list | tuple) and len(value) < 41 and name != "censored":
            items = [self.of(item, name) for item in value]
            if isinstance(value, list):
                return _wrapped("[", items, "]")
            return _wrapped("(", items, ")") if len(items) != 1 else f"({items[0]},)"
        elif inspect.isfunction(value) and self._home(value):
            return self._imported(value)
        elif not is_fitted_process(value) and (call := self._call(value)):
            return call
        name = name if name.isidentifier() else "table"
        while self.given.setdefault(name, value) is not value:
            name += "_"
        return name

    def _call(self, value: object) -> str | None:
        """Write an object that keeps its constructor's arguments as attributes."""
        kind = type(value)
        if kind.__module__.split(".")[0] not in ("sklearn", "skdegrade"):
            return None
        if isinstance(value, Pipeline):
            usual = make_pipeline(*(step for _, step in value.steps))
            if list(usual.named_steps) == list(value.named_steps) and kind is Pipeline:
                steps = [self.of(step, name) for name, step in value.steps]
                return _wrapped(f"{self._imported(make_pipeline)}(", steps, ")")
        self.has_search |= hasattr(value, "cv")
        items = []
        for name, parameter in inspect.signature(kind).parameters.items():
            if not hasattr(value, name):
                return None
            own = getattr(value, name)
            if name == "random_state" and isinstance(value, BaseEstimator):
                self.is_seeded &= isinstance(own, int | np.integer)
            default = parameter.default
            if not (type(own) is type(default) and repr(own) == repr(default)):
                items.append(f"{name}={self.of(own, name)}")
        return _wrapped(f"{self._imported(kind)}(", items, ")")

    def _imported(self, thing: object) -> str:
        name = getattr(thing, "__name__", "")
        self.imports[str(self._home(thing))].add(name)
        return name

    @staticmethod
    def _home(thing: object) -> str | None:
        """Return the shortest path to import it from."""
        parts = thing.__module__.split(".")
        for end in range(1, len(parts) + 1):
            module = sys.modules.get(path := ".".join(parts[:end]))
            found = getattr(module, getattr(thing, "__name__", ""), None)
            if path != "__main__" and found is thing:
                return path
        return None


def _wrapped(opening: str, items: list[str], closing: str) -> str:
    line = opening + ", ".join(items) + closing
    if len(line) <= _LINE and "\n" not in line:
        return line
    inner = textwrap.indent("".join(f"{item},\n" for item in items), "    ")
    return f"{opening}\n{inner}{closing}"
