"""Hash the code and the data that a user's agent depends on, so that a benchmark can tell when they change.

The walk follows the user's own functions, classes, modules and objects. Of a library's objects it follows only the
containers, the weights of networks, and what wraps a function.
"""

import argparse
import dataclasses
import dis
import functools
import hashlib
import importlib.util
import inspect
import site
import sys
import sysconfig
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum
from pathlib import Path, PurePath
from types import CodeType, SimpleNamespace
from typing import Any

import gymnasium
import numpy as np
import pandas as pd

from relay_env.agents.adapters import Adapter
from relay_env.support.checks import from_torch
from relay_env.support.storage import file_digest

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic, Enum, PurePath)
_WRAPPED = ("__wrapped__", "__func__", "__self__", "func", "args", "keywords", "fget", "py_func", "pyfunc")
_WEIGHT_FILES = (
    ".pt",
    ".pth",
    ".ckpt",
    ".safetensors",
    ".onnx",
    ".zip",
    ".npy",
    ".npz",
    ".pkl",
    ".joblib",
    ".h5",
    ".mat",
)
_NOT_BEHAVIOUR = ("__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "__firstlineno__")


def reachable(start: Any, *others: Any) -> Iterator[Any]:
    """Give each thing that `start` or the `others` reach, in an order that is the same in every process."""
    home = _package_of(start.wrapped if isinstance(start, Adapter) else start)
    seen: dict[int, Any] = {}  # It holds on to each value, so that no ID is used twice.
    waiting = deque([start, *others])
    while waiting:
        value = waiting.popleft()
        if isinstance(value, _PLAIN):
            yield value
        elif id(value) not in seen:
            seen[id(value)] = value
            yield value
            waiting.extend(_parts_of(value, home))


def reach_digest(start: Any) -> str:
    """Give a short text that changes when anything that `start` reaches does, or a file of weights that it names."""
    digest = hashlib.sha256()
    folders = {Path(): None}
    weight_files = []
    for value in reachable(start):
        digest.update(_bytes_of(value) + b"\0")
        if isinstance(value, CodeType):
            folders[Path(value.co_filename).parent] = None
        elif isinstance(value, str | PurePath) and str(value).endswith(_WEIGHT_FILES) and len(str(value)) < 250:
            weight_files.append(value)
    for name in weight_files:
        found = next((folder / name for folder in folders if (folder / name).is_file()), None)
        digest.update(b"" if found is None else file_digest(found).encode())
    return digest.hexdigest()[:16]


def _bytes_of(value: Any) -> bytes:
    """Give what a value holds itself, apart from its parts."""
    if isinstance(value, _PLAIN):
        return repr(value).encode(errors="replace")
    if isinstance(value, CodeType):
        return value.co_code + repr(value.co_names).encode()
    if isinstance(value, np.ndarray):
        return repr(value.shape).encode() + (b"" if value.dtype.hasobject else value.tobytes())
    named = value if inspect.isclass(value) or inspect.isroutine(value) or inspect.ismodule(value) else type(value)
    return str(getattr(value if isinstance(value, np.ufunc) else named, "__name__", "")).encode()


def _parts_of(value: Any, home: str) -> Iterable[Any]:
    if isinstance(value, Mapping):
        return [part for entry in value.items() for part in entry]
    if isinstance(value, list | tuple | deque):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=_bytes_of)
    if isinstance(value, CodeType):
        return value.co_consts
    if inspect.isfunction(value):
        return _parts_of_function(value, home)
    if inspect.isclass(value):
        members = {name: each for name, each in vars(value).items() if name not in _NOT_BEHAVIOUR}
        return [members, *value.__bases__] if _is_users(value.__module__, home) else []
    if isinstance(value, pd.DataFrame | pd.Series):
        return [value.to_numpy()]
    if isinstance(value, np.ndarray):
        return value.ravel().tolist() if value.dtype.hasobject else []
    return [] if inspect.ismodule(value) else _parts_of_object(value, home)


def _parts_of_function(function: Any, home: str) -> list[Any]:
    """A library's function may be a decorator around one of the user's."""
    if not _is_users(function.__globals__.get("__name__", ""), home):
        return [function.__wrapped__] if hasattr(function, "__wrapped__") else []
    codes = list(_nested(function.__code__))
    names = list(dict.fromkeys(name for code in codes for name in code.co_names))
    parts = [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)]
    for cell in function.__closure__ or ():
        try:
            parts.append(cell.cell_contents)
        except ValueError:  # The variable has no value yet.
            continue
    steps = [step for code in codes for step in dis.get_instructions(code)]
    parts += [function.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"]
    modules = set()
    for part in parts:  # It grows, since one module may name another.
        if inspect.ismodule(part) and part not in modules and _is_users(part.__name__, home):
            modules.add(part)
            parts += [vars(part)[name] for name in names if name in vars(part)]
    return parts + [_digest_of_module(step.argval) for step in steps if step.opname == "IMPORT_NAME"]


def _parts_of_object(value: Any, home: str) -> list[Any]:
    kind = type(value)
    if isinstance(value, gymnasium.Env | gymnasium.vector.VectorEnv) and not _is_users(kind.__module__, home):
        return [value.action_space, value.observation_space]
    if isinstance(value, gymnasium.spaces.Dict | gymnasium.spaces.Tuple):
        return [value.spaces]
    if hasattr(kind, "detach") and hasattr(kind, "cpu"):
        return [from_torch(value.to_dense())]
    state = getattr(value, "__dict__", {})
    is_record = isinstance(value, SimpleNamespace | argparse.Namespace) or dataclasses.is_dataclass(value)
    if _is_users(kind.__module__, home) or is_record or hasattr(kind, "state_dict"):
        slots = [getattr(value, name, None) for name in getattr(kind, "__slots__", ())]
        return [kind, state, *slots]
    if hasattr(type(state.get("policy")), "state_dict"):  # A model of Stable-Baselines3.
        return [state["policy"]]
    return [getattr(value, name, None) for name in _WRAPPED if name in state or hasattr(kind, name)]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _digest_of_module(name: str) -> str:
    """Give the digest of a module that a function imports as it runs, if that module is the user's."""
    try:
        spec = importlib.util.find_spec(name.partition(".")[0])
        if spec is None or spec.name == "relay_env" or _is_installed(spec.origin or ""):
            return ""
        spec = importlib.util.find_spec(name)
        return file_digest(Path(spec.origin)) if spec and spec.origin else ""
    except (ImportError, OSError, ValueError):
        return ""


def _package_of(value: Any) -> str:
    """Name the package that defines an agent. It counts as the user's, even where it is installed as a library."""
    while isinstance(value, functools.partial):
        value = value.func
    package = str(getattr(value, "__module__", "")).partition(".")[0]
    return "" if package in sys.stdlib_module_names else package


def _is_users(module: str, home: str) -> bool:
    package = str(module).partition(".")[0]
    if package == "relay_env" or package in sys.builtin_module_names:
        return False
    file = getattr(sys.modules.get(package), "__file__", None)  # A notebook has none.
    return package == home or file is None or not _is_installed(file)


@functools.cache
def _is_installed(file: str) -> bool:
    """Say whether a file belongs to Python itself, or to an installed library."""
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return any(Path(file).is_relative_to(folder) for folder in folders)
