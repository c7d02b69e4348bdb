"""Read a benchmark's settings from a TOML file."""

import tomllib
from pathlib import Path
from typing import Any

from relay_env.support.checks import check_choice
from relay_env.support.option_text import parse_value

_MAX_BYTES = 2**20
_KEYS: dict[str, tuple[type, ...]] = {
    "env": (str, list),
    "agents": (list, dict),
    "episodes": (int,),
    "seed": (int,),
    "suite": (str,),
    "causal_ceiling": (bool,),
    "wrapper": (str,),
    "set": (dict,),
    "sweep": (dict,),
}


def read_config(path: Path) -> dict[str, Any]:
    """Read the settings, under the names of the command's flags."""
    try:
        if not path.is_file() or path.stat().st_size > _MAX_BYTES:
            raise ValueError(f"it must be a TOML file of at most {_MAX_BYTES:,} bytes.")
        config = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        if not config:
            raise ValueError("it is empty.")
        for key, value in config.items():
            check_choice("key", key, _KEYS)
            if not isinstance(value, _KEYS[key]):
                raise ValueError(f"{key} must be {' or '.join(kind.__name__ for kind in _KEYS[key])}, not {value!r}.")
    except UnicodeError:
        raise ValueError(f"Cannot read {path}: TOML must be saved as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        advice = 'Text needs quotes, and so does none, as in doppler = "none".'
        raise ValueError(f"Cannot read {path}: {error}. {advice}") from None
    except (OSError, ValueError, RecursionError) as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    return config | {key: _with_none(config[key]) for key in ("set", "sweep") if key in config}


def _with_none(options: dict[str, Any]) -> dict[str, Any]:
    """TOML has no value for None, so the text "none" stands for it, as it does on the command line."""

    def read(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(read, value))
        return None if isinstance(value, str) and parse_value(value) is None else value

    return {name: read(value) for name, value in options.items()}
