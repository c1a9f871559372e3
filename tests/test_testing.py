"""The checks pass the package's own niching, and catch each of a number of plausible mistakes."""

import itertools
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given

from jaxgls import InputError, Language, Rule, niching, parse_rule, simplify, testing
from jaxgls.niching import METHODS, ControllerSettings, Method


def archive(fitness, sizes, descriptors, share, *, score=niching.behaviour_scores, cut=np.array_split, **changes):
    count = changes.get("rounding", round)(share * len(fitness))
    groups = cut(np.argsort(score(descriptors), kind="stable"), min(len(fitness), max(1, count)))
    average, key = changes.get("average", np.median), changes.get("key", lambda size, fit, i: (size, fit, i))
    fitter = [[i for i in group if fitness[i] <= average(fitness[group]) + 1e-12] for group in groups]
    return [min(group, key=lambda i: key(sizes[i], fitness[i], i)) for group in fitter]


def spread_evenly(order, count):
    return np.split(order, np.linspace(0, len(order), count + 1).astype(int)[1:-1])


def sorting_in_place(fitness, sizes, descriptors, share):
    chosen = archive(fitness, sizes, descriptors, share)
    sizes.sort()
    return chosen


@pytest.mark.parametrize(
    "right", [niching.behaviour_archive, METHODS["bn-adaptive"].archive, partial(archive, cut=spread_evenly)]
)
def test_the_papers_archive_passes_however_it_rounds_and_cuts(right):
    testing.check_archive(right)


@pytest.mark.parametrize(
    ("broken", "invariant"),
    [
        (partial(archive, rounding=int), "count"),
        (partial(archive, score=lambda rows: rows.mean(axis=1)), "strata|competitive|compact|scale_free"),
        (partial(archive, cut=lambda order, count: [order[i::count] for i in range(count)]), "strata|comp"),
        (partial(archive, average=np.mean), "competitive|compact"),
        (partial(archive, key=lambda size, fit, i: (fit, size, i)), "compact"),
        (partial(archive, key=lambda size, fit, i: (size, i)), "compact"),
        (partial(archive, key=lambda size, fit, i: (size, fit, -i)), "compact"),
        (Method(median_filter=False).archive, "competitive"),
        (sorting_in_place, "pure"),
        (lambda fitness, *others: [0] * len(archive(fitness, *others)), "distinct|comp"),
        (lambda fitness, *_: fitness, "no list of population indices"),
        (lambda fitness, *_: [fitness.argsort()[1]], "raised IndexError"),
    ],
)
def test_a_broken_archive_is_caught_with_a_small_example(broken, invariant):
    with pytest.raises(AssertionError, match=invariant) as caught:
        testing.check_archive(broken)
    sizes = next(line for line in str(caught.value).splitlines() if "sizes = " in line)
    assert sizes.count(",") < 10


def test_invariants_can_be_chosen():
    testing.check_archive(Method(median_filter=False).archive, ["strata", "compact"], examples=100)
    testing.check_archive(METHODS["fn-fixed"].archive, ["count", "compact"], scores=lambda f, *_: f, examples=100)
    testing.check_archive(Method(strata="random").archive, ["distinct", "count", "scale_free", "pure"], examples=100)
    testing.check_archive(Method(strata="kmeans").archive, ["distinct", "scale_free", "pure"], examples=25)
    with pytest.raises(AssertionError, match="'strata'"):
        testing.check_archive(Method(strata="random").archive, ["strata"])
    with pytest.raises(InputError, match="did you mean 'compact'"):
        testing.check_archive(niching.behaviour_archive, ["compakt"])


def forgetting(**fields):
    return lambda state, *rest: niching.observe(state._replace(**fields), *rest)


def following_the_latest_best(state, fitness, *rest):
    state, gates = niching.observe(state, fitness, *rest)
    return state._replace(best_fitness=min(state.best_fitness, fitness.min())), gates


def test_the_controller_passes_under_its_own_settings():
    testing.check_controller(niching.observe, examples=100)
    other = ControllerSettings(window=2, size_threshold=0.1)
    testing.check_controller(partial(niching.observe, settings=other), settings=other, examples=30)


@pytest.mark.parametrize(
    ("broken", "invariant"),
    [
        (following_the_latest_best, "fitness_gate"),
        (forgetting(peak_dispersion=0), "behaviour_gate"),
        (forgetting(declines=()), "behaviour_gate"),
        (forgetting(size_gaps=()), "size_gate"),
    ],
)
def test_a_broken_controller_is_caught(broken, invariant):
    with pytest.raises(AssertionError, match=invariant):
        testing.check_controller(broken)


def altered(change):
    return lambda rng, fitness, archive, slots: change(*niching.select(rng, fitness, archive, slots), archive)


def test_selection_passes():
    testing.check_breeding(niching.select)


@pytest.mark.parametrize(
    ("broken", "invariant"),
    [
        (altered(lambda elites, parents, _: (elites, parents[1:])), "count"),
        (lambda rng, fitness, *rest: niching.select(rng, -fitness, *rest), "elites"),
        (lambda rng, fitness, _, slots: niching.select(rng, fitness, np.arange(len(fitness)), slots), "pools"),
        (partial(niching.select, tournament_size=1), "pressure"),
        (altered(lambda elites, parents, archive: (elites, sorted(parents, key=archive.__contains__))), "shuffled"),
        (lambda _, *rest: niching.select(np.random.default_rng(), *rest), "pure"),
    ],
)
def test_broken_breeding_is_caught(broken, invariant):
    with pytest.raises(AssertionError, match=invariant):
        testing.check_breeding(broken, [invariant])


LANGUAGE = Language().with_function("abs", 1, abs)


@given(testing.rules(language=LANGUAGE, dials=True))
def test_drawn_rules_are_rules_of_their_language(rule):
    assert parse_rule(str(rule), LANGUAGE) == rule


def test_without_hypothesis_the_extra_is_named():
    program = "import sys; sys.modules['hypothesis'] = None; import jaxgls.testing"
    assert "[testing] extra" in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr


@pytest.mark.parametrize("column", [lambda sizes: sizes, lambda sizes: sizes % 2, np.zeros_like])
def test_scores_that_tie_switch_no_check_off(column):
    def by_score(fitness, sizes, descriptors, share, chosen=niching.archive.representative):
        groups = niching.strata(column(sizes), share)
        return [chosen(niching.archive.competitive_set(group, fitness), fitness, sizes) for group in groups]

    def scores(fitness, sizes, descriptors):
        return column(sizes)

    testing.check_archive(by_score, scores=scores, examples=60)
    with pytest.raises(AssertionError, match="compact"):
        testing.check_archive(lambda *example: by_score(*example, lambda members, *_: members[0]), scores=scores)


def test_an_archive_may_insist_on_six_descriptors_but_not_answer_wrongly_for_others():
    testing.check_archive(lambda f, s, rows, share: archive(f, s, rows.reshape(len(f), 6), share), examples=60)
    for is_wrong in (lambda width: width > 6, lambda width: width < 6):
        with pytest.raises(AssertionError, match="count"):
            testing.check_archive(lambda *a, wrong=is_wrong: archive(*a)[wrong(a[2].shape[1]) :], ["count"])


def test_what_training_would_refuse_fails_its_check():
    def assuming_an_archive(rng, fitness, archive, slots):
        return niching.select(rng, fitness, [archive[0], *archive[1:]], slots)

    with pytest.raises(AssertionError, match="IndexError"):
        testing.check_breeding(assuming_an_archive, ["count"])
    with pytest.raises(AssertionError, match="cannot keep a function"):
        testing.check_controller(lambda state, *rest: (lambda: 0, [True] * 3), ["pure"])
    with pytest.raises(AssertionError, match="cannot keep a function"):
        testing.check_mutation(lambda rng, rule, memory: memory.setdefault("f", lambda: 0) and rule)
    with pytest.raises(AssertionError, match="training would refuse"):
        testing.check_breeding(lambda *_: ([], []), ["pure"])


def test_a_controller_that_gives_a_share_can_be_pure():
    testing.check_controller(lambda state, *_: (state, 0.5), ["pure"], examples=30)
    with pytest.raises(AssertionError, match="gives a share"):
        testing.check_controller(lambda state, *_: (state, 0.5))


def test_a_check_leaves_an_object_as_it_was():
    class Novel:
        def __init__(self):
            self.seen = set()

        def __call__(self, children):
            return [child for child in children if child not in self.seen and not self.seen.add(child)]

    testing.check_screen(screen := Novel(), examples=30)
    assert screen.seen == set()


def test_a_made_up_generation_fits_its_example():
    def looking(fitness, sizes, descriptors, share, generation):
        assert [rule.size for rule in generation.rules] == sizes.tolist()
        assert len({parse_rule(str(rule)) for rule in generation.rules}) == len(sizes)
        np.testing.assert_allclose((generation.costs / generation.initial_costs - 1).mean(axis=1), fitness)
        return archive(fitness, sizes, descriptors, share)

    testing.check_archive(looking, ["count"], examples=30)


def test_the_papers_variation_passes():
    testing.check_mutation(lambda rng, rule, variation: variation.mutate(rng, rule), language=LANGUAGE, examples=90)
    testing.check_crossover(lambda rng, a, b, variation: variation.crossover(rng, a, b), examples=90)


@pytest.mark.parametrize(
    ("check", "broken", "invariant"),
    [
        ("mutation", lambda rng, rule: replace(rule, nodes=rule.nodes[:-1]), "'valid'.*postfix"),
        ("mutation", lambda rng, rule: replace(rule, nodes=(*rule.nodes, "noise", "+")), "'vocabulary'.*noise"),
        ("mutation", lambda rng, rule: Rule((*rule.nodes, 1.0, "+")), "'trees'"),
        ("mutation", lambda rng, rule: rule, "'changes'"),
        ("mutation", lambda rng, rule: rule.with_subtree(0, (np.random.rand(),)), "'pure'"),
        ("crossover", lambda rng, mother, father: [mother], "'valid'.*two children"),
        ("crossover", lambda rng, mother, father: (father, mother), "'changes'"),
        ("screen", lambda children: [simplify(child) for child in children], "'valid'"),
        ("screen", lambda children: [], "'admits'"),
        ("screen", lambda children: [child for child in children if np.random.rand() < 0.5], "'pure'"),
    ],
)
def test_broken_variation_and_screens_are_caught(check, broken, invariant):
    with pytest.raises(AssertionError, match=invariant):
        getattr(testing, f"check_{check}")(broken, examples=60)


@pytest.mark.filterwarnings("ignore:a checkpoint cannot keep")
def test_faults_that_take_many_generations_are_caught():
    calls = itertools.count()

    def counting(state):
        return next(calls) % 2

    class Forgetful:
        def __init__(self):
            self.turns = itertools.cycle([True, False])

        def __call__(self, state):
            return next(self.turns)

    def no_elites(rng, fitness, archive, slots):
        return [], [fitness.argmax()] * sum(slots)

    testing.check_evolution("bn-size-aware", examples=3)
    for method, invariant in (
        (Method(gates=[counting]), "pure"),
        (Method(gates=[Forgetful()]), "resumes"),
        (Method(selection=no_elites), "elites"),
        (Method(mutation=lambda rng, rule, generation: "noise" if generation.number else rule), "vocabulary"),
    ):
        with pytest.raises(AssertionError, match=f"'{invariant}' does not hold"):
            testing.check_evolution(method, [invariant])
