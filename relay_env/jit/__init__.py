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
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import infer_global

from relay_env.jit import progress
from relay_env.jit.cache import ForgivingCache, stamp
from relay_env.jit.linking import OPTIONS, KernelCompiler, Part, Switch, numba_type_of

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_ALLOCATION = {"_nrt": False}
_INLINED = _NO_ALLOCATION | {"forceinline": True}
NOT_COMPILED = 0  # The address of a `Deferred` function that has not been needed yet.


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Numba's dispatcher for calls from Python, and a `Part` for calls from compiled code."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        function.__qualname__ += "_" + stamp(function.__module__)  # Numba names its cache files after the function.
        super().__init__(function, {}, OPTIONS | options | {"nogil": True}, KernelCompiler)
        with contextlib.suppress(RuntimeError, OSError):  # No folder is writable.
            self._cache = ForgivingCache(function)
        self._part_type = numba_type_of(Part(function, options))
        progress.expect(self, function)

    @property
    def _numba_type_(self) -> Any:
        return self._part_type


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL. Numba's own threads would not survive a fork."""
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function, {}))


def leaf(function: Function) -> Function:
    """Compile a kernel that allocates nothing, and so need not count references to the arrays it is handed."""
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function, _NO_ALLOCATION))


def formula(function: Function) -> Function:
    """Keep a function plain NumPy for Python callers, and let kernels inline it for scalars."""
    return _also_compiled(function, Part(function, _INLINED))


def allocator(function: Function) -> Function:
    """Keep a function that makes arrays plain for Python callers, and let kernels call it too."""
    return _also_compiled(function, Part(function, {}))


def switch(cases: Sequence[Callable[..., Any]]) -> Callable[..., Any]:
    """Make a formula f such that f(i, *arguments) is cases[i](*arguments). Kernels cannot index a list of functions."""

    def dispatch(index: int, *arguments: Any) -> Any:
        return cases[index](*arguments)

    infer_global(dispatch, numba_type_of(Switch([Part(case, _INLINED) for case in cases])))
    return dispatch


def cache_folder(compiled: Any) -> Path | None:
    """Give the folder in which a kernel's machine code is kept, if there is one."""
    path = compiled.stats.cache_path if isinstance(compiled, _Kernel) else None
    return None if path is None else Path(path)


def _also_compiled(function: Function, part: Part) -> Function:
    infer_global(function, numba_type_of(part))
    progress.expect(function, function)
    return function


class Deferred:
    """A leaf that returns a float, and that kernels call through its address, so that they can be compiled without it.

    Python hands `address` to the kernel, which calls `deferred(address, *arguments)`. A kernel that finds the address
    to be `NOT_COMPILED` returns instead, and Python calls it again after `compile`. The kernel's own machine code is
    the same before and after, and so are its results.
    """

    def __init__(self, function: Callable[..., float], make_example: Callable[[], tuple[Any, ...]]) -> None:
        """Wrap a function. `make_example` gives arguments of the types that it is called with."""
        self.address = NOT_COMPILED
        self._function: Any = function
        self._make_example = make_example
        self._numba_type_ = numba_type_of(self)
        if not numba.config.DISABLE_JIT:
            self._kernel = _Kernel(function, _NO_ALLOCATION | {"no_cpython_wrapper": True})

    def __call__(self, address: int, *arguments: Any) -> float:
        """Call the plain function. This only happens with Numba switched off."""
        return float(self._function(*arguments))

    def compile(self) -> None:
        """Compile the function, or load it from the cache, and set `address`."""
        if numba.config.DISABLE_JIT:
            self.address = id(self._function)
            return
        self._kernel.compile(self._signature)
        compiled = self._kernel.overloads[self._signature.args]
        self.address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    @functools.cached_property
    def _signature(self) -> Any:
        return numba.float64(*map(numba.typeof, self._make_example()))

    def signature_for(self, arguments: tuple[Any, ...]) -> Any:
        """Give the types of a call. Numba refuses arguments that it cannot convert to them."""
        return numba.float64(numba.intp, *self._signature.args)

    def emit_call(self, context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        """Write the LLVM code of a call."""
        address, *others = values
        result_type, argument_types = signature.return_type, signature.args[1:]
        function_type = context.call_conv.get_function_type(result_type, argument_types)
        pointer = builder.inttoptr(address, function_type.as_pointer())
        status, result = context.call_conv.call_function(builder, pointer, result_type, argument_types, others)
        with builder.if_then(status.is_error, likely=False):
            context.call_conv.return_status_propagate(builder, status)
        return result
