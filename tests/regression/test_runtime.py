"""Threads, interrupts, compilation, memory and JAX's settings."""

import _thread
import gc
import io
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest
from joblib import Parallel, cpu_count, delayed
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    _posterior,
    paths,
)
from skdegrade._draws import Integral
from skdegrade._sampling import (
    Density,
    compilation,
    numerics,
    nuts,
    thread_count,
)
from skdegrade.datasets import make_weathering

from .simulate import linear, wear


def test_n_jobs_does_not_change_the_numbers():
    X, y = wear()
    new = X.assign(unit="new")
    one, two = (linear(n_jobs=n).fit(X, y).predict(new, quantiles=0.9) for n in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert not np.array_equal(
        one, linear(random_state=1).fit(X, y).predict(new, quantiles=0.9)
    )


def test_workers_share_the_cores():
    counts = Parallel(2)(delayed(thread_count)(-1) for _ in range(2))
    assert counts == [max(cpu_count() // 2, 1)] * 2
    assert thread_count(-1) == cpu_count()


def test_an_interrupt_stops_the_chains_and_leaves_the_earlier_fit(monkeypatch, request):
    # A shell starts its background jobs with Ctrl-C ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    X, y = wear()
    model = linear().fit(X, y)
    before, threads, pools = model.predict(X), threading.enumerate(), threadpool_info()
    chunks, padded = [], nuts._padded

    def counted(*arrays):
        chunks.append(len(arrays[0]))
        if len(chunks) == 200:
            _thread.interrupt_main()
        return padded(*arrays)

    monkeypatch.setattr(nuts, "_padded", counted)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(n_draws=50_000).fit(X, 2 * y)
    assert len(chunks) < 2_000  # of the 8,000 that the whole fit has
    assert set(threading.enumerate()) <= set(threads)
    assert threadpool_info() == pools
    np.testing.assert_array_equal(model.predict(X), before)


def raise_in_a_collection(error):
    def callback(*_):
        gc.callbacks.remove(callback)
        raise error

    gc.callbacks.append(callback)
    gc.collect()


@pytest.mark.parametrize(
    ("owner", "name", "inference"),
    [
        (Integral, "least_squares", "laplace"),
        (Density, "value_and_grad", "nuts"),
        (nuts, "_run", "nuts"),
    ],
)
def test_an_interrupt_in_a_garbage_collection_ends_the_fit(
    monkeypatch, owner, name, inference
):
    calls, original, hook = [], getattr(owner, name), sys.unraisablehook

    def interrupted(*arguments):
        calls.append(name)
        if len(calls) == 1:
            raise_in_a_collection(KeyboardInterrupt)
        return original(*arguments)

    monkeypatch.setattr(owner, name, interrupted)
    model = linear(inference=inference)
    with pytest.raises(KeyboardInterrupt):
        model.fit(*wear())
    assert len(calls) == 1
    assert not hasattr(model, "posterior_")
    assert sys.unraisablehook is hook
    model.fit(*wear())  # the interrupt is spent


def test_an_interrupt_in_tracing_starts_no_compilation(monkeypatch):
    def traced(_, x):
        raise_in_a_collection(KeyboardInterrupt)
        return x

    monkeypatch.delattr(compilation, "Program")
    with pytest.raises(KeyboardInterrupt), numerics():
        compilation.compiled(traced, None, 0.0)


@pytest.mark.parametrize(
    ("raised", "seen"), [(KeyboardInterrupt,) * 2, (ZeroDivisionError, ValueError)]
)
def test_an_interrupt_in_a_comparison_of_pytrees_stays_one(raised, seen):
    class Metadata:
        def __eq__(self, other):
            raise raised

        __hash__ = object.__hash__

    jax.tree_util.register_static(Metadata)
    with pytest.raises(seen), numerics():
        assert jax.tree.structure(Metadata()) != jax.tree.structure(Metadata())


def test_other_ignored_errors_reach_the_users_hook(monkeypatch):
    seen = []
    monkeypatch.setattr(sys, "unraisablehook", lambda it: seen.append(it.exc_type))
    with numerics():
        raise_in_a_collection(ValueError)
    assert seen == [ValueError]


_INTERRUPTED_COMPILATION = """
import os, signal, threading, jax
from skdegrade._sampling import compilation

signal.signal(signal.SIGINT, signal.default_int_handler)
compilation._known_options()
heard, compile = threading.Event(), jax.stages.Lowered.compile

def interrupted(*arguments):
    os.kill(os.getpid(), signal.SIGINT)
    assert heard.wait(60)
    compile(*arguments)
    print("finished")

jax.stages.Lowered.compile = interrupted
try:
    compilation.compiled(lambda _, x: x + 1, None, 0.0).ready()
except KeyboardInterrupt:
    print("interrupted")
    heard.set()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupt_is_heard_during_a_compilation_and_the_exit_waits_for_it():
    command = [sys.executable, "-c", _INTERRUPTED_COMPILATION]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert ended.stdout.split() == ["interrupted", "finished"]


def test_a_failed_refit_leaves_the_earlier_fit():
    X, y = wear()
    model = linear().fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="Did you mean"):
        model.set_params(path="powr").fit(X.assign(cycles=1.0), y)
    np.testing.assert_array_equal(model.predict(X), before)


class Traced(paths._LogLogistic):
    """Notes the number of rows whenever JAX traces it."""

    sizes = set()  # noqa: RUF012

    def curve(self, tau, gamma, xp):
        if xp is not np and tau.dtype == np.float32:
            self.sizes.add(tau.shape)
        return super().curve(tau, gamma, xp)


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
def test_the_folds_of_a_cross_validation_share_their_compiled_code():
    data = make_weathering(13, 10, random_state=0)  # folds of 10 and 11 units
    model = make_pipeline(
        CumulativeBSplineExposure(data.history, n_basis=5),
        BayesianGeneralPathRegressor(path=Traced(), n_chains=1, n_warmup=5, n_draws=4),
    )
    before = compilation._compile.cache_info().misses
    cross_val_score(
        model, data.data, data.target, groups=data.data["unit"], cv=GroupKFold(5)
    )
    assert 1 <= len(Traced.sizes) <= 2
    # A fit by NUTS has three programs.
    assert compilation._compile.cache_info().misses - before <= 3 * 2


def test_quick_fits_of_any_size_share_one_program():
    linear(inference="laplace").fit(*wear())
    before = compilation._compile.cache_info().misses
    linear(inference="laplace").fit(*wear(n_units=50, n_readings=7))
    assert compilation._compile.cache_info().misses == before


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_stays_flat_over_fits_of_differing_sizes():
    def megabytes():
        gc.collect()
        return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6

    used = []
    for i, n_units in enumerate(np.random.default_rng(0).integers(8, 130, 50)):
        linear(n_draws=300).fit(*wear(i, n_units, 5 + i % 20))
        used.append(megabytes())
    assert max(used[25:]) < 1.15 * max(used[:25])


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_progress_shows_on_a_terminal_but_not_in_a_search_or_a_log(monkeypatch):
    X, y = wear()

    def printed(stream, work):
        monkeypatch.setattr(sys, "stderr", stream)
        work()
        return stream.getvalue()

    assert "3200/3200" in printed(Terminal(), lambda: linear().fit(X, y))
    assert not printed(io.StringIO(), lambda: linear().fit(X, y))
    assert not printed(Terminal(), lambda: linear(verbose=False).fit(X, y))
    twice = [(X.index, X.index)] * 2
    assert not printed(Terminal(), lambda: cross_val_score(linear(), X, y, cv=twice))
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    assert "Sampling" in printed(io.StringIO(), lambda: linear().fit(X, y))


def test_a_quick_fit_names_its_stages_and_fills_its_bar(capsys):
    linear(inference="laplace", verbose=True).fit(*wear())
    shown = capsys.readouterr().err
    assert "Seeking the mode" in shown and "Weighing draws" in shown
    assert shown.split("\r")[-1].startswith("Drawing units' effects: 100%")


def test_the_bar_names_each_stage_and_grows_with_further_rounds(monkeypatch):
    answers = iter([True, False])
    monkeypatch.setattr(_posterior, "wants_more", lambda *_: next(answers))
    monkeypatch.setattr(sys, "stderr", Terminal())
    linear().fit(*wear())
    text = sys.stderr.getvalue()
    stages = (
        "Compiling",
        "Seeking the mode",
        "Warming up",
        "Sampling longer",
        "5400/5400",
    )
    places = list(map(text.index, stages))
    assert places == sorted(places)


def test_arviz_can_judge_the_energy():
    data = linear().fit(*wear()).to_arviz()
    energy = np.asarray(data.sample_stats["energy"])
    assert energy.shape == (4, 500)
    # The fraction of missing information, which is near 1 for a Gaussian.
    assert 0.6 < np.mean(np.diff(energy) ** 2) / energy.var() < 1.5


_TWO_DEVICES = """
import jax
from skdegrade._sampling import compiled, numerics
cpu, other = jax.devices()
def used():
    with numerics():
        return compiled(negative, None, 0.0)(1.0).device.id
def negative(_, x):
    return -x
print(used(), jax.default_device.value)
with jax.default_device(other):
    print(used())
jax.local_devices = lambda backend: [other]  # now JAX's first device is not the CPU
print(used())
"""


def test_the_cpu_is_used_unless_the_user_chose_a_device():
    done = subprocess.run(
        [sys.executable, "-c", _TWO_DEVICES],
        capture_output=True,
        text=True,
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"},
    )
    assert done.stdout.split() == ["0", "None", "1", "1"], done.stderr


SCRIPT = """
import os, sys, jax, numpy as np
jax.config.update("jax_enable_x64", {bits} == 64)
jax.numpy.ones(3).sum().block_until_ready()
def state():
    return dict(jax.config.values), np.geterr(), np.random.get_state()[1].tolist(), [
        item for item in os.environ.items() if item[0].startswith(("XLA", "JAX"))]
import numpyro
before = state()
import skdegrade
assert not {{"matplotlib", "arviz"}} & set(sys.modules)
from tests.regression.simulate import linear, wear
model = linear().fit(*wear())
assert state() == before
assert jax.numpy.ones(1).dtype == "float{bits}"
print(model.posterior_["coef"].sum().hex())
"""


@pytest.mark.parametrize("bits", [32, 64])
def test_a_fit_neither_changes_nor_depends_on_the_users_jax(bits):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT.format(bits=bits)],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[2],
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip() == linear().fit(*wear()).posterior_["coef"].sum().hex()


def test_a_quick_fit_and_an_update_put_numpys_buffer_back():
    X, y = wear()
    with np.errstate():
        np.setbufsize(4096)
        linear(inference="laplace").fit(X, y).update(X.assign(unit="new")[:3], y[:3])
        assert np.getbufsize() == 4096
