"""The one place that configures Numba: flags, the disk cache and the notice that compiling has begun.

Numba compiles a callee anew for each literal that it is passed, which takes seconds. So kernels pass `size > 0` for
True, `size < 0` for False and `np.int64(0)` for 0.

A kernel that Python calls returns at most one array: Numba can crash if Ctrl-C comes while it builds a tuple.
"""

import functools
import hashlib
import inspect
import logging
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken: NaN and infinity keep their meaning.
_FLAGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_stamps: dict[str, str] = {}


def _stamp(module_name: str) -> str:
    """Digest a module's source, and that of every compiled module it imports from."""
    if module_name not in _stamps:
        module = sys.modules[module_name]
        imported = {getattr(value, "__module__", "") for value in vars(module).values() if callable(value)}
        parts = [inspect.getsource(module), *(_stamps[name] for name in sorted(imported & _stamps.keys()))]
        _stamps[module_name] = hashlib.sha256("".join(parts).encode()).hexdigest()[:8]
    return _stamps[module_name]


def _compile(function: Function, **flags: Any) -> Function:
    # Numba names a cache file after the function, and misses edits to callees in other files. The stamp sees them.
    function.__qualname__ += "_" + _stamp(function.__module__)
    compiler = functools.partial(numba.njit, function, nogil=True, **_FLAGS, **flags)
    try:
        return cast(Function, compiler(cache=True))
    except RuntimeError:  # No folder is writable.
        return cast(Function, compiler())


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL. Numba's own threads would not survive a fork."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """Compile a kernel that allocates nothing, and so need not count references to the arrays it is handed."""
    return _compile(function, _nrt=False)


def formula(function: Function) -> Function:
    """Keep a function plain NumPy for Python callers, and let kernels inline it for scalars."""
    _stamp(function.__module__)
    return cast(Function, register_jitable(forceinline=True, **_FLAGS)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """Say once why nothing seems to happen."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__ in _stamps:
            self.given = True
            logging.getLogger("relay_env").warning("relay-env is compiling its kernels. Later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        """Numba requires both hooks."""


event.register("numba:compile", _Notice())
