"""The learning curves of the runs that enter a benchmark. They are copied into results.json, for the report."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relay_env.agents.catalogue import AGENTS
from relay_env.agents.learned.storage.run_records import read_run
from relay_env.support.option_text import format_value

# `scenario` by name, `controls`, the held-out `episodes` (0 if unknown), `steps` with their `shares` of the ceiling,
# and the shares of the `baselines` by name.
Curve = dict[str, Any]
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
        curve = {
            "scenario": " ".join([settings["env_id"], *(f"{k}={format_value(v)}" for k, v in sorted(options.items()))]),
            "controls": controls,
            "episodes": int(last.get("episodes", 0)),
            "steps": points["step"].astype(float).tolist(),
            "shares": points["optimality"].astype(float).tolist(),
            "baselines": {name: float(last[name] / (last["ceiling"] or 1)) for name in AGENTS if name in last.dropna()},
        }
        return curve if is_curve(curve) else None
    return None


def is_curve(curve: Any) -> bool:
    """Say whether a curve from a file is whole. One of another shape altogether raises a KeyError or a TypeError."""
    kinds = {"scenario": str, "controls": str, "episodes": int, "steps": list, "shares": list, "baselines": dict}
    if not all(type(curve[key]) is kind for key, kind in kinds.items()):
        return False
    numbers = (*curve["steps"], *curve["shares"], *curve["baselines"].values())
    return 0 < len(curve["steps"]) == len(curve["shares"]) and all(map(math.isfinite, numbers))
