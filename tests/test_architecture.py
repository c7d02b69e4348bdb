import ast
import dataclasses
import re
import signal
import tomllib
import typing
from collections import Counter

import pytest

from relay_env.channels.files.load import FileOptions, LoadOptions
from relay_env.envs.scenario.definition import DEFAULTS
from relay_env.envs.scenario.options import OPTION_NAMES, AnyOptions, Options
from relay_env.solvers.paper.doam.settings import DoamOptions, DoamSettings
from support import ROOT, python

TOPS = ("relay_env", "agents", "train", "evaluations")
LAYERS = {
    "support": -1,
    "jit": -1,
    "solvers": 1,
    "channels": 1,
    "arrivals": 2,
    "energy": 3,
    "traffic": 3,
    "envs": 4,
    "multiagent": 5,
    "differentiable": 5,
    "__init__": 5,
    "multiuser": 5,
    "agents": 7,
    "train": 8,
    "evaluations": 8,
    "cli": 9,
    "__main__": 10,
}  # Every other module of relay_env is layer 0.


def test_imports_run_one_way():
    wrong, seen = [], 0
    for folder in TOPS:
        for path in (ROOT / folder).rglob("*.py"):
            own = path.relative_to(ROOT / folder).with_suffix("").parts[0] if folder == "relay_env" else folder
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                names = [node.module] if isinstance(node, ast.ImportFrom) else []
                names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
                for other in (f"{name}.__init__".split(".")[1] for name in names if name.startswith("relay_env")):
                    seen += 1
                    layers = LAYERS.get(own, 0), LAYERS.get(other, 0)
                    if other != own and layers[1] >= layers[0] and layers != (0, 0) and other != "support":
                        wrong.append(f"{path.relative_to(ROOT)} imports {other}")
    assert seen > 100
    assert wrong == []


def test_only_the_environments_touch_their_simulation():
    sources = [path for folder in TOPS for path in (ROOT / folder).rglob("*.py")]
    assert {
        path.parent.name for path in sources if re.search(r"\._simulation\b", path.read_text(encoding="utf-8"))
    } == {"envs", "multiuser"}


def test_the_numerics_know_nothing_of_relays_and_no_folder_is_a_heap():
    for path in (ROOT / "relay_env" / "solvers" / "numerics").glob("*.py"):
        imported = re.findall(r"^from relay_env\.([\w.]+) import (.*)", path.read_text(encoding="utf-8"), re.M)
        of_relays = [
            name for name, what in imported if not name.startswith(("jit", "support")) and "Floats" not in what
        ]
        assert of_relays == [], path.name
    folders = Counter(path.parent for top in TOPS for path in (ROOT / top).rglob("*.py"))
    assert [folder.name for folder, count in folders.items() if count > (16 if folder.name == "files" else 14)] == []


def test_only_the_parts_and_three_other_places_ask_whether_there_are_several_users():
    parts = ("link", "channels", "traffic", "solvers", "multiuser", "envs/controls", "envs/oracles")
    records = ("catalogue.py", "recipes.py", "shipped.py")  # Their entries say which parts they need.
    asks = re.compile(
        r"SEVERAL_USERS|ONE_DESTINATION|[=!]= USERS_ID|isinstance\([\w.]+, UserLinks\):|if [\w.]*n_users(:| else)"
    )
    asking = [
        path.name
        for top in TOPS
        for path in (ROOT / top).rglob("*.py")
        if not any(path.is_relative_to(ROOT / "relay_env" / part) for part in parts)
        if path.name not in (*records, "choices.py") and asks.search(path.read_text(encoding="utf-8"))
    ]
    assert 0 < len(asking) <= 3, asking


def test_the_typed_keywords_are_the_real_options():
    assert set(Options.__annotations__) == set(DEFAULTS)
    assert set(AnyOptions.__annotations__) == set(OPTION_NAMES)
    for keywords, settings in ((LoadOptions, FileOptions), (DoamOptions, DoamSettings)):
        fields = {field.name: field.type for field in dataclasses.fields(settings) if field.name != "second_path"}
        assert typing.get_type_hints(keywords) == fields


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    folders = (path.parent.relative_to(ROOT) for top in TOPS for path in (ROOT / top).rglob("__init__.py"))
    assert {name.removeprefix("relay_env.") for name in listed} == {
        ".".join(folder.parts).removeprefix("relay_env.") for folder in folders
    }


def test_the_core_and_the_agents_load_neither_torch_nor_matplotlib():
    script = "import sys, relay_env.agents, relay_env.cli; print({'torch', 'matplotlib', 'pandas'} & set(sys.modules))"
    assert python("-c", script).stdout.strip() == "set()"


def test_without_torch_the_commands_say_how_to_get_it(tmp_path):
    script = """
import sys
sys.modules["torch"] = None
from relay_env.cli import main
from relay_env.evaluations.reports import plots
plots.draw_all = lambda results: []
print(main(["train"]), main("benchmark --episodes 1 --set n_blocks=1".split()))"""
    done = python("-c", script, cwd=tmp_path)
    assert done.stdout.split()[-2:] == ["2", "0"]
    assert done.stderr.count('pip install ".[train]"') == 1
    table, note = done.stdout.split("One episode")
    assert "learned" not in table and 'With torch, learned would play too. Run pip install ".[train]"' in note


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
def test_ctrl_c_inside_a_kernel_is_an_ordinary_interrupt():
    script = """
import signal, gymnasium
from relay_env.solvers.shared_limit.branching import close_gap
close_gap.compile()  # A later block may need it, and Numba's compiler does not survive an interrupt.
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
