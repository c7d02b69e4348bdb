"""Warnings that a score may mislead. The benchmark collects them, and marks the rows that they are about."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType

_collected: ContextVar[list[str] | None] = ContextVar("cautions", default=None)
_LIBRARIES = ("relay_env", "gymnasium", "stable_baselines3", "contextlib")  # What lies between a user and a warning.


class MisleadingScoreWarning(UserWarning):
    """Something plays, but what it earns may not mean what it seems to."""


def caution(message: str) -> None:
    """Warn, or within `collecting` add to its list. Give the cause and the fix, in whole sentences on one line."""
    collected = _collected.get()
    if collected is None:
        warn(message, MisleadingScoreWarning)
    elif message not in collected:
        collected.append(message)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a Python warning that points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collecting() -> Iterator[list[str]]:
    """Give a list that takes each distinct caution, in place of a warning."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
