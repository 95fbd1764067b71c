"""Compiled programs on disk: what is reused, and what must never be."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import skdegrade
from skdegrade import Priors, paths
from skdegrade._sampling import compilation, disk_cache, numerics
from skdegrade._sampling.disk_cache import VARIABLE, Entry
from tests.regression.simulate import linear, wear

SCRIPT = """
import time, jax
from skdegrade._sampling import compilation, disk_cache
from tests.regression.simulate import linear, wear
disk_cache._BEFORE_IMPORT = time.time()
known, traced = compilation._known_options, []
compilation._known_options = lambda: traced.append(1) or known()
fits = [linear(inference=way).fit(*wear()) for way in ("nuts", "laplace")]
print(len(traced), *(own.posterior_["coef"].sum().hex() for own in fits))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setattr(disk_cache, "_BEFORE_IMPORT", time.time())
    was = jax.config.jax_enable_compilation_cache
    jax.config.update("jax_enable_compilation_cache", False)
    compilation._compile.cache_clear()
    yield tmp_path / "cache"
    jax.config.update("jax_enable_compilation_cache", was)


def entry(*key):
    return Entry.of(jax.devices("cpu")[0], *key)


def saved(function, *arguments):
    lowered, found = jax.jit(function).lower(*arguments), entry("key")
    # The option keeps it out of JAX's own cache, which this process may have begun.
    found.save(lowered, lowered.compile({"xla_dump_max_hlo_modules": os.getpid()}))
    return found


def test_a_new_process_traces_nothing_and_draws_the_same(folder):
    def run():
        return subprocess.run(
            [sys.executable, "-c", SCRIPT],
            env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"},
            cwd=Path(__file__).parents[2],
            capture_output=True,
            text=True,
            check=True,
        ).stdout.split()

    first, second = run(), run()
    assert (first[0], second[0]) == ("4", "0")
    fits = [linear(inference=way).fit(*wear()) for way in ("nuts", "laplace")]
    assert first[1:] == second[1:] == [x.posterior_["coef"].sum().hex() for x in fits]


def test_each_model_and_setting_has_its_own_file(folder, monkeypatch):
    def structure(**options):
        return linear(**options)._problem(*wear(), None)[0].structure

    options = {}, {"path": "power"}, {"path": "spline"}, {"noise": "student"}
    files = [entry(structure(**own)).file for own in options]
    assert entry(structure()).file == files[0]
    with jax.enable_x64(not jax.config.jax_enable_x64):
        files.append(entry(structure()).file)
    monkeypatch.setattr(disk_cache.numpyro, "__version__", "0")
    files.append(entry(structure()).file)
    assert len({*files}) == len(files)


def test_edited_source_is_never_served(folder, tmp_path, monkeypatch):
    package = shutil.copytree(Path(skdegrade.__file__).parent, tmp_path / "skdegrade")
    monkeypatch.setattr(disk_cache, "_PACKAGE", package)
    monkeypatch.setattr(disk_cache, "_BEFORE_IMPORT", time.time())
    before = entry("key")
    time.sleep(0.05)  # the file system's clock is coarse
    with (package / "paths.py").open("a") as file:
        file.write("# edited\n")
    assert entry("key") is None  # this process still runs the old code
    monkeypatch.setattr(disk_cache, "_BEFORE_IMPORT", time.time())
    assert entry("key").file != before.file


class Own(paths.Path):
    def curve(self, tau, gamma, xp):
        return tau


def test_a_users_own_code_is_not_filed(folder):
    X, y = wear()
    for own in {"path": Own()}, {"priors": Priors(sigma=dist.HalfNormal(1.0))}:
        linear(inference="laplace", **own).fit(X, y)
    assert not [*folder.iterdir()]
    linear(inference="laplace").fit(X, y)
    assert len([*folder.iterdir()]) == 1


def test_a_damaged_file_is_passed_over(folder):
    found = saved(lambda x: 2 * x, 1.0)
    assert found.load()(3.0) == 6
    found.file.write_bytes(found.file.read_bytes()[:-1])
    assert found.load() is None


def test_a_program_that_calls_lapack_is_not_filed(folder):
    assert not saved(jnp.linalg.cholesky, np.eye(2)).file.exists()


def test_it_stands_aside_for_the_cache_of_jax(folder, monkeypatch):
    assert entry("key")
    settings = dict.fromkeys(disk_cache._JAX_CACHE, "on")
    monkeypatch.setattr(type(jax.config), "values", jax.config.values | settings)
    assert entry("key") is None


def test_a_file_in_the_folders_place_is_refused(folder):
    folder.touch()
    with numerics(), pytest.raises(OSError, match=f"{VARIABLE} must name a folder"):
        linear().fit(*wear())
