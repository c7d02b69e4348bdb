"""A wrapper that asks for one pair at a time. Saved `EnvSpec`s name this module, so it must not move."""

import dataclasses
import operator
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from relay_env.channels.feedback import MAX_LOG_SNR
from relay_env.envs.oracles.table import PAIR_BY_PAIR, check_combination
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.simulation import NotRunningError
from relay_env.envs.single import SingleEnv
from relay_env.envs.spaces import decoding
from relay_env.envs.spaces.layout import ActionParts
from relay_env.envs.spaces.observations import conditions_in, read_observations, with_conditions
from relay_env.jit import kernel
from relay_env.jit.vector_math import log1p
from relay_env.link.batches import new_allocations
from relay_env.link.limits import usage_of
from relay_env.link.rates import RATE_PER_NAT, model_code, pair_snr
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Flags, Floats, Integers, Singles

_HIGHEST_RATE = 2 * MAX_LOG_SNR  # A pair's rate, ½·log2(1 + SNR), is below 2·log10(1 + SNR).
_NO_ENTRIES = np.empty(0, np.float32)


@kernel
def _write_offer(
    snr: Floats, waiting: Integers, is_free: Flags, model: int, observation: Singles, rates: Floats, shown: Singles
) -> None:
    """Write the `rates` (K, N) of the first of the `waiting` subchannels, and the wrapper's observation `shown`.

    `snr` (history, 2, K, N) is the CSI in the environment's `observation`, as gain·P/N.
    """
    history, _, n_relays, size = snr.shape
    for k in range(n_relays):
        first_snr = snr[0, FIRST_HOP, k, waiting[0]] / 2  # Each link gets the power P/2N.
        for m in range(size):
            nats = log1p(pair_snr(model, first_snr, snr[0, SECOND_HOP, k, m] / 2))
            rates[k, m] = RATE_PER_NAT * nats * is_free[m]
            shown[k * size + m] = rates[k, m]
    for m in range(size):
        shown[rates.size + m] = is_free[m]
    start = rates.size + size
    for i in range(observation.size):
        shown[start + i] = observation[i]
    for age in range(history):
        for k in range(n_relays):
            first_hop = ((2 * age + FIRST_HOP) * n_relays + k) * size
            second_hop = ((2 * age + SECOND_HOP) * n_relays + k) * size
            for n in range(size):
                shown[start + first_hop + n] = observation[first_hop + waiting[n]] if n < waiting.size else 0.0
                shown[start + second_hop + n] *= is_free[n]
    shown[-1] = waiting.size / size


class BlockOfPairs:
    """The choices made so far in one block. It knows the block only from the environment's observation."""

    def __init__(self, scenario: Scenario, observation: Singles) -> None:
        layout = scenario.layout
        self._scenario = scenario
        self._model = model_code(scenario.model)
        self._observation = np.array(observation, np.float32)
        self._observed = read_observations(layout, self._observation[None])
        (self._snr,) = self._observed.snr
        self._waiting = np.argsort(-self._snr[0, FIRST_HOP].max(axis=0), kind="stable")
        self._is_free = np.ones(layout.n_subchannels, bool)  # For each second-hop subchannel.
        self._chosen = new_allocations(1, layout.n_subchannels)
        self._rates = np.empty((layout.n_relays, layout.n_subchannels))
        self._make_offer()

    @property
    def is_complete(self) -> bool:
        """Whether every first-hop subchannel has its pair."""
        return not self._waiting.size

    def mask(self) -> Flags:
        """Say of each of the K·N choices whether its second-hop subchannel is free."""
        return np.concatenate([self._is_free] * len(self._rates))

    def choose(self, choice: int) -> float:
        """Pair the subchannel on offer, offer the next, and give the new pair's rate at equal power."""
        relay, partner = divmod(choice, self._is_free.size)
        if not self._is_free[partner]:
            partner = int(self._is_free.argmax())
        rate = self._rates.item(relay, partner)
        self._chosen.relay[0, self.subchannel] = relay
        self._chosen.pairing[0, self.subchannel] = partner
        self._is_free[partner] = False
        self._waiting = self._waiting[1:]
        if self._waiting.size:
            self._make_offer()
        return rate

    def _make_offer(self) -> None:
        self.subchannel: int = self._waiting.item(0)
        self.shown = np.empty(self._rates.size + self._is_free.size + self._observation.size + 1, np.float32)
        _write_offer(self._snr, self._waiting, self._is_free, self._model, self._observation, self._rates, self.shown)
        if (table := self._scenario.mcs_table) is not None:
            self._rates[:] = table.rates[table.best_for(np.expm1(self._rates / RATE_PER_NAT))]
            self.shown[: self._rates.size] = self._rates.ravel()

    def action(self) -> Singles:
        """Give the environment's action for all N pairs, with the best powers for the newest CSI."""
        scenario, layout, observed = self._scenario, self._scenario.layout, self._observed
        allocation, spending = self._chosen, np.zeros((1, layout.n_batteries), np.float32)  # The usual pace.
        if layout.controls.has_powers:
            supply = dataclasses.replace(scenario.supply, power=float(layout.n_subchannels))  # The CSI's unit is P/N.
            limits = supply.limits_for(supply.level_at(observed.energy_left), observed.blocks_left, _NO_ENTRIES)
            allocation = scenario.optimiser.best_powers(observed.newest_snr, allocation, limits).allocation
            powers = decoding.write_powers(allocation.source_power, allocation.relay_power)
            if layout.saves_power:
                spending = supply.spending_for(limits, observed.blocks_left, usage_of(allocation, limits))
        else:
            powers = _NO_ENTRIES.reshape(1, 2, 0)
        bids = decoding.write_bids(allocation.pairing, allocation.relay, layout.n_relays)
        return layout.join_actions(ActionParts(bids, powers, spending)).ravel()


class PairByPair(gymnasium.Wrapper[Singles, Any, Singles, Any], gymnasium.utils.RecordConstructorArgs):
    """Choose a block's pairs one at a time, with a `Discrete` action. A solver then sets the powers.

    A block takes N steps. The first-hop subchannels are offered in falling order of their best gain, and
    `info["subchannel"]` is the one to be decided next. The wrapper reads only what the environment's observation holds.

    Action:
        `Discrete(K·N)`. The choice k·N + m forwards the subchannel on offer through relay k, on the second-hop
        subchannel m. If m is taken, the lowest free one is used in its place, so an algorithm needs no mask. After N
        choices the block is played, with the best powers for the newest CSI. A budget is spent evenly, and a harvest
        at its mean rate.

    Observation:
        A flat float32 vector, with these parts in order:

        1. (K, N): each choice's rate in bit/s/Hz, if every link had the power P/2N. It is 0 where m is taken.
        2. (N,): 1 for each free second-hop subchannel, and 0 for each that is taken.
        3. The environment's own observation, with two changes to its CSI, (history, 2, K, N). The first hop lists the
           subchannels still to be decided, with the one on offer first, and then zeros. The second hop is 0 where m is
           taken.
        4. The share of the block's choices that is left.

    Reward:
        Each choice pays its rate from part 1, divided by N. The last choice of a block also pays the difference to the
        environment's reward, so the N rewards add up to that reward. Its `info` has the environment's keys too.

    Args:
        env: One environment with one destination, and with `controls` "all" or "pairing_relay".

    Raises:
        ValueError: If it is another kind of environment, or a wrapper has changed its spaces.

    Example:
        >>> import gymnasium
        >>> from relay_env import PairByPair
        >>> env = PairByPair(gymnasium.make("relay_env:RelayOFDM-v0", n_relays=2, n_subchannels=16))
        >>> observation, info = env.reset(seed=0)
        >>> for _ in range(16):
        ...     observation, reward, terminated, truncated, info = env.step(observation[:32].argmax())
        >>> info["optimality"] > 0.95
        True
    """

    def __init__(self, env: gymnasium.Env[Singles, Any]) -> None:
        core = getattr(env, "unwrapped", None)
        if not isinstance(core, SingleEnv):
            raise ValueError(
                "PairByPair wraps one relay-env environment with one destination. For a batch, wrap each of its "
                "environments, as in Stable-Baselines3's make_vec_env(..., wrapper_class=PairByPair)."
            )
        check_combination([PAIR_BY_PAIR, *core.scenario.choices])
        if not core.scenario.layout.controls.has_bids:
            raise ValueError(f"Under controls={core.scenario.controls!r} the agent chooses no pairs. Drop controls.")
        if (env.observation_space, env.action_space) != (core.observation_space, core.action_space):
            raise ValueError(
                "PairByPair needs the environment's own spaces. Put it beneath any wrapper that changes them."
            )
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self._scenario = core.scenario
        self._n_subchannels = size = core.scenario.n_subchannels
        self._n_choices = core.scenario.n_relays * size
        assert isinstance(core.observation_space, spaces.Box)
        own_high = core.observation_space.high
        high = np.concatenate((np.full(self._n_choices, _HIGHEST_RATE), np.ones(size), own_high, [1]), dtype=np.float32)
        box = spaces.Box(np.zeros_like(high), high, dtype=np.float32)
        self.observation_space = with_conditions(box, conditions_in(core.observation_space))
        self.action_space = spaces.Discrete(self._n_choices)
        self._block: BlockOfPairs | None = None
        self._paid = 0.0  # For this block so far.
        self._has_ended = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Reset the environment, and offer the first subchannel of its first block."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._has_ended = False
        return self._begin_block(observation, info)

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Make one pair, and play the block if that was its last.

        Raises:
            ValueError: If the action is not a whole number from 0 to K·N − 1. The episode stays as it was.
            gymnasium.error.ResetNeeded: If no episode is under way.
        """
        block = self._current_block()
        if self._has_ended:
            raise NotRunningError("The episode has ended. Call reset().")
        reward = block.choose(self._checked(action)) / self._n_subchannels
        if not block.is_complete:
            self._paid += reward
            return block.shown, reward, False, False, {"subchannel": block.subchannel}
        observation, total, terminated, truncated, info = self.env.step(block.action())
        reward = float(total) - self._paid
        self._has_ended = terminated or truncated
        observation, info = self._begin_block(observation, info)
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> Flags:
        """Give (K·N,) flags that are true for each choice whose second-hop subchannel is free, for `MaskablePPO`."""
        return self._current_block().mask()

    def _begin_block(self, observation: Singles, info: dict[str, Any]) -> tuple[Singles, dict[str, Any]]:
        self._block = BlockOfPairs(self._scenario, observation)
        self._paid = 0.0
        return self._block.shown, {**info, "subchannel": self._block.subchannel}

    def _current_block(self) -> BlockOfPairs:
        if self._block is None:
            raise NotRunningError("No episode has begun. Call reset().")
        return self._block

    def _checked(self, action: Any) -> int:
        try:
            choice = operator.index(action.item() if hasattr(action, "item") else action)
        except (RuntimeError, TypeError, ValueError):
            choice = -1
        if not 0 <= choice < self._n_choices:
            raise ValueError(
                f"The action must be one whole number from 0 to {self._n_choices - 1}, which is k·N + m for relay k "
                f"and second-hop subchannel m, not {action!r:.60}."
            )
        return choice


def actions_pair_by_pair(scenario: Scenario, observations: Singles, choose: Callable[[Singles, Flags], Any]) -> Singles:
    """Give a batch's actions, where `choose` makes each choice from the wrapper's observations and masks."""
    blocks = [BlockOfPairs(scenario, observation) for observation in observations]
    for _ in range(scenario.n_subchannels):
        choices = choose(np.array([block.shown for block in blocks]), np.array([block.mask() for block in blocks]))
        for block, choice in zip(blocks, choices, strict=True):
            block.choose(int(choice))
    return np.array([block.action() for block in blocks])
