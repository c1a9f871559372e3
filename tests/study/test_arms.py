import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxgls
from jaxgls import InputError, SearchSettings, StudyConfig, TrainConfig, evaluate, read_study_config, run_study
from jaxgls.niching import Method
from jaxgls.training.schedule import monitoring_instances
from tests.support import random_instance

pytestmark = pytest.mark.usefixtures("monitoring_on_ten")

ARMS = """
seeds = 2
methods = ["gpgls"]
baselines = ["kgls"]
monitor = [10, "mine"]
[train]
customers = 25
population = 8
generations = 3
iterations = 2
[arms]
timed.method = { strata = "kmeans", descriptors = ["time", "transitions"], lasting = true, share = 0.5 }
"0.5" = { method = "gpgls", search = { preset = "classic", moves = 3 }, schedule_seed = 1, iterations = 1 }
[arms.eager]
method = { gates = ["size"] }
controller.size_threshold = 0
reference = "timed"
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arms")
    for seed in range(2):
        jaxgls.write_instance(folder / f"mine/{seed}.vrp", random_instance(seed, 30))
    (folder / "arms.toml").write_text(ARMS)
    return read_study_config(folder / "arms.toml")


@pytest.fixture(scope="module")
def study(config, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    run_study(config, folder)
    return folder


def tables(folder):
    return {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*.csv") if path.stem != "timings"}


def test_an_arm_trains_as_it_would_alone_and_is_monitored_in_its_search_with_the_studys_budget(config, study):
    assert config.trainings["0.5"].search == replace(SearchSettings.preset("classic"), moves=3)
    assert config.references == {"0.5": "gpgls", "eager": "timed"}
    for run in pd.read_csv(study / "runs.csv", dtype={"method": str}).query("seed == 1").itertuples():
        own = replace(config.run_config(run.method, 1), verdict_pairs=1)
        assert run.rule == str(jaxgls.train(own).best_rule)
        costs = evaluate([run.rule], monitoring_instances(config.train)[:10], 2, settings=own.search).costs
        assert run.mean_cost == pytest.approx(costs.mean())


def test_final_rules_meet_the_baseline_on_the_users_instances(config, study, without_figures, tmp_path):
    jaxgls.write_report(study, tmp_path)
    rules = pd.read_csv(study / "runs.csv", dtype={"method": str}).query("method == '0.5'")["rule"]
    mine = [jaxgls.read_instance(path) for path in sorted(config.monitor[1].iterdir())]
    costs = evaluate(["kgls", *rules], mine, 2, settings=config.trainings["0.5"].search).costs
    table = pd.read_csv(tmp_path / "tables/transfer_baseline.csv", dtype={"method": str}).set_index(["set", "method"])
    assert table.loc[("mine", "0.5"), "change_percent"] == pytest.approx(
        100 * np.mean(costs[1:].mean(0) / costs[0] - 1)
    )
    assert len(table.loc["10 customers"]) == 4


def test_a_study_grows_by_arms_seeds_and_sets_from_its_tables_alone(config, study, tmp_path):
    run_study(replace(config, seeds=1, arms={}, monitor=[10]), tmp_path)
    assert json.loads((tmp_path / "study.json").read_text())["format"] == 1
    for folder in ("seed-000", "monitoring"):
        shutil.rmtree(tmp_path / folder)
    run_study(config, tmp_path)
    assert tables(tmp_path) == tables(study)
    assert (tmp_path / "study.json").read_text() == (study / "study.json").read_text()
    run_study(replace(config, arms={}), tmp_path)
    assert tables(tmp_path) == tables(study)
    for name, cause in {"timed": "share is 0.5 there and 0.3 here", "Timed": "different arm 'timed'"}.items():
        other = {"method": {**config.arms["timed"]["method"], "share": 0.3}}
        with pytest.raises(InputError, match=cause):
            run_study(replace(config, arms={name: other}), tmp_path)


def test_an_arm_in_python_may_have_functions_and_resumes(without_figures, tmp_path):
    def cost_spread(scores):
        return scores.costs.std(axis=1)

    train = TrainConfig(customers=25, population=6, generations=2, iterations=1)
    config = StudyConfig(
        seeds=1, baselines=(), train=train, arms={"own": {"method": Method(descriptors=[cost_spread])}}
    )
    run_study(config, tmp_path)
    run_study(replace(config, seeds=2), tmp_path)
    assert "function cost_spread" in jaxgls.write_report(tmp_path).read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[arms.a]\npopulation = 9", "arm 'a': an arm needs a 'method'"),
        ("[arms.a]\nmethod = 'gpgls'\nseed = 1", "takes its seeds from the study"),
        ("[arms.a]\nmethod = 'gpgls'\nmoves = 1", r"belongs in the table \[search\]"),
        ("[arms.a]\nmethod = 'gpgls'\nsearch = 'clasic'", "did you mean 'classic'"),
        ("[arms.a]\nmethod = 'gpgls'\nreference = 'b'", "unknown reference"),
        ("[arms.a]\nmethod = 'gpgls'\ninstance_sets = 2", "would train on the monitoring set"),
        ("[arms.'../a']\nmethod = 'gpgls'", "cannot name an arm"),
        ("[arms.gpgls]\nmethod = 'fn-fixed'", "another name"),
        ("methods = ['gpgls']\n[arms.GPGLS]\nmethod = 'gpgls'", "none twice"),
        ("[arms.a]\nmethod.share = []", "empty list of values"),
        ("[arms.a]\nmethod.share = [0.1, 0.10]", "both be named"),
        ("[arms.a]\nmethod.screen = 'nowhere:f'", "No module named 'nowhere'"),
        ("[arms.a]\nmethod.screen = 'json:f'", "has no attribute 'f'"),
        ("[arms.a]\nmethod = 'gpgls'\nterminals = ['widht']", "arm 'a': unknown terminal"),
        ("language = 'json:dumps'", "must be a Language"),
        ("instances = 'nowhere'", "not a folder"),
        ("arms = ['a']", "a table of tables"),
        ("[arms]\na = 1", "must be a table"),
        ("monitor = [0]", "from 1 to"),
        ("monitor = ['nowhere']", "not a folder"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(cli, tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        run_study(read_study_config(tmp_path / "bad.toml"), tmp_path / "out")
    assert not (tmp_path / "out").exists()
