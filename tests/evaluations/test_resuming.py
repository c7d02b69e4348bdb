"""A benchmark's folder never mixes the scores of different code, and has one writer at a time."""

import errno
import importlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from relay_env.evaluations import benchmark, load_results
from support import USERS, needs_train

pytestmark = pytest.mark.usefixtures("no_report")
SHORT = {"episodes": 1, "n_blocks": 2, "n_subchannels": 2, "output": "out"}
AGENT = "class Agent:\n    def predict(self, observation):\n        return [{}] * 12\n"
EDITED = {
    "a constant": {"mine": "LEVEL = VALUE\n" + AGENT.format("LEVEL")},
    "a base class": {
        "mine": "class Base:\n    level = VALUE\n" + AGENT.format("self.level").replace(":", "(Base):", 1)
    },
    "a deep helper": {
        "mine": "a = lambda: VALUE\nb = lambda: a()\nc = lambda: b()\nd = lambda: c()\n" + AGENT.format("d()")
    },
    "a name in a comprehension": {"mine": "LEVEL = VALUE\ndef Agent(observation): return [LEVEL for _ in range(12)]"},
    "another module": {"mine": "import helper\n" + AGENT.format("helper.LEVEL"), "helper": "LEVEL = VALUE"},
    "a late import": {
        "mine": "def Agent(_):\n    import helper\n    return [helper.LEVEL] * 12",
        "helper": "LEVEL = VALUE",
    },
    "a decorated helper": {
        "mine": "import functools\nlevel = functools.cache(lambda: VALUE)\n" + AGENT.format("level()")
    },
    "a file of weights": {"mine": "import numpy as np\n" + AGENT.format("np.load('weights.npy')")},
}


@pytest.fixture
def write_modules(command, monkeypatch):
    """Give a function that writes modules, as a new process would then find them."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(**modules):
        for name, source in modules.items():
            Path(f"{name}.py").write_text(source)
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    yield write
    for name in ("mine", "helper"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("case", EDITED)
def test_an_edit_to_anything_that_an_agent_uses_is_refused(case, write_modules):
    def play(value):
        write_modules(**{name: source.replace("VALUE", value) for name, source in EDITED[case].items()})
        np.save("weights.npy", float(value))
        return benchmark("mine:Agent", **SHORT)

    assert play("0.0").table.equals(play("0.0").table)
    with pytest.raises(ValueError, match="code or weights of mine:Agent"):
        play("1.0")


def test_an_edit_to_a_wrapper_or_to_a_model_of_the_channel_is_refused(write_modules):
    source = """
import gymnasium, numpy as np, relay_env
PAY, GAIN = {}, {}
class Pay(gymnasium.RewardWrapper):
    def reward(self, reward): return PAY
class Flat:
    def draw(self, rng, *sizes): return relay_env.Channel(np.full(sizes, GAIN), np.full(sizes, GAIN))
"""

    def play(*constants):
        write_modules(mine=source.format(*constants))
        module = importlib.import_module("mine")
        benchmark("eos", wrapper=module.Pay, channel_model=module.Flat(), **SHORT)

    play(1, 1)
    play(1, 1)
    for constants, cause in (((2, 1), "code of the wrapper"), ((1, 2), "code of the channel_model")):
        with pytest.raises(ValueError, match=cause):
            play(*constants)


def test_a_cache_that_playing_fills_and_an_edit_to_other_code_do_not_stop_a_resumption(write_modules, caplog):
    source = "CALLS = []\n" + AGENT.format("CALLS.append(1) or 0")
    write_modules(mine=source + "def broken(_): return 1 / 0")
    for _ in range(3):
        assert len(benchmark(["mine:Agent", "mine:broken"], **SHORT).errors) == 1
    assert len(sys.modules["mine"].CALLS) == 2
    write_modules(mine=source + "def broken(_): return [0] * 12")
    assert not benchmark(["mine:Agent", "mine:broken"], **SHORT).errors
    assert "2 of 3 cells are taken from out" in caplog.text


@pytest.mark.parametrize("at_import", [False, True])
def test_an_agent_that_changes_the_current_folder_loses_no_results(at_import, write_modules, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    leave = f"os.chdir({str(tmp_path / 'elsewhere')!r})"
    write_modules(mine=f"import os\n{leave * at_import}\n" + AGENT.format(f"{leave} or 0"))
    assert len(benchmark("mine:Agent", **SHORT).table) == 2
    assert Path.cwd() == tmp_path and not any((tmp_path / "elsewhere").iterdir())
    assert not load_results("out").errors


def test_a_full_disk_is_reported_with_the_file(command, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    status, printed = command("dataset", "--blocks", 2, "--output", "labels.npz")
    assert status == 2 and "labels.npz" in printed and "Free some space" in printed
    assert not any(Path().iterdir())


def while_first_writing(monkeypatch, action):
    """Do something once, when a command is about to finish its first file."""
    fsync, done = os.fsync, []

    def interrupt(descriptor):
        monkeypatch.setattr(os, "fsync", fsync)
        done.append(action())

    monkeypatch.setattr(os, "fsync", interrupt)
    return done


TRAIN = "train --steps 32 --checkpoint-steps 32 --set n_subchannels=2 n_blocks=2 --output out"


@pytest.mark.parametrize(
    "words",
    [
        "benchmark --agents eos --episodes 1 --set n_blocks=2 --output out",
        "dataset --blocks 2 --output out.npz",
        "episode --set n_blocks=2 --output out.png",
        pytest.param(TRAIN, marks=needs_train),
        pytest.param(f"{TRAIN} --seeds 1", marks=needs_train),
        pytest.param("train --resume out --steps 64", marks=needs_train),
    ],
)
def test_a_second_command_on_the_same_output_is_refused(words, command, monkeypatch, no_plots):
    if words.startswith("train"):
        monkeypatch.setattr("relay_env.train.runs.validation._BLOCKS", 2)
    if "--resume" in words:
        command(*TRAIN.split())
    second = while_first_writing(monkeypatch, lambda: command(*words.split()))
    assert command(*words.split())[0] == 0
    ((status, printed),) = second
    assert status == 2 and "is in use" in printed
    assert not list(Path().rglob("*.lock"))


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_terminated_benchmark_leaves_neither_workers_nor_a_lock(write_modules, command):
    write_modules(
        mine="import os, pathlib, time\n"
        "def act(_):\n"
        "    pathlib.Path(f'{os.getpid()}.pid').touch()\n"
        "    time.sleep(100 * pathlib.Path('hang').exists())\n"
        "    return [0] * 96\n"
    )
    Path("hang").touch()
    words = ["benchmark", "--agents", "mine:act", "--episodes", "1", "--set", "n_blocks=1", "--output", "out"]
    process = subprocess.Popen([sys.executable, "-m", "relay_env", *words, "--jobs", "2"], stderr=subprocess.PIPE)
    while process.poll() is None and not list(Path().glob("*.pid")):
        time.sleep(0.05)
    assert "is in use" in command(*words)[1]
    process.send_signal(signal.SIGTERM)
    process.communicate(timeout=60)  # The pipe closes only when every worker has gone.
    Path("hang").unlink()
    assert command(*words)[0] == 0


def test_a_toml_file_can_say_none(command):
    Path("full.toml").write_text(
        f'env = "{USERS}"\nepisodes = 1\nagents = []\n[set]\ntraffic = "none"\nn_blocks = 2\n'
        '[sweep]\ndoppler = ["None", 0.1]\n'
    )
    assert command("benchmark", "full.toml", "--output", "out", "--jobs", 1)[0] == 0
    options = [scenario["options"] for scenario in load_results("out").settings["scenarios"]]
    assert [(each["traffic"], each["doppler"]) for each in options] == [(None, None), (None, 0.1)]
    Path("full.toml").write_text("[set]\ntraffic = None\n")
    assert 'doppler = "none"' in command("benchmark", "full.toml")[1]
