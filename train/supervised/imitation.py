"""Train the allocator: its relays imitate the oracle's, and its powers follow the gradient of the rate.

The labels of the second hop are the oracle's for the first hop that the network itself chose, so that it learns to make
the best of its own mistakes.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from relay_env.agents.learned.networks.allocator import Allocator, links_of, pair_in_order, paired_snr
from relay_env.link.batches import AllocationBatch
from relay_env.link.limits import Limits
from relay_env.link.rates import model_code, pair_snr
from relay_env.link.types import FIRST_HOP, SECOND_HOP, Floats
from relay_env.solvers.priced_energy import solve_at_prices
from relay_env.solvers.shared_limit.batch import solve_shared
from relay_env.train.learner import Learner
from relay_env.train.runs.settings import Settings

_USUAL_LINKS, _LEAST_ENVS = 32, 2  # A batch of larger blocks than K·N = 32 is smaller in proportion.
_MOST_NODES = 10  # Of branch and bound. A label need not be proved optimal.
_EARLIER_LAYERS = 0.3  # The weight of each layer's guess before the last, which keeps a deep network learning.
_POWER_WEIGHT = 10.0  # Of the share of the oracle's rate that is lost, against the cross-entropies.
# Batteries give the relays unequal limits. So half of the per-node blocks get log-normal ones, some of them empty.
_UNEVEN_SHARE, _UNEVEN_SPREAD, _EMPTY_SHARE = 0.5, 0.8, 0.25


class AllocatorLearner(Learner):
    """Each step draws fresh blocks."""

    part = "allocator"
    own_share = 0.05
    longest_episode = 2  # Blocks between new relay positions.

    def __init__(self, settings: Settings, options: dict[str, Any], seed: int) -> None:
        super().__init__(Allocator(settings.width, settings.depth), settings, options, seed)

    def step(self, progress: float, steps_left: int) -> int:
        gains, limits, model = self._draw_blocks(steps_left)
        links = links_of(gains, limits, model)
        guess = self.network.guess_relays(links)
        first_relay = guess.logits[-1][:, FIRST_HOP].argmax(dim=1)
        second_logits = self.network.fit_second_hop(guess, first_relay)

        best = _oracle(gains, limits, model)
        allowed = gains.copy()
        allowed[:, FIRST_HOP] *= first_relay.numpy()[:, None] == np.arange(gains.shape[2])[:, None]
        best_after = _oracle(allowed, limits, model)
        loss = _imitation_loss([logits[:, FIRST_HOP] for logits in guess.logits[1:]], best, FIRST_HOP)
        loss = loss + _imitation_loss([logits[:, SECOND_HOP] for logits in guess.logits[1:]], best, SECOND_HOP)
        loss = loss + _imitation_loss(second_logits, best_after, SECOND_HOP)

        pairing, relay = pair_in_order(guess, first_relay, second_logits[-1].argmax(dim=1))
        source, relays = self.network.set_powers(links, pairing, relay)
        a, b = map(torch.from_numpy, paired_snr(links, pairing, relay))
        nats = torch.log1p(pair_snr(model, a * source, b * relays)).sum()
        self.descend(loss - _POWER_WEIGHT * torch.log(nats + np.finfo(float).tiny), progress)
        return len(gains)

    def _draw_blocks(self, most: int) -> tuple[Floats, Limits, int]:
        scenario = self._draw_scenario()
        n_links = max(scenario.n_relays * scenario.n_subchannels, _USUAL_LINKS)
        n_envs = max(self._settings.n_envs * _USUAL_LINKS // n_links, _LEAST_ENVS)
        gains = np.concatenate(self._begin(scenario, n_envs).episodes())[:most]
        limits = scenario.supply.mean_limits(len(gains))
        if limits.per_node:
            relays = limits.power[: round(_UNEVEN_SHARE * len(gains)), 1:]
            relays *= self._rng.lognormal(0, _UNEVEN_SPREAD, relays.shape)
            relays *= self._rng.random(relays.shape) > _EMPTY_SHARE
        return gains, limits, model_code(scenario.model)


def _oracle(gains: Floats, limits: Limits, model: int) -> AllocationBatch:
    if limits.per_node:  # This stops at a wider gap than the ceiling's solver does, and is ten times as fast.
        return solve_at_prices(gains, np.zeros_like(limits.power), limits, model).allocation
    return solve_shared(gains, limits.power.ravel(), model, max_nodes=_MOST_NODES).allocation


def _imitation_loss(guesses: list[Tensor], best: AllocationBatch, hop: int) -> Tensor:
    """Give the cross-entropy of one hop's relays, each guess (B, K, N). A pair counts by its power."""
    relay, power = best.relay, best.source_power + best.relay_power
    if hop == SECOND_HOP:
        first_of = np.argsort(best.pairing, axis=1)
        relay = np.take_along_axis(relay, first_of, axis=1)
        power = np.take_along_axis(power, first_of, axis=1)
    weight = torch.from_numpy(power / max(power.sum(), np.finfo(float).tiny)).float()
    errors = [torch.nn.functional.cross_entropy(each, torch.from_numpy(relay), reduction="none") for each in guesses]
    return (weight * (errors[-1] + _EARLIER_LAYERS * sum(errors[:-1]))).sum()
