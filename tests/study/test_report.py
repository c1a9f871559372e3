import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxgls.study import analysis
from jaxgls.study.report import write_report
from jaxgls.study.results import Results, read_results, write_results
from jaxgls.tables import latex_table, read_csv, write_csv
from tests.support import ROOT

STUDY = ROOT / "experiments/results/study"


def results_with(**tables):
    return Results(*[None] * len(Results._fields))._replace(
        **{name: pd.DataFrame(rows) for name, rows in tables.items()}
    )


def test_costs_are_averaged_over_runs_before_ranking_and_ties_share_ranks():
    costs = {
        "method": ["a", "a", "b", "b"],
        "seed": [0, 1, 0, 1],
        "i": [1, 9, 4, 4],
        "j": [6, 8, 7, 7],
        "k": [20, 20, 30, 40],
    }
    table = analysis.routing(results_with(costs=costs))
    assert table.loc["a"].tolist() == pytest.approx([(2 + 1.5 + 1) / 3, 32 / 3, 7])


def test_tree_sizes_are_paired_by_seed():
    control, other = [10, 20, 30, 34, 50, 60], [1, 5, 6, 8, 9, 11]
    runs = {
        "method": ["gpgls"] * 6 + ["fn-fixed"] * 6,
        "seed": [*range(6), *range(5, -1, -1)],
        "median_size": control + other[::-1],
    }
    row = analysis.tree_size(results_with(runs=runs)).loc["fn-fixed"]
    assert row.tolist() == pytest.approx([7, 5.25, 8.75, 78.125, 2 / 64, 2 / 64])  # the paper's 32 to 7 is 78.13%


def test_slopes_equal_linear_regression():
    results = read_results(STUDY)
    points = results.generations.query("method == 'bn-adaptive'")
    expected = stats.linregress(points["generation"], points["monitoring_fitness"]).slope
    assert analysis.monitoring(results).loc["bn-adaptive", "slope"] == pytest.approx(expected)


def test_the_committed_tables_are_rebuilt_from_the_committed_runs(tmp_path):
    page = write_report(STUDY, tmp_path).read_text()
    committed = sorted((STUDY / "tables").glob("*.tex"))
    assert len(committed) == 6
    assert all(path.read_text() == (tmp_path / "tables" / path.name).read_text() for path in committed)
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 5
    assert len(list((tmp_path / "figures").iterdir())) == 10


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


def test_tables_keep_text_and_numbers(tmp_path):
    table = pd.DataFrame({"rule": ["-1 * length", "'quoted", "nan", "-2"], "value": [0.1 + 0.2, -1, np.pi, 1e-300]})
    write_csv(tmp_path / "table.csv", table)
    assert read_csv(tmp_path / "table.csv").to_dict() == table.to_dict()
    assert r"\textbackslash{}input" in latex_table(pd.DataFrame({"a": [r"\input"]}))
