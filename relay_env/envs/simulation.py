"""The dynamics, written once for B links in lockstep. A whole episode is drawn at reset, so no action can change it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from relay_env.channels.feedback import to_levels, to_snr
from relay_env.checks import check_size
from relay_env.envs import decoding
from relay_env.envs.actions import Actions
from relay_env.envs.observations import Observations
from relay_env.envs.scenario import Scenario
from relay_env.jit import kernel
from relay_env.rates import RATE_PER_NAT, model_code, pair_snr
from relay_env.solvers.coupled.search import solve_together
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.exact import Answers
from relay_env.types import Floats, Integers, Singles, share_of
from relay_env.vector_math import log1p


class NotRunningError(ResetNeeded, RuntimeError):
    """A step or a question with no episode under way."""


@kernel
def _earn(gains: Floats, block: int, picks: Integers, powers: Floats, model: int) -> Floats:
    """Give the spectral efficiencies in one block of `gains` (B, T, 2, K, N). Allocation i is for link i % B."""
    size = picks.shape[2]
    efficiency, first, second = np.empty(len(picks)), np.empty(size), np.empty(size)
    for i in range(len(picks)):
        link = i % len(gains)
        for n in range(size):
            first[n] = gains[link, block, 0, picks[i, 1, n], n] * powers[i, 0, n]
            second[n] = gains[link, block, 1, picks[i, 1, n], picks[i, 0, n]] * powers[i, 1, n]
        for n in range(size):
            first[n] = log1p(pair_snr(first[n], second[n], model))
        efficiency[i] = first.sum() * (RATE_PER_NAT / size)
    return efficiency


class Simulation:
    """The state of B episodes, all at the same block."""

    def __init__(self, scenario: Scenario, n_links: int) -> None:
        shape = (2, scenario.n_relays, scenario.n_subchannels)
        check_size(n_links * scenario.n_stored_blocks, *shape[1:])
        self.scenario, self.actions, self.observations = scenario, Actions(scenario), Observations(scenario)
        self._source, self._model, self._lead = scenario.make_source(), model_code(scenario.model), scenario.lead
        self._gains = np.empty((n_links, scenario.n_stored_blocks, *shape))
        self._levels = np.empty((n_links, scenario.n_blocks + scenario.history, int(np.prod(shape))), np.float32)
        self._limits = np.tile(scenario.power * scenario.shares, (n_links, 1))
        self._hindsight: list[Answers] = []
        self.energy_left = self._limits * scenario.n_blocks  # (B, limits); it only falls under an energy budget
        self.block = -1  # the next to be played; −1 before the first reset

    @property
    def ended(self) -> bool:
        """Whether the last block has been played."""
        return self.block == self.scenario.n_blocks

    def reset(self, rngs: Sequence[np.random.Generator]) -> None:
        """Draw a new episode for each link."""
        scenario, per_subchannel = self.scenario, self.scenario.power / self.scenario.n_subchannels
        self.block = -1
        for rng, gains, levels in zip(rngs, self._gains, self._levels, strict=True):
            unknown = self._source.draw(rng, gains, self._lead)
            reports = gains[: len(levels)]
            if not scenario.exact:
                reports = np.concatenate((reports[:unknown], scenario.distort(rng, reports[unknown:])))
            to_levels(reports.reshape(-1), per_subchannel, levels.reshape(-1))
        self.block, self.energy_left, self._hindsight = 0, self._limits * scenario.n_blocks, []

    def check_running(self) -> None:
        """Refuse to act before the first reset, or after an episode's end."""
        if not 0 <= self.block < self.scenario.n_blocks:
            raise NotRunningError(f"{'The episode has ended' if self.ended else 'No episode has begun'}. Call reset().")

    def gains(self, blocks_ago: int = 0) -> Floats:
        """Copy the true gains of the next block, (B, 2, K, N)."""
        if self.block < 0:
            self.check_running()
        return self._gains[:, self._lead + self.block - blocks_ago].copy()

    def observe(self) -> Singles:
        """Give the observations, (B, size)."""
        scenario, block = self.scenario, self.block
        if scenario.history == 1:
            levels = self._levels[:, block].copy()
        else:
            levels = self._levels[:, block : block + scenario.history][:, ::-1].copy().reshape(len(self._levels), -1)
        if not scenario.energy_budget:
            return levels
        whole = self._limits * scenario.n_blocks
        energy = np.divide(self.energy_left, whole, out=np.zeros_like(whole), where=whole > 0)
        return np.hstack((levels, energy, np.full((len(levels), 1), 1 - block / scenario.n_blocks)), dtype=np.float32)

    def most_allowed(self) -> Floats:
        """Give the most that the next block may draw from each limit, (B, limits)."""
        return self.energy_left if self.scenario.energy_budget else self._limits

    def decode(self, actions: NDArray[Any]) -> tuple[Integers, Floats]:
        """Turn checked actions into picks and powers. It reads no more than the observations hold."""
        scenario, limits, known = self.scenario, self.most_allowed(), None
        if len(actions) > len(limits):
            limits = np.tile(limits, (len(actions) // len(limits), 1))
        if scenario.energy_budget:
            self.check_running()
            entries = actions[:, -self.actions.n_spending :] if self.actions.n_spending else np.zeros(1, np.float32)
            limits = limits * decoding.read_spending(entries, scenario.n_blocks - self.block)
        if not self.actions.blind:
            self.check_running()
            snr = to_snr(self._levels[:, self.block + scenario.history - 1]).reshape(self._gains[:, 0].shape)
            known = snr * (scenario.n_subchannels / (scenario.power or 1.0))
        return self.actions.decode(actions, limits, known)

    def encode(self, picks: Integers, powers: Floats) -> NDArray[Any]:
        """Turn picks and powers into actions."""
        if not self.actions.n_spending:
            return self.actions.encode(picks, powers)
        self.check_running()
        usage = decoding.usage_of(picks, powers, self._limits.shape[1])
        share = np.divide(usage, self.energy_left, out=np.zeros_like(usage), where=self.energy_left > 0).clip(0, 1)
        return self.actions.encode(picks, powers, decoding.write_spending(share, self.scenario.n_blocks - self.block))

    def rehearse(self, actions: Singles) -> Floats:
        """Give the spectral efficiency (S, B) of S actions for each link, (S·B, size), without moving on."""
        efficiency = _earn(self._gains, self._lead + self.block, *self.decode(actions), self._model)
        return efficiency.reshape(-1, len(self._gains))

    def play(self, picks: Integers, powers: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Score a feasible allocation on the true channel, and move on. Return the rewards and the infos."""
        scenario, limits = self.scenario, self._limits
        efficiency = _earn(self._gains, self._lead + self.block, picks, powers, self._model)
        reward, info = efficiency, {"spectral_efficiency": efficiency}
        if scenario.energy_budget:
            limits = decoding.usage_of(picks, powers, limits.shape[1])
            self.energy_left = np.maximum(self.energy_left - limits, 0.0)
        if scenario.ceiling:
            ceiling = solve_within(self.gains(), limits, self._model).totals[:, 1] / scenario.n_subchannels
            info.update(ceiling=ceiling, optimality=share_of(efficiency, ceiling))
            reward = efficiency - ceiling if scenario.reward == "regret" else info[scenario.reward]
            if scenario.energy_budget and self.block + 1 == scenario.n_blocks:
                bounds = [answers.totals[0, 1] for answers in self._solve_episodes()]
                info["episode_ceiling"] = np.array(bounds) / scenario.n_subchannels
        self.block += 1
        return reward, info

    def optimum(self) -> tuple[Integers, Floats]:
        """Give the oracle's picks and powers for the next block. Under an energy budget it knows the whole episode."""
        self.check_running()
        if not self.scenario.energy_budget:
            return solve_within(self.gains(), self._limits, self._model)[:2]
        plans = self._solve_episodes()
        return np.array([p.picks[self.block] for p in plans]), np.array([p.powers[self.block] for p in plans])

    def _solve_episodes(self) -> list[Answers]:
        if not self._hindsight:
            energy = self._limits[0] * self.scenario.n_blocks
            self._hindsight = [solve_together(gains[self._lead : -1], energy, self._model) for gains in self._gains]
        return self._hindsight
