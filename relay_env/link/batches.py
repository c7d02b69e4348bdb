"""Allocations and solutions for B blocks, as they pass between solvers, environments and agents.

They hold the same data as `types.Allocation` and `types.Solution`, but are not checked. They are named tuples with
exactly one batch axis, because compiled kernels can take those.
"""

from typing import Any, NamedTuple

import numpy as np

from relay_env.link.types import Allocation, Floats, Integers, Solution, unchecked_allocation


class AllocationBatch(NamedTuple):
    """The fields of `Allocation`, each of shape (B, N)."""

    pairing: Integers
    relay: Integers
    source_power: Floats
    relay_power: Floats

    def select(self, blocks: Any) -> "AllocationBatch":
        """Give some of the blocks. A slice gives views, which can be written to."""
        return AllocationBatch._make(field[blocks] for field in self)

    def copy(self) -> "AllocationBatch":
        """Give a batch that shares no memory with this one."""
        return AllocationBatch._make(field.copy() for field in self)

    def put(self, blocks: Any, source: "AllocationBatch | Allocation") -> None:
        """Overwrite some of the blocks."""
        self.pairing[blocks] = source.pairing
        self.relay[blocks] = source.relay
        self.source_power[blocks] = source.source_power
        self.relay_power[blocks] = source.relay_power

    def block(self, index: int) -> Allocation:
        """Give one block as the public type."""
        return unchecked_allocation(*self.select(index))


class SolutionBatch(NamedTuple):
    """The fields of `Solution`, for B blocks that are solved one by one, each under L limits."""

    allocation: AllocationBatch
    sum_rate: Floats  # (B,), in bit/s/Hz
    bound: Floats  # (B,)
    price: Floats  # (B, L)

    def select(self, blocks: Any) -> "SolutionBatch":
        """Give some of the blocks. A slice gives views, which can be written to."""
        return SolutionBatch(
            self.allocation.select(blocks), self.sum_rate[blocks], self.bound[blocks], self.price[blocks]
        )

    def put(self, blocks: Any, source: "SolutionBatch | Solution") -> None:
        """Overwrite some of the blocks."""
        self.allocation.put(blocks, source.allocation)
        self.sum_rate[blocks] = source.sum_rate
        self.bound[blocks] = source.bound
        self.price[blocks] = np.reshape(source.price, self.price[blocks].shape)  # A shared limit's may have no axis.


def new_allocations(n_blocks: int, n_subchannels: int) -> AllocationBatch:
    """Make room for allocations. The arrays are not yet filled."""
    shape = (n_blocks, n_subchannels)
    return AllocationBatch(np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape), np.empty(shape))


def new_solutions(n_blocks: int, n_subchannels: int, n_limits: int = 1) -> SolutionBatch:
    """Make room for solutions. The arrays are not yet filled."""
    allocation = new_allocations(n_blocks, n_subchannels)
    return SolutionBatch(allocation, np.empty(n_blocks), np.empty(n_blocks), np.empty((n_blocks, n_limits)))


def batch_of(allocation: Allocation) -> AllocationBatch:
    """Copy a public allocation, with its batch axes made into one."""
    size = allocation.pairing.shape[-1]
    return AllocationBatch._make(getattr(allocation, name).reshape(-1, size).copy() for name in AllocationBatch._fields)


def as_solution(solutions: SolutionBatch, shape: tuple[int, ...], per_node: bool = False) -> Solution:
    """Give the public type, with the batch axes `shape`. One block has none, and its numbers are floats."""
    batch: Any = solutions.allocation  # Under discrete rates it is a `CodedPairs`.
    _, sum_rate, bound, price = solutions
    size = batch.relay.shape[-1]
    allocation = unchecked_allocation(*[field.reshape(*shape, size) for field in batch[: len(AllocationBatch._fields)]])
    if hasattr(batch, "mcs"):
        vars(allocation)["mcs"] = batch.mcs.reshape(*shape, size)
    if not shape:
        return Solution(allocation, sum_rate.item(), bound.item(), price.ravel() if per_node else price.item())
    price = price.reshape(*shape, price.shape[-1]) if per_node else price.reshape(shape)
    return Solution(allocation, sum_rate.reshape(shape), bound.reshape(shape), price)
