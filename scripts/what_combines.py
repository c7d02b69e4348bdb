"""Write the tables of the manual's "What combines" from the package's own table of oracles."""

import re
from collections.abc import Iterable
from pathlib import Path

from relay_env.envs.oracles.table import ORACLES, REFUSALS

PAGE = Path(__file__).resolve().parent.parent / "docs" / "options.md"
BEGIN, END = "<!-- scripts/what_combines.py writes these tables. -->\n", "<!-- The tables end here. -->\n"
_CODE = re.compile(r"\w+='?\w+'?|'\w+'|\w+_\w+|\b(?:trace|mcs|PairByPair|ExplicitActions|RelayOFDM\w*-v0)\b")


def _row(*cells: str) -> str:
    return _CODE.sub(r"`\g<0>`", f"| {' | '.join(cells)} |\n")


def _listed(choices: Iterable[str]) -> str:
    return ", ".join(choices)


def tables() -> str:
    """Give both tables as Markdown."""
    in_every_row = [choice for choice in ORACLES[0].choices if all(choice in row.choices for row in ORACLES)]
    lines = [
        f"Every row of the first table also allows {_CODE.sub(lambda code: f'`{code[0]}`', _listed(in_every_row))}.\n\n"
    ]
    lines += [_row("Any mix of these, except the pairs in the next table", "Has this ceiling"), "|---|---|\n"]
    lines += [_row(_listed(each for each in row.choices if each not in in_every_row), row.ceiling) for row in ORACLES]
    lines += ["\n", _row("This", "Does not go with", "Because"), "|---|---|---|\n"]
    lines += [_row(_listed(these), _listed(those), reason) for these, those, reason in REFUSALS if those]
    return f"{BEGIN}\n{''.join(lines)}\n{END}"


if __name__ == "__main__":
    before, _, rest = PAGE.read_text(encoding="utf-8").partition(BEGIN)
    PAGE.write_text(before + tables() + rest.partition(END)[2], encoding="utf-8")
