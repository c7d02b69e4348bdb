"""Options as they are written to a run or to results: plain JSON, with a digest in place of anything else."""

import hashlib
import math
import os
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env.types import Channel, stack_hops


def digest(value: Any) -> str:
    """Tell channels or objects apart by their content. An object that cannot be pickled is known by its type alone."""
    if isinstance(value, Channel):
        content = repr(value.first_hop.shape).encode() + stack_hops(value).tobytes()
    else:
        try:
            content = pickle.dumps(value, protocol=4)
        except Exception:  # Pickling can raise anything.
            content = type(value).__qualname__.encode()
    return hashlib.sha256(content).hexdigest()[:16]


def to_record(value: Any) -> Any:
    """Turn an option's value, or a dict of them, into JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): to_record(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_record(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    return {"object": type(value).__qualname__, "digest": digest(value)}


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
