import re
import shutil
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxgls import InputError
from jaxgls.base.tables import latex_table, read_csv, write_csv
from jaxgls.study.manifest import Arm
from jaxgls.study.report import activation, analysis
from jaxgls.study.report.findings import findings, signed
from jaxgls.study.report.page import write_report
from jaxgls.study.report.published import published_as
from jaxgls.study.report.sections import SECTIONS
from jaxgls.study.report.stored import Study, read_study
from jaxgls.study.report.tables import for_print
from jaxgls.study.results import Results, read_results, write_results
from tests.support import ROOT

STUDY = ROOT / "experiments/results/study"


def study_with(references, **tables):
    results = Results(*[None] * len(Results._fields))._replace(**{k: pd.DataFrame(rows) for k, rows in tables.items()})
    arms = {name: Arm(name, {"method": name}, reference) for name, reference in references.items()}
    return Study(results, arms, [], {})


def test_costs_are_averaged_over_runs_before_ranking_and_ties_share_ranks():
    costs = {
        "method": ["a", "a", "b", "b"],
        "seed": [0, 1, 0, 1],
        "i": [1, 9, 4, 4],
        "j": [6, 8, 7, 7],
        "k": [20, 20, 30, 40],
    }
    table = analysis.routing(study_with({"a": None, "b": "a"}, costs=costs))
    assert table.loc["a"].tolist() == pytest.approx([(2 + 1.5 + 1) / 3, 32 / 3, 7])


def test_tree_sizes_are_paired_by_seed():
    control, other = [10, 20, 30, 34, 50, 60], [1, 5, 6, 8, 9, 11]
    runs = {
        "method": ["gpgls"] * 6 + ["fn-fixed"] * 6,
        "seed": [*range(6), *range(5, -1, -1)],
        "median_size": control + other[::-1],
    }
    row = analysis.tree_size(study_with({"gpgls": None, "fn-fixed": "gpgls"}, runs=runs)).loc["fn-fixed"]
    ratios = np.log(np.divide(other, control))
    paired = 100 * np.expm1([ratios.mean(), *stats.ttest_1samp(ratios, 0).confidence_interval()])
    assert row.tolist() == pytest.approx(
        [7, 5.25, 8.75, 78.125, *paired, 2 / 64, 6, 2 / 64, 2 / 64]
    )  # the paper's 32 to 7: 78.13%


def test_activations_and_open_gates_are_counted_over_transitions_and_never_below_zero():
    counts = [0, 0, 3]
    runs = [{"method": "bn-adaptive", "seed": seed, "activations": count} for seed, count in enumerate(counts)]
    generations = [
        {"method": "bn-adaptive", "seed": seed, "generation": at, "archive_share": 0.2 * (at < count)}
        | {"fitness_gate": at < 3, "behaviour_gate": at < count, "size_gate": True}
        for seed, count in enumerate(counts)
        for at in range(5)
    ]
    table = activation.activations(study_with({"bn-adaptive": None}, runs=runs, generations=generations))
    low, high = stats.ttest_1samp(counts, 0).confidence_interval()
    assert low < 0
    assert table.loc["bn-adaptive"].tolist() == pytest.approx([1, 0, high, 100 / 3, 3, 1, 4])


def test_the_trajectory_is_aligned_on_each_runs_first_activation():
    first = {0: 1, 1: 2, 2: 4}  # generation 4 is the last, and breeds nothing
    generations = [
        {"method": arm, "seed": seed, "generation": at, "archive_share": 0.2 * (arm != "gpgls" and at >= first[seed])}
        | {"median_size": 64 / 2 ** (max(0, at - first[seed]) * (arm != "gpgls")), "monitoring_fitness": -0.1}
        for arm in ("gpgls", "bn-adaptive")
        for seed in first
        for at in range(5)
    ]
    table = activation.after_activation(study_with({"gpgls": None, "bn-adaptive": "gpgls"}, generations=generations))
    columns = ["lag", "runs", "size_change_percent", "cost_change_percent"]
    np.testing.assert_allclose(table[columns].to_numpy(float), [[1, 2, -50, 0], [2, 2, -75, 0], [3, 1, -87.5, 0]])


def study_of_sizes(seeds):
    factors = {"gpgls": [1, 1], "fn-fixed": [0.25, 0.25], "bn-adaptive": [0.99, 1.01]}
    runs = [
        {"method": arm, "seed": seed, "median_size": (30 + seed) * factor[seed % 2]}
        | {"mean_cost": 100 + 1e-4 * (-1) ** seed * (arm != "gpgls")}
        for arm, factor in factors.items()
        for seed in range(seeds)
    ]
    return study_with({"gpgls": None, "fn-fixed": "gpgls", "bn-adaptive": "gpgls"}, runs=runs, baselines=[])


def test_a_test_that_could_not_have_rejected_says_so_and_shows_the_effect():
    advice, size, cost = islice(findings(study_of_sizes(6), "kgls"), 3)
    assert advice.endswith("for 2 comparison(s). That takes at least 7 seeds.")
    assert "FN-Fixed by -75% (95% interval -75% to -75%)" in size
    assert all("cannot fall below 0.0625" in text and "not shown to differ" not in text for text in (size, cost))
    assert "cannot fall below 0.125" in next(findings(read_study(STUDY.parent / "activation"), "kgls"))


def test_findings_name_what_differs_and_bound_what_does_not():
    size, cost = islice(findings(study_of_sizes(10), "kgls"), 2)
    assert "is lower than that of GPGLS control for FN-Fixed (-75%). No other difference is shown" in size
    assert cost.endswith(
        "not shown to differ from that of GPGLS control; the unadjusted 95% intervals lie within 0.00% to 0.00%.",
    )
    assert [signed(value, 0) for value in (-0.4, -0.0, 0.6)] == ["0", "0", "+1"]


def test_the_finding_against_the_baseline_is_of_every_arm_and_of_no_other_baseline():
    study = read_study(STUDY)
    baselines = study.results.baselines
    baselines.loc[0, baselines.select_dtypes("number").columns] *= 2
    (text,) = (finding for finding in findings(study, "kgls") if "these final rules" in finding)
    assert all(study.label(arm) in text for arm in study.arms)
    assert "random" not in text


def test_slopes_equal_linear_regression():
    study = read_study(STUDY)
    points = study.results.generations.query("method == 'bn-adaptive'")
    expected = stats.linregress(points["generation"], points["monitoring_fitness"]).slope
    assert analysis.monitoring(study).loc["bn-adaptive", "slope"] == pytest.approx(expected)


@pytest.mark.parametrize("folder", sorted(STUDY.parent.glob("*/study.json")), ids=lambda path: path.parent.name)
def test_the_committed_tables_are_rebuilt_from_the_committed_runs(folder):
    study = read_study(folder.parent)
    rebuilt = {section.name: for_print(study, section, section.table(study)) for section in SECTIONS if section.table}
    committed = {path.stem: path.read_text() for path in folder.parent.glob("tables/*.tex")}
    assert {name: latex_table(table) for name, table in rebuilt.items() if len(table)} == committed


def test_the_page_is_whole_and_opens_with_findings_then_the_paper_then_rules(cli, tmp_path):
    assert cli("report", STUDY, "--out", tmp_path, "--reference", "fn-fixed")[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 6
    assert len(list((tmp_path / "figures").iterdir())) == 12
    places = [
        page.index(text) for text in ("than that of FN-Fixed", "Beside the paper", "Final rules", "Routing cost</")
    ]
    assert places == sorted(places)
    assert re.search(r"On other instances, cost is [^.]* that of kgls", page)
    assert not re.search(r"-0(\.0+)?[%<]", page)


def test_one_seed_without_the_control_reports_and_text_stays_text(tmp_path):
    results, folder = read_results(STUDY), tmp_path / "<i>mine"
    small = Results(
        *(table.query("seed == 0 and method == 'fn-fixed'") if "seed" in table else table for table in results)
    )
    hostile = "=1 # <script>{x}_%&"
    write_results(folder, small._replace(baselines=results.baselines.head(2).assign(rule=["kgls", hostile])))
    shutil.copy(STUDY / "study.json", folder)
    page = write_report(folder).read_text()
    assert "<script>" not in page
    assert "<i>" not in page
    assert "&lt;script&gt;" in page
    assert f"\n'{hostile}," in (folder / "tables/baselines.csv").read_text()
    assert r"=1 \# \textless{}script\textgreater{}\{x\}\_\%\&" in (folder / "tables/baselines.tex").read_text()


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "cause"),
    [
        ("runs", r"(?m)^(1,gpgls,0),[^,]+", r"\1,#N/A", "runs.csv: row 2 has '#N/A' as median_size"),
        ("runs", r"(?m)^1,gpgls,0,", "1,gpgls,0.5,", "row 2 has '0.5' as seed, where a whole number"),
        ("runs", r"(?m)^1,gpgls,0,", "2,gpgls,0,", "format 2 needs a newer jaxgls"),
        ("runs", r"(?m)^1,gpgls,1,", "1,gpgls,0,", "seed 0 of 'gpgls' has 2 rows in runs.csv"),
        ("runs", r"(?s)\n.*", "", "runs.csv: it has no rows"),
        ("runs", "penalty", "penalti", "runs.csv: unknown terminal 'penalti'"),
        ("runs", ",", "|", "no column 'format'"),
        ("costs", r"(?m)^(1,gpgls,0),[^,]+", r"\1,inf", "costs.csv: row 2 has 'inf' as G200"),
        ("costs", r"(?m)^1,gpgls,3,.*\n", "", "seed 3 of 'gpgls' has 0 rows in costs.csv"),
        ("costs", r"(?m)(?<=.)$", ",1", "only one has the column '1'"),
        ("costs", r"(?<=\d)(\d{3})\.0\b", r".\1", "seed 0 of 'gpgls' has a mean cost of"),
        ("baselines", r"(?<=\d)(\d{3})\.0\b", r".\1", "other units than those of 'kgls'"),
        ("generations", "False", "no", "row 2 has 'no' as fitness_gate"),
        ("timings", "niching_seconds", "Niching", "timings.csv: its first line names no column 'niching_seconds'"),
    ],
)
def test_a_damaged_table_is_refused_with_its_place(tmp_path, name, pattern, replacement, cause):
    path = shutil.copytree(STUDY, tmp_path / "study") / f"{name}.csv"
    path.write_text(re.sub(pattern, replacement, path.read_text()))
    with pytest.raises(InputError, match=cause):
        read_study(path.parent)


def test_sorted_baselines_keep_their_first(tmp_path):
    path = shutil.copytree(STUDY, tmp_path / "study") / "baselines.csv"
    write_csv(path, read_csv(path).sort_values("rule"))
    pd.testing.assert_frame_equal(read_study(path.parent).results.baselines, read_results(STUDY).baselines)


def test_a_table_as_a_spreadsheet_saves_it_reads_the_same_and_keeps_notes(tmp_path):
    path = shutil.copytree(STUDY, tmp_path / "study") / "generations.csv"
    text = re.sub(r"(?m)^(1,[^,]+,\d+),", r"\1.0,", path.read_text()).replace("False", "FALSE")
    path.write_bytes(text.replace("\n", ",seen\r\n").encode("utf-8-sig"))
    expected = read_results(STUDY).generations.assign(seen="seen")
    pd.testing.assert_frame_equal(read_results(path.parent).generations, expected)


@pytest.mark.parametrize(("delimiter", "decimal"), [(";", ","), ("\t", "."), (",", ",")])
def test_other_languages_spreadsheets_read_the_same(tmp_path, delimiter, decimal):
    table = pd.DataFrame({"rule": ["min(1, 0.5)", "0.25 * width"], "cost": [27591.25, -1.5e-7], "seed": [0, 1]})
    lines = table.to_csv(sep=delimiter, decimal=decimal, index=False).splitlines()
    (tmp_path / "a.csv").write_text("".join(f"{line}{delimiter}\r\n" for line in [*lines, delimiter * 2]), "utf-16")
    pd.testing.assert_frame_equal(read_csv(tmp_path / "a.csv"), table)
    (tmp_path / "a.csv").write_text("cost;mean\n27.591;0,5\n")
    with pytest.raises(InputError, match="one decimal mark"):
        read_csv(tmp_path / "a.csv")


def test_tables_keep_text_and_numbers(tmp_path):
    table = pd.DataFrame({"rule": ["-1 * length", "'quoted", "nan", "-2"], "value": [0.1 + 0.2, -1, np.pi, 1e-300]})
    write_csv(tmp_path / "table.csv", table)
    assert read_csv(tmp_path / "table.csv").to_dict() == table.to_dict()
    assert r"\textbackslash{}input" in latex_table(pd.DataFrame({"a": [r"\input"]}))


@pytest.mark.parametrize(
    ("changes", "shared", "expected"),
    [
        ({"method": "bn-adaptive", "search": {"moves": 30}}, {"population": 20, "iterations": 3}, "bn-adaptive"),
        ({"method": "gpgls"}, {"controller": {"window": 1}}, "gpgls"),
        ({"method": "bn-adaptive"}, {"controller": {"window": 1}}, None),
        ({"method": "bn-adaptive", "controller": {"window": 1}}, {}, None),
        ({"method": "gpgls", "population": 20}, {}, None),
        ({"method": "gpgls"}, {"dials": ["weight"]}, None),
        ({"method": "lexicase"}, {}, None),
        ({"method": {"share": 0.3}}, {}, None),
    ],
)
def test_the_papers_numbers_stand_only_beside_what_it_ran(changes, shared, expected):
    stored = read_study(STUDY).manifest["config"]
    assert published_as(changes, stored | {"train": stored["train"] | shared}) == expected


def test_the_papers_numbers_can_be_left_out(cli, tmp_path, without_figures):
    for flag, is_there in (("--paper", True), ("--no-paper", False)):
        assert cli("report", STUDY, "--out", tmp_path, flag)[0] == 0
        page = (tmp_path / "report.html").read_text()
        assert ["Beside the paper" in page, "(paper: " in page, (tmp_path / "tables/paper.tex").exists()] == [
            is_there
        ] * 3


def test_the_summary_has_mean_deviation_and_the_mark_of_each_test():
    (section,) = (section for section in SECTIONS if section.name == "summary")
    for seeds, marks in ((10, "↓≈"), (3, "??")):
        study, sizes = study_of_sizes(seeds), (30 + np.arange(seeds)) / 4
        cells = for_print(study, section, analysis.summary(study))["Size"]
        assert (cells[1], cells[2][-1]) == (f"{sizes.mean():.1f} ± {sizes.std(ddof=1):.1f} {marks[0]}", marks[1])
        assert cells[0][-1].isdigit()
