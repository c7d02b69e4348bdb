"""The one place that configures Numba: flags, caching and the notice that compiling has begun.

Compiled code comes in three kinds. A `kernel` may allocate arrays, a `leaf` may not, and a `formula` is inlined into
either while it stays plain NumPy for Python callers. Compiled code is written as loops over scalars, since NumPy's
array expressions take Numba far longer to compile. Input is checked before it gets here.

Python takes about a microsecond to pass a named tuple. The kernels that every step calls take its fields instead.

A kernel that Python calls returns no tuple that holds an array: Numba can crash if Ctrl-C comes while it builds one.
"""

import contextlib
import logging
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from relay_env.jit_cache import ForgivingCache, stamp

Function = TypeVar("Function", bound=Callable[..., Any])
Scalar = TypeVar("Scalar", bool, int)

# Fused multiply-add is the only liberty taken: NaN and infinity keep their meaning.
_FLAGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def _compile(function: Function, **flags: Any) -> Function:
    function.__qualname__ += "_" + stamp(function.__module__)  # Numba names its cache files after the function.
    dispatcher = numba.njit(function, nogil=True, no_cfunc_wrapper=True, **_FLAGS, **flags)
    if not numba.config.DISABLE_JIT:
        with contextlib.suppress(RuntimeError, OSError):  # No folder is writable.
            dispatcher._cache = ForgivingCache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL. Numba's own threads would not survive a fork."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """Compile a kernel that allocates nothing, and so need not count references to the arrays it is handed."""
    return _compile(function, _nrt=False)


def formula(function: Function) -> Function:
    """Keep a function plain NumPy for Python callers, and let kernels inline it for scalars."""
    return cast(Function, register_jitable(forceinline=True, **_FLAGS)(function))


def switch(cases: Sequence[Callable[..., Any]]) -> Callable[..., Any]:
    """Make a formula f such that f(i, *arguments) is cases[i](*arguments).

    Kernels cannot index a list of functions, so they get a chain of tests with one link for each case.
    """

    def dispatch(index: int, *arguments: Any) -> Any:
        return cases[index](*arguments)

    def link(own_index: int, case: Callable[..., Any], others: Callable[..., Any] | None) -> Callable[..., Any]:
        def last(index: int, *arguments: Any) -> Any:
            return case(*arguments)

        def test(index: int, *arguments: Any) -> Any:
            return case(*arguments) if index == own_index else others(index, *arguments)  # type: ignore[misc]

        function = last if others is None else test
        function.__qualname__ = f"{case.__qualname__}_link"  # Compiled code is linked by name.
        return formula(function)

    chain = None
    for index, case in reversed(list(enumerate(cases))):
        chain = link(index, formula(case), chain)
    overload(dispatch, jit_options={"forceinline": True, **_FLAGS}, strict=False)(lambda *_: chain)
    return dispatch


def named(value: Scalar) -> Scalar:
    """Make a constant that one kernel may pass to another.

    Numba compiles a callee anew for each literal True, False or integer that it is passed, which takes seconds. It
    does not treat a NumPy scalar as a literal.
    """
    return cast(Scalar, np.asarray(value)[()])


class _Notice(event.Listener):  # type: ignore[misc]
    """Say once why nothing seems to happen."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("relay_env."):
            self.given = True
            logging.getLogger("relay_env").warning("relay-env is compiling its kernels. Later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        """Numba requires both hooks."""


event.register("numba:compile", _Notice())
