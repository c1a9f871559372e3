"""Studies of a user's own parts, language and instances, and sweeps."""

import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import jaxgls
from jaxgls import Cluster, InputError, StudyConfig, TrainConfig, read_study_config, run_study, testing
from jaxgls.base.references import anchored
from jaxgls.study.report import analysis
from jaxgls.study.report.stored import read_study
from tests.support import ROOT, random_instance

pytestmark = pytest.mark.usefixtures("monitoring_on_ten")

EXAMPLES = ROOT / "examples"
TINY = TrainConfig(customers=20, population=6, generations=2, iterations=1, batch_size=2)
MORE = """
[arms.map-elites]
lineage = true
"""


def example(name):
    return anchored(name, EXAMPLES).found


def results_of(folder):
    files = [path for pattern in ("*.csv", "*/*/history.jsonl", "*/*/lineage.csv") for path in folder.glob(pattern)]
    return {str(path.relative_to(folder)): path.read_text() for path in files if path.name != "timings.csv"}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = shutil.copytree(EXAMPLES, tmp_path_factory.mktemp("own") / "examples") / "study.toml"
    path.write_text(path.read_text() + MORE)
    return path


@pytest.fixture(scope="module")
def unbroken(file):
    run_study(read_study_config(file), file.parent / "out")
    return file.parent / "out"


@pytest.fixture(scope="module")
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as workers, Cluster(workers) as driver:
        yield driver


def test_the_examples_are_short_and_pass_their_checks():
    for name in ("rank_selection", "point_mutation", "novel_children", "champions", "deap_arm"):
        assert len((EXAMPLES / f"{name}.py").read_text().splitlines()) < 30
    testing.check_breeding(example("rank_selection:by_rank"), examples=30)
    testing.check_mutation(example("point_mutation:point"), examples=60)
    testing.check_screen(example("novel_children:novel"), examples=30)
    testing.check_archive(example("champions:champions"), ["distinct", "pure"], examples=30)
    method = {"archiver": example("champions:champions"), "lasting": True}
    testing.check_evolution(
        method, ["resumes", lambda a, b: len(a.latest.archive) <= len(b.latest.archive)], examples=5
    )
    testing.check_evolution({"optimiser": example("deap_arm:SimpleGP")}, examples=3)


def test_every_example_is_an_arm_whose_budget_is_counted(unbroken):
    runs = pd.read_csv(unbroken / "runs.csv").query("seed == 0").set_index("method")
    assert list(runs.index) == [
        "gpgls", "ranking pressure 1.4", "ranking pressure 2", "point", "champions", "novel", "deap", "map-elites"
    ]  # fmt: skip
    assert set(runs["searches"].drop(["champions", "map-elites"])) == {4 * 16 * 5}
    histories = {(unbroken / "seed-000" / arm / "history.jsonl").read_text() for arm in runs.index}
    assert len(histories) == len(runs)
    logged = pd.read_csv(unbroken / "generations.csv").dropna(subset="log_rejected")
    assert (set(logged["method"]), set(logged["generation"]), logged["log_rejected"].max() > 0) == (
        {"novel"},
        {1, 2, 3},
        True,
    )


def test_the_lineage_has_every_search_as_it_can_be_repeated(file, unbroken):
    table, config = pd.read_csv(unbroken / "seed-001/map-elites/lineage.csv"), read_study_config(file).train
    instances, work = jaxgls.generate_instances(config.customers, config.instance_seed), 0
    order = np.random.default_rng(config.schedule_seed).permutation(90)
    for number, rows in table.groupby("generation"):
        batch = [instances[index] for index in order[5 * number :][:5]]
        scores = jaxgls.evaluate(list(rows["rule"]), batch, config.iterations)
        np.testing.assert_array_equal(rows.filter(like="cost_"), scores.costs)
        np.testing.assert_allclose(
            rows[["fitness", *rows.filter(like="descriptor_")]], np.c_[scores.fitness, scores.descriptors]
        )
        work += scores.work.sum()
    copies = table[table["operator"].isin(["elite", "copy", "survivor"])]
    parents = table.set_index(["generation", "index"]).loc[zip(copies["generation"] - 1, copies["parent"], strict=True)]
    assert (list(parents["rule"]), parents["in_archive"].all()) == (list(copies["rule"]), True)
    run = pd.read_csv(unbroken / "runs.csv").query("seed == 1 and method == 'map-elites'").iloc[0]
    assert (run["searches"], run["work"], number) == (5 * len(table), work, 3)


def test_neither_company_nor_a_cluster_changes_a_result(file, unbroken, cluster, tmp_path):
    run_study(replace(read_study_config(file), seeds_at_once=2), tmp_path, cluster)
    assert results_of(tmp_path) == results_of(unbroken)


def test_each_run_of_a_study_has_its_own_copy_of_an_object(tmp_path):
    class EveryThird:
        calls = 0

        def __call__(self, state):
            self.calls += 1
            return self.calls % 3 == 0

    arms, train = {"mine": {"method": {"gates": [gate := EveryThird()]}}}, replace(TINY, generations=4)
    run_study(StudyConfig(2, seeds_at_once=2, baselines=(), train=train, arms=arms), tmp_path)
    assert (list(pd.read_csv(tmp_path / "generations.csv")["archive_share"]), gate.calls) == ([0, 0, 0.2, 0] * 2, 0)


def test_after_kill_9_parts_with_state_resume_to_the_same_end(file, unbroken, tmp_path):
    program = f"""import os, jaxgls
from jaxgls.study import instances
instances.monitoring_instances = lambda config, every=instances.monitoring_instances: every(config)[:10]
def kill(arm, trainer):
    if trainer.generation == 2:
        os.kill(os.getpid(), 9)
jaxgls.run_study(jaxgls.read_study_config({str(file)!r}), {str(tmp_path)!r}, on_generation=kill)"""
    child = subprocess.run([sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": "7"})
    assert (child.returncode, len(list(tmp_path.glob("*/*/checkpoint.json")))) == (-signal.SIGKILL, 8)
    run_study(read_study_config(file), tmp_path)
    assert results_of(tmp_path) == results_of(unbroken)


def test_the_report_has_the_sweep_and_the_budgets_in_figures_fit_for_a_paper(unbroken, tmp_path):
    page = jaxgls.write_report(unbroken, tmp_path).read_text()
    assert re.search(r"Budgets are not equal[^<]*map-elites 1\d\d%", page)
    runs, sweep = pd.read_csv(unbroken / "runs.csv"), pd.read_csv(tmp_path / "tables/sweeps.csv")
    assert (set(sweep["key"]), list(sweep["value"])) == ({"method.selection.pressure"}, [1.4, 2])
    costs = runs.groupby("method")["mean_cost"].agg(["mean", "std"]).loc[sweep["method"]]
    np.testing.assert_allclose(sweep[["cost_mean", "cost_deviation"]], costs)
    figures = {path.stem: path.read_bytes() for path in tmp_path.glob("figures/*.pdf")}
    assert "sweeps" in figures
    for content in figures.values():
        assert (b"/Type3" in content, float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", content)[1]) <= 240) == (
            False,
            True,
        )


OWN = """
from pathlib import Path
import jaxgls

Path(__file__).with_name("ran").touch()

def scaled(values):
    return 2 * values

language = jaxgls.Language().with_terminal("twice", lambda edges: scaled(edges.feature("length")))
language = language.with_function("up", 1, scaled)
def mutate(rng, rule, generation):
    return f"up({rule})" if generation.number < 1 else rule.nodse
"""
OWN_STUDY = """
seeds = 1
language = "own:language"
instances = "mine"
baselines = ["gls", "twice / (1 + penalty)"]
[train]
population = 6
generations = 3
iterations = 2
mutation = 1
[arms]
gpgls.without = ["twice", "up"]
mine.method.mutation = "own:mutate"
"""


def test_a_files_language_instances_and_mended_part_serve_on_a_cluster_and_a_report_runs_none(
    cli, cluster, tmp_path, without_figures
):
    for seed in range(6):
        jaxgls.write_instance(tmp_path / f"mine/{seed}.vrp", replace(random_instance(seed, 20), name="seed"))
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "own.toml").write_text(OWN_STUDY)
    read_study_config(tmp_path / "own.toml")
    assert not (tmp_path / "ran").exists()
    command = ("study", tmp_path / "own.toml", "--out", out := tmp_path / "out", "--scheduler", cluster._scheduler)
    code, _, said = cli(*command)
    assert (code, "Running your code in the module(s) own" in said, "Traceback" in said) == (2, True, False)
    assert re.search(r"the mutation function 'mutate': AttributeError.*\n .*own.py, line 13: return f", said)

    (tmp_path / "own.py").write_text(OWN.replace("rule.nodse", "rule"))
    code, _, said = cli(*command)
    assert (code, "'mutate' was mended" in said) == (0, True)
    baselines, rules = pd.read_csv(out / "baselines.csv"), pd.read_csv(out / "runs.csv").set_index("method")["rule"]
    assert (list(baselines)[2:], list(baselines.iloc[0, 2:])) == (["1 seed", "2 seed"], list(baselines.iloc[1, 2:]))
    assert not re.search("twice|up", rules["gpgls"])

    (tmp_path / "own.py").write_text("raise SystemExit")
    assert cli("report", out)[0] == 0
    assert not (out / "tables/paper.csv").exists()


def test_own_instances_are_split_and_a_folder_keeps_to_them(tmp_path):
    own, seen, calls = [random_instance(seed, 12) for seed in range(9)], {}, []

    class Recording(jaxgls.Fused):
        def run(self, jobs, *rest):
            calls.append({job.instance.fingerprint for job in jobs})
            return super().run(jobs, *rest)

    def note(arm, trainer):
        seen[arm, trainer.generation] = calls[-1]

    config = StudyConfig(1, methods=["gpgls", "lexicase"], baselines=["kgls"], train=replace(TINY, batch_size=3))
    run_study(config, tmp_path, Recording(), instances=own * 2, on_generation=note)
    assert list(seen) == [("gpgls", 1), ("lexicase", 1), ("gpgls", 2), ("lexicase", 2)]
    trained = set().union(*seen.values())
    assert (len(trained), calls[0]) == (6, {instance.fingerprint for instance in own} - trained)
    with pytest.raises(InputError, match=r"instances is 6 own instances .* there and generated here"):
        run_study(config, tmp_path)
    with pytest.raises(InputError, match="trains on all of these"):
        run_study(replace(config, held_out=own[:2]), tmp_path / "other", instances=own)
    with pytest.raises(InputError, match="two different instances"):
        run_study(config, tmp_path / "other", instances=own[:1] * 2)


def test_a_language_given_to_run_study_may_stand_in_the_configuration(tmp_path):
    config = StudyConfig(1, methods=["gpgls"], baselines=["mine"], train=replace(TINY, terminals=["mine"]))
    with pytest.raises(InputError, match="'mine'"):
        run_study(config, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    language = jaxgls.Language().with_terminal("mine", lambda edges: edges.feature("width"))
    run_study(
        replace(config, train=replace(config.train, iterations=0)), tmp_path / "out", _Unsearched(), language=language
    )
    assert "mine" in analysis.final_rules(read_study(tmp_path / "out"))["rule"].iloc[0]


def test_a_functions_argument_is_swept_from_python():
    def capped(generation, limit):
        return generation.sizes > limit

    for fitness in ({"use": capped, "limit": [0, 9]}, [partial(capped, limit=0), partial(capped, limit=9)]):
        trainings = StudyConfig(arms={"a": {"method": {"fitness": fitness}}}).trainings
        assert [train.composition.functions[0].keywords["limit"] for train in trainings.values()] == [0, 9]


def test_a_log_survives_the_adding_of_seeds(tmp_path):
    def logging(state, memory):
        memory["log"] = {"best": state.best_fitness}
        return True

    arms = {"mine": {"method": {"gates": [logging]}}}
    config = StudyConfig(2, methods=["gpgls"], baselines=(), train=TINY, arms=arms)
    for seeds, folder in ((1, "grown"), (2, "grown"), (2, "whole")):
        run_study(replace(config, seeds=seeds), tmp_path / folder)
    assert results_of(tmp_path / "grown") == results_of(tmp_path / "whole")


class _Unsearched(jaxgls.Fused):
    """Every rule searches as kgls does, so that another language compiles nothing."""

    def run(self, jobs, *rest):
        return super().run([job._replace(rule=jaxgls.parse_rule("kgls")) for job in jobs], *rest)


@pytest.mark.parametrize(
    ("text", "references"),
    [
        ("[arms.a]\nmethod.share = [0.1, 0.3]", {"a share 0.3": "a share 0.1"}),
        (
            "methods = ['gpgls']\n[arms.a]\nmethod.gates = [[], ['size', 'fitness']]\ndials = ['chain']",
            {"a gates none": "gpgls", "a gates size+fitness": "gpgls"},
        ),
        (
            "methods = ['gpgls', 'lexicase']\n[train]\npopulation = [8, 16]",
            {f"lexicase population {size}": f"gpgls population {size}" for size in (8, 16)},
        ),
        (
            "methods = ['gpgls']\n[train]\nmutation = [0.1, 0.5]\n[arms.a]\nmethod = 'lexicase'\nmutation = 0.5\n"
            "[arms.b]\nmethod = 'parsimony'\nmutation = 0.1",
            {"a": "gpgls mutation 0.5", "b": "gpgls mutation 0.1"},
        ),
        (
            "reference = 'a window 2 vary_seeds true'\n[arms.a]\nmethod = 'bn-adaptive'\ncontroller.window = [2]\n"
            "vary_seeds = [false, true]",
            {"a window 2 vary_seeds false": "a window 2 vary_seeds true"},
        ),
    ],
)
def test_a_list_of_values_makes_an_arm_for_each(tmp_path, text, references):
    (tmp_path / "a.toml").write_text(text)
    config = read_study_config(tmp_path / "a.toml")
    assert (config.references, set(config.trainings)) == (references, {*references, *references.values()})
    for arm, sweep in config.sweeps.items():
        for key, value in ((key, value) for key, value in sweep["values"].items() if not isinstance(value, str)):
            train = config.trainings[arm]
            owner = {"method": train.composition, "controller": train.controller}.get(key.partition(".")[0], train)
            assert getattr(owner, key.rpartition(".")[2]) == value
