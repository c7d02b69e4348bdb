"""How names and numbers are written, with their marks, in every table and plot."""

import math
from collections.abc import Mapping
from typing import Any

from relay_env.solvers.bounds import NOTABLE_GAP

MARK = "†"  # Follows the name of an agent whose score may mislead.
GAP_MARK = "‡"  # Follows a share of a ceiling that has a notable gap.
MARK_NOTE = f"{MARK} This score may mislead. The table's notes say why."
PAIR_BY_PAIR = "pair_by_pair"  # In the column `controls`, for a policy behind that wrapper.


def has_own_reward(settings: Mapping[str, Any]) -> bool:
    """Say whether a benchmark's wrapper pays something else than the environment does. Agents are then ranked by it."""
    wrapper = settings.get("wrapper")
    return wrapper is not None and not wrapper.get("keeps_rewards")


def with_gap(share: str, gap: float) -> str:
    """Add the mark to a share of a ceiling, if that has a notable gap."""
    return f"{share} {GAP_MARK}" if gap > NOTABLE_GAP else share


def marked(name: str, warning: object) -> str:
    """Add the mark to a name, if there is a warning."""
    return f"{name} {MARK}" if warning else name


def label(name: str, row: Any) -> str:
    """Give a name as a row of `Results.table` is shown: with any mark, and with what sets the row apart."""
    remarks = {
        "stored": row.stored,
        f"{row.n_runs} runs": row.n_runs > 1,
        "powers by a solver": row.controls == PAIR_BY_PAIR,
        f"controls={row.controls}": row.controls not in ("all", PAIR_BY_PAIR)
        and f"controls={row.controls}" not in row.scenario,
    }
    said = ", ".join(remark for remark, applies in remarks.items() if applies)
    return marked(f"{name} ({said})" if said else name, row.warning)


def digits_for(size: float) -> int:
    """Give the decimal places that show a number of this size to four figures or more."""
    return 3 - min(math.floor(math.log10(size)), 0) if size > 0 else 3


def with_interval(mean: float, half_width: float, digits: int, sign: str = "") -> str:
    """Write a mean, with its interval if it has one."""
    if math.isnan(mean):
        return "n/a"
    return f"{mean:{sign}z.{digits}f}" + ("" if math.isnan(half_width) else f" ± {half_width:.{digits}f}")
