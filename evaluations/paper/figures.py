"""Draw the experiments, each as PNG and PDF with its data as CSV."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import joblib
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from tqdm import tqdm

from relay_env import Channel, solve
from relay_env.evaluations.paper import experiments
from relay_env.evaluations.reports.drawing import add_legend, house_style, line_style, panels, plain_log_axis, save
from relay_env.support.checks import check_integer
from relay_env.support.storage import write_text

DRAWS = 3000
_MOST_INSIDE = 4  # A legend of more curves would hide some of them.
_RATE = "Spectral efficiency per subchannel (bit/s/Hz)"
_WAYS_TO_STOP = (
    "DOAM, default",
    "DOAM, proving 99.9%",
    "DOAM, fewest rounds for 99.9%",
    "lean DOAM",
    "centralised feedback",
)
_X_LABELS = {
    "snr_db": "Power per subchannel, P/N (dB)",
    "n_subchannels": "Subchannels, N",
    "n_relays": "Relays, K",
    "position": "Relay's position between source and destination",
    "round": "Round",
}


@dataclass(frozen=True)
class _Curves:
    """Draws columns against the first one."""

    title: str
    columns: Sequence[str]
    label: str = _RATE
    logarithmic: bool = False

    def __call__(self, data: pd.DataFrame) -> Figure:
        figure, (axes,) = panels(1, height=2.9)
        x = data.iloc[:, 0]
        for index, column in enumerate(self.columns):
            level = data[column].nunique() == 1
            style = {**line_style(index), **({"marker": ""} if level else {"markersize": 4} if len(x) > 20 else {})}
            axes.plot(x, data[column], label=column, **style)
        axes.set(title=self.title, xlabel=_X_LABELS[x.name], ylabel=self.label)
        if self.logarithmic:
            axes.set_yscale("log")
            if (x > 0).all():
                axes.set_xscale("log")
                plain_log_axis(axes.xaxis)
            axes.set_xticks(x)
            plain_log_axis(axes.yaxis)
            axes.yaxis.set_major_formatter("{x:,.0f}")
        elif x.dtype.kind == "i":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        if len(self.columns) > _MOST_INSIDE:
            add_legend(figure, list(zip(*axes.get_legend_handles_labels(), strict=True)))
        else:
            axes.legend()
        return figure


def _gaps(data: pd.DataFrame) -> Figure:
    figure, axes = panels(4)
    labels = {"blocks %": "Blocks with a gap above 1e-6 (%)", "largest gap %": "Largest gap (% of the dual bound)"}
    cases = [(model, column) for model in data["model"].unique() for column in labels]
    for each, (model, column) in zip(axes, cases, strict=True):
        for index, (size, rows) in enumerate(data[data["model"] == model].groupby("n_subchannels")):
            values = rows[column].clip(lower=0 if column == "blocks %" else 100 * experiments.GAP)
            each.plot(rows["snr_db"], values, label=f"N={size}", **line_style(index))
        each.set(title=f"Duality gap under {model}, K=2", xlabel=_X_LABELS["snr_db"], ylabel=labels[column])
        if column != "blocks %":
            each.set(yscale="log", ylabel=labels[column] + "\ndrawn at 0.0001 where smaller")
            plain_log_axis(each.yaxis)
    add_legend(figure, list(zip(*axes[0].get_legend_handles_labels(), strict=True)))
    return figure


def _catalogue() -> dict[str, tuple[Callable[[int], pd.DataFrame], Callable[[pd.DataFrame], Figure]]]:
    return {
        "fig04": (
            experiments.one_relay_over_snr,
            _Curves(
                "Fig. 4: one relay at the midpoint, N=16",
                ("OAS", "proved optimum", "alternating (our stand-in)", "EOS"),
            ),
        ),
        "fig05": (
            functools.partial(experiments.against_exhaustive_search, n_relays=1),
            _Curves("Fig. 5: one relay at the midpoint, 10 dB", ("OAS", "ESM")),
        ),
        "fig06": (
            experiments.over_position,
            _Curves(
                "Fig. 6: one relay, N=16, 15 dB",
                ("OAS", "equal power, best pairing", "best power, ordered pairing", "EOS"),
            ),
        ),
        "fig07": (
            experiments.two_relays_over_snr,
            _Curves("Fig. 7: two relays, N=16", ("OAM", "proved optimum", "best relay")),
        ),
        "fig08": (
            functools.partial(experiments.against_exhaustive_search, n_relays=2),
            _Curves("Fig. 8: two relays, 10 dB", ("OAM", "ESM")),
        ),
        "fig09": (
            experiments.convergence,
            _Curves("Fig. 9: one block, K=2, N=16, 15 dB", ("DOAM price", "optimal price", "Theorem 2"), "Price λ"),
        ),
        "fig10": (
            experiments.convergence,
            _Curves(
                "Fig. 10: the same block",
                ("DOAM, at the power asked for", "DOAM, scaled to the budget", "proved optimum"),
            ),
        ),
        "printed-algorithm": (
            experiments.printed_algorithm,
            _Curves(
                "OAM as printed, K=2, N=16", ("claimed", "earned", "true optimum"), "Rate (% of the optimum of Eq. 1)"
            ),
        ),
        "duality-gap": (experiments.duality_gaps, _gaps),
        "signalling": (
            experiments.signalling,
            _Curves(
                "Signalling, N=16, 15 dB", ("DOAM", "lean DOAM", "centralised feedback"), "Bits for one block", True
            ),
        ),
        "signalling-snr": (
            experiments.signalling_over_snr,
            _Curves("Signalling under exact AF, K=2, N=16", _WAYS_TO_STOP, "Bits for one block", logarithmic=True),
        ),
    }


def make_figures(folder: Path, draws: int = DRAWS) -> None:
    """Run every experiment and draw it. Fig. 6 uses `draws` blocks at each point, and the slower ones fewer."""
    check_integer("draws", draws, 30, 100_000)
    solve(Channel([[1]], [[1]]), 1.0)  # Compile once, before the workers start.
    catalogue = _catalogue()
    measures = list(dict.fromkeys(measure for measure, _ in catalogue.values()))
    pool = joblib.Parallel(min(joblib.cpu_count(), 4), batch_size=1, return_as="generator")
    tables = pool(joblib.delayed(measure)(draws) for measure in measures)
    for data, measure in zip(tqdm(tables, total=len(measures), disable=None, leave=False), measures, strict=True):
        for name in (name for name, entry in catalogue.items() if entry[0] is measure):
            write_text(folder / f"{name}.csv", data.to_csv(index=False, lineterminator="\n"))
            with house_style():
                save(catalogue[name][1](data), folder / name, ".png", ".pdf")
