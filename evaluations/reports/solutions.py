"""Solved blocks as text, CSV, JSON or a picture, for `relay-env solve`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

from relay_env.envs.viewer import SIZE, draw_block
from relay_env.link.rates import Model
from relay_env.link.types import Allocation, Channel, Solution
from relay_env.solvers.dispatch import Method, solve
from relay_env.support.storage import write_record, write_text, writing
from relay_env.tables.mcs import Mcs

FORMAT_VERSION = 1
_PAIRS_AT_ONCE = 2**17  # For the oracle: a few milliseconds' work, between updates of the progress bar.


def solve_blocks(channel: Channel, power: float, model: Model, method: Method, mcs: Mcs = None) -> Solution:
    """Solve blocks (B, K, N) a few at a time, with a progress bar on a terminal."""
    stride = max(_PAIRS_AT_ONCE // (channel.n_relays * channel.n_subchannels**2), 1) if method == "oracle" else 1
    parts = []
    with tqdm(total=len(channel), unit="block", disable=None, leave=False, delay=1) as bar:
        for start in range(0, len(channel), stride):
            parts.append(solve(channel[start : start + stride], power, model, method, mcs=mcs))
            bar.update(len(parts[-1].allocation))

    def joined(records: list[Any], names: Iterable[str]) -> list[Any]:
        return [np.concatenate([getattr(record, name) for record in records]) for name in names]

    allocation = Allocation(*joined([part.allocation for part in parts], vars(parts[0].allocation)))
    return Solution(allocation, *joined(parts, ("sum_rate", "bound", "price")))


def describe(solutions: Solution, index: int) -> str:
    """Give one block's allocation, rate and bound, and the means over all blocks."""
    pairs = pd.DataFrame(vars(solutions.allocation[index])).rename_axis("subchannel").reset_index()
    count, size = solutions.allocation.pairing.shape
    rates, bounds, gaps = solutions.sum_rate, solutions.bound, solutions.gap

    def summary(rate: float, bound: float, gap: float) -> str:
        return f"sum rate {rate:.6f} bit/s/Hz ({rate / size:.6f} per subchannel), bound {bound:.6f}, gap {gap:.1e}"

    lines = [pairs.to_string(index=False), "", f"Block {index}: {summary(rates[index], bounds[index], gaps[index])}"]
    if count > 1:
        lines.append(f"Mean of {count} blocks: {summary(rates.mean(), bounds.mean(), gaps.max())} at most")
    return "\n".join(lines)


def write_solution(path: Path, solutions: Solution, settings: dict[str, Any]) -> None:
    """Write every block, as JSON or as CSV with a row for each pair."""
    per_pair = vars(solutions.allocation)
    per_block = {name: getattr(solutions, name) for name in ("sum_rate", "bound", "gap", "price")}
    if path.suffix.lower() == ".json":
        arrays = {name: array.tolist() for name, array in {**per_block, **per_pair}.items()}
        write_record(path, "solution", FORMAT_VERSION, {**settings, **arrays})
        return
    block, subchannel = (index.ravel() for index in np.indices(solutions.allocation.pairing.shape))
    columns: dict[str, Any] = {"block": block, "subchannel": subchannel}
    columns |= {name: array.ravel() for name, array in per_pair.items()}
    columns |= {name: array[block] for name, array in per_block.items()}
    table = pd.DataFrame(columns).assign(format_version=FORMAT_VERSION)
    write_text(path, table.to_csv(index=False, lineterminator="\n"))


def draw_solution(path: Path, channel: Channel, solutions: Solution, index: int) -> None:
    """Draw one block's allocation."""
    figure = Figure(figsize=SIZE)
    draw_block(figure, channel[index], solutions.allocation[index])
    with writing(path) as draft:
        figure.savefig(draft)
