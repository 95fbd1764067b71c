"""Models saved by released versions still open, and say what they said."""

import gzip
import io
import json
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest

from skdegrade._tables.persistence import FORMAT

from . import make_options
from .make import HERE, answers

# A Pipeline inside a saved model is scikit-learn's, which warns of its own versions.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)
FORMATS = range(1, FORMAT + 1)


def load(number):
    files = (HERE / f"format_{number}").glob("*.pickle")
    return {file.stem: pickle.loads(file.read_bytes()) for file in files}


@pytest.mark.parametrize("number", FORMATS)
def test_a_released_format_gives_its_answers(number):
    expected = json.loads((HERE / f"format_{number}" / "expected.json").read_text())
    found = answers(load(number))
    for name, values in expected.items():
        # F(t) is simulated, and SciPy's Sobol points may change between its versions.
        tolerance = {"atol": 0.03} if name == "life" else {"rtol": 1e-9, "atol": 1e-12}
        np.testing.assert_allclose(found[name], values, err_msg=name, **tolerance)


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
@pytest.mark.parametrize(
    "file", sorted(HERE.glob("*/options/*.gz")), ids=lambda f: f"{f.parts[-3]} {f.name}"
)
def test_a_released_option_gives_its_answers(file):
    life = pickle.loads(gzip.decompress(file.read_bytes()))
    expected = json.loads(file.with_suffix("").with_suffix(".json").read_text())
    found = make_options.answers(life)
    # SciPy's Sobol points and Latin hypercubes may change between its versions.
    for kind, tolerance in [("exact", 1e-9), ("simulated", 0.03)]:
        for name, values in expected[kind].items():
            np.testing.assert_allclose(
                found[kind][name], values, tolerance, 1e-12, err_msg=name
            )


def test_a_pickle_names_no_private_module_nor_jax_nor_pandas():
    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    modules = set()
    Watcher(io.BytesIO(pickle.dumps(load(FORMAT)))).load()
    others = {module for module in modules if not module.startswith("numpy")}
    assert others == {"skdegrade", "sklearn.pipeline"}


def test_joblib_files_open_in_a_new_process(tmp_path):
    models = load(FORMAT)
    joblib.dump(models, tmp_path / "models")
    code = (
        "import sys, json, joblib; from tests.saved.make import answers; "
        "print(json.dumps(answers(joblib.load(sys.argv[1]))))"
    )
    command = [sys.executable, "-c", code, tmp_path / "models"]
    printed = subprocess.check_output(command, cwd=HERE.parents[1])
    assert json.loads(printed) == answers(models)


def test_a_newer_format_is_refused():
    for model in load(FORMAT).values():
        state = model.__getstate__() | {"format": FORMAT + 1}
        with pytest.raises(ValueError, match="Upgrade skdegrade"):
            model.__setstate__(state)
