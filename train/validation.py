"""Held-out channels, on which a run scores its policy and picks the best.

Seeds below 2^60 are left to evaluation. Validation starts at 2^61, and training lies above 2^62.
"""

from typing import Any

import numpy as np

from relay_env.agents import Agent, make_agent
from relay_env.envs.presets import preset_options, preset_scenario
from relay_env.envs.vector import RelayVectorEnv

_VALIDATION_SEED = 2**61
_BLOCKS, _EPISODE = 800, 8


def training_seed(seed: int, attempt: int) -> int:
    """Give the first channel seed of a run. Each resumption is a new attempt, with channels of its own."""
    return 2**62 + int(np.random.SeedSequence([seed, attempt]).generate_state(1, np.uint64)[0]) % 2**61


def hold_out(env_id: str, options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the options for training and for validation. A trace keeps its last tenth for validation."""
    scenario = preset_scenario(env_id, options)
    if scenario.trace is None:
        return options, options
    count = (scenario.replayed.batch_shape or (1,))[0]
    if count < 2 or scenario.trace_start is not None:
        raise ValueError("Training on a trace needs two blocks or more, to hold some out, and no trace_start.")
    cut = count - max(count // 10, 1)
    training, held = (
        {**options, "trace": part, "trace_options": None} for part in scenario.replayed.split(cut / count)
    )
    return training, {**held, "n_blocks": min(scenario.n_blocks, cut)}


class Validation:
    """Scores agents on the same episodes every time, as mean spectral efficiency."""

    def __init__(self, env_id: str, options: dict[str, Any]) -> None:
        self.scenario = scenario = preset_scenario(env_id, options)
        blocks = min(_BLOCKS, 2**20 // (scenario.n_relays * scenario.n_subchannels**2))
        length = scenario.n_blocks if scenario.energy_budget else min(scenario.n_blocks, _EPISODE)
        self._count = max(blocks // length, 1)
        self._options = preset_options(env_id, {**options, "n_blocks": length, "reward": "spectral_efficiency"})

    def references(self) -> dict[str, float]:
        """Give OAM's score, and the ceiling."""
        env = RelayVectorEnv(self._count, **{**self._options, "ceiling": True})
        infos = self._play(env, make_agent("oam", env))
        ceilings = [info["ceiling"] for info in infos]
        ceiling = infos[-1]["episode_ceiling"] / len(infos) if self.scenario.energy_budget else ceilings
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
