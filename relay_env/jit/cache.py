"""Numba's disk cache, made safe: its entries go stale with every source that they depend on, and damage is repaired."""

import contextlib
import functools
import hashlib
import inspect
import re
import sys
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

_IMPORT = re.compile(r"^from (relay_env[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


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
def stamp(module_name: str) -> str:
    """Digest a module's source, and that of every module of this package that it depends on.

    Numba itself looks only at a function's own file. It misses a callee or a constant that comes from another.
    """
    reached: set[str] = set()
    frontier = {module_name}
    while frontier:
        reached |= frontier
        frontier = {other for name in frontier for other in _imports(name)} - reached
    return hashlib.sha256("".join(map(_source, sorted(reached))).encode()).hexdigest()[:8]


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache whose failures only cost a compilation: an empty or cut file, a full disk, or a folder that has gone."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            self._drop_index()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # The index may now point at an older entry's code.
            self._drop_index()

    def _drop_index(self) -> None:
        with contextlib.suppress(OSError):
            Path(self._cache_file._index_path).unlink()
