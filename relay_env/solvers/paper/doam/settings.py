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
    tolerance: float | None
    first_price: float | None


@dataclass(frozen=True, kw_only=True)
class DoamSettings:
    """How the protocol runs. `simulate_doam` describes the fields."""

    lean: bool = False
    timer_ms: float = 0.1
    deadline_ms: float = 2.0
    guard_ms: float = 0.001
    flag_loss: float = 0.0
    max_rounds: int | None = None
    seed: int = 0
    tolerance: float | None = None
    first_price: float | None = None

    def __post_init__(self) -> None:
        check_flag("lean", self.lean)
        check_number("timer_ms", self.timer_ms, 1e-9, 1e6)
        check_number("deadline_ms", self.deadline_ms, 1e-9, 1e6)
        check_number("guard_ms", self.guard_ms, 0, 1e6)
        check_number("flag_loss", self.flag_loss, 0, 1)
        check_integer("seed", self.seed, 0)
        if self.max_rounds is not None:
            check_integer("max_rounds", self.max_rounds, 1)
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance, 0, 1)
        if self.first_price is not None:
            check_number("first_price", self.first_price, 1e-100, 1e100)
