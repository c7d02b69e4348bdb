"""A scenario's actions: their space, and the way between them and allocations under each kind of `controls`."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from relay_env.checks import real_array
from relay_env.envs import decoding
from relay_env.envs.scenario import Scenario
from relay_env.rates import model_code
from relay_env.solvers.dispatch import solve_within
from relay_env.solvers.pairing import pair_best
from relay_env.types import Floats, Integers, Singles


class Actions:
    """Decodes and encodes batches of actions.

    An action is (2, rows, N), flattened. The rows are K of bids if the agent picks pairs, and then one for power if it
    sets that. Under an energy budget, an agent that sets the power adds a spending entry for each limit.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._n_relays, self._n = scenario.n_relays, scenario.n_subchannels
        self._controls, self._model = scenario.controls, model_code(scenario.model)
        self._bids, self._powers = self._controls in ("all", "pairing_relay"), self._controls in ("all", "power")
        self._stride = (self._n_relays * self._bids + self._powers) * self._n
        self.n_spending = scenario.shares.size if scenario.energy_budget and self._powers else 0
        self.size = self._n if self._controls == "relay" else 2 * self._stride + self.n_spending
        self.blind = self._controls == "all"  # Whether decoding needs no report.

    def space(self) -> spaces.Space[Any]:
        """Make the action space."""
        if self._controls == "relay":
            return spaces.MultiDiscrete(np.full(self._n, self._n_relays))
        return spaces.Box(-1.0, 1.0, (self.size,), np.float32)

    def check(self, action: Any, batch: tuple[int, ...]) -> NDArray[Any]:
        """Refuse actions that are not finite or not of shape (*batch, size). Return them as rows."""
        array = action if type(action) is np.ndarray and action.dtype == np.float32 else real_array("action", action)
        if array.shape != (*batch, self.size):
            hint = " Flatten it with ravel()." if array.size == self.size and not batch else ""
            raise ValueError(f"The action has shape {array.shape}, and must have shape {(*batch, self.size)}.{hint}")
        rows = array.reshape(-1, self.size)
        plain = rows.dtype == np.float32 and rows.flags.carray
        if not (decoding.all_finite(rows) if plain else np.isfinite(rows).all()):
            index = np.argwhere(~np.isfinite(array))[0].tolist()
            cause = "NaN" if np.isnan(array[tuple(index)]) else "infinite"
            raise ValueError(f"action{index} is {cause}. Actions must be finite: has the policy diverged?")
        if self._controls != "relay":
            return rows if plain else rows.astype(np.float64).clip(-1, 1).astype(np.float32, order="C")
        if ((rows != np.floor(rows)) | (rows < 0) | (rows >= self._n_relays)).any():
            raise ValueError(
                f"With controls='relay', the action names a relay from 0 to {self._n_relays - 1} for each n."
            )
        return rows.astype(np.int64)

    def decode(self, actions: NDArray[Any], limits: Floats, known: Floats | None) -> tuple[Integers, Floats]:
        """Give the picks and powers that spend `limits` (B, limits). What is left open is chosen for `known`.

        `known` holds the reported gains (B, 2, K, N). It is None when the agent makes every choice.
        """
        size, stride = self._n, self._stride
        if self._bids:
            picks = decoding.read_bids(actions, self._n_relays, size, stride)
        if self._powers:
            powers = decoding.read_powers(actions, size, stride - size, 2 * stride - size)
        if known is None:
            pass
        elif self._controls == "pairing_relay":
            powers = solve_within(known, limits, self._model, picks).powers
        elif self._controls == "relay":
            allowed = known.copy()
            allowed[:, 0] *= actions[:, None] == np.arange(self._n_relays)[:, None]
            picks, powers, _ = solve_within(allowed, limits, self._model)
            picks[:, 1] = actions
        else:
            pooled = limits if limits.shape[1] == 1 else np.column_stack((limits[:, 0], limits[:, 1:].sum(axis=1)))
            decoding.spend_limits(np.zeros(powers.shape, np.int64), powers, pooled)
            picks = pair_best(known, powers, self._model, False)
        decoding.spend_limits(picks, powers, limits)
        return picks, powers

    def encode(self, picks: Integers, powers: Floats, spending: Singles | None = None) -> NDArray[Any]:
        """Give actions for the choices that the agent makes. With no `spending` entries, energy is spent evenly."""
        if self._controls == "relay":
            return picks[:, 1].copy()
        rows = [decoding.write_bids(picks, self._n_relays)] if self._bids else []
        if self._powers:
            rows.append(decoding.write_powers(powers)[:, :, None])
        actions = np.zeros((len(picks), self.size), np.float32)
        actions[:, : 2 * self._stride] = np.concatenate(rows, axis=2).reshape(len(picks), -1)
        if spending is not None and self.n_spending:
            actions[:, 2 * self._stride :] = spending
        return actions
