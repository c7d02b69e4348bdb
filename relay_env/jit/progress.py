"""Show on a terminal how far compiling has come, and keep it out of timings."""

import contextlib
import gc
import time
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

_OPTIMISER_SHARE = 0.3  # About this share of a kernel's time comes after the last of its parts has been translated.
_FIXED_EFFORT = 300  # Translating any function takes about as long as this many bytes of bytecode add.
_DELAY = 1.0  # In seconds. Small kernels pass without a bar.
_FORMAT = "compiling {desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, about {remaining} left"

_untranslated: dict[Any, Callable[..., Any]] = {}  # The Python function behind each name that compiled code may call.
_bars: list[Any] = []


def expect(callee: Any, function: Callable[..., Any]) -> None:
    """Note that compiled code which names `callee` has `function` translated first."""
    _untranslated[id(callee)] = function


def translated(function: Callable[..., Any]) -> None:
    """Count a function as done."""
    for key in [key for key, each in _untranslated.items() if each is function]:
        del _untranslated[key]
        for bar in _bars:
            bar.update(min(_effort(function), bar.total - bar.n))


@contextlib.contextmanager
def compiling(kernel: Callable[..., Any]) -> Iterator[None]:
    """Show the progress of one kernel."""
    from tqdm import tqdm

    total = sum(map(_effort, _reached_from(kernel))) / (1.0 - _OPTIMISER_SHARE)
    name = kernel.__name__.strip("_").replace("_", " ")
    with tqdm(desc=name, total=total, bar_format=_FORMAT, disable=None, leave=False, delay=_DELAY, smoothing=0) as bar:
        _bars.append(bar)
        was_collecting = gc.isenabled()
        gc.disable()  # The compiler makes millions of objects, and the collector would search them over and over.
        try:
            yield
        finally:
            _bars.remove(bar)
            if was_collecting:
                gc.enable()


@contextlib.contextmanager
def clock_without_compiling() -> Iterator[Callable[[], float]]:
    """Give a clock, in seconds, that leaves out the time in which Numba compiles a function or loads one."""
    with event.install_listener("numba:compiler_lock", event.TimingListener()) as numba_time:
        yield lambda: time.perf_counter() - (numba_time.duration if numba_time.done else 0.0)


def _effort(function: Callable[..., Any]) -> int:
    return _FIXED_EFFORT + len(function.__code__.co_code)


def _reached_from(kernel: Callable[..., Any]) -> set[Callable[..., Any]]:
    """Give the kernel, and the functions below it that have still to be translated."""
    reached: set[Callable[..., Any]] = set()
    frontier = {kernel}
    while frontier:
        reached |= frontier
        named = {id(function.__globals__.get(name)) for function in frontier for name in function.__code__.co_names}
        frontier = {_untranslated[key] for key in named & _untranslated.keys()} - reached
    return reached
