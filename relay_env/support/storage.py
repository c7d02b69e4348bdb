"""Stored files: written whole or not at all, and marked with their format's version."""

import contextlib
import hashlib
import json
import os
import platform
import uuid
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints, is_typeddict

_PACKAGES = ("relay-env", "numpy", "scipy", "numba", "gymnasium", "torch", "stable-baselines3")
_MAX_JSON_BYTES = 2**26
LOCK_NAME = ".relay-env.lock"


@contextlib.contextmanager
def naming_failures(path: Path) -> Iterator[None]:
    """Put this path on an error of the system that names no file, as that of a full disk does not."""
    try:
        yield
    except OSError as error:
        if error.errno is not None and (error.filename is None or _is_scratch(Path(os.fsdecode(error.filename)))):
            error.filename = os.fspath(path)
        raise


def _is_scratch(path: Path) -> bool:
    """Say whether a file is one of our drafts or locks."""
    return ".part" in path.name or path.name.endswith(LOCK_NAME)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Give a hidden path to write to, which takes the place of `path` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part{path.suffix}")
    try:
        with naming_failures(path):
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with writing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_record(path: Path, kind: str, version: int, content: dict[str, Any]) -> None:
    """Write JSON that names its format and version."""
    record = {"format": f"relay-env {kind}", "format_version": version, **content}
    write_text(path, json.dumps(record, indent=1, ensure_ascii=False) + "\n")


def read_record(path: Path, kind: str, version: int, keys: dict[str, type]) -> dict[str, Any]:
    """Read what `write_record` wrote, refusing another format, a later version, or missing `keys`."""
    try:
        if path.stat().st_size > _MAX_JSON_BYTES:
            raise ValueError(f"it is larger than {_MAX_JSON_BYTES:,} bytes")
        record = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise ValueError(f"{path.parent} holds no relay-env {kind}: it has no {path.name}.") from None
    except (OSError, ValueError, RecursionError) as error:
        raise ValueError(f"Cannot read {path}: {error}. Restore it from a copy.") from None
    if not isinstance(record, dict) or record.get("format") != f"relay-env {kind}":
        raise ValueError(f"{path} is not a relay-env {kind} file.")
    found = record.get("format_version")
    if isinstance(found, int) and found > version:
        raise ValueError(
            f"{path} has format version {found}, and this relay-env reads formats up to {version}. Upgrade relay-env."
        )
    for key, expected in {"format_version": int, **keys}.items():
        if not isinstance(record.get(key), expected):
            raise ValueError(f"{path} is damaged: {key!r} is missing or of the wrong type. Restore it from a copy.")
    return record


def has_type(value: Any, kind: Any) -> bool:
    """Say whether a value from JSON has a type that is built from plain types, unions, lists, dicts and TypedDicts."""
    origin, arguments = get_origin(kind), get_args(kind)
    if is_typeddict(kind):
        fields = get_type_hints(kind)
        has_keys = isinstance(value, dict) and kind.__required_keys__ <= value.keys()
        return has_keys and all(has_type(value[key], fields[key]) for key in value.keys() & fields.keys())
    if origin is UnionType:
        return any(has_type(value, each) for each in arguments)
    if origin in (list, dict):
        items = value.values() if isinstance(value, dict) else value
        return isinstance(value, origin) and all(has_type(item, arguments[-1]) for item in items)
    return kind is Any or type(value) is kind


def is_vacant(folder: Path) -> bool:
    """Say whether a folder is absent, or holds nothing but a lock and drafts that a kill left behind."""
    return not folder.exists() or (folder.is_dir() and all(map(_is_scratch, folder.iterdir())))


def fresh_folder(parent: Path, stem: str) -> Path:
    """Create `parent/stem-1`, or the first such folder that is not taken."""
    number = 1
    while True:
        try:
            (parent / f"{stem}-{number}").mkdir(parents=True)
            return parent / f"{stem}-{number}"
        except FileExistsError:
            number += 1


def package_versions() -> dict[str, str]:
    """List the installed versions of what a result depends on."""
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def file_digest(path: Path, length: int = 16) -> str:
    """Give the first digits of a file's SHA-256, which has 64."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:length]
