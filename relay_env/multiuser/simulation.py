"""The dynamics with several users, written once for B environments in lockstep. An episode is drawn whole at reset."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from relay_env.channels.feedback import to_log_snr
from relay_env.envs.episodes import Episodes
from relay_env.envs.scenario.conditions import conditions_for_spaces
from relay_env.link.rates import model_code
from relay_env.link.types import Floats, Singles, share_of
from relay_env.multiuser import queues
from relay_env.multiuser.hindsight import Hindsight
from relay_env.multiuser.layout import UserLayout, write_weights
from relay_env.multiuser.oracle import Played, WholeEpisodes, best_plan
from relay_env.multiuser.scenario import UserScenario
from relay_env.multiuser.solver.batch import rates_of, solve_weighted
from relay_env.multiuser.types import Pairs, UserChannel
from relay_env.support.checks import check_snr

DATA_KEYS = ("arrived", "delivered", "dropped", "backlog", "waited")  # What an info says of each user.


class UserSimulation(Episodes):
    """The state of B episodes, all at the same block. Data is counted in the unit of the reward."""

    scenario: UserScenario
    layout: UserLayout

    def __init__(self, scenario: UserScenario, n_envs: int) -> None:
        links, size = scenario.links, scenario.n_subchannels
        links.check_size(n_envs * scenario.n_stored_blocks, size)
        queues.check_size(n_envs, links.n_users, scenario.layout.deadline)
        super().__init__(scenario)
        self.layout = scenario.layout
        self._source = scenario.make_source()
        self._model = model_code(scenario.model)
        self._gains = np.empty((n_envs, scenario.n_stored_blocks, links.total, size))
        self._log_snr = np.empty(
            (n_envs, scenario.n_blocks + scenario.history, self.layout.n_seen_links, size), np.float32
        )
        self._arrivals = np.zeros((n_envs, scenario.n_blocks + 1, links.n_users))  # None come after the last block.
        self.backlog = np.zeros((n_envs, links.n_users, self.layout.deadline))
        self._delivered = np.zeros((n_envs, links.n_users))
        self._hindsight: list[Hindsight] = []
        self._plans: dict[str, Played] = {}  # By the controls.

    def make_spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """See `Episodes`."""
        return self.layout.observation_space(conditions_for_spaces(self.scenario)), self.layout.action_space()

    def reset(self, rngs: Sequence[np.random.Generator]) -> None:
        """Draw a new episode for each environment."""
        scenario, (_, n_stored, n_links, size) = self.scenario, self._gains.shape
        streams = self.begin_reset(rngs, needs_streams=True)
        halves = np.empty((n_stored, 2, (n_links + 1) // 2, size))
        for env, (rng, stream) in enumerate(zip(rngs, streams, strict=True)):
            self._source.draw(rng, halves, scenario.lead)
            check_snr(halves, scenario.power)
            self._gains[env] = halves.reshape(n_stored, -1, size)[:, :n_links]
            csi = scenario.estimate(rng, halves[: self._log_snr.shape[1]])
            seen = csi.reshape(len(csi), -1, size)[:, : self.layout.n_seen_links]
            self._log_snr[env] = to_log_snr(seen.flatten(), scenario.power / size).reshape(seen.shape)
            if scenario.traffic_source is not None:
                drawn = scenario.traffic_source.draw(stream, scenario.n_blocks, scenario.n_users)
                self._arrivals[env, :-1] = self.layout.data_unit * drawn
        # Absent direct links are drawn all the same, so that the other links stay as they are.
        self._gains[:, :, self.layout.n_seen_links :] = 0.0
        self.backlog = np.zeros_like(self.backlog)
        self._delivered = np.zeros_like(self._delivered)
        self._hindsight = []
        self._plans = {}
        self.backlog[..., -1:] = self._arrivals[:, 0, :, None]
        self.block = 0

    def observe(self) -> Singles:
        """Give the observations, (B, size)."""
        return self.layout.observe(self._log_snr, self.backlog, self.block)

    def true_gains(self, blocks_ago: int = 0) -> Floats:
        """Copy the true gains of the next block, (B, links, N)."""
        self.check_begun()
        return self._gains[:, self.scenario.lead + self.block - blocks_ago].copy()

    def channel(self, gains: Floats) -> UserChannel:
        """Give stacked gains as the public type."""
        first, second, direct = self.scenario.links.split(gains)
        return UserChannel(first, second, direct if self.scenario.direct_link else None)

    def decode(self, actions: Singles) -> Pairs:
        """Turn checked actions into feasible allocations. It reads no more than the observations hold."""
        scenario = self.scenario
        if scenario.controls == "all":
            return self.layout.decode(actions, scenario.power)
        self.check_running()
        snr = self.layout.snr_of(self._log_snr[:, self.block + scenario.history - 1])
        return self.layout.decode_weights(actions, snr, scenario.power, self._model)

    def play(self, pairs: Pairs) -> tuple[Floats, dict[str, Floats]]:
        """Score feasible allocations on the true channel, and move on. Return the rewards and the infos, by B."""
        scenario, gains = self.scenario, self.true_gains()
        rates = rates_of(gains, scenario.links, self._model, pairs) / scenario.n_subchannels
        ceiling = self._block_ceiling(gains) if scenario.ceiling else None
        data = self._serve(rates)
        efficiency = (data["delivered"] * scenario.weights).sum(axis=1)
        self._delivered = self._delivered + data["delivered"]
        info = {"spectral_efficiency": efficiency, **data, "fairness": queues.jain_index(self._delivered)}
        self.block += 1
        if ceiling is None:
            return efficiency.copy(), info
        info |= {"ceiling": ceiling, "optimality": share_of(efficiency, ceiling)}
        if self.ended and (episode_ceiling := self.episode_ceiling()) is not None:
            info["episode_ceiling"] = episode_ceiling
        return efficiency - ceiling if scenario.reward == "regret" else info[scenario.reward].copy(), info

    def blank_info(self) -> dict[str, Any]:
        """Give zeros for every key that the infos of one episode have."""
        data = {key: np.zeros(self.scenario.n_users) for key in DATA_KEYS}
        return super().blank_info() | data | {"fairness": 0.0}

    def optimal_actions(self) -> Singles:
        """Give the oracle's actions for the next block, from the true channel or, under traffic, the whole episode."""
        self.check_running()
        self.reveal(later_blocks=True)
        scenario = self.scenario
        if scenario.is_sequential:
            return self._plan(scenario.controls).actions[:, self.block].copy()
        weights = np.tile(scenario.weights, (len(self._gains), 1))
        if scenario.controls == "weights":
            return write_weights(weights)
        solved = solve_weighted(self.true_gains(), scenario.links, scenario.power, weights, self._model)
        return self.layout.encode(solved.pairs)

    def episode_ceiling(self) -> Floats | None:
        """Bound each episode's return, (B,). Give None if the blocks' own ceilings already do."""
        if self.known_episode_ceiling is not None or not self.scenario.is_sequential:
            return self.known_episode_ceiling
        return np.array([each.bound / self.scenario.n_subchannels for each in self._episodes_in_hindsight()])

    def planned_return(self) -> Floats:
        """Give what the oracle's plan for each episode earns, (B,)."""
        scenario = self.scenario
        if scenario.is_sequential:
            return self._plan("all").delivered.copy()
        weights = np.tile(scenario.weights, (scenario.n_blocks, 1))
        solved = (solve_weighted(gains, scenario.links, scenario.power, weights, self._model) for gains in self._played)
        return np.array([(each.rates * weights).sum() / scenario.n_subchannels for each in solved])

    @property
    def _played(self) -> Floats:
        return self._gains[:, self.scenario.lead : -1]

    def _plan(self, controls: str) -> Played:
        if controls not in self._plans:
            layout = dataclasses.replace(self.layout, controls=controls)
            episodes = WholeEpisodes(self._played, self._log_snr, self._arrivals[:, :-1])
            self._plans[controls] = best_plan(self.scenario, layout, episodes, self._episodes_in_hindsight())
        return self._plans[controls]

    def _episodes_in_hindsight(self) -> list[Hindsight]:
        scenario = self.scenario
        if not self._hindsight:
            link = scenario.links, scenario.power, self._model
            self._hindsight = [
                Hindsight(gains.copy(), *link, scenario.n_subchannels * arrivals[:-1], scenario.deadline)
                for gains, arrivals in zip(self._played, self._arrivals, strict=True)
            ]
        return self._hindsight

    def _block_ceiling(self, gains: Floats) -> Floats:
        """Under traffic a block delivers no more than its backlog, nor than the sum rate of the users that have one."""
        scenario, queued = self.scenario, self.backlog.sum(axis=2)
        weights = 1.0 * (queued > 0) if scenario.is_sequential else np.tile(scenario.weights, (len(gains), 1))
        solved = solve_weighted(gains, scenario.links, scenario.power, weights, self._model)
        bound = solved.bound / scenario.n_subchannels
        return np.minimum(bound, queued.sum(axis=1) * (1 + 1e-12)) if scenario.is_sequential else bound

    def _serve(self, rates: Floats) -> dict[str, Floats]:
        if not self.scenario.is_sequential:
            return dict(zip(DATA_KEYS, (rates, rates.copy(), 0 * rates, 0 * rates, 0 * rates), strict=True))
        delivered, waited, dropped, self.backlog = queues.serve(self.backlog, rates)
        left = self.backlog.sum(axis=2)
        self.backlog[..., -1] = self._arrivals[:, self.block + 1]
        arrived = self._arrivals[:, self.block].copy()
        return dict(zip(DATA_KEYS, (arrived, delivered, dropped, left, waited), strict=True))
