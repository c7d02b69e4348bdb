"""What a comparison with OAM and DOAM shows: agents' settings, signalling, times, and a sweep's figures and table."""

import functools
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.container import ErrorbarContainer

from relay_env import simulate_doam
from relay_env.agents import make_agent
from relay_env.evaluations import benchmark, load_results
from relay_env.evaluations.reports import drawing
from relay_env.evaluations.reports.curves import sweep_figures
from relay_env.evaluations.reports.formats import as_latex
from relay_env.evaluations.reports.plots import styles_of
from relay_env.evaluations.reports.sweeps import agents_by_values, sweeps_of
from relay_env.evaluations.reports.tables import sections
from support import DATA, make

SMALL = {"episodes": 2, "n_blocks": 2, "n_subchannels": 4, "jobs": 1}


def flat(observation):
    return np.zeros(observation.size * 3 // 2)


@pytest.fixture(scope="module")
def swept():
    sweep = {"n_subchannels": [2, 3, 4, 5, 6, 7, 8]}
    return benchmark({"mine": flat, "best": "oracle", "greedy": "greedy"}, sweep=sweep, episodes=2, n_blocks=2, jobs=1)


@pytest.mark.parametrize("settings", [{}, {"tolerance": 1e-3}, {"max_rounds": 2, "first_price": 0.07}, {"lean": True}])
def test_the_table_has_the_rounds_and_bits_of_the_protocol_itself(settings):
    table = benchmark({"mine": functools.partial(make_agent, "doam", **settings)}, **SMALL).table.set_index("agent")
    env, runs = make(n_blocks=2, n_subchannels=4).unwrapped, []
    for seed in range(2):
        env.reset(seed=seed)
        for _ in range(2):
            runs.append(simulate_doam(env.channel, env.power, **settings))
            env.step(runs[-1].solution.allocation)
    expected = np.mean([(len(run.prices), run.bits, run.solution.sum_rate / 4) for run in runs], axis=0)
    np.testing.assert_allclose(
        table.loc["mine", ["rounds", "bits", "spectral_efficiency"]].astype(float), expected, rtol=2e-3
    )
    assert table.loc["oam", ["rounds", "bits"]].isna().all()


def test_settings_come_from_the_command_line_and_toml_and_other_ones_do_not_resume(command, tmp_path, no_report):
    flags = ["--episodes", 1, "--set", "n_blocks=1", "n_subchannels=4"]
    _, printed = command(
        "benchmark", "--agents", "a=doam(max_rounds=2, seed=1),eos,doam(lean=true)", *flags, "--output", "out"
    )
    rounds = load_results("out").table.set_index("agent")["rounds"].dropna()
    assert rounds.to_dict() == {"a": 2, "doam(lean=true)": 1}
    # 16 gains of 32 bits, and a decision with a relay, two subchannels and a power for each of 4 pairs.
    assert f"the gains for oam takes {16 * 32 + 4 * (1 + 2 + 2 + 32)} bits" in printed
    status, printed = command(
        "benchmark", "--agents", "a=doam(max_rounds=3),eos,doam(lean=true)", *flags, "--output", "out"
    )
    assert status == 2 and "other settings" in printed
    (tmp_path / "a.toml").write_text('agents = {quick = "doam(max_rounds=3)"}')
    command("benchmark", "a.toml", *flags, "--output", "toml")
    assert load_results("toml").table["rounds"].max() == 3


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("doam(rounds=3)", "max_rounds"),
        ("doam(3)", "NAME=VALUE"),
        ("doam(tolerance=2)", "tolerance must be"),
        ("oam(lean=true)", "oam has no settings"),
        (functools.partial(make_agent, name="doam"), "the name and the settings alone"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_plays(agent, message):
    with pytest.raises(ValueError, match=message):
        benchmark(agent, **SMALL)


def test_each_block_loses_other_flags_and_a_seed_repeats_them():
    env = make(n_subchannels=4)
    observation, _ = env.reset(seed=0)

    def bits(seed):
        agent = make_agent("doam", env, seed=seed, flag_loss=0.3)
        return [(agent.predict(observation), agent.report["bits"])[1] for _ in range(3)]

    assert bits(0) == bits(0) != bits(1) and len(set(bits(0))) == 3


def test_the_oracles_time_is_shown_and_stored_without_a_row(tmp_path, no_report):
    results = benchmark("eos", output=tmp_path, **SMALL)
    assert results.table["agent"].tolist() == ["oam", "eos"]
    assert not {"rounds", "bits"} & {*results.table, *results.scores}
    seconds = results.scores.query("agent == 'eos'").groupby("seed")["seconds"].mean()
    assert results.table["seconds_per_decision_ci"][1] == pytest.approx(12.706 * np.ptp(seconds) / 2, rel=1e-4)
    (oracle,) = load_results(tmp_path).oracle_seconds.values()
    assert len(oracle) == 2 and re.search(rf"oracle \(time only\) +{1000 * oracle.mean():.3f} ± ", str(results))
    stored = json.loads((tmp_path / "results.json").read_text())
    assert (len(stored["processors"]), stored["threads"], stored["jobs"]) == (1, 1, 1)
    assert str(results).count("oam is compiled") == 1 and stored["processors"][0] in str(results)


def test_a_table_omits_what_does_not_apply(swept):
    assert "time only" not in str(swept)
    assert sections(benchmark("oam", **SMALL))[0].headings == ["agent", "bit/s/Hz", "% of ceiling", "ms per decision"]
    assert "n/a" not in str(load_results(DATA / "stored" / "results-v2-stored-rows"))


def test_a_sweeps_table_has_the_best_but_the_oracle_in_bold(swept):
    (section,) = agents_by_values(swept, *sweeps_of(swept))
    assert section.headings == ["Subchannels, N", *"2345678"]
    shares = (100 * swept.table.pivot(index="agent", columns="n_subchannels", values="optimality")).round(2)
    for name, *cells in section.cells:
        assert [float(cell.split()[0]) for cell in cells] == shares.loc[name].tolist()
    others = shares.drop("best")
    assert section.bold == {
        (name, str(n)) for (name, n), is_best in (others == others.max()).stack().items() if is_best
    }
    assert re.search(r"\noam & \\num \\textbf\{100.00\}", as_latex(swept, [section]))


def test_a_sweeps_figures_show_the_tables_numbers(swept):
    figures = {name: figure for name, _, figure in sweep_figures(swept, *sweeps_of(swept), styles_of(swept))}
    mine = swept.table.query("agent == 'mine'")

    def bars(axes):
        return [each for each in axes.containers if isinstance(each, ErrorbarContainer)]

    for name, heights in (("gap", 100 - 100 * mine["optimality"]), ("time", 1000 * mine["seconds_per_decision"])):
        (axes,) = figures[f"{name}-n_subchannels"].axes
        (line,) = (each[0] for each in bars(axes) if each[0].get_color() == styles_of(swept)["mine"]["color"])
        np.testing.assert_allclose(line.get_ydata().astype(float), heights)
        assert (axes.get_xscale(), axes.get_yscale(), axes.get_title()) == ("log", "log", "Basic link, 10 dB, 2 blocks")
    tops = [
        segment[1, 1] for each in bars(figures["sweep-n_subchannels"].axes[1]) for segment in each[2][0].get_segments()
    ]
    assert (swept.table["optimality"] + swept.table["optimality_ci"]).max() > 1.01 and max(tops) == pytest.approx(100)


def test_an_agent_looks_the_same_whoever_else_plays_and_no_two_look_alike():
    built_ins = {name: name for name in ("oam", "eos", "greedy", "doam(lean=true)", "doam(max_rounds=1)")}
    crowd = drawing.agent_styles([*built_ins, *(f"net {i}" for i in range(12))], built_ins)
    for name, style in crowd.items():
        (alone,) = drawing.agent_styles([name], built_ins).values()
        assert (alone["color"], alone["marker"]) == (style["color"], style["marker"])
        assert (style["linewidth"] > 1.5) == (name not in built_ins)
    assert len({(each["marker"], each.get("fillstyle"), each["linewidth"]) for each in crowd.values()}) == len(crowd)


def test_a_character_that_no_font_has_is_warned_of():
    with drawing.house_style(["λ-net", "сеть"]):
        pass
    with pytest.warns(UserWarning, match="No installed font"), pytest.MonkeyPatch.context() as patch:
        patch.setattr(drawing.font_manager, "findSystemFonts", list)
        with drawing.house_style(["网络"]):
            pass


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_no_table_overflows_a_two_column_article(swept, tmp_path):
    awkward = benchmark({r"λ_a $\frac{$ 100% & |b| " + "W" * 40: flat, "doam": "doam(max_rounds=1)"}, **SMALL)
    shown = [
        (swept, agents_by_values(swept, *sweeps_of(swept))),
        *((each, sections(each, True)) for each in (swept, awkward)),
    ]
    body = ""
    for number, (results, tables) in enumerate(shown):
        (tmp_path / f"{number}.tex").write_text(as_latex(results, tables), encoding="utf-8")
        body += rf"\input{{{number}}}\par"
        body += "".join(
            rf"\begin{{{each}}}\caption{{A}}\input{{{number}}}\end{{{each}}}" for each in ("table", "table*")
        )
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass[twocolumn]{{article}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and not re.search("Overfull|too large", done.stdout), done.stdout
