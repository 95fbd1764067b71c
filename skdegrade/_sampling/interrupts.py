"""Ctrl-C, heard while threads work and also where Python would drop it."""

import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager

_this_thread = threading.local()


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Keep a Ctrl-C that lands where it cannot be raised, for `raise_if_interrupted`.

    JAX runs a callback at each garbage collection, and Python ignores an exception in
    one. Tracing collects so often that a fit would miss Ctrl-C now and then.
    """
    if threading.current_thread() is not threading.main_thread():
        yield  # signals go to the main thread alone
        return
    usual = sys.unraisablehook

    def keep(ignored: "sys.UnraisableHookArgs") -> None:
        if issubclass(ignored.exc_type, KeyboardInterrupt):
            _this_thread.is_interrupted = True
        else:
            usual(ignored)

    sys.unraisablehook = keep
    try:
        yield
    except Exception as error:
        # JAX wraps whatever stops its comparison of two pytrees in a ValueError.
        if isinstance(error.__cause__, KeyboardInterrupt):
            raise error.__cause__ from None
        raise
    finally:
        sys.unraisablehook = usual
        raise_if_interrupted()


def raise_if_interrupted() -> None:
    if vars(_this_thread).pop("is_interrupted", False):
        raise KeyboardInterrupt


def wait_for(jobs: Sequence[Future]) -> None:
    # A wait with no end would not hear Ctrl-C in a notebook or on Windows.
    while wait(jobs, timeout=0.1).not_done:
        raise_if_interrupted()
