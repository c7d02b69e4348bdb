"""Read and write option values on the command line. A value is JSON if it parses, and otherwise plain text."""

import contextlib
import json
import re
from collections.abc import Iterable
from typing import Any

_WORDS = {"true": True, "false": False, "none": None, "null": None}
_WHOLE_WITH_EXPONENT = re.compile(r"\d+(\.\d+)?[eE]\+?(\d|1[0-5])")  # As in 1e5, up to where floats are exact.


def parse_value(text: str) -> Any:
    """Read one value."""
    text = text.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _WHOLE_WITH_EXPONENT.fullmatch(text) and float(text).is_integer():
        return int(float(text))
    for read in (json.loads, int, float):
        with contextlib.suppress(ValueError, RecursionError):
            return read(text)
    return text


def format_value(value: Any) -> str:
    """Write a value from `records.to_record` so that `parse_value` reads it back."""
    if isinstance(value, dict) and set(value) == {"number"}:
        return str(value["number"])
    return value if isinstance(value, str) and parse_value(value) == value else json.dumps(value, separators=(",", ":"))


def parse_settings(flag: str, entries: Iterable[str], lists: bool = False) -> dict[str, Any]:
    """Read NAME=VALUE entries, or with `lists` NAME=VALUE,VALUE,... where commas inside brackets do not separate."""
    found: dict[str, Any] = {}
    for entry in entries:
        name, equals, text = entry.partition("=")
        name = name.strip()
        if not equals or not name or not text.strip():
            example = "snr_db=0,10,20" if lists else "snr_db=0"
            raise ValueError(f"{flag} takes NAME=VALUE, as in {flag} {example}, not {entry!r}.")
        if name in found:
            raise ValueError(f"{flag} gives {name} twice.")
        found[name] = [parse_value(part) for part in split_at_commas(text)] if lists else parse_value(text)
    return found


def split_at_commas(text: str, opening: str = "[{", closing: str = "]}") -> list[str]:
    """Split a text at each comma that is not inside brackets."""
    parts = [""]
    depth = 0
    for character in text:
        depth += (character in opening) - (character in closing)
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts
