"""Record what a release lets a program import and call.

python -m tests.saved.interface > tests/saved/interface_COMMIT.json
"""

import importlib
import inspect
import json
import pkgutil

import skdegrade


def parameters(function):
    """Each parameter's name, kind and default, which is None if it has none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("skdegrade")


def describe():
    """Map every public name to its parameters, or to None if it promises none."""
    names = [m.name for m in pkgutil.iter_modules(skdegrade.__path__, "skdegrade.")]
    found = {}
    for path in ["skdegrade", *(name for name in names if "._" not in name)]:
        module = importlib.import_module(path)
        for name, thing in vars(module).items():
            if name in module.__all__ and callable(thing):
                found |= _calls(f"{path}:{name}", thing)
            elif name in module.__all__ or (is_ours(thing) and name[0] != "_"):
                found[f"{path}:{name}"] = None
    return found


def _calls(name, thing):
    if not inspect.isclass(thing):
        return {name: parameters(thing)}
    methods = {
        f"{name}.{method}": parameters(function)
        for method, function in inspect.getmembers(thing, inspect.isfunction)
        if is_ours(function) and method[0] != "_"
    }
    return {name: parameters(thing.__init__)} | methods


if __name__ == "__main__":
    lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(describe().items()))
    print("{\n" + ",\n".join(lines) + "\n}")
