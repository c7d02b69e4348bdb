"""Time the oracle and the environments. Unless a line says otherwise, it is for `af` at 10 dB on one core."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from scipy.optimize import linear_sum_assignment

from relay_env import Channel, NodePower, draw_channels, multiuser, solve
from relay_env.agents import make_agent
from relay_env.envs.access import simulations_of
from relay_env.envs.scenario.presets import DEFAULT_ID, USERS_ID
from relay_env.evaluations.speed.discrete import discrete_rates
from relay_env.evaluations.speed.objectives import other_objectives
from relay_env.evaluations.speed.timing import describe_machine, in_fresh_process, race, stepper
from relay_env.link.rates import model_code, power_at
from relay_env.link.types import Floats, stack_hops
from relay_env.solvers.dispatch import BlockSolver
from relay_env.solvers.paper.compiled_oam import compiled_oam
from relay_env.solvers.paper.oam import CentralSubproblem, oam
from relay_env.support.extras import is_installed

_USERS_BLOCKS = 1000
_LARGER = ({"n_users": 80}, {"n_blocks": 1000})
_USERS_MEMORY = """
import gymnasium
from relay_env.envs.access import simulations_of
from relay_env.evaluations.speed.timing import peak_megabytes
for options in ({{"n_blocks": 2}}, {1}):
    env = gymnasium.make("{0}", **options)
    env.reset(seed=0)
    simulations_of(env)[0].episode_ceiling()
    print(peak_megabytes())
"""


class _Size(NamedTuple):
    """A row of the oracle's table. The counts keep each row to some seconds."""

    n_relays: int
    n_subchannels: int
    oracle_blocks: int
    plain_blocks: int
    turns: int


_SIZES = (_Size(2, 16, 4000, 40, 7), _Size(4, 64, 400, 8, 5), _Size(8, 256, 24, 2, 3))
_LARGE_SIZES = (_Size(8, 1024, 4, 1, 1), _Size(8, 3300, 1, 0, 1))
_HARVEST_ID = "RelayOFDMHarvest-v0"
_PER_NODE_ID = "RelayOFDMPerNode-v0"
_PER_NODE_SIZES = ((2, 16, 1000), (4, 64, 100))  # K, N and the number of blocks.
_SNRS_DB = (-30, -20, -10, 0, 10, 30, 60)
_ASSIGNMENTS = 40  # The most blocks on which SciPy's assignment is timed.
_MEMORY = """
from relay_env import solve
from relay_env import draw_channels
from relay_env.evaluations.speed.timing import peak_megabytes
solve(draw_channels(1, 0, n_relays={0}, n_subchannels={1}), 10.0 * {1})
print(peak_megabytes())
"""
_START = """
import time
began = time.perf_counter()
import gymnasium
env = gymnasium.make("relay_env:{0}")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - began)
"""
_MILLION = f"""
import gymnasium
from relay_env.evaluations.speed.timing import peak_megabytes
env = gymnasium.make("{DEFAULT_ID}")
action = env.action_space.sample()
for episode in range(1, 10_001):
    env.reset()
    for _ in range(100):
        env.step(action)
    if episode in (100, 10_000):
        print(peak_megabytes())
"""


def measure(large: bool) -> Iterator[str]:
    """Give the report's lines as they are measured. `large` adds N=1024, N=3300 and a million steps."""
    solve(draw_channels(1, 0), 160.0)
    yield describe_machine()
    yield "\nThe batched oracle, per block. Peak memory is the whole process's, for one block."
    yield "  K     N  oracle ms  plain OAM ms  OAM/oracle  assignment ms  oracle/assignment  largest gap  peak MB"
    for size in _SIZES + _LARGE_SIZES * large:
        yield _oracle_row(*size)
    yield "\nAt K=2, N=16"
    yield from _single_calls()
    yield from _hard_blocks()
    yield from _steps()
    channel = draw_channels(20_000, 0)
    one, two = race(lambda: solve(channel, 160.0), lambda: solve(channel, 160.0, threads=2), turns=11)
    yield f"  two threads: {one / two:.2f} times as fast as one"
    if large:
        yield "  peak memory after 10,000 and 1,000,000 steps: {:.0f} and {:.0f} MB".format(*in_fresh_process(_MILLION))
    yield "\nHarvesting, at its preset"
    yield from _harvesting()
    yield "\nSeveral users, at their preset"
    yield from several_users()
    yield "\nDiscrete rates, mcs='cqi'"
    yield from discrete_rates()
    yield "\nOther objectives"
    yield from other_objectives()
    yield "\nPer-node limits, per block"
    yield "  K     N  SNR dB  mean gap  largest gap       ms  shared solves"
    for n_relays, n_subchannels, count in _PER_NODE_SIZES:
        channel = draw_channels(count, 0, n_relays=n_relays, n_subchannels=n_subchannels)
        yield from (_per_node_row(channel, snr_db) for snr_db in _SNRS_DB)
    yield "\nThe `oam` agent's solver, per block"
    yield from (_oam_row(size.n_relays, size.n_subchannels, size.plain_blocks) for size in _SIZES)
    yield "\nImport and first step"
    yield from map(_first_step, (DEFAULT_ID, _PER_NODE_ID))


def _oracle_row(n_relays: int, size: int, count: int, plain_count: int, turns: int) -> str:
    channel = draw_channels(count, 0, n_relays=n_relays, n_subchannels=size)
    power = 10.0 * size
    solution = solve(channel, power)
    few = channel[:plain_count]
    weights = [
        CentralSubproblem(gains, model_code("af")).merged_graph(price).value
        for gains, price in zip(stack_hops(channel[:_ASSIGNMENTS]), np.asarray(solution.price), strict=False)
    ]
    times = race(
        lambda: solve(channel, power),
        lambda: solve(few, power, method="oam"),
        lambda: [linear_sum_assignment(each, maximize=True) for each in weights],
        turns=turns,
    )
    oracle, plain, assignment = 1000 * np.array(times) / (count, plain_count or np.nan, len(weights))
    row = f"{n_relays:3}{size:6}{oracle:11.4f}{plain:14.2f}{plain / oracle:12.0f}{assignment:15.4f}"
    (megabytes,) = in_fresh_process(_MEMORY.format(n_relays, size))
    row += f"{oracle / assignment:19.2f}{np.max(solution.gap):13.1e}{megabytes:9.0f}"
    return row.replace("nan", "  -")


def _per_node_row(channel: Channel, snr_db: float) -> str:
    power = power_at(snr_db, channel.n_subchannels)
    limits = NodePower(power / 2, power / 2 / channel.n_relays)
    gap = np.asarray(solve(channel, limits).gap)
    own, shared = race(lambda: solve(channel, limits), lambda: solve(channel, power), turns=2)
    row = f"{channel.n_relays:3}{channel.n_subchannels:6}{snr_db:8}{gap.mean():10.1e}{gap.max():13.1e}"
    return f"{row}{1000 * own / len(channel):9.2f}{own / shared:15.1f}"


def _oam_row(n_relays: int, size: int, count: int) -> str:
    blocks = stack_hops(draw_channels(count, 0, n_relays=n_relays, n_subchannels=size))

    def rates(method: BlockSolver) -> Floats:
        return np.array([method(gains, 10.0 * size, model_code("af")).sum_rate for gains in blocks])

    difference = np.abs(rates(compiled_oam) / rates(oam) - 1).max()
    compiled, plain = race(lambda: rates(compiled_oam), lambda: rates(oam), turns=3)
    timing = f"{1000 * compiled / count:.2f} ms, {plain / compiled:.1f} times as fast as plain OAM"
    return f"  K={n_relays}, N={size}: {timing}; rates differ by at most {difference:.0e}"


def _first_step(env_id: str) -> str:
    with tempfile.TemporaryDirectory() as empty:
        cold, *warm = (in_fresh_process(_START.format(env_id), NUMBA_CACHE_DIR=empty)[0] for _ in range(4))
    return f"  {env_id}: {cold:.1f} s after an install, and then {min(warm):.2f} s"


def _single_calls() -> Iterator[str]:
    channel = draw_channels(2000, 0)
    hops = list(zip(channel.first_hop, channel.second_hop, strict=True))
    oracle, plain = race(
        lambda: [solve(Channel(*each), 160.0) for each in hops],
        lambda: [solve(Channel(*each), 160.0, method="oam") for each in hops[:40]],
    )
    oracle, plain = oracle / len(hops), plain / 40
    yield f"  one solve call, checks included: {1e6 * oracle:.0f} µs, {plain / oracle:.0f} times as fast as plain OAM"
    if is_installed("torch"):
        env = gymnasium.make(DEFAULT_ID)
        agent = make_agent("learned", env)
        observation, _ = env.reset(seed=0)
        (forward,) = race(lambda: [agent.predict(observation) for _ in range(100)])
        yield f"  one forward pass of `learned`: {1e4 * forward:.0f} µs, {forward / 100 / oracle:.0f} solve calls"


def _hard_blocks() -> Iterator[str]:
    def slowest(blocks: list[Channel], power: float) -> str:
        seconds = []
        gaps: list[Any] = []
        for block in blocks:
            began = time.perf_counter()
            gaps.append(solve(block, power).gap)
            seconds.append(time.perf_counter() - began)
        return f"{1000 * max(seconds):.1f} ms, largest gap {np.max(gaps):.1e}"

    channel = draw_channels(10_000, 0)
    yield f"  slowest of 10,000 blocks at -20 dB: {slowest([channel[i] for i in range(10_000)], 0.16)}"
    flat = draw_channels(20, 0, n_relays=4, n_subchannels=64, n_taps=1)
    scaled = [
        Channel(flat.first_hop[i] * snr, flat.second_hop[i] * snr) for i in range(20) for snr in (0.01, 0.1, 1, 10)
    ]
    yield f"  slowest of 80 flat blocks at K=4, N=64, -20 to 10 dB: {slowest(scaled, 64.0)}"


def _steps() -> Iterator[str]:
    times = race(
        stepper(gymnasium.make("CartPole-v1"), 5000),
        stepper(gymnasium.make(DEFAULT_ID, ceiling=False), 5000),
        stepper(gymnasium.make_vec(DEFAULT_ID, 256, ceiling=False), 202),  # Two episodes and their two resets.
        stepper(gymnasium.make(DEFAULT_ID), 5000),
        turns=7,
    )
    cart_pole, *ours = np.array(times) / (5000, 5000, 200 * 256, 5000)
    yield f"  CartPole-v1 step: {1e6 * cart_pole:.1f} µs"
    names = ("step, no ceiling", "step of 256 batched, each, no ceiling", "step with the ceiling")
    for name, seconds in zip(names, ours, strict=True):
        yield f"  {name}: {1e6 * seconds:.1f} µs, {seconds / cart_pole:.2f} CartPole steps"


def _harvesting() -> Iterator[str]:
    def bounds(n_blocks: int, count: int) -> Callable[[], object]:
        envs = gymnasium.make_vec(_HARVEST_ID, count, n_blocks=n_blocks)
        (simulation,) = simulations_of(envs)
        return lambda: (envs.reset(seed=0), simulation.episode_ceiling())

    short, long = np.array(race(bounds(100, 5), bounds(1000, 2), turns=3)) / (5, 2)
    yield f"  hindsight bound: {short:.2f} s an episode, and {long / short:.1f} times that for ten times the blocks"
    paper, harvest, priced = race(
        stepper(gymnasium.make_vec(DEFAULT_ID, 256, n_relays=4, ceiling=False), 202),
        stepper(gymnasium.make_vec(_HARVEST_ID, 256, ceiling=False), 202),
        stepper(gymnasium.make_vec(_HARVEST_ID, 16, ceiling=False, controls="price"), 101),
    )
    each = 1e6 * harvest / (200 * 256)
    compared = f"{harvest / paper:.2f} times as long as on the paper's problem at K=4"
    yield f"  step of 256 batched, each, no ceiling: {each:.1f} µs, {compared}"
    yield f"  step of 16 batched, each, controls='price': {1e6 * priced / (100 * 16):.0f} µs"


def several_users() -> Iterator[str]:
    """Give the report's lines."""
    paper = draw_channels(_USERS_BLOCKS, 0)
    for n_users in (8, 80):
        envs = gymnasium.make_vec(USERS_ID, _USERS_BLOCKS, n_users=n_users, n_blocks=1)
        envs.reset(seed=0)
        weights = np.random.default_rng(0).random((_USERS_BLOCKS, n_users))
        weighted = partial(multiuser.solve, envs.channel, 16.0, weights)  # type: ignore[attr-defined]
        own, one = race(weighted, partial(solve, paper, 16.0, "df"))
        timing = f"{1e6 * own / _USERS_BLOCKS:.0f} µs, {own / one:.1f} times as long as for one destination"
        yield f"  batched solve, {n_users} users: {timing}; largest gap {np.max(weighted().gap):.1e}"
    usual, *larger = race(*(partial(_bound, options) for options in ({}, *_LARGER)), turns=2)
    yield f"  hindsight bound: {usual:.2f} s an episode"
    for options, seconds in zip(_LARGER, larger, strict=True):
        before, after = in_fresh_process(_USERS_MEMORY.format(USERS_ID, options))
        yield f"  with {options}: {seconds / usual:.1f} times as long, and {after - before:.0f} MB more memory"


def _bound(options: dict[str, int]) -> None:
    env = gymnasium.make(USERS_ID, **options)  # type: ignore[arg-type]
    env.reset(seed=0)
    simulations_of(env)[0].episode_ceiling()
