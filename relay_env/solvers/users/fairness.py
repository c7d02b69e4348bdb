"""The fairest episode for users with full buffers, if all channels are known beforehand.

Let user u receive Xᵤ in the episode. For any positive weights w, Σ w·X is at most the sum of the blocks' bounds on
their weighted rates. A fair return is at most Σ w·X over a mean of w, so every w proves a bound. The search raises the
weight of each user that gets too little, by steps that grow until they overshoot (resilient propagation).

The plan gives each block one of the weights that the search has tried.
"""

import numpy as np

from relay_env.link.types import Floats
from relay_env.objectives import Fairness
from relay_env.solvers.bounds import ROUNDING
from relay_env.solvers.planners import Planner

PLAN_NODES = 1  # Of the search in each block. The plan's weights give its allocations only with the same number.
_STEPS, _TOLERANCE = 90, 1e-4
_FIRST_STEP, _LONGEST_STEP, _GROWTH, _SHRINKAGE = 0.25, 3.0, 1.3, 0.6  # In the logarithm of a weight.
_WIDEST = 200.0  # No weight's logarithm falls further below the highest.
_SWEEPS = 4
_CRUMB = 1e-9  # As a share of what the users have in all. It lets a plan tell one user with nothing from two.


class FairHindsight:
    """One episode's `bound`, and a plan's `weights` (T, U) and what it has `earned`, all summed over the pairs."""

    def __init__(self, gains: Floats, planner: Planner, power: float, objective: Fairness) -> None:
        """Take `gains` (T, links, N). `unserved` are the users that no block can reach, who make every return 0."""
        self._gains, self._planner, self._power, self._objective = (
            np.ascontiguousarray(gains),
            planner,
            power,
            objective,
        )
        n_users = planner.links.n_users
        alone = np.array([self._solve(weights, PLAN_NODES)[0] for weights in np.eye(n_users)])
        self.unserved = np.flatnonzero(alone == 0)
        self.bound = self.earned = 0.0
        self.weights = np.ones((len(gains), n_users))
        if not self.unserved.size:
            self._plan(*self._search(-np.log(alone)))

    def _solve(self, weights: Floats, max_nodes: int | None) -> tuple[float, Floats]:
        """Give the bound on the episode's weighted rate, and each block's rates (T, U)."""
        solved = self._planner.best_weighted(
            self._gains, self._power, np.tile(weights, (len(self._gains), 1)), max_nodes
        )
        return float(solved.bound.sum()), solved.rates

    def _search(self, log_weights: Floats) -> tuple[Floats, Floats]:
        """Set the bound. Give the weights that were tried, (I, U), and their rates, (I, T, U)."""
        objective, tried, bounds, most = self._objective, [], [], 0.0
        steps, last_signs = np.full(log_weights.size, _FIRST_STEP), np.zeros(log_weights.size)
        for _ in range(_STEPS):
            log_weights = np.maximum(log_weights - log_weights.max(), -_WIDEST)
            weights = np.exp(log_weights)
            total, rates = self._solve(weights, PLAN_NODES)
            tried.append((weights, rates))
            bounds.append(total / objective.mean_weight(weights))
            most = max(most, float(objective.worth(rates.sum(axis=0))))
            if min(bounds) <= most * (1 + _TOLERANCE):
                break
            shares = objective.shares(weights, rates.sum(axis=0))
            signs = np.sign(shares.mean() - shares)
            steps = np.minimum(
                steps * np.select([signs * last_signs > 0, signs * last_signs < 0], [_GROWTH, _SHRINKAGE], 1),
                _LONGEST_STEP,
            )
            log_weights, last_signs = log_weights + signs * steps, signs
        best, _ = tried[int(np.argmin(bounds))]
        self.bound = min(*bounds, self._solve(best, None)[0] / objective.mean_weight(best)) * (1 + ROUNDING)
        all_weights, all_rates = map(np.array, zip(*tried, strict=True))
        return all_weights, all_rates

    def _plan(self, weights: Floats, rates: Floats) -> None:
        """Begin with the best weights for the whole episode, and then change one block at a time while that pays."""

        def worth(received: Floats) -> Floats:
            return self._objective.worth(received + _CRUMB * received.sum(axis=-1, keepdims=True))

        blocks = np.arange(rates.shape[1])
        picks = np.full(blocks.size, worth(rates.sum(axis=1)).argmax())
        for _ in range(_SWEEPS):
            received = rates[picks, blocks].sum(axis=0)
            for block in blocks:
                options = np.maximum(received - rates[picks[block], block], 0.0) + rates[:, block]
                picks[block] = worth(options).argmax()
                received = options[picks[block]]
        self.weights, self.earned = weights[picks], float(self._objective.worth(rates[picks, blocks].sum(axis=0)))
