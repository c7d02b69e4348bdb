"""Compile a kernel and all that it calls as one unit, so that LLVM sees each function once.

Numba optimises every function together with everything below it, and makes machine code for each. A function that lies
eight calls deep is so compiled eight times. Here a callee is only translated to LLVM's intermediate form, which gives a
*part*. The kernel that Python calls links its parts, and is optimised as a whole. Its machine code then depends on the
source alone, and not on what the cache held or on which kernel came first.

This needs some of Numba's private names. An error on import, or from a kernel, hands the work over to `plain`.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core import cgutils, compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.types.misc import VarArg, unliteral
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from relay_env.jit import plain, progress
from relay_env.jit.cache import KernelCache

# Every option is given, since Numba would take the others from whichever caller came first.
OPTIONS: dict[str, Any] = plain.ARITHMETIC | {
    "nopython": True,
    "forceinline": False,
    "no_cfunc_wrapper": True,
    "_nrt": True,  # Whether references to arrays are counted, which only code that allocates needs.
}
_address_in = JITCodeLibrary.get_pointer_to_function  # Looked up on import, while every kernel can still fall back.


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is only ever linked into a kernel."""

    def add_ir_module(self, module: Any) -> None:
        """Inline formulas alone. Inlining whole routines doubles LLVM's time, and gains nothing when they run."""
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Leave it to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A kernel with private copies of its parts. LLVM may then drop the fields of a tuple that a part never reads."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's own pipeline, for a function that Python calls."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        with progress.compiling(func):
            return super().compile_extra(func)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Numba's dispatcher for calls from Python, and a `Part` for calls from compiled code."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        super().__init__(function, {}, OPTIONS | dict(options) | {"nogil": True}, KernelCompiler)
        if not hasattr(self, "_cache"):
            raise AttributeError("a dispatcher has no _cache")
        self._cache = KernelCache(function, "linked")
        self._part_type = numba_type_of(Part(function, options))

    @property
    def _numba_type_(self) -> Any:
        return self._part_type

    def compile(self, sig: tuple[Any, ...]) -> Any:
        """Compile for some types of arguments. If that fails and plain Numba succeeds, play its machine code."""
        if not plain.has_taken_over():
            try:
                return super().compile(sig)
            except Exception as error:
                plain.entry_point(self.py_func).compile(sig)  # A fault in the kernel itself is raised here.
                plain.take_over(error)
        twin = plain.entry_point(self.py_func)
        entry_point = twin.compile(sig)
        if sig not in self.overloads:
            self.add_overload(twin.overloads[sig])
        return entry_point


class Part:
    """A function as compiled code calls it."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        self._function = function
        self._options = OPTIONS | dict(options)
        self._translate = functools.cache(self._translate_anew)

    def _translate_anew(self, arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, self._options)
        flags.no_compile = flags.no_cpython_wrapper = True
        contexts = cpu_target.typing_context, cpu_target.target_context
        library = _PartLibrary(cpu_target.target_context.codegen(), self._function.__qualname__)
        translated = compiler.compile_extra(*contexts, self._function, arguments, None, flags, {}, library)
        progress.translated(self._function)
        return translated

    def signature_for(self, arguments: tuple[Any, ...]) -> Any:
        """Give the types of a call."""
        return self._translate(arguments).signature

    def emit_call(self, context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        """Write the LLVM code of a call."""
        translated = self._translate(tuple(signature.args))
        context.add_linking_libs([translated.library])
        return context.call_internal(builder, translated.fndesc, signature, values)


class Switch:
    """A call whose first argument says which of several parts takes the others."""

    def __init__(self, cases: Sequence[Part]) -> None:
        self._cases = cases

    def signature_for(self, arguments: tuple[Any, ...]) -> Any:
        """Give the types of a call."""
        results = [case.signature_for(arguments[1:]).return_type for case in self._cases]
        return cpu_target.typing_context.unify_types(*results)(*arguments)

    def emit_call(self, context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        """Write a test of the index for each case."""
        index, *others = values
        result = cgutils.alloca_once(builder, context.get_value_type(signature.return_type), zfill=True)
        for own_index, case in enumerate(self._cases):
            own_signature = case.signature_for(signature.args[1:])
            with builder.if_then(builder.icmp_signed("==", index, index.type(own_index))):
                value = case.emit_call(context, builder, own_signature, others)
                builder.store(context.cast(builder, value, own_signature.return_type, signature.return_type), result)
        return builder.load(result)


class ByAddress:
    """A function that returns a float, and a call whose first argument is the address of its machine code."""

    def __init__(
        self, function: Callable[..., float], make_example: Callable[[], tuple[Any, ...]], options: Mapping[str, Any]
    ) -> None:
        self._kernel = Kernel(function, {**options, "no_cpython_wrapper": True})
        self._make_example = make_example
        self.numba_type = numba_type_of(self)

    @functools.cached_property
    def _argument_types(self) -> tuple[Any, ...]:
        return tuple(map(numba.typeof, self._make_example()))

    def compile(self) -> int:
        """Compile the function, or load it from the cache, and give its address."""
        self._kernel.compile(self._argument_types)
        compiled = self._kernel.overloads[self._argument_types]
        return int(_address_in(compiled.library, compiled.fndesc.llvm_func_name))

    def signature_for(self, arguments: tuple[Any, ...]) -> Any:
        """Give the types of a call. Numba refuses arguments that it cannot convert to them."""
        return numba.float64(numba.intp, *self._argument_types)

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


def register(function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Let compiled code call a plain function."""
    infer_global(function, numba_type_of(Part(function, options)))


def register_switch(name: Any, cases: Sequence[Callable[..., Any]], options: Mapping[str, Any]) -> None:
    """Let compiled code call `name(i, *arguments)` for `cases[i](*arguments)`."""
    infer_global(name, numba_type_of(Switch([Part(case, options) for case in cases])))


def numba_type_of(callee: Any) -> Any:
    """Give the Numba type of a function whose calls go through `callee.signature_for` and `callee.emit_call`."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = callee

        def generic(self, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
            # Numba would compile a callee anew for each literal True, False or integer that it is passed.
            return None if keywords else callee.signature_for(tuple(map(unliteral, arguments)))

    lower_builtin(callee, VarArg(types.Any))(callee.emit_call)
    return types.Function(Template)
