"""The dynamics of every environment. B environments step together, and solvers see their blocks as one batch.

A whole episode is drawn at reset, so no action can change it. Its stored blocks are:

1. the lead: delay + history − 1 blocks of the past, which the first observation's CSI reaches back to;
2. the `n_blocks` that are played;
3. one more, for the observation that the last step returns.
"""

import dataclasses
import math
import uuid
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from relay_env.channels.feedback import own_stream, to_log_snr, to_snr
from relay_env.channels.geometry import Positions
from relay_env.envs.controls.base import Controls, Situation, read_whole_actions
from relay_env.envs.controls.prices import usual_price
from relay_env.envs.scenario.conditions import conditions_for_spaces
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.spaces.layout import ACK, NACK, SCHEME
from relay_env.envs.spaces.margins import WIDEST_DB
from relay_env.envs.spaces.observations import observation_space, write_data
from relay_env.envs.spaces.saturation import SaturationWatch
from relay_env.jit import leaf
from relay_env.link.limits import Limits, usage_of
from relay_env.link.mcs import PAIR_KEYS, CodedPairs
from relay_env.link.rates import model_code
from relay_env.link.types import Actions, Floats, Singles, share_of
from relay_env.objectives import Account
from relay_env.support.checks import check_snr


class NotRunningError(ResetNeeded, RuntimeError):
    """A step or a question with no episode under way."""


class Simulation:
    """The state of B episodes, all at the same block. The rules are left to the scenario's parts."""

    watchers: ClassVar[list[Callable[["Simulation", bool], None]]] = []  # `reveal` calls each of these.

    def __init__(self, scenario: Scenario, n_envs: int) -> None:
        links = scenario.links
        links.check_size(n_envs * scenario.n_stored_blocks)
        scenario.demand.check_size(n_envs)
        self.scenario = scenario
        self.n_envs = n_envs
        self.layout = scenario.layout
        self.model = model_code(scenario.model)
        self.planner: Any = scenario.planner
        self.optimiser = scenario.optimiser
        self.lineage = uuid.uuid4()  # Shared by copies, which hold the same episodes.
        self.block = -1  # The next to be played, or −1 before the first reset.
        self.n_resets = 0
        self.batteries = scenario.supply.start(n_envs)
        self.queues = scenario.demand.start(n_envs)
        self.saturation = SaturationWatch(self.layout, scenario.power)
        # The hindsight bounds (B,) of these episodes, if the caller knows them from an earlier play.
        self.known_episode_ceiling: Floats | None = None
        self._oracle = scenario.oracle()
        self._objective = scenario.aim
        self._power = scenario.power
        self._account = self._new_account()
        self._has_ceilings = scenario.ceiling
        self._source = scenario.make_source()
        self._streams: dict[np.random.Generator, np.random.Generator] = {}  # Of the arrivals, by the channel's.
        self._lead = scenario.feedback.lead
        self._drawn = np.empty((n_envs, scenario.n_stored_blocks, *links.drawn_shape))
        # The CSI of each stored block, flat and with the latest first, so that an observation is one slice of it.
        self._csi_size = math.prod(links.csi_shape)
        self._n_estimates = scenario.n_blocks + scenario.history
        self._log_snr = np.empty((n_envs, self._n_estimates * self._csi_size), np.float32)
        self._decoded = links.new_allocations(n_envs)
        self._outcomes = self._no_outcomes = np.zeros((n_envs, *self.layout.observation_shapes["outcomes"]), np.float32)
        self._observes_only_csi = not (scenario.is_sequential or self.layout.has_schemes)

    @property
    def running(self) -> bool:
        """Whether there is a block to play."""
        return 0 <= self.block < self.layout.n_blocks

    @property
    def ended(self) -> bool:
        """Whether the last block has been played."""
        return self.block == self.layout.n_blocks

    @property
    def available(self) -> Limits:
        """The most that the next block may spend."""
        return self.batteries.level

    @property
    def next_gains(self) -> Floats:
        """A view of the true gains of the next block, for the oracle."""
        return self.layout.links.gains_in(self._drawn[:, self._lead + self.block])

    @property
    def positions(self) -> Positions | None:
        """Where the relays and the users of the last episode that was drawn are, if that is known."""
        self.check_begun()
        return self._source.positions

    def make_spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """Make the spaces of one observation, which keeps the scenario's conditions, and of one action."""
        layout = self.layout
        return observation_space(layout, conditions_for_spaces(self.scenario)), layout.controls.action_space(layout)

    def blank_info(self) -> dict[str, Any]:
        """Give zeros for every key that the infos of one episode have."""
        scenario = self.scenario
        ceilings = ["ceiling", "optimality"] * (not scenario.aim.is_sequential) + [
            "episode_ceiling"
        ] * scenario.is_sequential
        numbers = [scenario.aim.key] + ["power_spent"] * scenario.aim.saves_power + ceilings * scenario.ceiling
        counts = dict.fromkeys(PAIR_KEYS if self.layout.has_schemes else (), 0)
        return scenario.demand.blank_info() | dict.fromkeys(numbers, 0.0) | scenario.supply.blank_info() | counts

    def check_begun(self) -> None:
        """Refuse to go on before the first reset."""
        if self.block < 0:
            raise NotRunningError("No episode has begun. Call reset().")

    def check_running(self) -> None:
        """Refuse to act before the first reset, or after an episode's end."""
        if not 0 <= self.block < self.layout.n_blocks:
            self.check_begun()
            raise NotRunningError("The episode has ended. Call reset().")

    def reset(self, rngs: Sequence[np.random.Generator]) -> None:
        """Draw a new episode for each environment."""
        scenario = self.scenario
        self.block = -1  # It stays so if a draw fails.
        self.n_resets += 1
        self.saturation.begin(len(rngs))
        self.known_episode_ceiling = None
        self._oracle = scenario.oracle()
        if scenario.arrivals.given is not None:
            self._streams = {rng: self._streams.get(rng) or own_stream(rng) for rng in rngs}
        for rng, drawn, log_snr in zip(rngs, self._drawn, self._log_snr, strict=True):
            self._draw_channel(rng, drawn, log_snr)
        self._drawn.reshape(*self._drawn.shape[:2], -1)[..., self._csi_size :] = 0.0  # These links are absent.
        self.batteries = scenario.supply.start(self.n_envs, list(self._streams.values()))
        self.queues = scenario.demand.start(self.n_envs, list(self._streams.values()))
        self._account = self._new_account()
        self._outcomes = self._no_outcomes
        self.block = 0
        if self.saturation.is_looking:
            usual_pace = scenario.supply.limits_for(self.available, self._blocks_left, np.empty(0, np.float32))
            self.saturation.excuse_empty_hops(usual_pace.power)

    def from_the_start(self, controls: Controls) -> "Simulation":
        """Give a simulation with no ceilings that plays these channels and this traffic again, under `controls`."""
        replay = object.__new__(Simulation)  # `copy.copy` would tell the watchers.
        vars(replay).update(vars(self), block=0, _has_ceilings=False, _outcomes=self._no_outcomes)
        replay.layout = dataclasses.replace(self.layout, controls=controls)
        replay.queues = self.scenario.demand.queues_for(self.queues.arrivals)
        return replay

    def true_gains(self, blocks_ago: int = 0) -> Floats:
        """Copy the true gains of the next block or of an earlier one, in the solvers' layout."""
        self.check_begun()
        return self.layout.links.gains_in(self._drawn[:, self._lead + self.block - blocks_ago]).copy()

    def episodes(self) -> Floats:
        """View the true gains of the blocks that are played, with the first axes (B, n_blocks)."""
        return self.layout.links.gains_in(self._drawn)[:, self._lead : -1]

    def episode_csi(self) -> Floats:
        """Give all the CSI that the episodes' observations hold, as SNRs: (B, history − 1 + n_blocks, *csi_shape)."""
        newest_first = self._log_snr.reshape(self.n_envs, self._n_estimates, *self.layout.links.csi_shape)
        return to_snr(newest_first[:, :0:-1])

    def observe(self) -> Singles:
        """Give the observations, (B, size)."""
        layout = self.layout
        csi = self._newest_log_snr(layout.history)
        if self._observes_only_csi:
            return csi.copy()
        others: dict[str, Any] = self.scenario.supply.observe(self.batteries, self.block)
        if self.scenario.is_sequential:
            others["time_left"] = np.full((self.n_envs, 1), 1 - self.block / layout.n_blocks)
        others["outcomes"] = self._outcomes.reshape(self.n_envs, -1)
        if layout.deadline:
            others["backlog"] = write_data(layout, self.queues.backlog)
        if layout.shows_received:
            others["received"] = write_data(layout, self.queues.delivered)
        return layout.join_observations(csi, others)

    def decode(self, actions: Actions) -> Any:
        """Turn checked actions into feasible allocations. It reads no more than the observations hold.

        The next call may overwrite the arrays, since making new ones would be a tenth of a step's time.
        """
        layout = self.layout
        if layout.has_schemes or layout.saves_power or not layout.controls.is_whole:
            return layout.controls.complete(layout, actions, self.situation())
        limits = self.batteries.level
        if layout.stores_energy:  # What an action spends then depends on the episode.
            self.check_running()
            limits = self.scenario.supply.limits_for(limits, self._blocks_left, layout.spending_of(actions))
        read_whole_actions(layout, actions, limits, self._decoded)
        return self._decoded

    def with_schemes(self, allocations: Any) -> Any:
        """Give allocations that lack their schemes the best that the newest CSI allows, with no margin."""
        if not self.layout.has_schemes or isinstance(allocations, CodedPairs):
            return allocations
        return self.planner.rounded_down(self.situation().csi, allocations)

    def encode(self, allocations: Any) -> Actions:
        """Turn allocations into actions, as rows."""
        layout, spending = self.layout, None
        if layout.stores_energy:
            self.check_running()
            usage = usage_of(allocations, self.available)
            spending = self.scenario.supply.spending_for(self.available, self._blocks_left, usage)
        return layout.controls.from_allocations(layout, allocations, spending, self.situation)

    def evaluate_actions(self, actions: Singles) -> Floats:
        """Give the spectral efficiency (S, B) of S whole actions for each environment, without moving on."""
        layout, level = self.layout, self.available
        repeated = level._replace(power=np.tile(level.power, (len(actions) // self.n_envs, 1)))
        limits = self.scenario.supply.limits_for(repeated, self._blocks_left, layout.spending_of(actions))
        allocations = layout.links.new_allocations(len(actions))
        read_whole_actions(layout, actions, limits, allocations)
        rates = layout.links.rates(self._drawn, self._lead + self.block, self.model, allocations)
        return rates.reshape(-1, self.n_envs)

    def play(self, allocations: Any) -> tuple[Floats, dict[str, Floats]]:
        """Score feasible allocations on the true channel, and move on. Return the rewards and the infos, by B."""
        scenario, block = self.scenario, self.block
        if self.layout.has_schemes:
            rates, counts = self._transmit(allocations)
        else:
            rates, counts = self.layout.links.rates(self._drawn, self._lead + block, self.model, allocations), None
        limits, supply_info = scenario.supply.draw(self.batteries, block, allocations)
        objective = self._objective
        ceiling = (
            self._oracle.block_ceiling(self, limits) if self._has_ceilings and not objective.is_sequential else None
        )
        info = scenario.demand.serve(self.queues, block, rates)
        reward = info[objective.key] = objective.pay(info, allocations, self._account)
        if ceiling is not None:
            reward = self._add_ceilings(info, reward, ceiling)
        if self._has_ceilings and self._blocks_left == 1 and (bound := self.episode_ceiling()) is not None:
            info["episode_ceiling"] = bound
        if supply_info:
            info |= supply_info
        if counts:
            info |= counts
        self.block = block + 1
        return reward, info

    def optimal_actions(self) -> Actions:
        """Give the oracle's actions for the next block. They use the true channel, and may use the later blocks'."""
        self.check_running()
        self.reveal(later_blocks=True)
        return self.layout.controls.for_the_oracle(lambda: self._oracle.actions(self), self.situation, self.true_gains)

    def episode_ceiling(self) -> Floats | None:
        """Bound each episode's return, (B,). Give None if the blocks' own ceilings already do."""
        return self._oracle.episode_ceiling(self) if self.known_episode_ceiling is None else self.known_episode_ceiling

    def planned_return(self) -> Floats:
        """Give what the oracle's plan for each episode earns, (B,)."""
        return self._oracle.planned_return(self)

    def last_margins_db(self) -> Floats:
        """Give by how much the CSI put the last block's pairs above their thresholds, as a mean over them, (B,).

        A pair counts with at most the widest margin of an action. A block with no pair that sent data has NaN.
        """
        pairs = self._last_sent
        snr = self.planner.snr_of(self._newest_csi(blocks_ago=1), pairs)
        with np.errstate(divide="ignore", invalid="ignore"):
            margins_db = (10 * np.log10(snr / self.planner.table.thresholds[pairs.mcs])).clip(-WIDEST_DB, WIDEST_DB)
            return np.asarray(margins_db.sum(axis=1, where=pairs.mcs > 0) / np.count_nonzero(pairs.mcs, axis=1))

    def look_for_saturation(self, actions: Any, efficiency: Floats) -> None:
        """Show the block just played to the `saturation` watch, while that is looking."""
        self.saturation.look(actions, efficiency, lambda: self.true_gains(blocks_ago=1), self.ended)

    def reveal(self, later_blocks: bool) -> None:
        """Tell the watchers that the true channel is being given away, with or without that of the later blocks."""
        for watcher in self.watchers:
            watcher(self, later_blocks)

    def reveal_gains(self) -> Floats:
        """Give `true_gains` away, and tell the watchers."""
        gains = self.true_gains()
        self.reveal(later_blocks=False)
        return gains

    def __getstate__(self) -> dict[str, Any]:
        self.reveal(later_blocks=True)  # A copy can be played ahead.
        return vars(self)

    @property
    def _blocks_left(self) -> int:
        return self.layout.n_blocks - self.block

    def _new_account(self) -> Account:
        return Account(self._power, self.scenario.circuit_power, self.queues.delivered, paid=np.zeros(self.n_envs))

    def _transmit(self, pairs: CodedPairs) -> tuple[Floats, dict[str, Any]]:
        """Send each pair's scheme over the true channel. Give the rates per subchannel, and the infos' counts."""
        is_sent, arrives = pairs.mcs > 0, self.planner.arrives(self.next_gains, pairs)
        is_lost = is_sent & ~arrives
        self._last_sent = pairs
        self._outcomes = outcomes = np.empty_like(self._no_outcomes)
        outcomes[:, SCHEME], outcomes[:, ACK], outcomes[:, NACK] = (
            pairs.mcs / len(self.planner.table.rows),
            arrives,
            is_lost,
        )
        rates = self.planner.rates_of(pairs, arrives) / self.layout.n_subchannels
        counts = dict(zip(PAIR_KEYS, (is_sent.sum(axis=1), is_lost.sum(axis=1)), strict=True))
        return rates.reshape(self.layout.links.rates_shape(self.n_envs)), counts

    def _draw_channel(self, rng: np.random.Generator, drawn: Floats, log_snr: Singles) -> None:
        """Write one episode's gains, and the CSI that the agent gets of them."""
        feedback = self.scenario.feedback
        n_unknown = self._source.draw(rng, drawn, self._lead)
        check_snr(drawn, self._power)
        csi = drawn[: self._n_estimates]
        if not feedback.exact:
            csi = np.concatenate((csi[:n_unknown], feedback.estimate(rng, csi[n_unknown:])))
        seen = csi.reshape(len(csi), -1)[:, : self._csi_size]
        in_order = to_log_snr(seen.ravel(), self._power / self.layout.n_subchannels)
        log_snr.reshape(seen.shape)[::-1] = in_order.reshape(seen.shape)

    def situation(self) -> Situation:
        """Give what the observations tell of the next block, in the unit of the true gains."""
        self.check_running()
        price = usual_price(self._power / self.layout.n_subchannels)
        supply, backlog = self.scenario.supply, self.queues.backlog
        return Situation(
            self._newest_csi(), self.available, self._blocks_left, supply, self.planner, self.optimiser, price, backlog
        )

    def _newest_csi(self, blocks_ago: int = 0) -> Floats:
        """Give the newest CSI that the agent had for the next block or an earlier one, as gains for the solvers."""
        links = self.layout.links
        snr = links.gains_from_csi(to_snr(self._newest_log_snr(1, blocks_ago)).reshape(-1, *links.csi_shape))
        return snr * (links.n_subchannels / (self._power or 1.0))

    def _newest_log_snr(self, n_blocks: int, blocks_ago: int = 0) -> Singles:
        """Give the CSI of the newest blocks that the agent knows of, flat and with the newest first."""
        start = (self.layout.n_blocks - self.block + blocks_ago) * self._csi_size
        return self._log_snr[:, start : start + n_blocks * self._csi_size]

    def _add_ceilings(self, info: dict[str, Floats], paid: Floats, ceiling: Floats) -> Floats:
        """Add the ceilings of the block being played to its infos, and give the reward that the scenario asks for."""
        info["ceiling"] = ceiling
        info["optimality"] = optimality = np.empty(ceiling.size)
        _write_shares(paid, ceiling, optimality)
        kind = self.scenario.reward
        return paid - ceiling if kind == "regret" else optimality if kind == "optimality" else paid


@leaf
def _write_shares(paid: Floats, ceiling: Floats, shares: Floats) -> None:
    """Write the share of each ceiling that was paid. NumPy would add a tenth to the time of a step."""
    for i in range(ceiling.size):
        shares[i] = share_of(paid[i], ceiling[i])
