"""Find the agent that a text names, such as "greedy" or "module:name", and explain a name that is nearly right."""

import ast
import contextlib
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from relay_env.agents.catalogue import AGENTS
from relay_env.envs.scenario.records import to_record
from relay_env.support.cautions import warn
from relay_env.support.checks import check_choice
from relay_env.support.option_text import format_value, parse_settings, split_at_commas

BASELINES = "baselines"  # Stands for the built-in agents that apply to a scenario.
# These have always meant the built-in agent. Never add to them: any later name gives way to a user's folder.
_RESERVED = (
    *("oracle", "oam", "doam", "learned", "predictive", "paced", "alternating", "greedy", "equal-power", "ordered"),
    *("best-relay", "eos", "random", "local", BASELINES),
)
ALWAYS_BUILT_IN = "built-in:"  # No module has this name, since it has a hyphen.
BUILT_IN = " (built-in)"
_IMPORT = re.compile(r"[\w.]+:[\w.]+")
_FILE_AND_NAME = re.compile(r"(.+)\.py:([\w.]+)")
_WITH_SETTINGS = re.compile(rf"(?:{ALWAYS_BUILT_IN})?([\w-]+)\((.*)\)")
_SETTING = re.compile(r"\s*\w+\s*=\s*\S.*")
_MAX_SOURCE_BYTES = 2**20  # Of a file that is read only to suggest a name from it.


def built_in_named(text: str) -> str | None:
    """Give the built-in agent that a text stands for. If the text is also a run folder, warn which of them plays."""
    if text.startswith(ALWAYS_BUILT_IN):
        check_choice("agent", text.removeprefix(ALWAYS_BUILT_IN), (*AGENTS, BASELINES))
        return text.removeprefix(ALWAYS_BUILT_IN)
    if text not in (*AGENTS, BASELINES):
        return None
    if not (Path(text) / "policy.json").is_file():
        return text
    both = f"{text!r} is both a built-in agent and a run folder here."
    if text in _RESERVED:
        warn(f"{both} The built-in agent plays. To play the folder, write ./{text}.")
        return text
    warn(f"{both} The folder plays. To play the built-in agent, write {ALWAYS_BUILT_IN}{text}.")
    return None


def with_settings(text: str) -> tuple[str, dict[str, Any]] | None:
    """Read a built-in agent with its settings, as in doam(max_rounds=3). A path that exists is not read so."""
    match = _WITH_SETTINGS.fullmatch(text)
    if match is None or match[1] not in AGENTS or Path(text).exists():
        return None
    entries = [entry for entry in split_at_commas(match[2]) if entry.strip()]
    if not all(_SETTING.fullmatch(entry) for entry in entries):
        raise ValueError(f"Write each setting of {text} as NAME=VALUE, as in doam(max_rounds=3,flag_loss=0.1).")
    return match[1], parse_settings(match[1], entries)


def name_with_settings(name: str, settings: Mapping[str, Any]) -> str:
    """Undo `with_settings`."""
    listed = ",".join(f"{key}={format_value(to_record(value))}" for key, value in sorted(settings.items()))
    return f"{name}({listed})" if settings else name


def label_of_built_in(name: str, taken: Collection[str]) -> str:
    """Give a built-in agent's label in the results. Where the user has `taken` its name, it gives way."""
    while name in taken:
        name += BUILT_IN
    return name


def import_path(text: str) -> str | None:
    """Give the "module:name" that a text stands for, also in the form "folder/file.py:name", or None."""
    match = _FILE_AND_NAME.fullmatch(text)
    if match and Path(f"{match[1]}.py").is_file():
        return f"{_module_of(Path(f'{match[1]}.py'))}:{match[2]}"
    return text if _IMPORT.fullmatch(text) else None


def check_stored(text: str) -> None:
    """Refuse a text that is no path of a stored policy, and looks like a Python module or a misspelt name."""
    for source in (Path(text), Path(f"{text}.py"), Path(f"{text.replace('.', '/')}.py")):
        if source.suffix == ".py" and source.is_file() and not Path(text).is_dir():
            raise ValueError(
                f"{text} is a Python module. Name the function or class in it too, as in "
                f"{_module_of(source)}:{_first_definition(source)}."
            )
    if not Path(text).exists() and re.fullmatch(r"[\w-]*", text):
        check_choice("agent", text, (*AGENTS, BASELINES))


def _module_of(source: Path) -> str:
    """Name a file as a module below the current folder. Workers import it by that name."""
    with contextlib.suppress(ValueError):
        parts = source.absolute().relative_to(Path.cwd()).with_suffix("").parts
        if all(re.fullmatch(r"\w+", part) for part in parts):
            return ".".join(parts)
    raise ValueError(
        f"{source} cannot be imported from the current folder. Give it a name of letters, digits and underscores, and "
        f"run from its folder or put that on PYTHONPATH. Then name the agent as {source.stem}:NAME."
    )


def _first_definition(source: Path) -> str:
    """Name a file's first public function or class, without running it."""
    with contextlib.suppress(OSError, SyntaxError, ValueError, RecursionError):
        if source.stat().st_size <= _MAX_SOURCE_BYTES:
            for node in ast.parse(source.read_bytes()).body:
                if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_"):
                    return node.name
    return "act"
