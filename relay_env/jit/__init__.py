"""The one place that configures Numba.

    kernel      compiled, for Python and for other compiled code; it may allocate arrays
    leaf        the same, but it may not allocate; neither is ever inlined
    formula     plain NumPy for Python callers, and inlined for scalars in compiled code
    allocator   plain Python for Python callers, and free to allocate in compiled code
    Deferred    a leaf on a rare path, which is compiled only when a kernel first needs it

Compiled code is written as loops over scalars, since NumPy's array expressions take Numba far longer to compile. It
passes arguments by position. Input is checked before it gets here.

Python takes about a microsecond to pass a named tuple. The kernels that every step calls take its fields instead.

A kernel that Python calls returns no tuple that holds an array: Numba can crash if Ctrl-C comes while it builds one.

`linking` does the compiling, with some of Numba's private classes. Where those are gone or fail, `plain` takes over.
"""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from relay_env.jit import cache, plain, progress

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_ALLOCATION = {"_nrt": False}
_INLINED = _NO_ALLOCATION | {"forceinline": True}
NOT_COMPILED = 0  # The address of a `Deferred` function that has not been needed yet.


def _with_linking(action: Callable[[Any], Any]) -> Any:
    """Give what `action` makes of the module `linking`, or None if this Numba does not suit it or is switched off."""
    if numba.config.DISABLE_JIT or plain.has_taken_over():
        return None
    try:
        from relay_env.jit import linking

        return action(linking)
    except Exception as error:
        plain.take_over(error)
        return None


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    if numba.config.DISABLE_JIT:
        return function

    @functools.wraps(function)
    def call_twin(*arguments: Any, **keywords: Any) -> Any:
        return plain.entry_point(function)(*arguments, **keywords)

    compiled = _with_linking(lambda linking: linking.Kernel(function, options)) or call_twin
    plain.register(compiled, function, inlined=False)
    progress.expect(compiled, function)
    return cast(Function, compiled)


def _also_compiled(function: Function, options: dict[str, Any]) -> Function:
    _with_linking(lambda linking: linking.register(function, options))
    plain.register(function, function, inlined=options is _INLINED)
    progress.expect(function, function)
    return function


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL. Numba's own threads would not survive a fork."""
    return _compiled(function, {})


def leaf(function: Function) -> Function:
    """Compile a kernel that allocates nothing, and so need not count references to the arrays it is handed."""
    return _compiled(function, _NO_ALLOCATION)


def formula(function: Function) -> Function:
    """Keep a function plain NumPy for Python callers, and let kernels inline it for scalars."""
    return _also_compiled(function, _INLINED)


def allocator(function: Function) -> Function:
    """Keep a function that makes arrays plain for Python callers, and let kernels call it too."""
    return _also_compiled(function, {})


def switch(cases: Sequence[Callable[..., Any]]) -> Callable[..., Any]:
    """Make a formula f such that f(i, *arguments) is cases[i](*arguments). Kernels cannot index a list of functions."""

    def dispatch(index: int, *arguments: Any) -> Any:
        return cases[index](*arguments)

    _with_linking(lambda linking: linking.register_switch(dispatch, cases, _INLINED))
    plain.register_switch(dispatch, cases)
    return dispatch


def cache_folder() -> Path | None:
    """Give the folder in which machine code is kept, if there is one."""
    return None if numba.config.DISABLE_JIT else cache.writable_folder()


class Deferred:
    """A leaf that returns a float, and that kernels call through its address, so that they can be compiled without it.

    Python hands `address` to the kernel, which calls `deferred(address, *arguments)`. A kernel that finds the address
    to be `NOT_COMPILED` returns instead, and Python calls it again after `compile`. The kernel's own machine code is
    the same before and after, and so are its results.
    """

    def __init__(self, function: Callable[..., float], make_example: Callable[[], tuple[Any, ...]]) -> None:
        """Wrap a function. `make_example` gives arguments of the types that it is called with."""
        self.address = NOT_COMPILED
        self._function = function
        self._linked = _with_linking(lambda linking: linking.ByAddress(function, make_example, _NO_ALLOCATION))
        if self._linked is not None:
            self._numba_type_ = self._linked.numba_type
        plain.register_deferred(self, function)

    def __call__(self, address: int, *arguments: Any) -> float:
        """Call the plain function. This only happens with Numba switched off."""
        return float(self._function(*arguments))

    def compile(self) -> None:
        """Compile the function, or load it from the cache, and set `address`."""
        # Callers that `linking` did not compile call the function directly, so any address will do for them.
        self.address = id(self._function) if self._linked is None else self._linked.compile()
