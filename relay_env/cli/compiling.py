"""The command `relay-env compile`, which compiles the solvers ahead of their first use."""

import time
from typing import Any

from relay_env.cli.common import AddFlag, Flags

SUMMARY = "Compile the solvers now, so that no later run waits for them."

_SMALL: dict[str, Any] = {"n_blocks": 2, "n_subchannels": 4}
_EFFICIENCY: dict[str, Any] = {"objective": "energy_efficiency"}
# Between them, these scenarios and the agents that suit them call every kernel but two.
_SCENARIOS: tuple[tuple[str, str, dict[str, Any]], ...] = (
    ("one shared limit", "RelayOFDM-v0", {}),
    ("late CSI", "RelayOFDMDelayed-v0", {}),
    ("per-node limits", "RelayOFDMPerNode-v0", {}),
    ("an energy budget", "RelayOFDMBudget-v0", {}),
    ("harvesting", "RelayOFDMHarvest-v0", {}),
    ("one battery for the link", "RelayOFDMHarvest-v0", {"power_limits": "shared", "doppler": None}),
    ("controls='pairing_relay'", "RelayOFDMPerNode-v0", {"controls": "pairing_relay"}),
    ("controls='power'", "RelayOFDMPerNode-v0", {"controls": "power"}),
    ("several users", "RelayOFDMUsers-v0", {}),
    ("discrete rates", "RelayOFDMAdaptive-v0", {}),
    ("energy efficiency", "RelayOFDM-v0", _EFFICIENCY),
    ("energy efficiency with discrete rates", "RelayOFDM-v0", _EFFICIENCY | {"mcs": "cqi"}),
    ("energy efficiency with several users", "RelayOFDMUsers-v0", _EFFICIENCY | {"traffic": None}),
)


def add_flags(add: AddFlag) -> None:
    """Add this command's flags, of which there are none."""


def run(flags: Flags) -> None:
    """Play a tiny episode of each kind, and say where the machine code is kept."""
    import gymnasium

    from relay_env import Channel, PairByPair, solve
    from relay_env.jit import cache_folder
    from relay_env.solvers.shared_limit.branching import close_gap

    folder = cache_folder()
    if folder is None:
        raise OSError("Nothing would be kept. Set NUMBA_CACHE_DIR to a writable folder, and unset NUMBA_DISABLE_JIT.")
    began = time.perf_counter()
    for number, (name, env_id, options) in enumerate(_SCENARIOS, 1):
        print(f"{number} of {len(_SCENARIOS)}: {name}", flush=True)
        _play(env_id, options)
    solve(Channel([[1, 2]], [[2, 1]]), 1.0, method="esm")
    PairByPair(gymnasium.make("RelayOFDM-v0", **_SMALL)).reset(seed=0)
    close_gap.compile()  # Those blocks need not have reached it.
    print(f"Ready after {time.perf_counter() - began:.0f} s. The kernels are kept in {folder}.")


def _play(env_id: str, options: dict[str, Any]) -> None:
    import gymnasium

    from relay_env.agents import make_agent
    from relay_env.agents.catalogue import baselines_for
    from relay_env.agents.learned.storage.shipped import SHIPPED_AGENTS
    from relay_env.envs.access import scenario_of

    env = gymnasium.make(env_id, **_SMALL, **options)
    for name in baselines_for(scenario_of(env)):
        if name not in SHIPPED_AGENTS:
            observation, _ = env.reset(seed=0)
            agent = make_agent(name, env)
            for _ in range(_SMALL["n_blocks"]):
                observation, *_ = env.step(agent.predict(observation)[0])
