"""The sentences that go with a benchmark's tables: the method, the caveats and the footnotes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from relay_env.arrivals.records.load import describe_columns
from relay_env.cautions import LooseCeilingWarning, MisleadingScoreWarning
from relay_env.evaluations.benchmark.manifest import built_ins_of, has_own_reward
from relay_env.evaluations.reports.labels import (
    GAP_MARK,
    MARK,
    PAIR_BY_PAIR,
    digits_for,
    label,
    marked,
    with_gap,
    with_interval,
)
from relay_env.evaluations.reports.tables import TIME, Section
from relay_env.evaluations.scoring import GAP_MEANING
from relay_env.objectives import OBJECTIVES, Objective
from relay_env.solvers.bounds import NOTABLE_GAP
from relay_env.support.terminal import first_line

if TYPE_CHECKING:
    from relay_env.evaluations.benchmark.results import Results

_MOST_IN_HEADLINE = 3
_ABOUT_IT = "The ceiling, the ranking and the leads all refer to that quantity."
_OBJECTIVES = {
    "energy_efficiency": "The energy efficiency, in bit/s/Hz per P, is a block's spectral efficiency over the power "
    f"that the link and its circuits took, as a share of P. {_ABOUT_IT}",
    "proportional_fair": f"The proportionally fair rate is U times the geometric mean of the users' rates. {_ABOUT_IT}",
    "max_min": f"The max-min fair rate is U times the least of the users' rates. {_ABOUT_IT}",
}


def method_note(results: "Results") -> str:
    """Say how the numbers were made."""
    episodes, seed = results.settings["episodes"], results.settings["seed"]
    played = f"{episodes} episodes (seeds {seed} to {seed + episodes - 1})"
    if episodes == 1:
        one = f"One episode (seed {seed}), the same for every agent. Intervals need two or more."
        return " ".join([one, *caveats(results)])
    note = f"Means over {played}, the same for every agent, with 95% intervals."
    if suite := results.settings["suite"]:
        note = f"The suite {suite}, with relay-env {results.settings['versions'].get('relay-env')}. {note}"
    if any(
        {"trace_digest", "harvest_digest", "traffic_digest"} & set(scenario)
        for scenario in results.settings["scenarios"]
    ):
        note += (
            " Episodes are windows of a trace or a log and may overlap, so the intervals hold for that record alone."
        )
    if any(scenario.get("one_window") for scenario in results.settings["scenarios"]):
        note += " Where every episode is the same window there is no interval: lower n_blocks to get one."
    if any(scenario["options"].get("controls", "all") != "all" for scenario in results.settings["scenarios"]):
        note += (
            " With the option controls, the environment makes some choices for every agent, so do not compare scores "
            "across controls."
        )
        note += (
            " It also makes those choices for oracle, so oracle may not be the best agent. A ceiling's gap is still "
            "measured with full actions."
        )
    if results.settings["runs"]:
        note += " A row of several runs is their mean, and its intervals cover both the runs and the episodes."
    if results.settings["stored"]:
        note += " Stored baselines were not played here: they are the package's own scores on the same seeds."
    return " ".join([note, *caveats(results)])


def caveats(results: "Results") -> list[str]:
    """Give the part of the method that a table cannot be read without."""
    lines = []
    controls = {cell["controls"] for cell in results.settings["cells"]}
    if PAIR_BY_PAIR in controls:
        lines.append(
            "Behind PairByPair a policy chooses the pairs and the relays, and a solver sets the powers. The policy's "
            "time is that of a block's N choices, without the solver's."
        )
    if controls - {None, PAIR_BY_PAIR}:
        lines.append(
            "A policy with controls in its row makes only some of the choices, and a solver makes the rest. The "
            "solver's time is not counted."
        )
    if any(scenario["options"].get("user_weights") is not None for scenario in results.settings["scenarios"]):
        lines.append("Under user_weights, each figure in bit/s/Hz is the weighted sum of the users' rates.")
    names = dict.fromkeys(scenario["options"].get("objective") for scenario in results.settings["scenarios"])
    lines += [_OBJECTIVES[name] for name in names if name in _OBJECTIVES]
    if _averages_promised_rates(results):
        lines.append(
            "With late or inexact CSI, proportional-fair and m-lwdf go by the mean rate that the CSI promised each "
            "user. The user has received less than that."
        )
    if has_own_reward(results.settings) and (wrapper := results.settings["wrapper"]):
        lines.append(
            f"The reward is what the wrapper {wrapper['name']} paid for a block, and the leads are differences in "
            "that reward. The unwrapped ceiling bounds only the environment's own reward. The built-in agents do not "
            "try to maximise the wrapper's reward."
        )
    return lines


def _averages_promised_rates(results: "Results") -> bool:
    own = [agent for agent, name in built_ins_of(results.settings).items() if name in ("proportional-fair", "m-lwdf")]
    cells = [cell for cell in results.settings["cells"] if cell["agent"] in own]
    return any(
        options.get("delay")
        or options.get("report_bits")
        or options.get("csi_bias_db")
        or options.get("estimation_error_db") is not None
        for options in (results.settings["scenarios"][cell["scenario"]]["options"] for cell in cells)
        if not OBJECTIVES[options.get("objective", Objective.name)].is_sequential
    )


def column_notes(results: "Results", shown: Sequence[Section]) -> list[str]:
    """Explain the times, the bits and the bold type, if the tables that are `shown` have them."""
    headings = {heading for section in shown for heading in section.headings}
    lines = [_time_note(results)] if TIME in headings else []
    fixed_bits = results.settings["fixed_bits"] if "bits" in headings else {}
    for bits in dict.fromkeys(tuple(each.items()) for each in fixed_bits.values()):
        where = [name for name, each in fixed_bits.items() if tuple(each.items()) == bits]
        similar = " and similar scenarios" if len(where) > 1 else ""
        place = "" if len(where) == len(fixed_bits) else f" in {where[0]}{similar}"
        lines.append(
            f"The rounds and bits are means for one block. For comparison{place}, feeding back the gains for oam "
            f"takes {dict(bits).get('oam', 0):,} bits, and the bids of local take {dict(bits).get('local', 0):,}."
        )
    if any(section.bold for section in shown):
        lines.append("Bold marks the best result in each column, apart from the oracle's, and any that tie with it.")
    return lines


def _time_note(results: "Results") -> str:
    settings = results.settings
    processors = " or ".join(settings["processors"])
    note = "A time is that of one decision" + f", on one thread of {processors}" * bool(processors) + "."
    if settings["jobs"] > 1:
        note += f" {settings['jobs']} agents played at once, which can slow them. With --jobs 1 they take turns."
    if "oam" in settings["agents"].values():
        note += ' The agent oam is compiled, and solve(method="oam") is not: that is plain NumPy, and far slower.'
    return note


def headline(results: "Results") -> str:
    """Say what the user's agents earned. In a lone scenario, say also what the best baseline did."""
    table, built_ins = results.table, built_ins_of(results.settings)
    agents = [agent for agent in dict.fromkeys(table["agent"]) if agent not in built_ins][:_MOST_IN_HEADLINE]
    baselines = [agent for agent in table["agent"] if built_ins.get(agent, "oracle") != "oracle"]
    best = baselines[:1] if table["scenario"].nunique() == 1 else []
    sentences = []
    for agent in agents + best:
        rows = table[table["agent"] == agent]
        if has_own_reward(results.settings):
            verb, unit, ends = "is paid", "for a block", map("{:#.4g}".format, rows["reward"].agg(["min", "max"]))
        else:
            verb, unit, ends = "earns", "of the ceiling", map("{:.2%}".format, rows["optimality"].agg(["min", "max"]))
        amount = with_gap(" to ".join(dict.fromkeys(ends)), rows["ceiling_gap"].max())
        amount = marked(amount, "".join(rows["warning"]))
        name = label(agent, next(rows.itertuples())._replace(warning=""))
        subject = f"The best baseline, {name}," if agent in best else name
        sentences.append(f"{subject} {verb} {amount} {unit}" + f" in {len(rows)} scenarios" * (len(rows) > 1) + ".")
    return " ".join(sentences)


def failures(results: "Results") -> list[str]:
    """Give a line for each failed cell, with what was raised and where."""
    return [f"{agent} failed in {scenario}: {first_line(error)}" for (scenario, agent), error in results.errors.items()]


def marks(results: "Results") -> list[MisleadingScoreWarning]:
    """Give each warning, with the scenario and the agents that it is about. A mixed one has the base class."""
    agents: dict[tuple[str, str], list[str]] = {}
    for (scenario, agent), warning in results.warnings.items():
        agents.setdefault((scenario, warning), []).append(agent)
    found = []
    for (scenario, warning), names in agents.items():
        kinds = results.warning_kinds.get((scenario, names[0]), [])
        kind = kinds[0] if len(kinds) == 1 else MisleadingScoreWarning
        found.append(kind(f"{', '.join(names)} in {scenario}: {warning}"))
    return found


def loose_ceilings(results: "Results") -> list[LooseCeilingWarning]:
    """Give a warning for each scenario whose ceiling has a notable gap."""
    return [
        LooseCeilingWarning(f"The ceiling of {scenario} has a gap of {gap:.2%} to the oracle. {GAP_MEANING}")
        for scenario, gap in results.ceiling_gaps.items()
        if gap > NOTABLE_GAP
    ]


def skewed_scenarios(results: "Results") -> list[str]:
    """Give a line on the scenarios whose intervals are widened, if there are any."""
    table = results.table
    names = list(dict.fromkeys(table["scenario"][table["skewed"] & table["optimality_ci"].notna()]))
    where = names[0] if len(names) == 1 else f"{len(names)} scenarios"
    line = (
        f"The episodes of {where} differ widely, so their returns are skewed. The intervals are widened for that, "
        "but with few episodes they may still cover less than 95%."
    )
    return [line] if names else []


def harvest_notes(results: "Results") -> list[str]:
    """Say which columns of a file were played, and that records of different strength were scaled alike."""
    lines = []
    means = {}
    for scenario in results.settings["scenarios"]:
        source = scenario["options"].get("harvest")
        source = source if isinstance(source, str) else "the table"
        if scenario.get("harvest_columns"):
            lines.append(f"The harvest is {describe_columns(scenario['harvest_columns'])} of {source}.")
        if scenario.get("traffic_columns"):
            lines.append(f"The traffic was read from {describe_columns(scenario['traffic_columns'])}.")
        if scenario.get("staggered"):
            lines.append(
                "Each battery plays that one column from its own start, so they do not share one day and night. "
                "For one sun, list the column once for each battery."
            )
        if "harvest_mean" in scenario:
            where = "" if source == "the table" else f" in {source}"
            means[scenario["harvest_digest"]] = f"{scenario['harvest_mean']:.4g}{where}"
    if len(means) > 1:
        lines.append(
            "Each harvest is scaled to a mean of 1, so a sunny one earns no more than a cloudy one. Their own means "
            f"are {', '.join(list(means.values())[:8])}. To keep that difference, set harvest_rate in proportion."
        )
    return list(dict.fromkeys(lines))


def causal_lines(results: "Results") -> list[str]:
    """Give a line for each causal ceiling."""
    lines = []
    for row in results.causal_table.itertuples():
        share = with_interval(100 * row.optimality, 100 * row.optimality_ci, 2)
        rate = with_interval(row.spectral_efficiency, row.spectral_efficiency_ci, digits_for(row.spectral_efficiency))
        if row.optimality >= 1:
            lines.append(
                f"The causal ceiling of {row.scenario} is the hindsight bound itself, {rate} bit/s/Hz. Here the charge "
                "for foresight does not lower that bound."
            )
            continue
        lines.append(
            f"The causal ceiling of {row.scenario} is {share}% of the hindsight bound, or {rate} bit/s/Hz. It bounds "
            "the mean of every policy that does not know the later harvests. It does not bound a single episode."
        )
    return lines


def footnotes(results: "Results", with_left_out: bool = True) -> list[str]:
    """Give the lines below the tables: causal ceilings, what the marks mean, and who was left out."""
    return [
        *causal_lines(results),
        *(f"{MARK} {line}" for line in marks(results)),
        *(f"{GAP_MARK} {line}" for line in loose_ceilings(results)),
        *(
            f"{agent} is an untrained network, or no better than one: nothing was learned in its run."
            for agent in results.settings["untrained"]
        ),
        *(
            f"{agent} has only two runs, so its intervals are very wide and unsteady. Report three or more."
            for agent in dict.fromkeys(results.table["agent"][results.table["n_runs"] == 2])
        ),
        *skewed_scenarios(results),
        *harvest_notes(results),
        *(results.settings["left_out"] if with_left_out else []),
    ]
