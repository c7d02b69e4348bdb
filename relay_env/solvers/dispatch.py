"""The public solvers: check the input, pick the method, and shape the answer like the batch."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relay_env.checks import check_choice, check_integer, check_snr, nonnegative_array
from relay_env.rates import is_dead, model_code, paired_gains
from relay_env.solvers.coupled.search import solve_per_node
from relay_env.solvers.doam.protocol import doam
from relay_env.solvers.esm import check_enumerable, esm
from relay_env.solvers.exact import Answers, new_answers, on_threads, solve_powers, solve_shared
from relay_env.solvers.oam import oam
from relay_env.types import Allocation, Channel, Floats, Integers, NodePower, Solution, check_channel, stack_hops

_PLAIN: dict[str, Callable[[Floats, float, int], Solution]] = {"oam": oam, "oas": oam, "doam": doam, "esm": esm}
METHODS = ("oracle", *_PLAIN)


def solve(
    channel: Channel,
    power: ArrayLike | NodePower,
    model: str = "af",
    method: str = "oracle",
    *,
    threads: int = 1,
    max_nodes: int | None = None,
) -> Solution:
    """Choose the pairing, relays and powers with the highest sum rate (Eq. 16).

    Args:
        channel: One block, or a batch of independent blocks.
        power: The budget P that source and relays share, as a number or one for each block. Or a `NodePower`, which
            only the oracle takes.
        model: The rate to maximise: "af", "af_approx" or "df".
        method: "oracle", or the paper's "oam", "oas" (one relay), "doam" or "esm" (small blocks).
        threads: How many threads share a batch. The result does not depend on it.
        max_nodes: The oracle's limit on branch-and-bound nodes for a shared budget. By default it falls from 5,000 to
            50 as blocks grow. `gap` tells what was proved within it.
    """
    check_channel(channel)
    check_choice("method", method, METHODS)
    check_integer("threads", threads, 1, 1024)
    if max_nodes is not None:
        check_integer("max_nodes", max_nodes, 1, 10**6)
    code, gains, shape = model_code(model), stack_hops(channel), channel.batch_shape
    if isinstance(power, NodePower):
        if method != "oracle":
            raise ValueError(f"method={method!r} knows only one shared budget. Use method='oracle' with NodePower.")
        source = _per_block("NodePower.source", power.source, shape, gains).reshape(-1, 1)
        relays = _per_block("NodePower.relays", power.relays, (*shape, channel.n_relays), gains)
        limits = np.hstack((source, relays.reshape(-1, channel.n_relays)))
        return _shaped(solve_per_node(gains, limits, code, threads=threads), shape)
    budget = _per_block("power", power, shape, gains)
    if method == "oracle":
        return _shaped(solve_shared(gains, budget, code, max_nodes=max_nodes, threads=threads), shape)
    if method == "oas" and channel.n_relays > 1:
        raise ValueError(f"OAS is for one relay, and this channel has {channel.n_relays}. Use method='oam'.")
    if method == "esm":
        check_enumerable(channel.n_relays, channel.n_subchannels)
    return _shaped(_solve_plainly(_PLAIN[method], gains, budget, code, threads), shape)


def allocate_power(
    channel: Channel, pairing: ArrayLike, relay: ArrayLike, power: ArrayLike, model: str = "af"
) -> Solution:
    """Find the best powers for a given pairing and relays: the paper's OPA (Eq. 24).

    The solution's `bound` holds for this pairing and these relays only.
    """
    check_channel(channel)
    if isinstance(power, NodePower):
        raise ValueError("allocate_power takes one shared budget. Under NodePower, use solve.")
    given = Allocation(pairing, relay, np.zeros(np.shape(pairing)), np.zeros(np.shape(pairing)))
    a, b = paired_gains(channel, given.pairing, given.relay)
    shape, size = a.shape[:-1], a.shape[-1]
    gains = np.stack((a, b), axis=-2).reshape(-1, 2, 1, size)
    answers = solve_shared(gains, _per_block("power", power, shape, gains), model_code(model), paired=True)
    for row, indices in enumerate((given.pairing, given.relay)):
        answers.picks[:, row] = np.broadcast_to(indices, a.shape).reshape(-1, size)
    return _shaped(answers, shape)


def solve_within(gains: Floats, limits: Floats, model: int, picks: Integers | None = None) -> Answers:
    """Run the oracle on valid `gains` (B, 2, K, N) under `limits`, (B, 1) if shared or (B, K + 1) if per node.

    With `picks` (B, 2, N), only the powers are chosen.
    """
    if limits.shape[1] > 1:
        return solve_per_node(gains, limits, model, picks)
    if picks is None:
        return solve_shared(gains, limits[:, 0], model)
    return solve_powers(gains, picks, limits[:, 0], model)


def _per_block(name: str, power: ArrayLike, shape: tuple[int, ...], gains: Floats) -> Floats:
    """Check a power and repeat it to `shape`, flattened."""
    if type(power) is float and 0.0 <= power < math.inf:
        spread, most = np.full(shape, power), power
    else:
        given = nonnegative_array(name, power)
        try:
            spread, most = np.broadcast_to(given, shape).copy(), float(given.max(initial=0.0))
        except ValueError:
            raise ValueError(f"{name} has shape {given.shape}. It must be one number or have shape {shape}.") from None
    check_snr(gains, most)
    return spread.reshape(-1)


def _solve_plainly(
    method: Callable[[Floats, float, int], Solution], gains: Floats, budget: Floats, model: int, threads: int
) -> Answers:
    answers = new_answers(len(gains), gains.shape[-1])

    def work(blocks: slice) -> None:
        for i in range(len(gains))[blocks]:
            found = method(gains[i], float(budget[i]), model)
            answers.picks[i] = found.allocation.pairing, found.allocation.relay
            answers.powers[i] = found.allocation.source_power, found.allocation.relay_power
            answers.totals[i] = found.sum_rate, found.bound, found.price

    on_threads(work, len(gains), threads)
    answers.totals[is_dead(gains), 1:] = 0.0  # No positive price proves a bound of exactly zero.
    return answers


def _shaped(answers: Answers, shape: tuple[int, ...]) -> Solution:
    picks, powers, totals = answers
    if not shape:
        rate, bound, *prices = totals[0].tolist()
        allocation = Allocation._unchecked(picks[0, 0], picks[0, 1], powers[0, 0], powers[0, 1])
        return Solution(allocation, rate, bound, prices[0] if len(prices) == 1 else totals[0, 2:])
    parts: list[Any] = [part[:, row].reshape(*shape, picks.shape[-1]) for part in (picks, powers) for row in range(2)]
    totals = totals.reshape(*shape, totals.shape[-1])
    price = totals[..., 2] if totals.shape[-1] == 3 else totals[..., 2:]
    return Solution(Allocation._unchecked(*parts), totals[..., 0], totals[..., 1], price)
