"""The dynamics, written once for B environments in lockstep. Solvers see the B current blocks as a batch.

A whole episode is drawn at reset, so no action can change it. Its stored blocks are:

1. the lead: delay + history − 1 blocks of the past, which the first observation's CSI reaches back to;
2. the `n_blocks` that are played;
3. one more, for the observation that the last step returns.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_env.channels.feedback import to_log_snr, to_snr
from relay_env.energy.foresight import Foresight
from relay_env.energy.harvesting import Harvesting
from relay_env.envs.episodes import Episodes
from relay_env.envs.scenario.conditions import conditions_for_spaces
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.actions import (
    Situation,
    action_space,
    best_single_relay,
    complete_actions,
    decode_actions,
    encode_actions,
)
from relay_env.envs.spaces.layout import Layout
from relay_env.envs.spaces.observations import observation_space
from relay_env.envs.spaces.prices import usual_price
from relay_env.jit import kernel, leaf
from relay_env.link.batches import AllocationBatch, new_allocations
from relay_env.link.limits import Limits, usage_of
from relay_env.link.rates import RATE_PER_NAT, model_code, pair_snr
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats, Singles, share_of
from relay_env.solvers.dispatch import solve_within
from relay_env.support.checks import check_size
from relay_env.support.vector_math import log1p, total_of


@kernel
def _write_efficiency(gains: Floats, block: int, model: int, efficiency: Floats, *allocation: Any) -> None:
    """Write the sum rate over N in one block of `gains` (B, T, 2, K, N). Allocation i is for environment i % B."""
    pairing, relay, source_power, relay_power = allocation
    count, size = relay.shape
    first_snr, second_snr, nats = np.empty(size), np.empty(size), np.empty(size)
    for i in range(count):
        env = i % len(gains)
        for n in range(size):
            m, k = pairing[i, n], relay[i, n]
            first_snr[n] = gains[env, block, FIRST_HOP, k, n] * source_power[i, n]
            second_snr[n] = gains[env, block, SECOND_HOP, k, m] * relay_power[i, n]
        for n in range(size):  # Apart from the look-ups, so that it vectorises.
            nats[n] = log1p(pair_snr(model, first_snr[n], second_snr[n]))
        efficiency[i] = total_of(nats) * (RATE_PER_NAT / size)


@leaf
def _write_ceilings(efficiency: Floats, bound: Floats, size: int, shares: Floats) -> None:
    """Divide `bound` by N in place, and write the share of it that was earned. NumPy would add a tenth to a step."""
    for i in range(bound.size):
        bound[i] /= size
        shares[i] = share_of(efficiency[i], bound[i])


class Simulation(Episodes):
    """The state of B episodes, all at the same block. What may be spent is left to the scenario's `Supply`."""

    scenario: Scenario
    layout: Layout

    def __init__(self, scenario: Scenario, n_envs: int) -> None:
        check_size(n_envs * scenario.n_stored_blocks, scenario.n_relays, scenario.n_subchannels)
        super().__init__(scenario)
        self.layout = scenario.layout
        self._supply = scenario.supply
        self._batteries = self._supply.start(n_envs)
        self._source = scenario.make_source()
        self._model = model_code(scenario.model)
        self._lead = scenario.feedback.lead
        block_shape = (2, scenario.n_relays, scenario.n_subchannels)
        self._gains = np.empty((n_envs, scenario.n_stored_blocks, *block_shape))
        # The CSI of each stored block, flat and with the latest first, so that an observation is one slice of it.
        self._block_size = math.prod(block_shape)
        self._n_estimates = scenario.n_blocks + self.layout.history
        self._log_snr = np.empty((n_envs, self._n_estimates * self._block_size), np.float32)
        self._decoded = new_allocations(n_envs, scenario.n_subchannels)

    @property
    def available(self) -> Limits:
        """The most that the next block may spend."""
        return self._batteries.level

    def make_spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """See `Episodes`."""
        return observation_space(self.layout, conditions_for_spaces(self.scenario)), action_space(self.layout)

    def blank_info(self) -> dict[str, Any]:
        """Give zeros for every key that the infos of one episode have."""
        return super().blank_info() | self._supply.blank_info()

    def reset(self, rngs: Sequence[np.random.Generator]) -> None:
        """Draw a new episode for each environment."""
        feedback = self.scenario.feedback
        power_per_subchannel = self.scenario.power / self.scenario.n_subchannels
        streams = self.begin_reset(rngs, needs_streams=self._supply.harvests)
        for rng, gains, log_snr in zip(rngs, self._gains, self._log_snr, strict=True):
            n_unknown = self._source.draw(rng, gains, self._lead)
            csi = gains[: self._n_estimates]
            if not feedback.exact:
                csi = np.concatenate((csi[:n_unknown], feedback.estimate(rng, csi[n_unknown:])))
            in_order = to_log_snr(csi.reshape(-1), power_per_subchannel).reshape(len(csi), -1)
            log_snr.reshape(in_order.shape)[::-1] = in_order
        self._batteries = self._supply.start(len(self._gains), streams)
        self.block = 0
        usual_pace = self._supply.limits_for(self.available, self._blocks_left, np.empty(0, np.float32))
        self.saturation.excuse_empty_hops(usual_pace.power)

    def true_gains(self, blocks_ago: int = 0) -> Floats:
        """Copy the true gains of the next block, (B, 2, K, N)."""
        self.check_begun()
        return self._gains[:, self._lead + self.block - blocks_ago].copy()

    def episode_csi(self) -> Floats:
        """Give all the CSI that the episodes' observations hold, as SNRs: (B, history − 1 + n_blocks, 2, K, N)."""
        newest_first = self._log_snr.reshape(len(self._gains), self._n_estimates, *self._gains.shape[2:])
        return to_snr(newest_first[:, :0:-1])

    def episodes(self) -> Floats:
        """Give the true gains of the blocks that are played, (B, n_blocks, 2, K, N)."""
        return self._gains[:, self._lead : -1]

    def observe(self) -> Singles:
        """Give the observations, (B, size)."""
        csi = self._newest_log_snr(self.layout.history)
        if not self.layout.stores_energy:
            return csi.copy()
        return self.layout.join_observations(csi, self._supply.observe(self._batteries, self.block))

    def decode(self, actions: NDArray[Any]) -> AllocationBatch:
        """Turn checked actions into feasible allocations. It reads no more than the observations hold.

        The next call may overwrite the arrays, since making new ones would be a tenth of a step's time.
        """
        layout = self.layout
        if layout.controls != "all":
            return complete_actions(layout, actions, self._situation())
        limits = self._batteries.level
        if layout.stores_energy:  # What an action spends then depends on the episode.
            self.check_running()
            limits = self._supply.limits_for(limits, self._blocks_left, layout.spending_of(actions))
        decode_actions(layout, actions, limits, self._decoded)
        return self._decoded

    def encode(self, allocation: AllocationBatch) -> NDArray[Any]:
        """Turn allocations into actions, as rows."""
        if self.layout.n_spending:
            self.check_running()
        level = self._batteries.level
        spending = self._supply.spending_for(level, self._blocks_left, usage_of(allocation, level))
        return encode_actions(self.layout, allocation, spending, self._situation)

    def evaluate_actions(self, actions: Singles) -> Floats:
        """Give the spectral efficiency (S, B) of S whole actions for each environment, without moving on."""
        level = self._batteries.level
        repeated = level._replace(power=np.tile(level.power, (len(actions) // len(self._gains), 1)))
        limits = self._supply.limits_for(repeated, self._blocks_left, self.layout.spending_of(actions))
        allocation = new_allocations(len(actions), self.layout.n_subchannels)
        decode_actions(self.layout, actions, limits, allocation)
        efficiency = np.empty(len(actions))
        _write_efficiency(self._gains, self._lead + self.block, self._model, efficiency, *allocation)
        return efficiency.reshape(-1, len(self._gains))

    def play(self, allocation: AllocationBatch) -> tuple[Floats, dict[str, Floats]]:
        """Score feasible allocations on the true channel, and move on. Return the rewards and the infos, by B."""
        efficiency = np.empty(len(self._gains))
        _write_efficiency(self._gains, self._lead + self.block, self._model, efficiency, *allocation)
        limits, supply_info = self._supply.draw(self._batteries, self.block, allocation)
        reward = efficiency
        info = {"spectral_efficiency": efficiency}
        if self.scenario.ceiling:
            info |= self._ceilings(efficiency, limits)
            reward = efficiency - info["ceiling"] if self.scenario.reward == "regret" else info[self.scenario.reward]
        if supply_info:
            info |= supply_info
        self.block += 1
        return reward, info

    def optimal_actions(self) -> NDArray[Any]:
        """Give the oracle's actions for the next block. They use the true channel, and may use the later blocks'."""
        self.check_running()
        self.reveal(later_blocks=True)
        if self.layout.controls == "one_relay":
            return best_single_relay(self._situation()._replace(csi=self.true_gains()))
        return self.encode(self._supply.best_allocation(self._batteries, self.block, self.episodes(), self._model))

    def episode_ceiling(self) -> Floats | None:
        """Bound each episode's return, (B,). Give None if the blocks' own ceilings already do."""
        if self.known_episode_ceiling is not None:
            return self.known_episode_ceiling
        bound = self._supply.episode_bound(self._batteries, self.episodes(), self._model)
        return None if bound is None else bound / self.scenario.n_subchannels

    def causal_ceiling(self) -> Floats:
        """Give each episode's term, (B,), of the mean that bounds the mean return of every causal policy."""
        check_causal_ceiling(self.scenario)
        assert isinstance(self._supply, Harvesting)
        are_independent = self.scenario.uses_fading_model and self.scenario.fading.doppler is None
        bounds = []
        for env, gains in enumerate(self.episodes()):
            foresight = Foresight(self._supply, gains, self._model, are_independent)
            bounds.append(foresight.bound(self._supply.arrivals_of(self._batteries, env)))
        return np.array([bound / self.scenario.n_subchannels for bound in bounds])

    def planned_return(self) -> Floats:
        """Give what the oracle's plan for each episode earns, (B,), summed over its blocks and per subchannel."""
        return self._supply.planned_rate(self._batteries, self.episodes(), self._model) / self.scenario.n_subchannels

    @property
    def _blocks_left(self) -> int:
        return self.scenario.n_blocks - self.block

    def _situation(self) -> Situation:
        self.check_running()
        layout, power = self.layout, self.scenario.power
        snr = to_snr(self._newest_log_snr(1)).reshape(-1, 2, layout.n_relays, layout.n_subchannels)
        newest_csi = snr * (layout.n_subchannels / (power or 1.0))
        price = usual_price(power / layout.n_subchannels)
        return Situation(newest_csi, self._batteries.level, self._blocks_left, self._supply, self._model, price)

    def _newest_log_snr(self, n_blocks: int) -> Singles:
        """Give the CSI of the newest blocks that the agent knows of, flat and with the newest first."""
        start = (self.scenario.n_blocks - self.block) * self._block_size
        return self._log_snr[:, start : start + n_blocks * self._block_size]

    def _ceilings(self, efficiency: Floats, limits: Limits) -> dict[str, Floats]:
        ceiling = solve_within(self._gains[:, self._lead + self.block], limits, self._model).bound
        optimality = np.empty(ceiling.size)
        _write_ceilings(efficiency, ceiling, self.layout.n_subchannels, optimality)
        info = {"ceiling": ceiling, "optimality": optimality}
        if self._blocks_left == 1 and (episode_ceiling := self.episode_ceiling()) is not None:
            info["episode_ceiling"] = episode_ceiling
        return info


def check_causal_ceiling(scenario: Scenario) -> None:
    """Refuse a scenario that has no causal ceiling."""
    if scenario.energy.harvest is None:
        raise ValueError("A causal ceiling charges for foresight of a harvest. Set harvest to 'bursts' or 'bernoulli'.")
    if scenario.arrivals.chain is None:
        raise ValueError(
            "A causal ceiling needs the harvest's law, which is unknown for a trace or an object. Set harvest to "
            "'bursts' or 'bernoulli', or use the hindsight bound."
        )
