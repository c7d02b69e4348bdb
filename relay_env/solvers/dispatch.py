"""The public solvers: check the input, pick the method, and shape the answer like the batch."""

from __future__ import annotations  # So that `help` shows the names of types, and does not spell them out.

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from relay_env.link.batches import SolutionBatch, as_solution, new_solutions
from relay_env.link.limits import Limits
from relay_env.link.links import Links
from relay_env.link.mcs import CodedPairs
from relay_env.link.rates import Model, model_code, paired_gains
from relay_env.link.types import Allocation, Channel, Floats, NodePower, Solution, check_channel, stack_hops
from relay_env.solvers.bounds import is_dead
from relay_env.solvers.discrete.batch import MOST_LOSS
from relay_env.solvers.node_limits.batch import solve_per_node
from relay_env.solvers.paper.doam.protocol import doam
from relay_env.solvers.paper.esm import check_enumerable, esm
from relay_env.solvers.paper.oam import oam
from relay_env.solvers.planners import Planner, TablePlanner
from relay_env.solvers.shared_limit.batch import solve_pairs, solve_shared
from relay_env.support.checks import check_choice, check_integer, check_snr, nonnegative_array
from relay_env.support.workers import on_threads
from relay_env.tables.mcs import Mcs, table_of

BlockSolver = Callable[[Floats, float, int], Solution]  # From gains (2, K, N), the budget and the rate model.
_PAPER_METHODS: dict[str, BlockSolver] = {"oam": oam, "oas": oam, "doam": doam, "esm": esm}
METHODS = ("oracle", *_PAPER_METHODS)
Method = Literal["oracle", "oam", "oas", "doam", "esm"]  # The same names, for type checkers.


def solve(
    channel: Channel,
    power: ArrayLike | NodePower,
    model: Model = "af",
    method: Method = "oracle",
    *,
    threads: int = 1,
    max_nodes: int | None = None,
    mcs: Mcs = None,
) -> Solution:
    """Choose the pairing, relays and powers with the highest sum rate, and prove a bound on it.

    With a = `first_hop` and b = `second_hop`, each block solves Eq. 16 of Yin et al. (2010):

        maximise     Σ_n ½·log2(1 + SNR(a[k_n, n]·x_n, b[k_n, m_n]·y_n))
        over         a permutation m of the subchannels, relays k_n, and powers x_n ≥ 0 and y_n ≥ 0
        subject to   Σ_n (x_n + y_n) ≤ P

    Under `NodePower` the constraints are Σ_n x_n ≤ `source`, and for each relay k, Σ y_n ≤ `relays[k]` over the pairs
    that it forwards.

    Args:
        channel: One block (K, N), or a batch of independent blocks (..., K, N).
        power: The total P, linear and in the unit in which the noise power is 1: a number, or one for each block.
            Or a `NodePower`, which only the oracle takes. If the gains are |h|² over the noise power in watts, P is in
            watts too.
        model: The end-to-end SNR from the hop SNRs X and Y: "af" is XY / (1 + X + Y), "af_approx" is XY / (X + Y),
            and "df" is min(X, Y).
        method: "oracle", or the paper's "oam", "oas" (one relay), "doam" or "esm" (small blocks).
        threads: How many threads share a batch. The result does not depend on it.
        max_nodes: The oracle's limit on branch-and-bound nodes for a shared budget. By default it falls from 5,000 to
            50 as blocks grow. `gap` tells what was proved within it.
        mcs: None for Shannon rates. For discrete rates it is "cqi", rows of (bits a symbol, threshold in dB), or a CSV
            file of such rows. A pair's rate is then half the bits of its scheme, which is in `allocation.mcs`, and the
            oracle stops at a gap of 0.1%. The paper's methods plan for Shannon rates, and each pair is rounded down.

    Returns:
        The allocation, with arrays of shape (..., N), its `sum_rate` in bit/s/Hz, a `bound` that no feasible
        allocation can pass, and the Lagrange multiplier λ as `price`.

    Raises:
        ValueError: If a name is unknown, a power is negative or of the wrong shape, or the method does not apply.

    Example:
        >>> from relay_env import Channel, solve
        >>> solution = solve(Channel([[9, 2, 4], [1, 7, 3]], [[3, 8, 1], [6, 2, 5]]), power=30)
        >>> solution.allocation.pairing.tolist(), round(solution.sum_rate, 3), solution.gap < 1e-6
        ([1, 0, 2], 5.951, True)
    """
    check_channel(channel)
    check_choice("method", method, METHODS)
    check_integer("threads", threads, 1, 1024)
    if max_nodes is not None:
        check_integer("max_nodes", max_nodes, 1, 10**6)
    code = model_code(model)
    gains = stack_hops(channel)
    shape = channel.batch_shape
    table = table_of(mcs)
    if isinstance(power, NodePower):
        if method != "oracle":
            raise ValueError(f"method={method!r} knows only one shared budget. Use method='oracle' with NodePower.")
        if table is not None:
            raise ValueError("mcs has a proved ceiling only under one shared limit, and not NodePower. Give a total.")
        source = _per_block("NodePower.source", power.source, shape, gains)
        relays = _per_block("NodePower.relays", power.relays, (*shape, channel.n_relays), gains)
        limits = np.column_stack((source, relays.reshape(-1, channel.n_relays)))
        return as_solution(solve_per_node(gains, limits, code, threads=threads), shape, per_node=True)
    budget = _per_block("power", power, shape, gains)
    if method == "oracle" and table is None:
        return as_solution(solve_shared(gains, budget, code, max_nodes=max_nodes, threads=threads), shape)
    if method == "oas" and channel.n_relays > 1:
        raise ValueError(f"OAS is for one relay, and this channel has {channel.n_relays}. Use method='oam'.")
    if method == "esm":
        check_enumerable(channel.n_relays, channel.n_subchannels)
    if table is None:
        return as_solution(solve_by_paper(_PAPER_METHODS[method], gains, budget, code, threads), shape)
    planner = TablePlanner(Links(channel.n_relays, channel.n_subchannels), code, table, MOST_LOSS, max_nodes)
    solutions = _solve_with_table(planner, gains, budget, threads)
    if method != "oracle":
        for_shannon = solve_by_paper(_PAPER_METHODS[method], gains, budget, code, threads).allocation
        rounded: Any = planner.rounded_down(gains, for_shannon)
        solutions = solutions._replace(allocation=rounded, sum_rate=planner.user_rates(gains, rounded).ravel())
    return as_solution(solutions, shape)


def allocate_power(
    channel: Channel, pairing: ArrayLike, relay: ArrayLike, power: ArrayLike, model: Model = "af"
) -> Solution:
    """Find the best powers for a given pairing and relays: the paper's optimal power allocation (OPA, Eq. 24).

    Args:
        channel: Gains of shape (..., K, N).
        pairing: (..., N), the second-hop subchannel of each first-hop one. Batch axes broadcast with the channel's.
        relay: (..., N), the relay of each pair.
        power: The total P, as in `solve`. `NodePower` is not taken.
        model: "af", "af_approx" or "df".

    Returns:
        A solution as from `solve`. Its `bound` holds for this pairing and these relays only.

    Raises:
        ValueError: If the pairing is no permutation, a relay does not exist, or the power or model is not valid.

    Example:
        >>> from relay_env import Channel, allocate_power
        >>> found = allocate_power(Channel([[2, 2]], [[2, 2]]), pairing=[0, 1], relay=[0, 0], power=6, model="df")
        >>> found.allocation.source_power.round(6).tolist()
        [1.5, 1.5]
    """
    check_channel(channel)
    if isinstance(power, NodePower):
        raise ValueError("allocate_power takes one shared budget. Under NodePower, use solve.")
    no_power = np.zeros(np.shape(pairing))
    given = Allocation(pairing, relay, no_power, no_power)
    a, b = paired_gains(channel, given)
    shape, size = a.shape[:-1], a.shape[-1]
    budget = _per_block("power", power, shape, np.maximum(a, b))
    pairings, relays = (np.broadcast_to(each, a.shape).reshape(-1, size) for each in (given.pairing, given.relay))
    solutions = solve_pairs(a.reshape(-1, size), b.reshape(-1, size), pairings, relays, budget, model_code(model))
    return as_solution(solutions, shape)


def solve_within(gains: Floats, limits: Limits, model: int) -> SolutionBatch:
    """Run the oracle for Shannon rates on valid `gains` (B, 2, K, N)."""
    return Planner(None, model).best(gains, limits)


def _solve_with_table(planner: TablePlanner, gains: Floats, budget: Floats, threads: int) -> SolutionBatch:
    allocation: Any = CodedPairs.new(len(gains), gains.shape[-1])
    solutions = new_solutions(len(gains), gains.shape[-1])._replace(allocation=allocation)

    def work(blocks: slice) -> None:
        found = planner.best(gains[blocks], Limits(budget[blocks, None], per_node=False))
        for whole, part in zip((*allocation, *solutions[1:]), (*found.allocation, *found[1:]), strict=True):
            whole[blocks] = part

    on_threads(work, len(gains), threads)
    return solutions


def solve_by_paper(method: BlockSolver, gains: Floats, budget: Floats, model: int, threads: int = 1) -> SolutionBatch:
    """Run one of the paper's methods on valid `gains` (B, 2, K, N) at `budget` (B,), block by block."""
    solutions = new_solutions(len(gains), gains.shape[-1])

    def work(blocks: slice) -> None:
        for i in range(len(gains))[blocks]:
            solutions.put(i, method(gains[i], float(budget[i]), model))
            if is_dead(gains[i]):
                solutions.bound[i] = solutions.price[i] = 0.0

    on_threads(work, len(gains), threads)
    return solutions


def _per_block(name: str, power: ArrayLike, shape: tuple[int, ...], gains: Floats) -> Floats:
    """Check a power and repeat it to `shape`, flattened."""
    if type(power) is float and 0.0 <= power < math.inf:  # The usual case, which is worth a short cut.
        check_snr(gains, power)
        return np.full(math.prod(shape), power)
    given = nonnegative_array(name, power)
    try:
        repeated = np.broadcast_to(given, shape).flatten()
    except ValueError:
        raise ValueError(f"{name} has shape {given.shape}. It must be one number or have shape {shape}.") from None
    check_snr(gains, float(given.max(initial=0.0)))
    return repeated
