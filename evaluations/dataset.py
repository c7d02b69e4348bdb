"""Labelled data: seeded channels with their optimal allocations, for `relay-env dataset`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from scipy.io import savemat
from tqdm import tqdm

from relay_env.envs.scenario.definition import make_scenario
from relay_env.envs.scenario.records import to_record
from relay_env.envs.scenario.sampling import CHANNEL_OPTIONS
from relay_env.link.batches import new_solutions
from relay_env.link.types import FIRST_HOP, SECOND_HOP, share_of
from relay_env.support.checks import check_integer, check_size, check_snr
from relay_env.support.storage import package_versions, writing

FORMAT_VERSION = 1
_OPTIONS = (*CHANNEL_OPTIONS, "snr_db", "model", "mcs", "power_limits")
_PAIRS_AT_ONCE = {False: 2**20, True: 2**15}  # By whether the solver is a slow one: under 0.1 s of work.


def write_dataset(path: Path, options: Mapping[str, Any], n_blocks: int, seed: int, jobs: int | None = None) -> float:
    """Write the blocks of `draw_channels` and the oracle's solutions to .npz or .mat. Return the largest gap."""
    check_integer("--blocks", n_blocks, 1)
    check_integer("--seed", seed, 0)
    check_integer("--jobs", 1 if jobs is None else jobs, 1, 1024)
    scenario = make_scenario(options)
    if unused := [name for name in options if name not in _OPTIONS]:
        raise ValueError(f"A data set has independent blocks, each solved on its true gains. Drop {', '.join(unused)}.")
    n_relays, size, supply = scenario.n_relays, scenario.n_subchannels, scenario.supply
    check_size(n_blocks, n_relays, size)
    gains = np.empty((n_blocks, 2, n_relays, size))
    solutions = new_solutions(n_blocks, size, supply.n_limits)
    schemes = np.zeros((n_blocks, size * (scenario.mcs is not None)), np.int64)
    rng, stride = (
        np.random.default_rng(seed),
        max(_PAIRS_AT_ONCE[supply.per_node or schemes.size > 0] // (n_relays * size**2), 1),
    )

    def draw(start: int) -> slice:
        blocks = slice(start, start + stride)
        gains[blocks] = scenario.draw_independent_blocks(rng, len(gains[blocks]))
        check_snr(gains[blocks], scenario.power)
        return blocks

    def label(blocks: slice) -> int:
        count = len(gains[blocks])
        found: Any = scenario.planner.best(gains[blocks], supply.mean_limits(count))
        solutions.put(blocks, found)
        if schemes.size:
            schemes[blocks] = found.allocation.mcs
        return count

    # Blocks are drawn in order, so they do not depend on the number of threads. The kernels release the GIL.
    pool = joblib.Parallel(jobs or -1, backend="threading", batch_size=1, return_as="generator")
    with tqdm(total=n_blocks, unit="block", disable=None, leave=False) as bar:
        for count in pool(joblib.delayed(label)(draw(start)) for start in range(0, n_blocks, stride)):
            bar.update(count)

    (limits,) = supply.mean_limits(1).power
    arrays: dict[str, Any] = {
        "format": "relay-env dataset",
        "format_version": FORMAT_VERSION,
        "settings": json.dumps({"seed": seed, "options": to_record(options), "versions": package_versions()}),
        "model": scenario.model,
        "power": limits if supply.per_node else limits.item(),
        "first_hop": gains[:, FIRST_HOP],
        "second_hop": gains[:, SECOND_HOP],
        **solutions.allocation._asdict(),
        "sum_rate": solutions.sum_rate,
        "bound": solutions.bound,
        "price": solutions.price if supply.per_node else solutions.price.ravel(),
    }
    if scenario.mcs_table is not None:
        arrays |= {"mcs": schemes, "mcs_table": np.array(scenario.mcs_table.rows)}
    with writing(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".mat":
            savemat(file, arrays, oned_as="column")
        else:
            np.savez(file, **arrays)
    return float(1 - share_of(solutions.sum_rate, solutions.bound).min())
