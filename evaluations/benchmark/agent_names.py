"""Agents given as text: how "module:name" is read, and what to say when it is nearly right."""

import ast
import contextlib
import re
from pathlib import Path

from relay_env.agents.catalogue import AGENTS
from relay_env.checks import check_choice

BASELINES = "baselines"  # Stands for the built-in agents that apply to a scenario.
_IMPORT = re.compile(r"[\w.]+:[\w.]+")
_FILE_AND_NAME = re.compile(r"(.+)\.py:([\w.]+)")
_MAX_SOURCE_BYTES = 2**20  # Of a file that is read only to suggest a name from it.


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
