"""Compiled programs on disk, in the folder that SKDEGRADE_CACHE_DIR names.

A program is filed under a digest of all that its code depends on. Where that cannot be
known, as for a path or a prior of the user's own, nothing is filed.
"""

import dataclasses
import os
import pickle
import platform
import sys
import time
import uuid
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
import numpyro
import scipy
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

VARIABLE = "SKDEGRADE_CACHE_DIR"
_PACKAGE = Path(__file__).parents[1]
# A source file that has changed since may not be what is running.
_BEFORE_IMPORT = time.time() - 30
_JAX_CACHE = "jax_compilation_cache_dir", "jax_enable_compilation_cache"
_DIGEST_SIZE = sha256().digest_size


class _Unknowable(Exception):
    pass


class Entry(NamedTuple):
    file: Path
    device: Any

    @classmethod
    def of(cls, device: Any, *key: object) -> "Entry | None":
        """Return the place of the program that `key` describes, if it may have one."""
        if not (name := os.environ.get(VARIABLE)):
            return None
        folder = Path(name).expanduser()
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise OSError(
                f"{VARIABLE} must name a folder, and {name!r} cannot be made one: "
                f"{error.strerror}. Name another, or unset it."
            ) from error
        settings = jax.config.values
        # A program that came out of JAX's own cache would be saved without its code.
        has_rival = all(settings[own] for own in _JAX_CACHE)
        if has_rival or getattr(device, "platform", None) != "cpu":
            return None
        try:
            text = repr([_sources(), _surroundings(), device.id, _spelt(key)])
        except _Unknowable:
            return None
        return cls(folder / f"{sha256(text.encode()).hexdigest()}.program", device)

    def load(self) -> Compiled | None:
        """A file that is missing or damaged gives None."""
        with suppress(OSError):
            stored = self.file.read_bytes()
            digest, payload = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
            if sha256(payload).digest() == digest:
                code, in_tree, out_tree = pickle.loads(payload)
                return serialize_executable.deserialize_and_load(
                    code, in_tree, out_tree, "cpu", [self.device]
                )
        return None

    def save(self, lowered: Lowered, program: Compiled) -> None:
        # Only tracing sets up a library such as LAPACK. Calling it sooner would crash.
        if "custom_call" in lowered.as_text():
            return
        draft = self.file.with_suffix(f".{uuid.uuid4().hex}")
        # A full disk, or a program that JAX cannot store, must not cost the fit.
        with suppress(OSError, ValueError, RuntimeError):
            try:
                payload = pickle.dumps(serialize_executable.serialize(program))
                draft.write_bytes(sha256(payload).digest() + payload)
                draft.replace(self.file)
            finally:
                draft.unlink(missing_ok=True)


def _sources() -> str:
    digest, files = sha256(), sorted(_PACKAGE.rglob("*.py"))
    for file in files:
        digest.update(file.read_bytes())
        if max((status := file.stat()).st_mtime, status.st_ctime) > _BEFORE_IMPORT:
            raise _Unknowable
    if not files:  # as in a frozen program
        raise _Unknowable
    return digest.hexdigest()


def _surroundings() -> list[object]:
    """Machine code is for one machine, and JAX's settings can change a trace."""
    versions = [own.__version__ for own in (jax, jaxlib, np, numpyro, scipy)]
    processor = np.show_config("dicts").get("SIMD Extensions")
    settings = sorted(jax.config.values.items()), os.environ.get("XLA_FLAGS")
    machine = platform.node(), platform.machine(), processor
    return [sys.version, versions, machine, settings]


def _spelt(value: Any) -> object:
    """Put what is built of the package's own parts in words that no process changes."""
    if value is None or isinstance(value, np.generic | jax.ShapeDtypeStruct):
        return repr(value)
    if isinstance(value, PyTreeDef):
        return _spelt([value.node_data(), value.children()])
    is_code = isinstance(value, type | FunctionType)
    kind = value if is_code else type(value)
    name = f"{kind.__module__}.{kind.__qualname__}"
    if name.split(".")[0] not in ("builtins", _PACKAGE.name) or "<" in name:
        raise _Unknowable
    if is_code:
        return name
    if isinstance(value, int | float | str):
        return repr(value)
    if isinstance(value, tuple | list):
        return name, [*map(_spelt, value)]
    if isinstance(value, frozenset):
        return name, sorted(repr(_spelt(own)) for own in value)
    if dataclasses.is_dataclass(value):
        fields = (own.name for own in dataclasses.fields(value) if own.compare)
        return name, [_spelt(getattr(value, own)) for own in fields]
    if name.startswith("builtins"):
        raise _Unknowable
    return name, _spelt(sorted(vars(value).items()))
