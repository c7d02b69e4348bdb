"""Convert options to JSON for a run or for results. An array or an object is replaced by its hash."""

import contextlib
import functools
import hashlib
import inspect
import math
import os
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from relay_env.link.mcs import McsTable
from relay_env.link.types import Channel, stack_hops
from relay_env.link.user_types import UserChannel

_DEPTH = 3  # A function, what it refers to, and what those refer to.


@dataclass(frozen=True)
class FoundFile(os.PathLike[str]):
    """A file that is read from where it was found, and is recorded under the path that the user gave."""

    given: str
    found: Path

    def __fspath__(self) -> str:
        return str(self.found)

    def __str__(self) -> str:
        return str(self.found)


def digest(value: Any) -> str:
    """Tell channels, functions and objects apart by their code and their state, as far as those can be seen."""
    return hashlib.sha256(b"".join(_content(value, _DEPTH))).hexdigest()[:16]


def _content(value: Any, depth: int) -> Iterator[bytes]:
    if isinstance(value, Channel):
        yield from (repr(value.first_hop.shape).encode(), stack_hops(value).tobytes())
        return
    if isinstance(value, UserChannel):
        yield from (part for gains in vars(value).values() for part in _content(gains, depth=0))
        return
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        yield from (repr(value.shape).encode(), value.tobytes())
        return
    if depth == 0 or inspect.ismodule(value):
        return
    code = value if inspect.isclass(value) or inspect.isroutine(value) else type(value)
    try:
        yield inspect.getsource(code).encode()
    except (OSError, TypeError):
        yield getattr(code, "__qualname__", "").encode()
    parts: list[Any] = [value.__self__] if inspect.ismethod(value) else []
    network = getattr(value, "policy", value)
    if inspect.isfunction(value):
        with contextlib.suppress(ValueError):  # A variable that is not bound yet.
            parts += [item for scope in inspect.getclosurevars(value)[:2] for _, item in sorted(scope.items())]
        parts += [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
    elif isinstance(value, functools.partial):
        parts += [value.func, *value.args, *value.keywords.values()]
    elif code is not value:
        with contextlib.suppress(Exception):  # Pickling can raise anything. The bytes are only hashed.
            weights = hasattr(network, "state_dict") and [each.tolist() for each in network.state_dict().values()]
            yield pickle.dumps(weights or value, protocol=4)
    for part in parts:
        yield from _content(part, depth - 1)


def to_record(value: Any, as_digest: bool = False) -> Any:
    """Turn an option's value, or a dict of them, into JSON. With `as_digest`, keep only a digest of it."""
    if as_digest:
        return {"object": type(value).__qualname__, "digest": digest(value)}
    if isinstance(value, McsTable):
        value = value.rows
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): to_record(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_record(item) for item in value]
    if isinstance(value, os.PathLike):
        return value.given if isinstance(value, FoundFile) else os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    return to_record(value, as_digest=True)


def from_record(value: Any, name: str = "an option") -> Any:
    """Undo `to_record`, refusing what was kept only as a digest."""
    if isinstance(value, list):
        return [from_record(item, name) for item in value]
    if not isinstance(value, dict):
        return value
    if set(value) == {"number"}:
        return float(value["number"])
    if set(value) == {"object", "digest"}:
        raise ValueError(
            f"{name} was a {value['object']} object, which is not stored. From Python, pass {name}= again."
        )
    return {key: from_record(item, key) for key, item in value.items()}
