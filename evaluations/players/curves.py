"""The learning curves of the runs that enter a benchmark. They are copied into results.json, for the report."""

import contextlib
from pathlib import Path

import numpy as np
import pandas as pd

from relay_env.agents.catalogue import AGENTS
from relay_env.agents.learned.storage.run_records import read_run
from relay_env.evaluations.benchmark.manifest import Curve, is_whole_curve
from relay_env.support.option_text import format_value
from relay_env.support.storage import has_type

_MOST_POINTS = 200
_MAX_BYTES = 2**26


def curve_of(folder: Path) -> Curve | None:
    """Read a run's curve. Give None if it has none, or one that cannot be read: the policy plays all the same."""
    with contextlib.suppress(AttributeError, KeyError, IndexError, OSError, TypeError, ValueError):
        settings = read_run(folder)["settings"]
        if (folder / "curve.csv").stat().st_size > _MAX_BYTES:
            return None
        points = pd.read_csv(folder / "curve.csv")
        last = points.iloc[-1]
        points = points.iloc[np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).round().astype(int))]
        options = dict(settings["options"])
        controls = options.pop("controls", "all")
        curve: Curve = {
            "scenario": " ".join([settings["env_id"], *(f"{k}={format_value(v)}" for k, v in sorted(options.items()))]),
            "controls": controls,
            "episodes": int(last.get("episodes", 0)),
            "steps": points["step"].astype(float).tolist(),
            "shares": points["optimality"].astype(float).tolist(),
            "baselines": {name: float(last[name] / (last["ceiling"] or 1)) for name in AGENTS if name in last.dropna()},
        }
        return curve if has_type(curve, Curve) and is_whole_curve(curve) else None
    return None
