"""Store a suite's scores in the package. Run it whenever a shipped agent or a ceiling changes:

relay-env benchmark --suite core-v2 --causal-ceiling --output results/core-v2
python scripts/store_scores.py results/core-v2
"""

import sys

from relay_env.evaluations import load_results
from relay_env.evaluations.benchmark.results import per_episode
from relay_env.evaluations.benchmark.stored import write_stored
from relay_env.evaluations.reports.tables import loose_ceilings

DIGITS = 9  # Significant ones. The solvers stop at a gap of 1e-6.

results = load_results(sys.argv[1])
if results.errors or results.warnings or loose_ceilings(results) or results.settings["stored"]:
    sys.exit("Every baseline must have been played, with no error and no mark. Install the train extra.")
if not results.settings.get("causal_ceiling"):
    sys.exit("Play the suite with --causal-ceiling.")
rows = []
for (scenario, agent), blocks in results.scores.groupby(["scenario", "agent"], sort=False):
    episodes = per_episode(blocks)
    columns = {name: [float(f"{each:.{DIGITS}g}") for each in episodes[name]] for name in ("earned", "ceiling")}
    rows.append({"scenario": scenario, "agent": agent, **columns})
causal = {name: [float(f"{each:.{DIGITS}g}") for each in values] for name, values in results.causal_ceilings.items()}
write_stored(results.settings, rows, causal)
