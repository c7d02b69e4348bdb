"""What several subcommands share: exit statuses, `--set`, and output folders."""

import argparse
import contextlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from relay_env.checks import check_choice
from relay_env.envs.presets import PRESETS
from relay_env.envs.scenario import DEFAULTS
from relay_env.option_text import parse_settings
from relay_env.storage import fresh_folder, is_vacant

AddFlag = Callable[..., argparse.Action]
Flags = dict[str, Any]
FAILED, REFUSED, INTERRUPTED = 1, 2, 130
ENV_IDS = ", ".join(PRESETS)


def add_set_flag(add: AddFlag) -> None:
    """Add `--set`."""
    add("--set", action="extend", nargs="+", metavar="NAME=VALUE", help="an environment option, as in snr_db=0")


def pop_options(flags: Flags, beneath: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Take the environment's options from `--set`, laid over those `beneath`."""
    options = {**(beneath or {}), **parse_settings("--set", flags.pop("set", []))}
    for name in options:
        check_choice("option", name, DEFAULTS)
    return options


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


def check_vacant(folder: Path) -> None:
    """Refuse a folder that holds anything."""
    if not is_vacant(folder):
        raise ValueError(f"{folder} is taken, and is never overwritten. Choose a new or empty folder.")
