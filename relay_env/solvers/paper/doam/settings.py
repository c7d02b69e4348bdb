"""The settings of a DOAM run, which every node knows."""

from dataclasses import dataclass
from typing import TypedDict

from relay_env.support.checks import check_flag, check_integer, check_number


class DoamOptions(TypedDict, total=False):
    """The fields of `DoamSettings` as keywords, for editors and type checkers."""

    lean: bool
    timer_ms: float
    deadline_ms: float
    guard_ms: float
    flag_loss: float
    max_rounds: int | None
    seed: int


@dataclass(frozen=True, kw_only=True)
class DoamSettings:
    """How the protocol runs."""

    lean: bool = False  # contend once, by cost, and let the source search the price alone
    timer_ms: float = 0.1  # l in Eq. 29: a pair worth g fires after l / g
    deadline_ms: float = 2.0  # timers that would run longer fire now, so a weak pair is still heard
    guard_ms: float = 0.001  # flags for one pair that start this close together collide
    flag_loss: float = 0.0  # the chance that a flag reaches nobody; other messages always arrive
    max_rounds: int | None = None  # a cap on the number of prices
    seed: int = 0  # for back-off and loss

    def __post_init__(self) -> None:
        check_flag("lean", self.lean)
        check_number("timer_ms", self.timer_ms, 1e-9, 1e6)
        check_number("deadline_ms", self.deadline_ms, 1e-9, 1e6)
        check_number("guard_ms", self.guard_ms, 0, 1e6)
        check_number("flag_loss", self.flag_loss, 0, 1)
        check_integer("seed", self.seed, 0)
        if self.max_rounds is not None:
            check_integer("max_rounds", self.max_rounds, 1)
