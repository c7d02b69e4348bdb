"""The `relay-env` command. It alone in this package imports the agents, training and evaluations, and lazily."""

import contextlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from relay_env.channels.files.load import load_at_snr
from relay_env.checks import check_choice, check_integer, check_number
from relay_env.cli.arguments import make_parser
from relay_env.envs.scenario import Scenario
from relay_env.extras import MissingExtraError
from relay_env.option_text import parse_settings
from relay_env.rates import power_at
from relay_env.storage import fresh_folder, is_vacant

_FAILED, _REFUSED, _INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 1 if an agent failed, 2 for bad input, and 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Tables hold ±, which not every terminal can encode.
    flags = vars(make_parser().parse_args(argv))
    commands = {"benchmark": _benchmark, "report": _report, "train": _train, "solve": _solve, "figures": _figures}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            return {**commands, "speed": _speed}[flags.pop("command")](flags) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except (ValueError, OSError, MissingExtraError) as error:
        print(f"error: {error}", file=sys.stderr)
        return _REFUSED
    except KeyboardInterrupt as interrupt:
        print(f"\nInterrupted. {interrupt}", file=sys.stderr)
        return _INTERRUPTED


@contextlib.contextmanager
def _output(flags: dict[str, Any], parent: str, stem: str, to_resume: str = "") -> Iterator[Path]:
    """Give the output folder. One that was made here goes again if nothing was put in it."""
    given = flags.pop("output", None)
    folder = given or fresh_folder(Path(parent), stem)
    try:
        yield folder
    except KeyboardInterrupt:
        raise KeyboardInterrupt("" if is_vacant(folder) else to_resume.format(folder)) from None
    finally:
        with contextlib.suppress(OSError):
            if given is None:
                folder.rmdir()
                folder.parent.rmdir()


def _options(given: dict[str, Any]) -> dict[str, Any]:
    for name in given:
        check_choice("option", name, Scenario.__dataclass_fields__)
    return given


def _benchmark(flags: dict[str, Any]) -> int:
    from relay_env.cli.config import read_config
    from relay_env.evaluations import benchmark

    config = read_config(Path(flags.pop("config"))) if "config" in flags else {}
    options = _options({**config.pop("set", {}), **parse_settings("--set", flags.pop("set", []))})
    sweep = {**config.pop("sweep", {}), **parse_settings("--sweep", flags.pop("sweep", []), lists=True)}
    if "agents" in flags:
        words = [part for word in flags["agents"] for part in ([word] if Path(word).exists() else word.split(","))]
        flags["agents"] = dict(
            (word, word) if Path(word).exists() or "=" not in word else word.rsplit("=", 1) for word in words
        )
        if len(flags["agents"]) < len(words):
            raise ValueError("--agents gives one name twice. Tell them apart as NAME=AGENT.")
    with _output(flags, "results", "benchmark", "To resume, repeat the command with --output {}") as folder:
        settings = {**config, **flags}
        if "env" in settings:
            settings["env_id"] = env[0] if len(env := settings.pop("env")) == 1 else env
        if "agents" in settings:  # For module:name, as under `python -m`.
            sys.path.insert(0, str(Path.cwd()))
        logging.getLogger("relay_env.failures").disabled = True  # The table lists them.
        results = benchmark(**settings, sweep=sweep, output=folder, **options)
    print(f"{results}\nScores, plots and the report: {folder / 'report.html'}")
    if results.errors:
        print(f"The full errors are in the report, and in {folder / 'cells'}.")
    return _FAILED if results.errors else 0


def _report(flags: dict[str, Any]) -> None:
    from relay_env.evaluations import load_results, write_report

    results = load_results(flags["folder"])
    if "output" in flags:
        _check_vacant(flags["output"])
    print(f"{results}\nThe report: {write_report(results, flags.get('output'))}")


def _train(flags: dict[str, Any]) -> None:
    from relay_env.train import resume, train
    from relay_env.train.run_folder import summarise

    if resuming := "resume" in flags:
        if flags.keys() - {"resume", "steps"}:
            raise ValueError("--resume takes its settings from the run. Drop the other flags, but for --steps.")
        flags["output"] = flags.pop("resume")
    options = _options(parse_settings("--set", flags.pop("set", [])))
    vary = parse_settings("--vary", flags.pop("vary", []), lists=True)
    if "env" in flags:
        flags["env_id"] = flags.pop("env")
    with _output(flags, "runs", "run", "To carry on: relay-env train --resume {}") as folder:
        print(summarise(resume(folder, **flags) if resuming else train(**flags, vary=vary, output=folder, **options)))


def _solve(flags: dict[str, Any]) -> None:
    from relay_env.evaluations.reports import solutions

    output, plot, index = flags.pop("output", None), flags.pop("plot", None), flags.pop("block")
    settings = {name: flags.pop(name) for name in ("snr_db", "model", "method")}
    check_number("--snr-db", settings["snr_db"], -300, 300)
    for path, suffixes in ((output, (".csv", ".json")), (plot, (".png", ".pdf", ".svg"))):
        if path is not None:
            check_choice("kind of file", path.suffix.lower(), suffixes)
            if path.exists():
                raise ValueError(f"{path} exists, and is never overwritten. Choose another name.")
    channel = load_at_snr(flags.pop("path"), flags, settings["snr_db"])
    channel = channel if channel.batch_shape else type(channel)(channel.first_hop[None], channel.second_hop[None])
    check_integer("--block", index, 0, channel.batch_shape[0] - 1)
    power = power_at(settings["snr_db"], channel.n_subchannels)
    solution = solutions.solve_blocks(channel, power, settings["model"], settings["method"])
    if output:
        solutions.write_solution(output, solution, {**settings, "power": power})
    if plot:
        solutions.draw_solution(plot, channel, solution, index)
    print(solutions.describe(solution, index))


def _figures(flags: dict[str, Any]) -> None:
    from relay_env.evaluations.paper.figures import make_figures

    with _output(flags, "results", "figures") as folder:
        _check_vacant(folder)
        make_figures(folder, **flags)
    print(f"The figures and their data: {folder}")


def _speed(flags: dict[str, Any]) -> None:
    from relay_env.evaluations.speed.measurements import measure

    for line in measure(flags["large"]):
        print(line, flush=True)


def _check_vacant(folder: Path) -> None:
    if not is_vacant(folder):
        raise ValueError(f"{folder} is taken, and is never overwritten. Choose a new or empty folder.")
