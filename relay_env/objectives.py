"""The objective: what a block pays. A new one also needs a row in the table of oracles, or it is refused."""

from typing import Any

from relay_env.link.types import Floats


class Objective:
    """The sum rate: a block pays its spectral efficiency."""

    name = "sum_rate"
    is_sequential = False  # Whether what a block pays depends on the earlier blocks.

    def pay(self, info: dict[str, Floats], allocations: Any, power: float) -> Floats:
        """Give what B blocks pay, from the demand's part of their `info`, their allocations, and P."""
        return info["spectral_efficiency"]


OBJECTIVES = {objective.name: objective for objective in (Objective(),)}
