import json
import shutil
import warnings
from dataclasses import replace

import pytest

from jaxgls import InputError, TrainConfig, parse_rule, train
from jaxgls.evolution.folder import claim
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
    with claim(tmp_path / "busy", "run.json", {}), pytest.raises(InputError, match="in use by another process"):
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
    folder = shutil.copytree(ROOT / "tests/evolution/format-1", tmp_path / "run")
    stored = [json.loads(line) for line in (folder / "history.jsonl").read_text().splitlines()]
    assert str(parse_rule(folder / "best.rule")) == stored[-1]["best_rule"]
    with warnings.catch_warnings(action="ignore"):  # of library versions
        history = train(TINY, folder).history
    assert (history[:2], len(history)) == (stored, 3)
