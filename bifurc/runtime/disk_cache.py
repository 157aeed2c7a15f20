"""Compiled kernels kept between runs.

An entry holds machine code, so the folder must belong to the user and be closed to others. Whatever goes wrong
here, the kernel is compiled afresh.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import stat
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Device
from jax.stages import Compiled

MOST_BYTES = 256 * 2**20
_SUFFIX = ".kernel"


def folder() -> Path | None:
    """None if the cache is off, if the user has set up JAX's own, or if the folder is not private."""
    chosen = os.environ.get("BIFURC_CACHE_DIR")
    settings = jax.config.values
    if chosen == "" or not settings["jax_enable_compilation_cache"] or settings["jax_compilation_cache_dir"]:
        return None
    if chosen is None:
        import platformdirs

        chosen = platformdirs.user_cache_dir("bifurc")
    try:
        path = Path(chosen).expanduser() / "kernels"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _private(path.stat()) else None
    except (OSError, RuntimeError):
        return None


def _private(status: os.stat_result) -> bool:
    return os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


@functools.cache
def installation() -> str:
    """What else decides the machine code: this package's source, JAX, its flags and the processor."""
    import jaxlib
    import llvmlite

    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].glob("**/*.py")):
        digest.update(source.read_bytes())
    features = sorted(name for name, present in np._core._multiarray_umath.__cpu_features__.items() if present)  # type: ignore[attr-defined]
    libraries = (jax.__version__, jaxlib.__version__, llvmlite.__version__, np.__version__)
    versions = (*libraries, sys.version, sys.platform, platform.machine(), os.environ.get("XLA_FLAGS"))
    return f"{digest.hexdigest()} {versions} {features}"


def entry(key: str) -> Path | None:
    home = folder()
    if home is None:
        return None
    return home / (hashlib.sha256(f"{installation()} {key}".encode()).hexdigest() + _SUFFIX)


def load(path: Path) -> tuple[Any, Any] | None:
    """What was stored, or None."""
    with contextlib.suppress(Exception), path.open("rb") as stream:
        checksum, payload = stream.read(32), stream.read()
        if _private(os.fstat(stream.fileno())) and hashlib.sha256(payload).digest() == checksum:
            with contextlib.suppress(OSError):
                os.utime(path)
            return pickle.loads(payload)
    return None


def load_executable(path: Path, device: Device) -> tuple[Compiled, Any] | None:
    from jax.experimental import serialize_executable

    with contextlib.suppress(Exception):
        if stored := load(path):
            (image, inputs, outputs), results = stored
            if b"lapack_" in image:
                _start_lapack()
            return serialize_executable.deserialize_and_load(
                image, inputs, outputs, execution_devices=[device]
            ), results
    return None


@functools.cache
def _start_lapack() -> None:
    """JAX binds LAPACK when it first lowers a call to it, which a loaded kernel skips. A GPU's lowering would not."""
    jax.jit(jax.lax.linalg.lu).trace(np.eye(2)).lower(lowering_platforms=("cpu",))


def store_executable(path: Path | None, kernel: Compiled, results: object) -> None:
    from jax.experimental import serialize_executable

    if path is not None:
        with contextlib.suppress(Exception):
            store(path, serialize_executable.serialize(kernel), results)


def store(path: Path | None, code: object, results: object) -> None:
    """Code, with the packing of its results."""
    if path is None:
        return
    with contextlib.suppress(Exception):
        payload = pickle.dumps((code, results))
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=_SUFFIX, delete=False) as stream:
            stream.write(hashlib.sha256(payload).digest() + payload)
        os.replace(stream.name, path)
        _trim(path.parent)


def _trim(home: Path) -> None:
    """Drop the entries that were used longest ago."""
    entries = [(path.stat(), path) for path in home.glob(f"*{_SUFFIX}")]
    kept = 0
    for status, path in sorted(entries, key=lambda item: -item[0].st_mtime):
        kept += status.st_size
        if kept > MOST_BYTES:
            path.unlink(missing_ok=True)
