"""From a relaxed choice to a feasible one: spend the budget exactly, and keep the best allocation seen."""

from relay_env.jit import leaf
from relay_env.solvers.oracle.pair import pair_nats, water_level
from relay_env.solvers.oracle.relaxation import Choice, copy_choice
from relay_env.types import Floats


@leaf
def _rescale(power: Floats) -> bool:
    """Scale the powers to a sum of one, if any is positive."""
    total = 0.0
    for n in range(power.size):
        total += power[n]
    if not 0.0 < total < 1e300:
        return False
    for n in range(power.size):
        power[n] /= total
    return True


@leaf
def _level_powers(trial: Choice, scratch: Floats) -> float:
    """Eq. 24 over the pairs that are on: equalise their slopes by Newton's method, and return that slope.

    Return 0, and leave the last good powers, if a pair leaves the concave part of its rate.
    """
    power, levels, reach = trial.power, scratch[0], scratch[1]
    level = 0.0
    for _ in range(30):
        weighted = total = 0.0
        for n in range(power.size):
            levels[n], rise = water_level(trial.c[n], trial.q[n], power[n])
            reach[n] = 1.0 / rise
        for n in range(power.size):
            if power[n] > 0.0:
                if not 0.0 < reach[n] < 1e3:
                    return 0.0
                weighted += levels[n] * reach[n]
                total += reach[n]
        level, moved = weighted / total, 0.0
        for n in range(power.size):
            if power[n] > 0.0:
                step = (level - levels[n]) * reach[n]
                moved = max(moved, abs(step) / power[n])
                power[n] = max(power[n] + step, 0.0)
        if not _rescale(power):
            return 0.0
        if moved < 1e-3:  # The error left is the square of this, and the rate's is the square again.
            break
    return 1.0 / level


@leaf
def _keep_better(trial: Choice, best: Choice, best_nats: float, each: Floats) -> float:
    for n in range(each.size):  # Apart from the sum, which would stop this from being vectorised.
        each[n] = pair_nats(trial.c[n], trial.q[n], trial.power[n])
    nats = 0.0
    for n in range(each.size):
        nats += each[n]
    if not nats > best_nats:
        return best_nats
    copy_choice(trial, best)
    return nats


@leaf
def offer(trial: Choice, best: Choice, best_nats: float, scratch: Floats, as_given: bool) -> tuple[float, float]:
    """Fit `trial` to the budget, and copy it to `best` if it is better. `as_given` also tries it before levelling.

    Return the best nats so far, and the price that the trial's own powers imply, or 0 if there is none.
    """
    if not _rescale(trial.power):
        return best_nats, 0.0
    if as_given:
        best_nats = _keep_better(trial, best, best_nats, scratch[0])
    price = _level_powers(trial, scratch)
    return _keep_better(trial, best, best_nats, scratch[0]), price
