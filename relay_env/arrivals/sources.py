"""The sources of arrivals: a random process, a record, or the user's model. The first two have a mean of 1."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from relay_env.arrivals.records.options import Terms
from relay_env.jit import leaf
from relay_env.link.types import Floats
from relay_env.support.checks import nonnegative_array

_MOST = 1e150  # From a user's model, in one block. Sums and products of larger arrivals could overflow.


@runtime_checkable
class ArrivalModel(Protocol):
    """A user's own arrivals, for `harvest` or `traffic`. Any object with this `draw` method will do."""

    def draw(self, rng: np.random.Generator, n_blocks: int, n_owners: int) -> ArrayLike:
        """Draw one episode's arrivals, (n_blocks, n_owners), from `rng` alone. They are not scaled."""


@dataclass(frozen=True)
class OnOffChain:
    """Each owner's own two-state Markov chain, which starts from its stationary law and yields 1 / duty while on."""

    duty: float  # the share of the time that it is on
    persistence: float  # the correlation of one block's arrival with the next; 0 makes them independent

    @classmethod
    def with_dwell(cls, duty: float, dwell: float, terms: Terms) -> "OnOffChain":
        """Make the chain that stays on for `dwell` blocks on average."""
        option = terms.option
        if duty == 1:
            raise ValueError(
                f"No chain is always on ({option}_duty=1) and yet ends its bursts after {option}_dwell={dwell:g} "
                f"blocks. For steady arrivals use {option}='bernoulli'."
            )
        least_dwell = duty / (1 - duty)  # Each burst is followed by at least one block off.
        if dwell < least_dwell * (1 - 1e-12):
            raise ValueError(
                f"No chain is on for a share {option}_duty={duty:g} of the time in bursts of {option}_dwell={dwell:g} "
                f"blocks: its pauses would be shorter than a block. Raise {option}_dwell to {least_dwell:g} or more."
            )
        return cls(duty, 1 - 1 / (dwell * (1 - duty)))

    @property
    def chance_on(self) -> tuple[float, float]:
        """The chance of being on, after a block off and after a block on."""
        after_off = self.duty * (1 - self.persistence)
        return after_off, after_off + self.persistence

    def draw(self, rng: np.random.Generator, n_blocks: int, n_owners: int) -> Floats:
        """See `ArrivalModel`."""
        arrivals = rng.random((n_blocks, n_owners))
        _run_chains(arrivals, self.duty, *self.chance_on)
        return arrivals


@leaf
def _run_chains(draws: Floats, duty: float, after_off: float, after_on: float) -> None:
    """Turn uniform `draws` into arrivals, in place."""
    for owner in range(draws.shape[1]):
        chance = duty
        for block in range(draws.shape[0]):
            is_on = draws[block, owner] < chance
            draws[block, owner] = is_on / duty
            chance = after_on if is_on else after_off


@dataclass(frozen=True)
class PoissonPackets:
    """Each owner gets a Poisson number of packets in each block, all of one size."""

    rate: float  # the mean number

    def draw(self, rng: np.random.Generator, n_blocks: int, n_owners: int) -> Floats:
        """See `ArrivalModel`."""
        return np.asarray(rng.poisson(self.rate, (n_blocks, n_owners)) / self.rate)


class RecordedArrivals:
    """Replays consecutive rows of a record, scaled by one factor to a mean of 1, from a start that the seed picks.

    A single column serves every owner, each from a start of its own. With `scales_each`, every column that is not
    all zero gets that mean.
    """

    def __init__(self, values: Floats, n_blocks: int, n_owners: int, terms: Terms, scales_each: bool = False) -> None:
        rows = values[:, None] if values.ndim == 1 else values
        if rows.ndim != 2 or rows.shape[1] not in (1, n_owners):
            raise ValueError(
                f"{terms.option} has shape {np.shape(values)}. It must have a row for each block, and one column or "
                f"one for each {terms.owner}, of which there are {n_owners}. For a file, choose the columns with the "
                "option column."
            )
        if len(rows) < n_blocks:
            raise ValueError(
                f"{terms.option} is too short: it has {len(rows)} rows, and an episode has n_blocks={n_blocks}. Give "
                "more rows, or lower n_blocks."
            )
        if not rows.any():
            raise ValueError(f"{terms.option} is all zero, so it cannot be scaled to a mean of 1.")
        relative = rows / rows.max()  # Their plain sum could overflow.
        means = relative.mean(axis=0 if scales_each else None)
        self._rows = relative / np.where(means > 0, means, 1.0)

    def draw(self, rng: np.random.Generator, n_blocks: int, n_owners: int) -> Floats:
        """See `ArrivalModel`."""
        n_rows, n_columns = self._rows.shape
        starts = rng.integers(n_rows - n_blocks + 1, size=n_owners if n_columns == 1 else 1)
        return np.asarray(self._rows[np.arange(n_blocks)[:, None] + starts, np.arange(n_columns)])


@dataclass(frozen=True)
class CheckedModel:
    """Draws from a user's model, and checks what it gives."""

    model: ArrivalModel
    terms: Terms

    def draw(self, rng: np.random.Generator, n_blocks: int, n_owners: int) -> Floats:
        """See `ArrivalModel`."""
        name = f"{self.terms.option}.draw"
        arrivals = nonnegative_array(f"{name}(...)", self.model.draw(rng, n_blocks, n_owners))
        if arrivals.shape != (n_blocks, n_owners):
            raise ValueError(f"{name} must return the shape {(n_blocks, n_owners)}, not {arrivals.shape}.")
        if arrivals.max() > _MOST:
            raise ValueError(f"{name} gave {arrivals.max():g}, and the limit is {_MOST:g}. Scale it to a mean near 1.")
        return arrivals


Arrivals = OnOffChain | PoissonPackets | RecordedArrivals | CheckedModel
