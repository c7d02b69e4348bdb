"""Primal recovery: from a relaxed choice to a feasible allocation, which may become the incumbent.

The choice's pairs are kept. Their powers are scaled to the budget, and then moved until every pair that is on has the
same marginal rate, which is the optimality condition of Eq. 24. No bound rests on this module: a poor allocation only
leaves a wider gap.
"""

from relay_env.jit import leaf
from relay_env.jit.vector_math import total_of
from relay_env.link.types import Floats
from relay_env.solvers.pricing.block import Block, Choice, copy_choice
from relay_env.solvers.pricing.pair import pair_nats, water_level

LEVELLED_ONLY, ALSO_AS_GIVEN = False, True  # Values of `offer`'s `as_given`.
_MAX_NEWTON_STEPS = 30  # A guard. A handful is usual.
_LAST_STEP = 1e-3  # The error left after this relative step is its square, and the rate's is the square again.
_MAX_RESPONSE = 1e3  # A pair whose power follows the water level more steeply is about to turn convex.
_LARGEST_TOTAL = 1e300  # Beyond this a sum has overflowed, or is about to.


@leaf
def _scale_to_budget(power: Floats) -> bool:
    """Scale the powers to a sum of one. Return False if none is positive."""
    total = total_of(power)
    if not 0.0 < total < _LARGEST_TOTAL:
        return False
    for n in range(power.size):
        power[n] /= total
    return True


@leaf
def _level_powers(trial: Choice, levels: Floats, response: Floats) -> float:
    """Give the pairs that are on one water level, by Newton's method. Return their marginal rate, which is a price.

    Return 0, and leave the last good powers, if a pair leaves the concave part of its rate. `levels` and `response`
    are scratch space.
    """
    power = trial.power
    level = 0.0
    for _ in range(_MAX_NEWTON_STEPS):
        for n in range(power.size):
            levels[n], derivative = water_level(trial.c[n], trial.q[n], power[n])
            response[n] = 1.0 / derivative
        weighted_levels = total_response = 0.0
        for n in range(power.size):
            if power[n] > 0.0:
                if not 0.0 < response[n] < _MAX_RESPONSE:
                    return 0.0
                weighted_levels += levels[n] * response[n]
                total_response += response[n]
        level = weighted_levels / total_response  # The one at which the steps below sum to zero.
        largest_step = 0.0
        for n in range(power.size):
            if power[n] > 0.0:
                step = (level - levels[n]) * response[n]
                largest_step = max(largest_step, abs(step) / power[n])
                power[n] = max(power[n] + step, 0.0)
        if not _scale_to_budget(power):
            return 0.0
        if largest_step < _LAST_STEP:
            break
    return 1.0 / level


@leaf
def _keep_better(trial: Choice, best: Choice, incumbent: float, scratch: Floats) -> float:
    """Copy `trial` to `best` if it earns more than the incumbent, and return the new incumbent."""
    for n in range(scratch.size):  # Apart from the sum, which would stop this from being vectorised.
        scratch[n] = pair_nats(trial.c[n], trial.q[n], trial.power[n])
    nats = total_of(scratch)
    if not nats > incumbent:
        return incumbent
    copy_choice(trial, best)
    return nats


@leaf
def offer(block: Block, trial: Choice, best: Choice, incumbent: float, as_given: bool) -> tuple[float, float]:
    """Fit `trial` to the budget, and copy it to `best` if it is better. `as_given` also tries it before levelling.

    Return the new incumbent, and the price that the trial's own powers imply, or 0 if there is none.
    """
    if not _scale_to_budget(trial.power):
        return incumbent, 0.0
    if as_given:
        incumbent = _keep_better(trial, best, incumbent, block.c)
    price = _level_powers(trial, block.c, block.q)
    return _keep_better(trial, best, incumbent, block.c), price
