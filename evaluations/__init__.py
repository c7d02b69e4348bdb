"""The benchmark and its reports. The paper's figures and the timings are commands.

The name `benchmark` here is the function. Import from the folder of that name with `from ... import`.
"""

from relay_env.evaluations.benchmark.gathering import load_results
from relay_env.evaluations.benchmark.results import Results
from relay_env.evaluations.benchmark.run import benchmark
from relay_env.evaluations.causal import causal_ceiling
from relay_env.evaluations.episode import plot_episode
from relay_env.evaluations.reports.page import write_report
from relay_env.evaluations.scoring import score

__all__ = ["Results", "benchmark", "causal_ceiling", "load_results", "plot_episode", "score", "write_report"]
