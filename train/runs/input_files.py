"""The files that a run reads. A run that was given relative paths finds them again from any folder."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from relay_env.arrivals.options import CHAINS, POISSON
from relay_env.envs.scenario.records import FoundFile, to_record
from relay_env.support.storage import file_digest
from relay_env.tables.mcs import CQI

_OPTIONS = ("trace", "harvest", "traffic", "mcs")
Origins = dict[str, dict[str, str]]  # By the path as it was given: its absolute `path`, and its `sha256`.


def origins_of(options: Mapping[str, Any]) -> Origins:
    """Say where each relative path among a new run's options leads."""
    paths = {to_record(value): Path(value) for value in _relative_paths(options)}
    return {
        name: {"path": str(path.absolute()), "sha256": file_digest(path, 64)}
        for name, path in paths.items()
        if path.is_file()
    }


def with_found_files(options: Mapping[str, Any], origins: Origins, folder: Path) -> dict[str, Any]:
    """Replace each relative path among the stored options of the run in `folder` with the file that it meant."""
    names = [value for value in _relative_paths(options) if isinstance(value, str)]
    found = {name: _find(name, origins.get(name, {}), folder) for name in names}

    def replaced(value: Any) -> Any:
        return found.get(value, value) if isinstance(value, str) else value

    options = {name: replaced(value) if name in _OPTIONS else value for name, value in options.items()}
    if second_path := (options.get("trace_options") or {}).get("second_path"):
        options["trace_options"] = {**options["trace_options"], "second_path": replaced(second_path)}
    return options


def _relative_paths(options: Mapping[str, Any]) -> Iterator[Any]:
    for value in (*map(options.get, _OPTIONS), (options.get("trace_options") or {}).get("second_path")):
        is_path = isinstance(value, os.PathLike) or (isinstance(value, str) and value not in (*CHAINS, POISSON, CQI))
        if is_path and not Path(to_record(value)).is_absolute():
            yield value


def _find(name: str, origin: Mapping[str, str], folder: Path) -> str | FoundFile:
    """Look here, where the file was, and above the run's folder. Prefer a file with the same content."""
    places = [Path(name), Path(origin.get("path", name)), *(parent / name for parent in folder.absolute().parents)]
    files = [place.absolute() for place in places if place.is_file()]
    same = (file for file in files if origin and file_digest(file, 64) == origin.get("sha256"))
    return FoundFile(name, next(same, files[0])) if files else name
