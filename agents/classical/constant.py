"""The best trivial policies: one action for every block, tuned on training seeds of the scenario."""

import functools
import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from relay_env.agents.base import BuiltInAgent
from relay_env.agents.classical.adaptation import IllaAgent
from relay_env.agents.classical.pricing import PriceTaker
from relay_env.envs.controls.base import ALL
from relay_env.envs.controls.choices import MARGIN, PRICE
from relay_env.envs.scenario.conditions import conditions_of
from relay_env.envs.scenario.definition import Scenario, options_of
from relay_env.envs.scenario.presets import TRAINING_SEED
from relay_env.envs.scenario.records import from_record
from relay_env.envs.simulation import Simulation
from relay_env.envs.spaces.margins import read_margins, write_margins
from relay_env.link.types import Actions, Singles
from relay_env.support.cautions import collecting
from relay_env.traffic.schedulers import Schedule

_MOST_EPISODES = 32
_COST_OF_SCHEMES = 16  # About so many times as long does the exact solver take under discrete rates.
_PAIRS_TO_VALUE = 4_000_000  # For each trial, at K·N² a block. Larger scenarios get fewer episodes.


class _Dial(NamedTuple):
    """The one number that is tuned under some `controls`."""

    bounds: tuple[float, float]
    entry_for: Callable[[Any], Any]  # Gives the action's entry, or the share of P.
    accuracy: float  # The return is flat near its peak, so this may be rough.


_DIALS = {
    PRICE.name: _Dial((-3.0, 3.0), np.tanh, 0.05),  # The logarithm of the price, relative to the usual one.
    MARGIN.name: _Dial((-2.0, 14.0), write_margins, 0.1),  # In dB.
    ALL.name: _Dial((-9.0, 0.0), np.exp, 0.05),  # The logarithm of the share of P.
}


class ConstantAgent(PriceTaker):
    """Plays the constant action of `controls="price"` that earns most. That is `entry`, for every battery."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.entry = _tuned_entry(scenario, PRICE.name)

    def _act(self, rows: Singles) -> Actions:
        return self._act_on_entries(np.full((len(rows), self._layout.n_batteries), self.entry, np.float32), rows)


class ConstantShareAgent(BuiltInAgent):
    """Plays the most sum rate for one `share` of P: that which is most efficient on training seeds."""

    def __init__(self, scenario: Scenario, share: float) -> None:
        super().__init__(scenario)
        self.share = share

    def _act(self, rows: Singles) -> Actions:
        observed = self._read(rows)
        limits = self._supply.mean_limits(len(rows))
        limits.power[:] *= self.share
        planner, weights = self._scenario.planner, np.tile(self._scenario.demand.weights, (len(rows), 1))
        if not weights.size:
            return self._encode(observed, planner.best(observed.newest_snr, limits).allocation)
        schedule = Schedule(
            weights, lambda: planner.best_weighted(observed.newest_snr, limits.power.ravel(), weights).pairs
        )
        return self._layout.controls.from_schedule(self._layout, schedule, lambda: self._situation(observed))


def make_constant(scenario: Scenario) -> BuiltInAgent:
    """Make the agent with the best fixed price of stored energy, or share of P, or else margin."""
    if scenario.supply.stores_energy:
        return ConstantAgent(scenario)
    if scenario.aim.saves_power:
        return ConstantShareAgent(scenario, _tuned_entry(scenario, ALL.name))
    factor = read_margins(np.array([_tuned_entry(scenario, MARGIN.name)], np.float32))
    return IllaAgent(scenario, margin_db=-10 * np.log10(factor.item()))


def _tuned_entry(scenario: Scenario, controls: str) -> float:
    if scenario.uses_fading_model and (scenario.energy.harvest is None or scenario.arrivals.chain):
        return _best_built_in_entry(json.dumps(conditions_of(scenario) | {"controls": controls}))
    return _best_entry(options_of(scenario) | _training_part(scenario) | {"controls": controls})


def _training_part(scenario: Scenario) -> dict[str, Any]:
    """Give the options that keep the tuning off a harvest's test rows."""
    whole, played = scenario.arrivals.recording, scenario.arrivals.trace
    if whole is None or played is None or len(whole.values) - len(played) < scenario.n_blocks:
        return {}
    return {"harvest_options": {**(scenario.harvest_options or {}), "split": "train"}}


@functools.cache
def _best_built_in_entry(conditions: str) -> float:
    """Remember the answer where the conditions, as JSON, are the whole scenario."""
    return _best_entry(from_record(json.loads(conditions)))


def _best_entry(options: dict[str, Any]) -> float:
    with collecting():  # The scenario has warned of its options already.
        scenario = Scenario(**options | {"ceiling": False, "reward": Scenario.reward})
    dial = _DIALS[scenario.controls]
    n_pairs = scenario.n_blocks * scenario.n_relays * scenario.n_subchannels**2
    if scenario.aim.saves_power and scenario.mcs is not None:
        n_pairs *= _COST_OF_SCHEMES
    n_episodes = min(max(_PAIRS_TO_VALUE // n_pairs, 1), _MOST_EPISODES)
    simulation = Simulation(scenario, n_episodes)

    def loss(setting: float) -> float:
        simulation.reset([np.random.default_rng(TRAINING_SEED + i) for i in range(n_episodes)])
        entry = dial.entry_for(setting)
        actions = np.full((n_episodes, scenario.layout.action_size), entry, np.float32)
        agent, earned = ConstantShareAgent(scenario, entry) if scenario.aim.saves_power else None, 0.0
        while simulation.running:
            chosen = actions if agent is None else agent.predict(simulation.observe())[0]
            earned += float(simulation.play(simulation.decode(chosen))[0].sum())
        return -earned

    found = minimize_scalar(loss, bounds=dial.bounds, method="bounded", options={"xatol": dial.accuracy})
    return round(float(dial.entry_for(found.x)), 6 if scenario.aim.saves_power else 3)
