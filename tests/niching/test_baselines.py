"""Each selection against the probabilities that its paper's definition gives, and MAP-Elites against a plain grid."""

import random
import statistics
from collections import Counter
from functools import partial
from itertools import permutations, product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from jaxgls import InputError, Rule, TrainConfig, Trainer, testing
from jaxgls.niching import NAMED_METHODS, Generation, Method, Slots
from jaxgls.niching.double_tournament import double_tournament
from jaxgls.niching.lexicase import lexicase
from jaxgls.niching.map_elites import select_from_archive
from jaxgls.niching.parsimony import parsimony
from tests.support import made_up_scores

RULES, CALLS = 6, 700


def example(seed):
    """Fitness, sizes and costs all have ties."""
    rng = np.random.default_rng(seed)
    rules = [Rule(("length", *("width", "+") * joins)) for joins in rng.integers(0, 4, RULES)]
    return Generation(0, rules, RULES, rng.integers(0, 3, RULES), np.ones((RULES, 1)), rng.integers(0, 9, (RULES, 4)))


def counts(selection, generation):
    rng, slots = np.random.default_rng(0), Slots(0, 0, RULES, 0)
    parents = [selection(rng, generation.fitness, np.empty(0, int), slots, generation).parents for _ in range(CALLS)]
    return np.bincount(np.ravel(parents), minlength=RULES)


def assert_drawn_from(observed, chances):
    chances = np.array([chances[index] for index in range(RULES)], float)
    assert (chances.sum(), observed[chances == 0].sum()) == (pytest.approx(1), 0)
    assert (chances > 0).sum() == 1 or stats.chisquare(
        observed[chances > 0], chances[chances > 0] * observed.sum()
    ).pvalue > 1e-3


def winners(key, size):
    """Of a tournament with replacement, whose ties are broken at random."""
    chances = Counter()
    for entrants in product(range(RULES), repeat=size):
        best = [index for index in entrants if key(index) == min(map(key, entrants))]
        for index in best:
            chances[index] += 1 / len(best) / RULES**size
    return chances


@pytest.mark.parametrize("seed", range(4))
def test_lexicase_over_every_order_of_the_cases(seed):
    generation, chances = example(seed), Counter()
    cases = generation.costs.T.tolist()
    for order in permutations(cases):
        pool = list(range(RULES))
        for errors in order:
            epsilon = statistics.median(abs(error - statistics.median(errors)) for error in errors)
            pool = [index for index in pool if errors[index] <= min(errors[other] for other in pool) + epsilon]
        chances.update(dict.fromkeys(pool, 1 / 24 / len(pool)))
    assert_drawn_from(counts(lexicase, generation), chances)


@pytest.mark.parametrize(("seed", "buckets"), [(0, 0), (1, 0), (2, 0), (3, 2)])
def test_parsimony_over_every_tournament(seed, buckets):
    generation = example(seed)
    fitness = generation.fitness
    level = [int((fitness < value).sum() >= RULES / 2) for value in fitness] if buckets else fitness
    chances = winners(lambda index: (level[index], generation.sizes[index]), 3)
    assert_drawn_from(counts(partial(parsimony, tournament_size=3, buckets=buckets), generation), chances)


@pytest.mark.parametrize(("seed", "parsimony_size"), [(0, 1.4), (1, 1.4), (2, 2), (3, 1)])
def test_the_double_tournament_over_every_final_and_beside_deaps(seed, parsimony_size):
    generation, chances = example(seed), Counter()
    qualifiers, sizes = winners(generation.fitness.__getitem__, 3), generation.sizes
    for (one, chance), (other, its_chance) in product(qualifiers.items(), repeat=2):
        wins = 0.5 + np.sign(sizes[other] - sizes[one]) * (parsimony_size - 1) / 2
        chances[one] += chance * its_chance * wins
        chances[other] += chance * its_chance * (1 - wins)
    ours = partial(double_tournament, tournament_size=3, parsimony_size=parsimony_size)
    assert_drawn_from(counts(ours, generation), chances)

    tools, tree = pytest.importorskip("deap.tools"), type("Tree", (SimpleNamespace,), {"__len__": lambda t: t.size})
    trees = [tree(index=i, size=sizes[i], fitness=-generation.fitness[i]) for i in range(RULES)]
    random.seed(0)
    theirs = tools.selDoubleTournament(trees, RULES * CALLS, 3, parsimony_size, fitness_first=True)
    assert_drawn_from(np.bincount([tree.index for tree in theirs], minlength=RULES), chances)


@pytest.mark.parametrize("population", [8, 40])
def test_with_a_fixed_fitness_map_elites_holds_the_best_rule_ever_seen_in_each_cell(population):
    method = {"preset": "map-elites", "archiver": {"use": "map-elites", "axes": ["size"], "bins": 5}}
    trainer, grid = Trainer(TrainConfig(method, population=population, generations=9)), {}
    edges = np.percentile([rule.size for rule in trainer.ask()], [20, 40, 60, 80])
    while not trainer.done:
        fitness, descriptors = made_up_scores(rules := trainer.ask(), trainer.generation)
        for rule, value in zip(rules, fitness, strict=True):
            cell = np.searchsorted(edges, rule.size)
            grid[cell] = min(grid.get(cell, (np.inf, None)), (value, rule), key=lambda entry: entry[0])
        trainer.tell(fitness, descriptors)
        assert {rules[index] for index in trainer.latest.archive} == {rule for _, rule in grid.values()}
        assert len(rules) == population or population < 10


def test_map_elites_draws_its_parents_evenly_from_the_cells():
    rng, archive = np.random.default_rng(0), np.array([4, 1, 2])
    chosen = [select_from_archive(rng, np.arange(6.0), archive, Slots(1, 0, 0, 5)) for _ in range(CALLS)]
    assert chosen[0].elites.tolist() == [1, 2, 4]
    observed = np.bincount(np.ravel([each.parents for each in chosen]), minlength=RULES)
    assert_drawn_from(observed, Counter(dict.fromkeys(archive, 1 / 3)))


def never_loses_a_cell(before, after):
    return before.memory["map-elites"]["cells"].keys() <= after.memory["map-elites"]["cells"].keys()


def test_map_elites_never_loses_a_cell_unless_its_archive_does_not_last():
    testing.check_evolution("map-elites", [*testing.EVOLUTION_INVARIANTS, never_loses_a_cell], examples=8)
    with pytest.raises(AssertionError, match="'never_loses_a_cell' does not hold"):
        testing.check_evolution(Method(archiver="map-elites"), [never_loses_a_cell])


@pytest.mark.parametrize("name", ["lexicase", "double-tournament", "parsimony"])
def test_the_selections_pass_the_checks(name):
    assert TrainConfig(NAMED_METHODS[name]).method == name
    testing.check_breeding(name, ["count", "elites", "pools", "pure"], examples=30)
    testing.check_evolution(name, examples=3)


def test_lexicase_says_that_it_needs_costs():
    trainer = Trainer(TrainConfig("lexicase", population=4))
    with pytest.raises(InputError, match="give tell the costs"):
        trainer.tell(np.arange(4), np.eye(4))
    assert trainer.tell(np.arange(4), np.eye(4), costs=np.eye(4))["generation"] == 0
