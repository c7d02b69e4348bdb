"""The learning curve: the held-out score against the steps, beside the ceiling and the classical agents."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from stable_baselines3.common.logger import Logger

from relay_env.intervals import ratio_interval
from relay_env.link.types import Floats
from relay_env.support.storage import writing
from relay_env.train.runs.validation import References

_COLUMNS = ("step", "seconds", "spectral_efficiency", "optimality", "oam", "ceiling", "optimality_ci", "episodes")
_STYLES = {"oam": ("tab:red", "--"), "max-rate": ("tab:red", "--"), "constant": ("tab:purple", ":")}
_BEST_STYLE = ("tab:green", "-.")


class CurvePoint(NamedTuple):
    """One validation."""

    step: int
    seconds: float  # of training so far, over all attempts
    score: float  # what the objective paid on the held-out channels; files call it the spectral efficiency
    half_width: float = float("nan")  # of the 95% interval of its share of the ceiling, over the episodes


def measure(step: int, seconds: float, earned: Floats, ceilings: Floats) -> CurvePoint:
    """Make a point from each held-out episode's score and ceiling."""
    _, half_width = ratio_interval(earned, ceilings)
    return CurvePoint(step, seconds, float(earned.mean()), half_width)


def log_point(logger: Logger, point: CurvePoint, references: References) -> None:
    """Give a point to Stable-Baselines3's logger."""
    logger.record("validation/optimality", references.share(point.score))
    logger.record("validation/optimality_ci", point.half_width)
    logger.record("validation/spectral_efficiency", point.score)


def write_curve(
    folder: Path, curve: Sequence[CurvePoint], references: References, controls: str, reinforce_steps: int = 0
) -> None:
    """Write curve.csv, curve.png and curve.pdf. One that a viewer holds open only gives a warning."""
    ceiling, agents, n_episodes = references
    others = {name: score for name, score in agents.items() if name != "oam"}
    lines = [(*_COLUMNS, *others)]
    for step, seconds, score, half_width in curve:
        own = (step, f"{seconds:.1f}", score, references.share(score))
        lines.append(
            tuple(
                map(
                    str,
                    (
                        *own,
                        agents.get("oam", ""),
                        "" if ceiling is None else ceiling,
                        half_width,
                        n_episodes,
                        *others.values(),
                    ),
                )
            )
        )
    with _dispensable(folder / "curve.csv") as draft:
        draft.write_text("".join(",".join(line) + "\n" for line in lines), newline="")
    figure = _draw(curve, references, controls, reinforce_steps)
    for name in ("curve.png", "curve.pdf"):
        with _dispensable(folder / name) as draft:
            figure.savefig(draft, dpi=110)


def _draw(curve: Sequence[CurvePoint], references: References, controls: str, reinforce_steps: int) -> Figure:
    steps, _, scores, half_widths = np.array(curve).T
    figure = Figure(figsize=(6.4, 4.6))
    axes = figure.add_axes((0.12, 0.25, 0.84, 0.68))

    def height(score: Any) -> Any:
        return score if references.ceiling is None else 100 * references.share(score)

    if references.ceiling is None:
        axes.plot(steps, scores, "o-", markersize=3, label="policy")
    else:
        shares = height(scores)
        axes.plot(steps, shares, "o-", markersize=3, label="policy, with its 95% interval")
        axes.fill_between(
            steps, shares - 100 * half_widths, np.minimum(shares + 100 * half_widths, 100), alpha=0.2, linewidth=0
        )
        axes.axhline(100, color="black", linewidth=1, label=f"ceiling, {references.ceiling:.3f} a block")
    for name, score in references.agents.items():
        colour, dashes = _STYLES.get(name, _BEST_STYLE)
        axes.axhline(height(score), color=colour, linestyle=dashes, label=name)
    if 0 < reinforce_steps < steps[-1]:
        axes.axvline(reinforce_steps, color="grey", linestyle=":", label="end of REINFORCE")
    title = f"On {references.n_episodes} held-out episodes" + ("" if controls == "all" else f", controls={controls}")
    quantity = "The wrapper's mean reward of a block" if references.ceiling is None else "Share of the ceiling (%)"
    axes.set(xlabel="Training steps", ylabel=quantity, title=title)
    figure.legend(loc="lower center", ncols=3, frameon=False, columnspacing=1.2)
    return figure


@contextlib.contextmanager
def _dispensable(path: Path) -> Iterator[Path]:
    """Write a file that the next checkpoint writes again, so that a failure need not end the run."""
    try:
        with writing(path) as draft:
            yield draft
    except OSError as error:
        logging.getLogger("relay_env").warning(
            "%s is not up to date (%s). Close any program that holds it. Training goes on.", path, error.strerror
        )
