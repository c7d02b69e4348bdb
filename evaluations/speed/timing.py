"""Compare times on a noisy machine. The functions take turns within one run, and the best turn of each is kept."""

import functools
import math
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium

from relay_env.support.storage import package_versions


def race(*rivals: Callable[[], object], turns: int = 5) -> list[float]:
    """Give each rival's least time in seconds."""
    best = [math.inf] * len(rivals)
    for _ in range(turns):
        for index, rival in enumerate(rivals):
            began = time.perf_counter()
            rival()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


def stepper(env: Any, count: int) -> Callable[[], None]:
    """Make a function that takes `count` steps with actions drawn beforehand, resets included."""
    env.action_space.seed(0)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(min(count, 101))]
    single = isinstance(env, gymnasium.Env)

    def run() -> None:
        for i in range(count):
            _, _, terminated, truncated, _ = env.step(actions[i % len(actions)])
            if single and (terminated or truncated):
                env.reset()

    return run


def in_fresh_process(code: str, **variables: str) -> list[float]:
    """Run code in a new interpreter, with some more environment `variables`, and give the numbers that it prints."""
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, capture_output=True, text=True, check=False, env=os.environ | variables)
    if done.returncode:
        raise OSError(f"A measurement failed in its own process: {done.stderr.strip()[-300:]}")
    return [float(word) for word in done.stdout.split()]


def peak_megabytes() -> float:
    """Give the most memory that this process has held, or NaN where the system does not tell."""
    if (status := Path("/proc/self/status")).exists():
        return float(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e6
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return math.nan


@functools.cache
def processor_name() -> str:
    """Name this machine's processor, with its widest vector instructions and its number of cores."""
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = next(iter(re.findall(r"model name\s*:\s*(.+)", info)), platform.processor() or platform.machine())
    vectors = ", AVX-512" if "avx512f" in info else ", AVX2" if "avx2" in info else ""
    return f"{name}{vectors}, {os.cpu_count()} cores"


def describe_machine() -> str:
    """Name the processor and the packages that the timings depend on."""
    versions = package_versions()
    packages = ", ".join(
        f"{package} {versions[package]}" for package in ("python", "numpy", "scipy", "numba", "gymnasium")
    )
    return f"{processor_name()}, {platform.system()}; {packages}"
