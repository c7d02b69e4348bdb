"""The disk cache of compiled kernels: one file for each, which is named after all that it depends on.

Numba's own cache is unsuitable. It misses an edit to a callee in another file, runs damaged machine code, ignores a
folder that it cannot write, and leaves files in an installed package, which pip then fails to remove.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from relay_env.support.cautions import warn
from relay_env.support.storage import writing

_IMPORT = re.compile(r"^from (relay_env[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_warned: list[Exception] = []


@functools.cache
def _source(module_name: str) -> str:
    return inspect.getsource(sys.modules[module_name])


@functools.cache
def _imports(module_name: str) -> frozenset[str]:
    """Name the modules of this package that a module imports at its top."""
    found = set()
    for parent, names in _IMPORT.findall(_source(module_name)):
        found |= {parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))}
    return frozenset(found & sys.modules.keys())


@functools.cache
def _compiler_source() -> str:
    return "".join(path.read_text(encoding="utf-8") for path in sorted(Path(__file__).parent.glob("*.py")))


@functools.cache
def stamp(module_name: str) -> str:
    """Digest a module's source, that of every module of this package that it depends on, and that of this folder."""
    reached: set[str] = set()
    frontier = {module_name}
    while frontier:
        reached |= frontier
        frontier = {other for name in frontier for other in _imports(name)} - reached
    return hashlib.sha256("".join([_compiler_source(), *map(_source, sorted(reached))]).encode()).hexdigest()


def _folders() -> tuple[Path, Path]:
    """Give the folder that all users of this Python environment share, or `NUMBA_CACHE_DIR`, and the user's own."""
    shared = numba.config.CACHE_DIR or Path(sys.prefix, "var", "cache")
    own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    if not own:
        try:
            own = str(Path.home() / ".cache")
        except RuntimeError:  # A container's user may have no home.
            own = str(shared)
    return Path(shared, "relay-env").absolute(), Path(own, "relay-env").absolute()


@functools.cache
def writable_folder() -> Path | None:
    """Give the folder in which new kernels are kept, if any can be written."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _read_intact(name: str) -> bytes | None:
    """Give the content of the first file of this name whose checksum holds."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() == checksum:
                return content
        if folder == writable_folder():
            break
    return None


@functools.cache
def _give_notice() -> None:
    outlook = "Later runs reuse them."
    if writable_folder() is None:
        outlook = "It cannot keep them, so every run will. Set NUMBA_CACHE_DIR to a writable folder."
    logging.getLogger("relay_env").warning("relay-env is compiling its kernels. %s", outlook)


def warn_of_numba(error: Exception) -> None:
    """Say, once in a process, that one of Numba's private names is gone or has failed."""
    if not _warned:
        _warned.append(error)
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        warn(
            f"relay-env's faster way of compiling does not work with Numba {numba.__version__} ({cause}). It falls "
            "back to plain numba.njit, which gives the same results and takes longer to start. Upgrade relay-env, or "
            "install an earlier Numba.",
            RuntimeWarning,
        )


class KernelCache:
    """Takes the place of a Numba dispatcher's cache. Any failure here only costs a compilation."""

    cache_path = None  # The dispatcher's statistics ask for it.

    def __init__(self, function: Callable[..., Any], compiler: str) -> None:
        """Keep the machine code of a function, apart from that of another `compiler`."""
        self._function = function
        self._origin = (compiler, function.__module__, stamp(function.__module__), numba.__version__, sys.version)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        processor = codegen.magic_tuple()
        key = hashlib.sha256(repr((self._origin, str(signature), processor)).encode()).hexdigest()
        return f"{self._function.__name__}-{key[:24]}.nbc"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Give the compiled function for these types, or None if it has to be compiled."""
        try:
            from numba.core.compiler import CompileResult

            target_context.refresh()
            content = _read_intact(self._file_name(signature, target_context.codegen()))
            if content is not None:
                return CompileResult._rebuild(target_context, *pickle.loads(content))
        except Exception as error:
            warn_of_numba(error)
        _give_notice()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a compiled function, behind its checksum."""
        folder = writable_folder()
        try:
            from numba.core.serialize import dumps

            if folder is not None and not compiled.library.has_dynamic_globals:
                content = dumps(compiled._reduce())
                with writing(folder / self._file_name(signature, compiled.codegen)) as draft:
                    draft.write_bytes(hashlib.sha256(content).digest() + content)
        except OSError:  # The disk is full, or the folder has gone.
            pass
        except Exception as error:
            warn_of_numba(error)
