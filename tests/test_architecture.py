import ast
import signal

import pytest

from support import ROOT, python

LAYERS = {
    "solvers": 1,
    "channels": 1,
    "envs": 2,
    "multiagent": 3,
    "__init__": 3,
    "agents": 4,
    "train": 5,
    "evaluations": 5,
    "cli": 6,
    "__main__": 7,
}  # Every other module of relay_env is layer 0.


def test_imports_run_one_way():
    wrong, seen = [], 0
    for folder in ("relay_env", "agents", "train", "evaluations"):
        for path in (ROOT / folder).rglob("*.py"):
            own = path.relative_to(ROOT / folder).with_suffix("").parts[0] if folder == "relay_env" else folder
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                names = [node.module] if isinstance(node, ast.ImportFrom) else []
                names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
                for other in (f"{name}.__init__".split(".")[1] for name in names if name.startswith("relay_env")):
                    seen += 1
                    if other != own and LAYERS.get(other, 0) >= max(LAYERS.get(own, 0), 1):
                        wrong.append(f"{path.relative_to(ROOT)} imports {other}")
    assert seen > 100
    assert wrong == []


def test_the_core_and_the_agents_load_neither_torch_nor_matplotlib():
    script = "import sys, relay_env.agents, relay_env.cli; print({'torch', 'matplotlib', 'pandas'} & set(sys.modules))"
    assert python("-c", script).stdout.strip() == "set()"


def test_without_torch_the_commands_say_how_to_get_it(tmp_path):
    script = """
import sys
sys.modules["torch"] = None
from relay_env.cli import main
print(main(["train"]), main("benchmark --episodes 1 --set n_blocks=1".split()))"""
    done = python("-c", script, cwd=tmp_path)
    assert done.stdout.split()[-2:] == ["2", "0"]
    assert done.stderr.count('pip install ".[train]"') == 2
    assert "learned" not in done.stdout


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
def test_ctrl_c_inside_a_kernel_is_an_ordinary_interrupt():
    script = """
import signal, gymnasium, relay_env
signal.signal(signal.SIGALRM, signal.default_int_handler)
envs = gymnasium.make_vec("RelayOFDMPerNode-v0", 16)
envs.reset(seed=0)
envs.step(actions := envs.action_space.sample())
for attempt in range(30):
    try:
        envs.reset()
        signal.setitimer(signal.ITIMER_REAL, 0.002)
        while True:
            envs.step(actions)
    except KeyboardInterrupt:
        print(attempt)"""
    assert python("-c", script).stdout.split()[-1:] == ["29"]
