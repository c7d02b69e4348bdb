"""The benchmark and its reports. The paper's figures and the timings are commands."""

from relay_env.evaluations.report import write_report
from relay_env.evaluations.results import Results, load_results
from relay_env.evaluations.sweep import benchmark

__all__ = ["Results", "benchmark", "load_results", "write_report"]
