"""OAM on the oracle's kernels, for the `oam` agent. Only Eq. 21, which takes nearly all of the time, is compiled."""

import numpy as np

from relay_env.solvers.bisection import Demand, bisect
from relay_env.solvers.oam import CentralSubproblem
from relay_env.solvers.oracle.block import FREE_PAIRING, new_block, new_choice
from relay_env.solvers.oracle.demand import respond
from relay_env.types import Floats, Solution


class _CompiledSubproblem(CentralSubproblem):
    """Each assignment starts from the potentials of the last, since the bisection's prices draw ever closer."""

    def __init__(self, gains: Floats, model: int) -> None:
        super().__init__(gains, model)
        _, n_relays, size = gains.shape
        self._block_gains = np.array(gains, order="C")
        self._block = new_block(n_relays, size, model, FREE_PAIRING)
        self._is_warm = False

    def demand(self, price: float) -> Demand:
        choice = new_choice(self._n.size)
        value = respond(self._block_gains, price, self._is_warm, self._block, choice)
        self._is_warm = True
        return Demand(choice.pairing, choice.relay, choice.power, value)


def compiled_oam(gains: Floats, budget: float, model: int) -> Solution:
    """Solve one block of `gains` (2, K, N), as `oam.oam` does."""
    return bisect(_CompiledSubproblem(gains, model), gains.shape[-1], budget)
