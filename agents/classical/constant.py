"""The best trivial policy for batteries: one price for all of them, in every block."""

import functools
import json
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from relay_env.agents.classical.pricing import PriceTaker
from relay_env.envs.controls.choices import PRICE
from relay_env.envs.scenario.conditions import conditions_of
from relay_env.envs.scenario.definition import Scenario, options_of
from relay_env.envs.scenario.presets import TRAINING_SEED
from relay_env.envs.scenario.records import from_record
from relay_env.envs.simulation import Simulation
from relay_env.link.types import Actions, Singles
from relay_env.support.cautions import collecting

_MOST_EPISODES = 32
_PAIRS_TO_VALUE = 4_000_000  # For each trial, at K·N² a block. Larger scenarios get fewer episodes.
_LOG_PRICES = (-3.0, 3.0)  # The range that is searched, relative to the usual price.
_ACCURACY = 0.05  # In that logarithm. The return is flat near its peak.


class ConstantAgent(PriceTaker):
    """Plays the constant action of `controls="price"` that earns most on training seeds of its scenario.

    That is `entry`, for every battery. Finding it takes a few seconds.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        if scenario.uses_fading_model and (scenario.energy.harvest is None or scenario.arrivals.chain):
            self.entry = _best_built_in_entry(json.dumps(conditions_of(scenario)))
        else:
            self.entry = _best_entry(options_of(scenario) | _training_part(scenario))

    def _act(self, rows: Singles) -> Actions:
        return self._act_on_entries(np.full((len(rows), self._layout.n_batteries), self.entry, np.float32), rows)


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
        scenario = Scenario(**options | {"controls": PRICE.name, "ceiling": False})
    n_pairs = scenario.n_blocks * scenario.n_relays * scenario.n_subchannels**2
    n_episodes = min(max(_PAIRS_TO_VALUE // n_pairs, 1), _MOST_EPISODES)
    simulation = Simulation(scenario, n_episodes)

    def loss(log_price: float) -> float:
        simulation.reset([np.random.default_rng(TRAINING_SEED + i) for i in range(n_episodes)])
        actions = np.full((n_episodes, scenario.layout.n_batteries), np.tanh(log_price), np.float32)
        return -sum(float(simulation.play(simulation.decode(actions))[0].sum()) for _ in range(scenario.n_blocks))

    found = minimize_scalar(loss, bounds=_LOG_PRICES, method="bounded", options={"xatol": _ACCURACY})
    return round(float(np.tanh(found.x)), 3)
