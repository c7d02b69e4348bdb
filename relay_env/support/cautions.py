"""Warnings that a score may mislead. The benchmark collects them, and marks the rows that they are about."""

import contextlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from types import FrameType

_collected: ContextVar[list["MisleadingScoreWarning"] | None] = ContextVar("cautions", default=None)
_LIBRARIES = ("relay_env", "gymnasium", "stable_baselines3", "contextlib")  # What lies between a user and a warning.


class MisleadingScoreWarning(UserWarning):
    """Something plays, but what it earns may not mean what it seems to. `relay_env.cautions` has the subclasses."""

    @classmethod
    def issue(cls, message: str) -> None:
        """Warn, or within `collecting` add to its list. Give the cause and the fix, in whole sentences on one line."""
        collected = _collected.get()
        if collected is None:
            warn(message, cls)
        elif message not in map(str, collected):
            collected.append(cls(message))


def issue_all(cautions: Iterable[MisleadingScoreWarning], prefix: str = "") -> None:
    """Issue warnings that were collected or worked out earlier, each with `prefix` before its message."""
    for caution in cautions:
        caution.issue(f"{prefix}{caution}")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a Python warning that points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collecting() -> Iterator[list[MisleadingScoreWarning]]:
    """Give a list that takes each distinct `MisleadingScoreWarning` that is issued, so that it is not shown."""
    cautions: list[MisleadingScoreWarning] = []
    token = _collected.set(cautions)
    try:
        yield cautions
    finally:
        _collected.reset(token)
