"""What several subcommands share: exit statuses, `--set`, and output folders."""

import argparse
import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from relay_env.envs.scenario.options import OPTION_NAMES, AnyOptions, advice_on_option
from relay_env.envs.scenario.presets import PRESETS
from relay_env.support.checks import check_choice
from relay_env.support.locks import new_file
from relay_env.support.option_text import parse_settings, parse_value
from relay_env.support.storage import fresh_folder, is_vacant

AddFlag = Callable[..., argparse.Action]
Flags = dict[str, Any]
FAILED, REFUSED, INTERRUPTED = 1, 2, 130
ENV_HELP = f"The scenario: {', '.join(PRESETS)}. The default is the first, which is the paper's problem."


def add_set_flag(add: AddFlag) -> None:
    """Add `--set`."""
    add(
        "--set",
        action="extend",
        nargs="+",
        metavar="NAME=VALUE",
        help="Set an option of the environment, as in snr_db=0.",
    )


def import_from_here() -> None:
    """Let module:name be found below the current folder, as under `python -m`."""
    sys.path.insert(0, str(Path.cwd()))


def whole_number(text: str) -> int:
    """Read the value of a flag, also in the form 1e5."""
    value = parse_value(text)
    if type(value) is not int:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return value


def pop_options(flags: Flags, list_flag: str | None, beneath: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Take the environment's options from `--set`, laid over those `beneath`. `list_flag` takes several values."""
    given = parse_settings("--set", flags.pop("set", []))
    options = {**(beneath or {}), **given}
    for name in options:
        check_choice("option", name, OPTION_NAMES, advice_on_option(name))
    for name, value in given.items():
        if (
            isinstance(value, str)
            and "," in value
            and name not in ("trace", "harvest", "traffic", "mcs")
            and value[0] not in "[{("
        ):
            as_one = f" If they are one value, write '{name}=[{value}]'." if _takes_a_list(name) else ""
            several = f" For several, use {list_flag} {name}={value}." if list_flag else ""
            raise ValueError(f"--set takes one value for {name}.{several}{as_one}")
    return options


def _takes_a_list(option: str) -> bool:
    return "Sequence" in str(AnyOptions.__annotations__[option])


@contextlib.contextmanager
def output_folder(flags: Flags, parent: str, stem: str, to_resume: str = "") -> Iterator[Path]:
    """Take `--output`, or make a new folder, which goes again if nothing is put in it.

    After Ctrl-C, `to_resume` is shown with the folder in place of {}.
    """
    given = flags.pop("output", None)
    folder = given or fresh_folder(Path(parent), stem)
    try:
        yield folder
    except KeyboardInterrupt:
        raise KeyboardInterrupt("" if is_vacant(folder) else to_resume.format(folder)) from None
    finally:
        with contextlib.suppress(OSError):
            if given is None:
                folder.rmdir()
                folder.parent.rmdir()


@contextlib.contextmanager
def output_file(path: Path | None, *suffixes: str) -> Iterator[None]:
    """Reserve a new file, if one was asked for. Refuse a path that is taken, or that has another suffix."""
    if path is None:
        yield
        return
    check_choice("kind of file", path.suffix.lower(), suffixes)
    with new_file(path):
        yield
