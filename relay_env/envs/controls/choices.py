"""The values of `controls` that leave some choices to the environment. Add a new one as a class in `CONTROLS`."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal

import numpy as np
from gymnasium import spaces

from relay_env.choices import Choice
from relay_env.energy.budget import EpisodeBudget
from relay_env.envs.controls.base import ALL, Controls, GetSituation, Situation
from relay_env.envs.controls.prices import prices_that_spend, read_prices, without_overshoot, write_prices
from relay_env.envs.spaces import decoding
from relay_env.envs.spaces.layout import WEIGHT, ActionParts, Layout
from relay_env.envs.spaces.margins import read_margins, write_margins
from relay_env.link.batches import SolutionBatch, new_allocations
from relay_env.link.limits import SOURCE_LIMIT, Limits, spend_in_full, usage_of
from relay_env.link.types import FIRST_HOP, Actions, Floats, Integers, Numbers, Singles
from relay_env.solvers.priced_energy import solve_at_prices
from relay_env.traffic.schedulers import Schedule

_LEAST_GAIN = 1e-300  # Stands in for zero, which has no logarithm.


class _Partial(Controls):
    """An action that a solver completes. Unless a subclass says otherwise, that solver is for one destination."""

    is_whole = has_bids = has_powers = False
    refused_with: ClassVar[tuple[str, ...]] = (Choice.SEVERAL_USERS,)
    reason = "that action is completed by a solver for one destination. Use controls='all', 'weights' or 'scheduler'"


class _PairingAndRelay(_Partial):
    """The agent bids for the pairs, and the environment sets the powers."""

    name = "pairing_relay"
    chooses = "pairs and relays"
    has_bids = True

    def complete(self, layout: Layout, actions: Actions, situation: Situation) -> Any:
        chosen = new_allocations(len(actions), layout.n_subchannels)
        decoding.read_bids(layout.action_table(actions), layout.n_relays, chosen.pairing, chosen.relay)
        limits = situation.limits_for()
        allocations = situation.optimiser.best_powers(situation.csi, chosen, limits).allocation
        situation.optimiser.spend(allocations, limits)
        return allocations


class _Power(_Partial):
    """The agent sets the powers, and the environment chooses the pairs."""

    name = "power"
    chooses = "powers"
    has_powers = True

    def complete(self, layout: Layout, actions: Actions, situation: Situation) -> Any:
        allocations = new_allocations(len(actions), layout.n_subchannels)
        table = np.ascontiguousarray(layout.action_table(actions))
        decoding.read_powers(table, allocations.source_power, allocations.relay_power)
        allocations.relay[:] = 0  # No relay is chosen yet, so the powers are scaled as if one had all their limits.
        limits = as_one_relay = situation.limits_for(layout.spending_of(actions))
        if limits.per_node:
            source, relays = np.hsplit(limits.power, [SOURCE_LIMIT + 1])
            as_one_relay = Limits(np.column_stack((source, relays.sum(axis=1))), per_node=True)
        spend_in_full(allocations, as_one_relay)
        allocations = situation.planner.best_pairs(situation.csi, allocations)
        spend_in_full(allocations, limits)
        return allocations


class _Relay(_Partial):
    """The agent names a relay for each first-hop subchannel."""

    name = "relay"
    chooses = "relays"
    is_discrete = True

    def action_shape(self, layout: Layout) -> tuple[int, ...]:
        return (layout.n_subchannels,)

    def action_space(self, layout: Layout) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(np.full(layout.n_subchannels, layout.n_relays))

    def complete(self, layout: Layout, actions: Actions, situation: Situation) -> Any:
        allowed = situation.csi.copy()  # A relay that was not chosen for a subchannel hears nothing on it.
        allowed[:, FIRST_HOP] *= actions[:, None] == np.arange(layout.n_relays)[:, None]
        limits = situation.limits_for()
        allocations = situation.optimiser.best(allowed, limits).allocation
        allocations.relay[:] = actions
        situation.optimiser.spend(allocations, limits)
        return allocations

    def from_allocations(self, layout: Layout, allocations: Any, *_: Any, **__: Any) -> Actions:
        return self._from_relays(layout, allocations.relay, allocations.source_power)

    def from_parts(self, layout: Layout, parts: ActionParts[Singles], situation: GetSituation) -> Actions:
        return self._from_relays(layout, parts.bids[:, FIRST_HOP].argmax(axis=1), 1 + parts.powers[:, WEIGHT])

    def _from_relays(self, layout: Layout, relay: Integers, weight: Numbers) -> Actions:
        """Give the actions for each pair's `relay` and its `weight` in the power, both (B, N)."""
        return relay.copy()


class _OneRelay(_Relay):
    """The agent names the one relay that serves the whole block."""

    name = "one_relay"
    chooses = "one relay"

    def action_shape(self, layout: Layout) -> tuple[int, ...]:
        return ()

    def action_space(self, layout: Layout) -> spaces.Space[Any]:
        return spaces.Discrete(layout.n_relays)

    def complete(self, layout: Layout, actions: Actions, situation: Situation) -> Any:
        return _through_one_relay(situation, actions.ravel()).allocation

    def from_prices(self, layout: Layout, battery_prices: Floats, situation: Situation) -> Actions:
        prices = situation.for_all_limits(battery_prices)
        return _best_single_relay(situation, np.where(np.isinf(prices), 0.0, prices))

    def for_the_oracle(self, planned: Callable[[], Actions], now: GetSituation, truth: Callable[[], Floats]) -> Actions:
        return _best_single_relay(now()._replace(csi=truth()))

    def _from_relays(self, layout: Layout, relay: Integers, weight: Numbers) -> Actions:
        """Take the relay whose pairs have the most weight."""
        load = ((relay[:, None] == np.arange(layout.n_relays)[:, None]) * weight[:, None]).sum(axis=-1)
        return np.asarray(load.argmax(axis=1, keepdims=True))


class _Price(_Partial):
    """The agent sets a price for each battery, as `prices` describes."""

    name = "price"
    chooses = "prices"
    is_scale_free = False
    refused_with = (Choice.SEVERAL_USERS, Choice.LIMIT_PER_BLOCK)
    reason = "only stored energy has a price. Set harvest or energy_budget, in a scenario with one destination"

    def action_shape(self, layout: Layout) -> tuple[int, ...]:
        return (layout.n_batteries,)

    def complete(self, layout: Layout, actions: Actions, situation: Situation) -> Any:
        prices = situation.for_all_limits(read_prices(actions, situation.usual_price))
        return solve_at_prices(situation.csi, prices, situation.level, situation.model).allocation

    def from_allocations(
        self, layout: Layout, allocations: Any, spending: Singles | None = None, situation: GetSituation | None = None
    ) -> Actions:
        assert situation is not None
        return self._from_spending(spending, situation())

    def from_parts(self, layout: Layout, parts: ActionParts[Singles], situation: GetSituation) -> Actions:
        return self._from_spending(parts.spending, situation())

    def from_prices(self, layout: Layout, battery_prices: Floats, situation: Situation) -> Actions:
        return write_prices(battery_prices, situation.usual_price)

    def _from_spending(self, spending: Singles | None, situation: Situation) -> Actions:
        limits = situation.limits_for(spending)
        prices = prices_that_spend(situation.csi, limits, situation.model)
        if isinstance(situation.supply, EpisodeBudget):  # One block could take the whole episode's energy.
            prices = without_overshoot(prices, situation.csi, limits, situation.level, situation.model)
        return write_prices(prices[:, situation.supply.stored], situation.usual_price)


class _Margin(_Partial):
    """The agent backs off from each gain of the newest CSI, and the environment makes the quick plan for the rest."""

    name = "margin"
    chooses = "margins"
    is_told_by_its_space = False  # It has as many entries as the bids.
    refused_with = (Choice.SEVERAL_USERS, Choice.SHANNON)
    reason = (
        "margins are defined only for discrete rates with one destination. Use RelayOFDMAdaptive-v0, or set mcs for "
        "one destination"
    )

    def action_shape(self, layout: Layout) -> tuple[int, ...]:
        return (2 * layout.n_relays * layout.n_subchannels,)

    def complete(self, layout: Layout, actions: Actions, situation: Situation) -> Any:
        factors = read_margins(actions).reshape(situation.csi.shape)
        return situation.planner.quick(situation.csi * factors, situation.level)

    def from_allocations(self, layout: Layout, allocations: Any, *_: Any, **__: Any) -> Actions:
        """An allocation says nothing of the gains that it expects, so it gets no margin."""
        return np.zeros((len(allocations.relay), layout.action_size), np.float32)

    def from_parts(self, layout: Layout, parts: ActionParts[Singles], situation: GetSituation) -> Actions:
        return np.zeros((len(parts.bids), layout.action_size), np.float32)

    def from_forecast(self, layout: Layout, gains: Floats, situation: Situation) -> Actions:
        return _margins_down_to(gains, situation.csi)

    def for_the_oracle(self, planned: Callable[[], Actions], now: GetSituation, truth: Callable[[], Floats]) -> Actions:
        return _margins_down_to(truth(), now().csi)


def _margins_down_to(gains: Floats, csi: Floats) -> Singles:
    """Give the actions of `controls="margin"` that turn the CSI into `gains`, as nearly as margins can."""
    margins_db = 10 * (np.log10(np.maximum(csi, _LEAST_GAIN)) - np.log10(np.maximum(gains, _LEAST_GAIN)))
    return write_margins(margins_db).reshape(len(gains), -1)


class _Weights(_Partial):
    """The agent weighs the users, and the environment makes the allocation with the most weighted sum rate."""

    name = "weights"
    chooses = "weights"
    refused_with = (Choice.ONE_DESTINATION,)
    reason = "there are no users to weigh. Use RelayOFDMUsers-v0"

    def action_shape(self, layout: Layout) -> tuple[int, ...]:
        return (layout.links.n_users,)

    def complete(self, layout: Layout, actions: Actions, situation: Situation) -> Any:
        power = situation.level.power.ravel()
        return situation.optimiser.best_weighted(situation.csi, power, self._weights(actions, situation)).pairs

    def from_allocations(self, *_: Any, **__: Any) -> Actions:
        raise ValueError("A whole allocation can only be played with controls='all'.")

    def from_schedule(self, layout: Layout, schedule: Schedule, situation: GetSituation | None = None) -> Actions:
        return write_weights(schedule.weights)

    def _weights(self, actions: Actions, situation: Situation) -> Floats:
        return read_weights(actions)


class _Scheduler(_Weights):
    """The agent weighs the users, and only those that have data are served. So a constant action is `max-rate`."""

    name = "scheduler"
    chooses = "weights for the users with data"
    is_told_by_its_space = False

    def _weights(self, actions: Actions, situation: Situation) -> Floats:
        has_data = situation.backlog.any(axis=2) if situation.backlog.size else np.ones(actions.shape, bool)
        weights = read_weights(actions) * has_data
        return np.where(weights.any(axis=1, keepdims=True), weights, has_data)


def read_weights(actions: Actions) -> Floats:
    """Give the weights that actions (B, U) stand for. An entry e stands for the weight (1 + e) / 2."""
    return np.asarray((1 + actions.astype(np.float64).clip(-1, 1)) / 2)


def write_weights(weights: Floats) -> Singles:
    """Give the actions for weights (B, U), of which only the ratios count."""
    heaviest = weights.max(axis=1, keepdims=True)
    return np.asarray(2 * (weights / np.where(heaviest > 0, heaviest, 1.0)) - 1, np.float32)


def _through_one_relay(situation: Situation, relay: Integers) -> SolutionBatch:
    """Solve each block through its `relay` (B,) alone.

    A relay that stores energy stands in for all K, so it spends K times its usual pace, or its level if that is less.
    """
    envs, n_relays = np.arange(len(relay)), situation.csi.shape[2]
    limits = situation.limits_for()
    if limits.per_node:
        own = envs, SOURCE_LIMIT + 1 + relay
        relay_limit = np.minimum(n_relays * limits.power[own], situation.level.power[own])
        limits = Limits(np.column_stack((limits.power[:, SOURCE_LIMIT], relay_limit)), per_node=True)
    gains = situation.csi[envs, :, relay][:, :, None].copy()
    solutions: SolutionBatch = situation.optimiser.best_with_one_relay(gains, limits)
    situation.optimiser.spend(solutions.allocation, limits)
    solutions.allocation.relay[:] = relay[:, None]
    return solutions


def _best_single_relay(situation: Situation, prices: Floats | None = None) -> Integers:
    """Give the actions (B, 1) of `controls="one_relay"` with the most rate, less any `prices` (B, L) on the power."""
    profits = []
    for relay in range(situation.csi.shape[2]):
        solutions = _through_one_relay(situation, np.full(len(situation.csi), relay))
        payments = 0 if prices is None else prices * usage_of(solutions.allocation, situation.level).power
        profits.append(solutions.sum_rate - np.sum(payments, axis=-1))
    return np.asarray(np.argmax(profits, axis=0)[:, None])


PRICE = _Price()
WEIGHTS = _Weights()
SCHEDULER = _Scheduler()
MARGIN = _Margin()
CONTROLS = {
    each.name: each
    for each in (ALL, _PairingAndRelay(), _Relay(), _Power(), PRICE, _OneRelay(), WEIGHTS, SCHEDULER, MARGIN)
}
# The same names, for type checkers.
ControlsName = Literal["all", "pairing_relay", "relay", "power", "price", "one_relay", "weights", "scheduler", "margin"]
