"""Held-out channels, on which a run scores its policy and picks the best."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relay_env.agents import Agent, make_agent
from relay_env.agents.catalogue import CATALOGUE, baselines_for, reference_for
from relay_env.cautions import ReusedDataWarning
from relay_env.envs.access import simulations_of
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.presets import TRAINING_SEED, VALIDATION_SEED, preset_scenario
from relay_env.envs.vector import LockstepEnv
from relay_env.link.types import Floats, share_of

_BLOCKS = 800  # Every checkpoint plays the same ones, so this is enough to rank them.
_MAX_PAIRS = 2**20  # Large blocks are fewer: OAM, which plays them once, values K·N² pairs in each.
_SHORT_EPISODE = 8  # Many geometries make a steadier mean, where the episode's length does not matter.
# A sequential task gets as many episodes as the suite has, unless the run is short or its blocks are large.
_MOST_EPISODES, _STEPS_PER_HELD_OUT_BLOCK, _MAX_SEQUENTIAL_PAIRS = 50, 20, 2**23


def training_seed(seed: int, attempt: int) -> int:
    """Give the first channel seed of a run. Each resumption is a new attempt, with channels of its own."""
    return TRAINING_SEED + int(np.random.SeedSequence([seed, attempt]).generate_state(1, np.uint64)[0]) % 2**61


def hold_out(env_id: str, options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the options for training and for validation. A trace keeps its last tenth for validation."""
    scenario = preset_scenario(env_id, options)
    if (trace := scenario.replayed) is None:
        return dict(options), dict(options)
    count = math.prod(trace.batch_shape)
    if count < 2 or scenario.origin.trace_start is not None:
        raise ValueError("Training on a trace needs two blocks or more, to hold some out, and no trace_start.")
    cut = count - max(count // 10, 1)
    training, held = ({**options, "trace": part, "trace_options": None} for part in trace.split(cut / count))
    return training, {**held, "n_blocks": min(scenario.n_blocks, cut)}


def hold_out_rows(rows: Floats, n_blocks: int) -> tuple[Floats, Floats]:
    """Give a record's rows for training and for validation: its last tenth, if both parts can fill an episode."""
    cut = len(rows) - max(len(rows) // 10, n_blocks)
    if cut >= n_blocks and rows[:cut].any() and rows[cut:].any():
        return rows[:cut], rows[cut:]
    ReusedDataWarning.issue(
        f"A record of {len(rows)} rows cannot be split into two parts that each fill an episode with some arrivals. "
        "So the run validates on the rows that it trains on. Give a longer record, or lower n_blocks."
    )
    return rows, rows


class References(NamedTuple):
    """What a curve is set beside: mean scores on the held-out episodes."""

    ceiling: float | None  # there is none behind a wrapper
    agents: dict[str, float]  # OAM or `max-rate`, the best classical agent, and `constant` where it applies
    n_episodes: int

    def share(self, score: Any) -> Any:
        """Give a score's share of the ceiling, or NaN if there is none."""
        return share_of(score, math.nan if self.ceiling is None else self.ceiling)


class Validation:
    """Scores agents on the same episodes every time, as the mean of what the objective pays."""

    spaces: dict[str, Any] | None = None  # Those of a wrapper that changes them.

    def __init__(
        self, scenario: Scenario, remembers: bool = False, n_episodes: int = 0, is_whole: bool = False
    ) -> None:
        """Hold out `n_episodes`, or by default enough to rank checkpoints where no action has a future."""
        self.scenario = scenario
        blocks = min(_BLOCKS, _MAX_PAIRS // (scenario.n_relays * scenario.n_subchannels**2))
        length_matters = is_whole or scenario.is_sequential or (remembers and not scenario.feedback.perfect)
        length = scenario.n_blocks if length_matters else min(scenario.n_blocks, _SHORT_EPISODE)
        self.n_episodes = n_episodes or max(blocks // length, 1)
        self._played = replace(scenario, n_blocks=length, reward="spectral_efficiency", ceiling=False)

    @cached_property
    def ceilings(self) -> Floats:
        """Each episode's ceiling, as a mean over its blocks."""
        env = LockstepEnv[Any](replace(self._played, ceiling=not self.scenario.is_sequential), self.n_episodes)
        if not self.scenario.is_sequential:
            return self._play(env, make_agent("random", env), "ceiling")
        env.reset(seed=VALIDATION_SEED)
        (simulation,) = simulations_of(env)
        return np.asarray(simulation.episode_ceiling(), np.float64) / self.scenario.n_blocks

    def references(self) -> References:
        """Play the agents that a policy is to be compared with."""
        env = self.make_env()
        names = [name for name in baselines_for(env.scenario) if CATALOGUE[name].is_strong or name == "constant"]
        scores = {name: float(self.earned(make_agent(name, env)).mean()) for name in names}
        best = max((name for name in scores if name != "constant"), key=scores.__getitem__)
        reference = reference_for(env.scenario)
        shown = {name: score for name, score in scores.items() if name in (reference, best, "constant")}
        return References(float(self.ceilings.mean()), shown, self.n_episodes)

    def make_env(self) -> LockstepEnv[Any]:
        """Make a batch with an environment for each episode."""
        return LockstepEnv(self._played, self.n_episodes)

    def earned(self, agent: Agent) -> Floats:
        """Give an agent's mean in each episode."""
        return self._play(self.make_env(), agent, self.scenario.aim.key)

    def _play(self, env: LockstepEnv[Any], agent: Agent, key: str) -> Floats:
        observations, _ = env.reset(seed=VALIDATION_SEED)
        state = None
        values = []
        for block in range(env.scenario.n_blocks):
            actions, state = agent.predict(observations, state, np.full(self.n_episodes, block == 0))
            observations, *_, info = env.step(actions)
            values.append(info[key])
        return np.asarray(np.mean(values, axis=0))


def sequential_episodes(scenario: Scenario, steps: int) -> int:
    """Give the episodes to hold out of a run of `steps`, or 0 for the default. One episode's luck is large."""
    blocks = min(
        steps // _STEPS_PER_HELD_OUT_BLOCK, _MAX_SEQUENTIAL_PAIRS // (scenario.n_relays * scenario.n_subchannels**2)
    )
    n_episodes = min(blocks // scenario.n_blocks, _MOST_EPISODES)
    return n_episodes if scenario.is_sequential and n_episodes * scenario.n_blocks > _BLOCKS else 0
