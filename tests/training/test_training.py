import json
import shutil
import warnings
from dataclasses import replace

import pytest

from jaxgls import Fused, InputError, RaceSettings, TrainConfig, parse_rule, train
from jaxgls.storage.folder import claim
from tests.support import ROOT, random_instance

TINY = TrainConfig(population=6, generations=3, customers=12, iterations=3, batch_size=2)


def test_mixed_sizes_train_together_and_unused_instances_judge(tmp_path):
    instances = [random_instance(seed, 5 + 4 * seed, limited=seed % 2) for seed in range(17)]
    result = train(TINY, tmp_path, instances)
    assert parse_rule(tmp_path / "best.rule") == result.best_rule
    assert [json.loads(line) for line in (tmp_path / "history.jsonl").read_text().splitlines()] == result.history
    assert result.compared_on.startswith("11 instances of yours")
    assert train(TINY, tmp_path, instances) == result
    with pytest.raises(InputError, match=r"different configuration \(instances"):
        train(TINY, tmp_path, instances[1:])


def test_a_folder_is_refused_with_the_reason(tmp_path):
    train(TINY, tmp_path / "run")
    with pytest.raises(InputError, match="seed is 0 there and 1 here"):
        train(replace(TINY, seed=1), tmp_path / "run")
    with pytest.raises(InputError, match="holds other files"):
        train(TINY, tmp_path)
    with claim(tmp_path / "busy", "run.json", {}, {}), pytest.raises(InputError, match="in use by another process"):
        train(TINY, tmp_path / "busy")
    for content, cause in (
        ('{"format": 2}', "newer jaxgls"),
        ('{"format": 1', "damaged"),
        ('{"format": 1}', "damaged"),
    ):
        (tmp_path / "run/checkpoint.json").write_text(content)
        with pytest.raises(InputError, match=cause):
            train(TINY, tmp_path / "run")


def test_a_run_stored_in_format_1_resumes(tmp_path):
    """The fixture was stopped after two of its three generations. It must never be regenerated."""
    folder = shutil.copytree(ROOT / "tests/training/format-1", tmp_path / "run")
    stored = [json.loads(line) for line in (folder / "history.jsonl").read_text().splitlines()]
    assert str(parse_rule(folder / "best.rule")) == stored[-1]["best_rule"]
    with warnings.catch_warnings(action="ignore"):  # of library versions
        history = train(TINY, folder).history
    assert (history[:2], len(history)) == (stored, 3)


PRACTICAL = replace(
    TrainConfig.preset("practical"),
    population=6, generations=2, customers=12, work=1, batch_size=4, instance_sets=1, verdict_pairs=12,
    race=RaceSettings(finalists=4, first_batch=3),
)  # fmt: skip


class Recording(Fused):
    def __init__(self):
        object.__setattr__(self, "calls", [])

    def run(self, jobs, budget, *rest):
        self.calls.append((budget, {(job.instance.fingerprint, job.seed) for job in jobs}))
        return super().run(jobs, budget, *rest)


@pytest.mark.parametrize(
    ("count", "basis"),
    [
        (0, "12 unseen generated instances of 12 customers"),
        (1, "12 unseen generated instances of 12 customers (you gave too few"),
        (2, "1 instance of yours that training never used, with 12 search seeds"),
        (15, "5 instances of yours that training never used, with 3 search seeds"),
        (50, "12 instances of yours that training never used"),
    ],
)
def test_every_search_is_new_and_the_verdict_rests_on_what_training_never_saw(count, basis):
    driver, own = Recording(), [random_instance(seed, 14) for seed in range(count)]
    result = train(PRACTICAL, instances=own * 2 or None, driver=driver)
    budgets, searches = zip(*driver.calls, strict=True)
    assert [(budget.iterations, budget.work) for budget in budgets] == [(None, 1)] * 2 + [(None, 3)] * 3
    assert [len(step) for step in searches[:-1]] == [4, 4, 3, 6]
    assert len(set().union(*searches[:-1])) == 17
    assert {instance for step in searches[:-1] for instance, _ in step}.isdisjoint(i for i, _ in searches[-1])
    assert result.compared_on.startswith(basis)
    assert result.comparison.instances == len(searches[-1]) >= 12


def test_a_race_added_to_the_papers_protocol_keeps_off_the_instances_that_judge():
    driver, own = Recording(), [random_instance(seed, 14) for seed in range(26)]
    result = train(replace(TINY, race=PRACTICAL.race), instances=own, driver=driver)
    *training, (_, judging) = driver.calls
    assert judging.isdisjoint(search for _, step in training for search in step)
    assert result.compared_on.startswith(f"{26 - 3 * 2 - 3 - 6} instances of yours")


def test_practical_starts_from_random_trees_and_iterations_in_a_file_replace_its_work():
    practical = TrainConfig.preset("practical")
    assert (practical.initial_rules, practical.budget.iterations) == ((), None)
    assert str(practical.overridden({"iterations": 7}).final_budget) == "21 iterations"
