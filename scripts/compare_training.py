"""Train each configuration with three seeds at 0 dB, and score them beside the heuristics. It takes about half an hour.

Run it again in the same folder to carry on.
"""

from pathlib import Path

import pandas as pd

from relay_env.evaluations import benchmark
from relay_env.intervals import mean_interval
from relay_env.train import resume, train

CONFIGURATIONS = {
    "symmetric-reinforce": {},
    "ppo-symmetric-reinforce": {"algorithm": "ppo"},
    "ppo-symmetric": {"algorithm": "ppo", "practice": 0},
    "ppo-mlp": {"policy": "mlp"},
    "sac-mlp": {"policy": "mlp", "algorithm": "sac"},
}
HEURISTICS = ["alternating", "greedy", "equal-power", "best-relay", "ordered", "eos"]

runs = {name: [Path(f"runs/{name}-{seed}") for seed in (1, 2, 3)] for name in CONFIGURATIONS}
for name, folders in runs.items():
    for seed, folder in enumerate(folders, 1):
        if folder.exists():
            resume(folder)
        else:
            train(output=folder, snr_db=0, seed=seed, **CONFIGURATIONS[name])

trained = [folder for folders in runs.values() for folder in folders]
results = benchmark([*trained, *HEURISTICS], episodes=50, seed=1_000_000, snr_db=0)
print(results, "\n\nOver the three training seeds, with 95% intervals:")
shares = 100 * results.table.set_index("agent")["optimality"]
for name, folders in runs.items():
    mean, half_width = mean_interval(shares[list(map(str, folders))].to_numpy())
    seconds = sum(pd.read_csv(folder / "curve.csv")["seconds"].max() for folder in folders) / len(folders)
    print(f"{name}: {mean:.2f} ± {half_width:.2f}% of the ceiling, in {seconds:.0f} s")
