import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import InputError, Language, TrainConfig, Trainer, parse_rule
from jaxgls.evolution.variation import Variation
from jaxgls.training.run import Run

VARIATION = Variation(Language(), ("noise",), max_depth=3, dials=("weight", "chain"))
# Each tree has terminals of its own, so that every node shows where it came from.
MOTHER = parse_rule("length + length * length; weight: load - load; threshold: age; chain: size")
FATHER = parse_rule("width / (width + width); weight: demand * demand; chain: min(depth, depth)")


@given(st.integers(0, 10**6))
def test_crossover_keeps_each_node_in_a_tree_of_its_name(seed):
    daughter, son = VARIATION.crossover(np.random.default_rng(seed), MOTHER, FATHER)
    for name in ("edge", "weight", "chain"):
        parents, children = ([r.trees[name].nodes for r in pair] for pair in ((MOTHER, FATHER), (daughter, son)))
        assert (
            sorted(children[0] + children[1]) == sorted(parents[0] + parents[1]) or daughter == MOTHER or son == FATHER
        )
    assert (str(daughter.trees["threshold"]), "threshold" in son.trees) == ("age", False)
    assert max(daughter.depth, son.depth) <= 3


def test_mutation_changes_one_tree_and_reaches_all_that_evolve():
    rng, changed = np.random.default_rng(0), []
    for _ in range(60):
        child = VARIATION.mutate(rng, MOTHER)
        changed.append(tuple(name for name, tree in child.trees.items() if tree != MOTHER.trees[name]))
    assert set(changed) - {()} == {("edge",), ("weight",), ("chain",)}
    assert any(VARIATION.mutate(rng, parse_rule("gls")).dials for _ in range(9))


def test_only_configured_dials_evolve_and_they_survive_a_checkpoint(tmp_path):
    assert not any(rule.dials for rule in Trainer().ask())
    config = TrainConfig(population=12, dials=["chain", "weight"])
    run = Run(tmp_path, config)
    run.trainer.tell(np.arange(12), np.ones((12, 6)))
    run.save()
    assert {tuple(rule.trees) for rule in run.trainer.ask()} == {("edge", "weight", "chain")}
    assert Run(tmp_path, config).trainer.ask() == run.trainer.ask()
    with pytest.raises(InputError, match="did you mean 'chain'"):
        TrainConfig(dials=["chains"])
