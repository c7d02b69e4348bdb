"""Held-out channels, on which a run scores its policy and picks the best.

Seeds below 2^60 are left to evaluation. Validation starts at 2^61, and training lies above 2^62.
"""

import math
from typing import Any

import numpy as np

from relay_env.agents import Agent, make_agent
from relay_env.envs.scenario.presets import preset_options, preset_scenario
from relay_env.envs.vector import RelayVectorEnv

_VALIDATION_SEED = 2**61
_BLOCKS = 800  # Every checkpoint plays the same ones, so this is enough to rank them.
_MAX_PAIRS = 2**20  # Large blocks are fewer: OAM, which plays them once, values K·N² pairs in each.
_SHORT_EPISODE = 8  # Many geometries make a steadier mean, where the episode's length does not matter.


def training_seed(seed: int, attempt: int) -> int:
    """Give the first channel seed of a run. Each resumption is a new attempt, with channels of its own."""
    return 2**62 + int(np.random.SeedSequence([seed, attempt]).generate_state(1, np.uint64)[0]) % 2**61


def hold_out(env_id: str, options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the options for training and for validation. A trace keeps its last tenth for validation."""
    scenario = preset_scenario(env_id, options)
    trace = scenario.replayed
    if trace is None:
        return options, options
    count = math.prod(trace.batch_shape)
    if count < 2 or scenario.origin.trace_start is not None:
        raise ValueError("Training on a trace needs two blocks or more, to hold some out, and no trace_start.")
    cut = count - max(count // 10, 1)
    training, held = ({**options, "trace": part, "trace_options": None} for part in trace.split(cut / count))
    return training, {**held, "n_blocks": min(scenario.n_blocks, cut)}


class Validation:
    """Scores agents on the same episodes every time, as mean spectral efficiency."""

    def __init__(self, env_id: str, options: dict[str, Any], remembers: bool = False) -> None:
        self.scenario = scenario = preset_scenario(env_id, options)
        blocks = min(_BLOCKS, _MAX_PAIRS // (scenario.n_relays * scenario.n_subchannels**2))
        length_matters = scenario.is_sequential or (remembers and not scenario.feedback.perfect)
        length = scenario.n_blocks if length_matters else min(scenario.n_blocks, _SHORT_EPISODE)
        self._count = max(blocks // length, 1)
        self._options = preset_options(env_id, {**options, "n_blocks": length, "reward": "spectral_efficiency"})

    def references(self) -> dict[str, float]:
        """Give OAM's score, and the ceiling."""
        env = RelayVectorEnv(self._count, **{**self._options, "ceiling": True})
        infos = self._play(env, make_agent("oam", env))
        ceiling = [info["ceiling"] for info in infos]
        if "episode_ceiling" in infos[-1]:
            ceiling = infos[-1]["episode_ceiling"] / len(infos)
        return {"oam": _efficiency(infos), "ceiling": float(np.mean(ceiling))}

    def score(self, agent: Agent) -> float:
        """Give an agent's score."""
        return _efficiency(self._play(RelayVectorEnv(self._count, **{**self._options, "ceiling": False}), agent))

    def _play(self, env: RelayVectorEnv, agent: Agent) -> list[dict[str, Any]]:
        observations, _ = env.reset(seed=_VALIDATION_SEED)
        infos = []
        for _ in range(env.scenario.n_blocks):
            observations, *_, info = env.step(agent.predict(observations)[0])
            infos.append(info)
        return infos


def _efficiency(infos: list[dict[str, Any]]) -> float:
    return float(np.mean([info["spectral_efficiency"] for info in infos]))
