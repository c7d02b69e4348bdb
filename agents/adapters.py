"""Turn a user's rule on gains, or a policy for each relay, into an agent that maps observations to actions."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from relay_env.agents.base import Agent
from relay_env.agents.classical.memory import EpisodeClock
from relay_env.cautions import ActionWarning
from relay_env.choices import Choice
from relay_env.envs.access import scenario_of
from relay_env.envs.allocations import OVERSPEND, as_allocation, keep_within, overspend_of
from relay_env.envs.controls.choices import write_weights
from relay_env.envs.scenario.definition import Scenario
from relay_env.envs.scenario.presets import USERS_ID
from relay_env.envs.spaces.observations import check_observations, read_observations
from relay_env.envs.spaces.relay_views import RelayViews
from relay_env.link.batches import batch_of
from relay_env.link.limits import SOURCE_LIMIT, Limits
from relay_env.link.types import Allocation, NodePower
from relay_env.link.user_types import UserAllocation, UserChannel
from relay_env.solvers.users.public import solve
from relay_env.support.checks import nonnegative_array

Policy = Callable[[Any, Any, Any], tuple[Any, Any]]  # (observation, state, episode_start) -> (action, state)
# What a rule may ask for, beside the channel and the power.
_EXTRAS = ("limit", "blocks_left", "episode_start", "backlog", "received")
_HEAVIEST = 1e100  # Larger weights are scaled down, lest their weighted sum rate overflow.
_NAME_OF_BACKLOG = re.compile(r"_*|[bq]|.*(backlog|queue|buffer|data).*", re.IGNORECASE)
_NAME_OF_POWER = re.compile(r"_?p(_?(t|tx|tot|total|max))?|.*(power|pwr|budget|limit).*", re.IGNORECASE)


@dataclass(frozen=True)
class Adapter:
    """A user's policy that becomes an agent once its environment is known. Call it with one to get that agent."""

    wrapped: Any
    make: Callable[[Any, Any], Agent]

    @property
    def __name__(self) -> str:
        return str(getattr(self.wrapped, "__name__", type(self.wrapped).__name__))

    def __call__(self, env: Any) -> Agent:
        return self.make(self.wrapped, scenario_of(env))


def from_rule(rule: Callable[..., Any]) -> Adapter:
    """Make an agent for `benchmark` from a heuristic that is written on gains. It also works as a decorator.

    Args:
        rule: `rule(channel, power)` gets the newest CSI as a `Channel` of shape (K, N), which is late or noisy if the
            scenario's is. `power` is what the block may spend: a number, or a `NodePower` under per-node limits. The
            rule returns an `Allocation` or its four arrays. That is played as given, and an infeasible one fails with
            the reason.

            Where energy is stored, `power` is only the usual pace: an even share of what is left of a budget, or the
            lesser of a harvest's mean and the battery's level. A rule that sets its own pace takes one or both of two
            more arguments, by name. `limit` is the most that the block may spend, in the form of `power`.
            `blocks_left` counts this block too. Where no energy is stored they are `power` and 1.

            A rule with a memory takes `episode_start`, also by name. It is true in the first block of each episode.

            With several users, `rule(channel, backlog)` gets a `UserChannel` and each user's data, (U, deadline), most
            urgent first. It returns a weight for each user, or a `UserAllocation`. It may take `power` by name too.
            A second argument with a name such as `power` or `P` gets the power there as well. Under fairness,
            `received` by name is what each user has received in the episode, (U,).

    Returns:
        Something to pass to `benchmark`, or to name as "module:name". Called with one environment, it gives an object
        with `predict`, whose allocations `step` takes.

    Raises:
        ValueError: If `rule` cannot be called with two arguments.

    Example:
        >>> from relay_env import solve
        >>> from relay_env.agents import from_rule
        >>> from relay_env.evaluations import benchmark
        >>> agent = from_rule(lambda channel, power: solve(channel, power).allocation)
        >>> float(benchmark({"mine": agent}, episodes=1, n_blocks=3).table["optimality"].min().round(4))
        1.0
    """
    if not accepts(rule, None, None, **dict.fromkeys(_extras_of(rule))):
        raise ValueError(
            "from_rule takes a function of two arguments, rule(channel, power). Any further argument must have one "
            f"of these names: {', '.join(_EXTRAS)}."
        )
    return Adapter(rule, _RuleAgent)


def per_relay(policy: Any) -> Adapter:
    """Make an agent for `benchmark` from policies of the multi-agent environment. Each relay sees only its own links.

    Args:
        policy: One for all relays, or a list or a dict by their names with one for each. A policy is a function from a
            relay's observation to its action, an object with `predict`, or a class of either, which each relay gets
            its own instance of.

    Returns:
        Something to pass to `benchmark`, or to name as "module:name". Called with one environment, it gives an object
        with `predict`.

    Raises:
        ValueError: When it is played, if there is not one policy for each relay.

    Example:
        >>> import numpy as np
        >>> from relay_env.agents import per_relay
        >>> from relay_env.evaluations import benchmark
        >>> def bid_own_gains(observation):
        ...     return np.stack((np.tanh(observation).reshape(2, 16), np.zeros((2, 16))), axis=1).ravel()
        >>> benchmark([per_relay(bid_own_gains), "local"], episodes=1, n_blocks=3).table["agent"].tolist()
        ['oam', 'local', 'bid_own_gains']
    """
    return Adapter(policy, RelayTeam)


def _argument_names(rule: Any) -> list[str]:
    try:
        return list(inspect.signature(rule).parameters)
    except (TypeError, ValueError):
        return []


def _extras_of(rule: Any) -> list[str]:
    """Give the optional arguments that a rule names, after its first two."""
    names = _argument_names(rule)
    offered = (*_EXTRAS, "power") if "backlog" in names else _EXTRAS
    return [name for name in offered if name in names[2:]]


def _takes_power_second(rule: Any) -> bool:
    """Say whether a rule for several users wants the power as its second argument, and not the backlog."""
    names = _argument_names(rule)
    if {"backlog", "power"} & set(names[2:]):
        return "backlog" in names[2:]
    second = names[1] if len(names) > 1 else "_"
    if _NAME_OF_BACKLOG.fullmatch(second):
        return False
    if _NAME_OF_POWER.fullmatch(second):
        return True
    ActionWarning.issue(
        f"With several users, the rule's second argument {second!r} is given the backlog, and not the power. "
        "Name that argument backlog or power, to say which of them the rule takes."
    )
    return False


def _as_power(limits: Limits) -> float | NodePower:
    """Give one environment's limits in the form that `solve` takes."""
    (power,) = limits.power
    return NodePower(power[SOURCE_LIMIT], power[SOURCE_LIMIT + 1 :]) if limits.per_node else float(power.item())


class _RuleAgent:
    """Calls a rule as `from_rule` describes."""

    def __init__(self, rule: Callable[..., Any], scenario: Scenario) -> None:
        self._rule = rule
        self._extras = _extras_of(rule)
        self._scenario = scenario
        self._clock = EpisodeClock(scenario.n_blocks)
        self._schedules = Choice.SEVERAL_USERS in scenario.choices
        if not self._schedules and "backlog" in _argument_names(rule)[1:]:
            raise ValueError(
                f"This rule takes a backlog, which only several users have. Play it with --env {USERS_ID}."
            )
        if not self._schedules and not scenario.layout.controls.is_whole:
            raise ValueError("A rule makes the whole allocation, so it needs controls='all'.")
        self._second = "backlog" if self._schedules and not _takes_power_second(rule) else "power"

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        scenario, supply = self._scenario, self._scenario.supply
        rows = check_observations(scenario.layout, observation)
        if np.ndim(observation) != 1:
            raise ValueError("A rule plays one environment at a time, since a batch takes no Allocation.")
        observed = read_observations(scenario.layout, rows)
        if episode_start is not None:
            observed = observed._replace(episode_start=np.any(episode_start, keepdims=True).ravel())
        (gains,) = observed.newest_snr * (scenario.n_subchannels / (scenario.power or 1.0))
        channel = scenario.links.as_channel(gains)
        level = supply.level_at(observed.energy_left)
        known = {
            "power": _as_power(supply.limits_for(level, observed.blocks_left, np.empty(0, np.float32))),
            "limit": _as_power(level),
            "backlog": observed.backlog[0] if observed.backlog.size else np.ones((scenario.links.n_users, 1)),
            "received": observed.received[0],
            "blocks_left": int(observed.blocks_left.item()) if observed.blocks_left.size else 1,
            "episode_start": bool(self._clock.restarted(observed).item()),
        }
        try:
            chosen = self._call(channel, known)
        except TypeError as error:
            if not level.per_node or not self._takes_one_number(channel, known):
                raise
            raise TypeError(
                f"{error}. This scenario has per-node limits, so the rule's power is not one number. Spend at most "
                "power.source at the source, and power.relays[k] at relay k."
            ) from error
        return self._from_weights(chosen, channel) if self._schedules else _within(chosen, level), state

    def _call(self, channel: Any, known: dict[str, Any]) -> Any:
        return self._rule(channel, known[self._second], **{name: known[name] for name in self._extras})

    def _takes_one_number(self, channel: Any, known: dict[str, Any]) -> bool:
        """Say whether a rule that raised a TypeError under per-node limits would work under one shared limit."""
        try:
            self._call(channel, known | {"power": 1.0, "limit": 1.0})
        except Exception:
            return False
        return True

    def _from_weights(self, chosen: Any, channel: UserChannel) -> Any:
        """Give what `step` takes for the result of a rule for several users."""
        if isinstance(chosen, UserAllocation):
            return chosen
        scenario = self._scenario
        wanted = f"With several users a rule returns {channel.n_users} weights or a UserAllocation"
        if isinstance(chosen, Allocation) or (isinstance(chosen, tuple) and any(map(np.ndim, chosen))):
            raise ValueError(f"{wanted}. For one destination, play the suite core-v2, or pick scenarios with --env.")
        weights = nonnegative_array("The rule's result", chosen)
        if weights.shape != (channel.n_users,):
            raise ValueError(f"{wanted}, not an array of shape {weights.shape}.")
        if not scenario.layout.controls.is_whole:
            return write_weights(weights[None]).ravel()
        if weights.max() > _HEAVIEST:
            weights = weights / weights.max()
        if scenario.aim.saves_power:
            links: Any = scenario.links
            found = scenario.optimiser.best_weighted(links.stack(channel), scenario.power, weights[None])
            return links.as_allocation(found.pairs, ())
        return solve(channel, scenario.power, weights, scenario.model, mcs=scenario.mcs_table).allocation


def _within(chosen: Any, level: Limits) -> Allocation:
    """Give a rule's allocation, less any excess that comes from the rounding of a type narrower than float32."""
    allocation = as_allocation(chosen)
    if (overspend := overspend_of(chosen)) <= OVERSPEND:  # `step` forgives so much itself.
        return allocation
    batch = batch_of(allocation)
    keep_within(batch, level, forgiven=overspend * level.power)
    return batch.block(0)


class RelayTeam:
    """Plays a policy for each relay in the environment of the whole link. Its state is a dict of theirs."""

    def __init__(self, policy: Any, scenario: Scenario) -> None:
        self._layout = scenario.layout
        self._views = RelayViews(scenario.layout)
        names = self._views.names
        if isinstance(policy, Sequence) and len(policy) == len(names):
            policy = dict(zip(names, policy, strict=True))
        elif not isinstance(policy, Mapping | Sequence):
            policy = dict.fromkeys(names, policy)
        if not isinstance(policy, Mapping) or set(policy) != set(names):
            raise ValueError(f"per_relay needs one policy for all relays, or one for each of {', '.join(names)}.")
        self._policies = {name: as_policy(each() if isinstance(each, type) else each) for name, each in policy.items()}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """See `Agent`."""
        rows = check_observations(self._layout, observation)
        if np.ndim(observation) != 1:
            raise ValueError(
                "An agent from per_relay plays one environment at a time. Give it a single environment, not a batch."
            )
        actions, states = {}, {}
        for name, seen in self._views.share_out(rows[0]).items():
            actions[name], states[name] = self._policies[name](seen, (state or {}).get(name), episode_start)
        return self._views.join(actions), states


def accepts(function: Any, *args: Any, **kwargs: Any) -> bool:
    """Say whether a function can be called with these arguments."""
    try:
        inspect.signature(function).bind(*args, **kwargs)
    except (TypeError, ValueError):
        return False
    return True


def as_policy(agent: Any, masks: Callable[[], Any] | None = None) -> Policy:
    """Call `predict`, or the agent itself, with as much of Stable-Baselines3's convention as it takes.

    If it takes `action_masks`, it is handed what `masks` gives at each step.
    """
    call = getattr(agent, "predict", agent)
    known = ("state", "episode_start", "deterministic") if call is not agent or inspect.ismethod(call) else ()
    takes_masks = accepts(call, None, action_masks=None) or "action_masks" in _argument_names(call)
    needed = {"action_masks": None} if takes_masks else {}
    taken = [name for name in known if accepts(call, None, **{name: None}, **needed)]
    if accepts(call, None, **dict.fromkeys(known), **needed):
        taken = list(known)

    def policy(observation: Any, state: Any, episode_start: Any) -> tuple[Any, Any]:
        offered = {"state": state, "episode_start": episode_start, "deterministic": True}
        keywords = {name: offered[name] for name in taken}
        if masks is not None and takes_masks:
            keywords["action_masks"] = masks()
        result = call(observation, **keywords)
        paired = isinstance(result, tuple) and len(result) == 2 and not isinstance(result[0], int | float)
        return result if paired else (result, None)

    return policy
