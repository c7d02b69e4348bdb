"""Replace the characters that a terminal cannot encode."""

import sys

_IN_ASCII = {"±": "+/-", "†": "(!)", "‡": "(gap)", "µ": "u"}


def printable(text: str) -> str:
    """Spell out each sign that standard output cannot encode, and escape any other such character."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for sign, spelling in _IN_ASCII.items():
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, spelling)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def first_line(error: str) -> str:
    """Give the summary of an error whose details follow on later lines."""
    return error.partition("\n")[0]
