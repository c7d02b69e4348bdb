"""Compile with plain `numba.njit`, for a Numba with which `linking` does not work. It takes about four times as long.

Each function that compiled code may call gets a *twin*: an ordinary Numba function with the same code, which names the
twins of its callees. Twins are made on demand, so a kernel can fall back at the moment when its compilation fails.
"""

import functools
import types
from collections.abc import Callable, Sequence
from typing import Any

import numba

from relay_env.jit.cache import KernelCache, warn_of_numba

# Fused multiply-add is the only liberty taken: NaN and infinity keep their meaning.
ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}

_twin_makers: dict[int, Callable[[], Any]] = {}  # By the identity of what compiled code names.
_failures: list[Exception] = []


def take_over(error: Exception) -> None:
    """Compile every later kernel here, because of an error in `linking`."""
    _failures.append(error)
    warn_of_numba(error)


def has_taken_over() -> bool:
    """Say whether `linking` has failed in this process."""
    return bool(_failures)


def _twin(function: Callable[..., Any], **options: Any) -> Any:
    names = function.__globals__
    callees = [name for name in function.__code__.co_names if id(names.get(name)) in _twin_makers]
    twins = {name: _twin_makers[id(names[name])]() for name in callees}
    copy = types.FunctionType(function.__code__, names | twins, argdefs=function.__defaults__)
    return numba.njit(**ARITHMETIC, **options)(copy)


@functools.cache
def _callee(function: Callable[..., Any], inlined: bool) -> Any:
    return _twin(function, forceinline=inlined)


@functools.cache
def entry_point(function: Callable[..., Any]) -> Any:
    """Give the twin that Python calls."""
    twin = _twin(function, nogil=True)
    twin._cache = KernelCache(function, "plain")  # If Numba has renamed this, nothing is cached.
    return twin


def register(name: Any, function: Callable[..., Any], inlined: bool) -> None:
    """Note that where compiled code calls `name`, it means `function`."""
    _twin_makers[id(name)] = lambda: _callee(function, inlined)


def register_switch(name: Any, cases: Sequence[Callable[..., Any]]) -> None:
    """Note that `name(i, *arguments)` is `cases[i](*arguments)`."""
    _twin_makers[id(name)] = functools.cache(lambda: _chain(cases))


def register_deferred(name: Any, function: Callable[..., Any]) -> None:
    """Note that `name(address, *arguments)` is `function(*arguments)`."""
    register_switch(name, [function])


def _chain(cases: Sequence[Callable[..., Any]]) -> Any:
    """Compile a test for the first case, which leaves the others to the rest of the chain. The last takes any index."""
    first = _callee(cases[0], True)
    rest: Any = _chain(cases[1:]) if len(cases) > 1 else None

    def only(index: int, *arguments: Any) -> Any:
        return first(*arguments)

    def choose(index: int, *arguments: Any) -> Any:
        return first(*arguments) if index == 0 else rest(index - 1, *arguments)

    link = only if rest is None else choose
    link.__qualname__ += f".{cases[0].__qualname__}"  # Machine code from the cache is linked by name.
    return numba.njit(**ARITHMETIC, forceinline=True)(link)
