"""Solved blocks as text, CSV, JSON or a picture, for `relay-env solve`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

from relay_env import Allocation, Channel, Solution, solve
from relay_env.envs.viewer import SIZE, draw_block
from relay_env.storage import write_record, write_text, writing

FORMAT_VERSION = 1
_PAIRS_AT_ONCE = 2**17


def solve_blocks(channel: Channel, power: float, model: str, method: str) -> Solution:
    """Solve blocks (B, K, N) a few at a time, with a progress bar on a terminal."""
    (count,), parts = channel.batch_shape, []
    stride = max(_PAIRS_AT_ONCE // (channel.n_relays * channel.n_subchannels**2), 1) if method == "oracle" else 1
    with tqdm(total=count, unit="block", disable=None, leave=False, delay=1) as bar:
        for start in range(0, count, stride):
            parts.append(solve(channel[start : start + stride], power, model, method))
            bar.update(len(parts[-1].sum_rate))
    arrays = (np.concatenate(each) for each in zip(*(vars(part.allocation).values() for part in parts), strict=True))
    totals = (np.concatenate([getattr(part, name) for part in parts]) for name in ("sum_rate", "bound", "price"))
    return Solution(Allocation(*arrays), *totals)


def _block(solution: Solution, index: int) -> Allocation:
    return Allocation(*(array[index] for array in vars(solution.allocation).values()))


def describe(solution: Solution, index: int) -> str:
    """Give one block's allocation, rate and bound, and the means over all blocks."""
    pairs = pd.DataFrame(vars(_block(solution, index))).rename_axis("subchannel").reset_index()
    rate, bound, (count, size) = solution.sum_rate, solution.bound, solution.allocation.pairing.shape

    def totals(rate: float, bound: float, gap: float) -> str:
        return f"sum rate {rate:.6f} bit/s/Hz ({rate / size:.6f} per subchannel), bound {bound:.6f}, gap {gap:.1e}"

    lines = [
        pairs.to_string(index=False),
        "",
        f"Block {index}: {totals(rate[index], bound[index], solution.gap[index])}",
    ]
    if count > 1:
        lines.append(f"Mean of {count} blocks: {totals(rate.mean(), bound.mean(), solution.gap.max())} at most")
    return "\n".join(lines)


def write_solution(path: Path, solution: Solution, settings: dict[str, Any]) -> None:
    """Write every block, as JSON or as CSV with a row for each pair."""
    totals = {name: getattr(solution, name) for name in ("sum_rate", "bound", "gap", "price")}
    if path.suffix.lower() == ".json":
        arrays = {name: array.tolist() for name, array in {**totals, **vars(solution.allocation)}.items()}
        write_record(path, "solution", FORMAT_VERSION, {**settings, **arrays})
        return
    block, subchannel = (index.ravel() for index in np.indices(solution.allocation.pairing.shape))
    columns = {"block": block, "subchannel": subchannel}
    columns |= {name: array.ravel() for name, array in vars(solution.allocation).items()}
    columns |= {name: array[block] for name, array in totals.items()}
    table = pd.DataFrame(columns).assign(format_version=FORMAT_VERSION)
    write_text(path, table.to_csv(index=False, lineterminator="\n"))


def draw_solution(path: Path, channel: Channel, solution: Solution, index: int) -> None:
    """Draw one block's allocation."""
    figure = Figure(figsize=SIZE)
    draw_block(figure, channel[index], _block(solution, index))
    with writing(path) as draft:
        figure.savefig(draft)
