"""Store a suite's scores in the package. Run it whenever a shipped agent or a ceiling changes:

relay-env benchmark --suite core-v4 --causal-ceiling --output results/core-v4
python scripts/store_scores.py results/core-v4
"""

import sys

from relay_env.envs.scenario.presets import USERS_ID
from relay_env.evaluations import load_results
from relay_env.evaluations.benchmark.columns import TABLE, per_episode
from relay_env.evaluations.benchmark.suites import write_stored
from relay_env.solvers.bounds import NOTABLE_GAP

DIGITS = 9  # Significant ones. The solvers stop at a gap of 1e-6.

results = load_results(sys.argv[1])
# The bound with several users is known to have a gap, which the manual marks.
is_loose = any(gap > NOTABLE_GAP for scenario, gap in results.ceiling_gaps.items() if scenario != USERS_ID)
if results.errors or results.warnings or is_loose or results.settings["stored"]:
    sys.exit("Every baseline must have been played, with no error and no mark. Install the train extra.")
if not results.settings["causal_ceiling"]:
    sys.exit("Play the suite with --causal-ceiling.")
rows = []
for (scenario, agent), blocks in results.scores.groupby(["scenario", "agent"], sort=False):
    episodes = per_episode(blocks).dropna(axis=1)
    names = ("earned", "ceiling", *(name for column in TABLE.values() for name in column.needs if name in episodes))
    columns = {name: [float(f"{each:.{DIGITS}g}") for each in episodes[name]] for name in names}
    rows.append({"scenario": scenario, "agent": agent, **columns})
causal = {name: [float(f"{each:.{DIGITS}g}") for each in values] for name, values in results.causal_ceilings.items()}
write_stored(results.settings, rows, causal)
