"""Every part can be replaced, sees the generation, and remembers only for its own run."""

import itertools
import json
import random
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgls import (
    InputError,
    JaxglsWarning,
    Language,
    Rule,
    TrainConfig,
    Trainer,
    evaluate,
    niching,
    parse_rule,
    testing,
)
from jaxgls.evolution.objects import with_own_objects
from jaxgls.evolution.values import Codec
from jaxgls.niching import Method
from jaxgls.training.run import Run
from tests.support import made_up_scores, random_instance

SMALL = TrainConfig(population=12, generations=6, max_initial_depth=3, mutation=0.5)


def told(trainer, generations=99):
    while not trainer.done and trainer.generation < generations:
        fitness, descriptors = made_up_scores(trainer.ask(), trainer.generation)
        trainer.tell(fitness, descriptors, costs=np.array(descriptors)[:, :3])
    return trainer


def run_of(method, **changes):
    return told(Trainer(replace(SMALL, method=method, **changes)))


def test_the_papers_parts_given_as_functions_make_the_papers_run():
    spelled_out = Method(
        gates=("fitness", "behaviour"),
        fitness=lambda generation: generation.fitness,
        controller=niching.observe,
        archiver=niching.behaviour_archive,
        selection=niching.select,
        crossover=lambda rng, mother, father, variation: variation.crossover(rng, mother, father),
        mutation=lambda rng, rule, variation: variation.mutate(rng, rule),
        screen=lambda children: children,
    )
    ours, theirs = (run_of(method, population=30, generations=12) for method in (spelled_out, "bn-adaptive"))
    assert (ours.history, ours.ask()) == (theirs.history, theirs.ask())
    assert any(record["archive_share"] for record in ours.history)


def test_a_fitness_steers_and_the_history_keeps_what_was_told():
    trainer = run_of(Method(strata="none", fitness=lambda generation: generation.sizes))
    fitness, _ = made_up_scores(rules := trainer.ask(), 0)
    assert trainer.best_rule.size == min(rule.size for rule in rules)
    assert trainer.history[-1]["best_fitness"] == fitness[rules.index(trainer.best_rule)]
    assert trainer.history[-1]["mean_size"] < run_of("gpgls").history[-1]["mean_size"] / 2


def test_a_controller_gives_gates_or_a_share():
    def counting(decide):
        return lambda state, *_: (state + 1, decide(state))

    def shares(**parts):
        return [record["archive_share"] for record in run_of(Method(controller_start=0, **parts)).history]

    gates = counting(lambda count: (count % 2, True, count > 2))
    assert shares(controller=gates) == [0, 0, 0, 0.2, 0, 0.2]
    assert shares(controller=gates, gates=["fitness"]) == [0, 0.2] * 3
    assert shares(controller=counting(lambda count: count / 10)) == [0, 0.1, 0.2, 0.3, 0.4, 0.5]
    from_none = {"controller": lambda state, *_: (1, 0.5 if state is None else 0), "controller_start": None}
    assert [record["archive_share"] for record in run_of(from_none).history[:2]] == [0.5, 0]


def test_every_part_sees_the_generation_and_none_can_change_it_or_the_scores():
    seen = {}

    def spying(kind, answer):
        def part(*arguments, generation):
            seen[kind] = generation
            for array in (generation.fitness, generation.costs, generation.sizes, generation.descriptors):
                with pytest.raises(ValueError, match="WRITEABLE"):
                    array.setflags(write=True)
            result = answer(*arguments)
            for value in (*arguments, *vars(arguments[0]).values()) if kind == "descriptors" else arguments:
                _ = isinstance(value, np.ndarray) and value.fill(0)
            return result

        return part

    answers = {
        "fitness": lambda generation: generation.fitness, "controller": niching.observe,
        "archiver": niching.behaviour_archive, "selection": niching.select, "screen": list,
        "crossover": lambda rng, *parents: parents, "mutation": lambda rng, rule: rule,
    }  # fmt: skip
    parts = {kind: spying(kind, answer) for kind, answer in answers.items()}
    trainer = Trainer(
        replace(SMALL, method=Method(descriptors=[spying("descriptors", lambda s: s.work.copy())], **parts))
    )
    scores = evaluate(rules := trainer.ask(), [random_instance(seed, 20) for seed in range(2)], 2)
    before = scores.of_rules(0, 12)
    trainer.tell_scores(scores)
    assert seen.keys() == {*answers, "descriptors"}
    for generation in (*seen.values(), trainer.latest):
        assert (list(generation.rules), generation.sizes.tolist()) == (rules, [rule.size for rule in rules])
        np.testing.assert_array_equal(generation.costs, before.costs)
        np.testing.assert_array_equal(generation.fitness, before.fitness)
    np.testing.assert_array_equal(seen["selection"].descriptors, before.work)
    np.testing.assert_array_equal(scores.fitness, before.fitness)


def test_parents_and_operators_are_true():
    def marked(rng, rule):
        return f"min({rule}, 7.5)"

    def joined(rng, mother, father):
        return f"({mother}) + ({father})", f"({father}) + ({mother})"

    method = Method(lasting=True, share=0.4, mutation=marked, crossover=joined)
    trainer, operators = told(Trainer(replace(SMALL, method=method, crossover=0.5, max_depth=5)), 1), set()
    while not trainer.done:
        before, now = trainer.latest, told(trainer, trainer.generation + 1).latest
        for rule, operator, indices in zip(now.rules, now.operators, now.parents, strict=True):
            parents = [before.rules[index] for index in indices]
            expected = joined(None, *parents)[0] if "crossover" in operator else str(*parents)
            assert rule == parse_rule(marked(None, expected) if "mutation" in operator else expected)
            assert rule.depth <= 5
        operators.update(now.operators)
    assert operators == {"elite", "copy", "crossover", "mutation", "crossover+mutation", "survivor"}


def test_a_screen_chooses_from_its_brood_and_parents_fill_what_it_leaves():
    def smallest(children, parents, generation, memory):
        assert len(children) == len(parents) == 3 * 11
        memory["sizes"] = sorted(child.size for child in children)[:11]
        return sorted(children, key=lambda child: child.size)

    trainer = told(Trainer(replace(SMALL, method=Method(screen=smallest, brood=3))), 1)
    assert [rule.size for rule in trainer.ask()[1:]] == trainer.memory["sizes"]
    picky = run_of(Method(screen=lambda children: [child for child in children if child.size == 5]))
    assert {rule.size for rule in picky.ask()[1:]} == {5}
    assert set(run_of(Method(screen=lambda children: [])).latest.operators) == {"elite", "copy"}


class Window(NamedTuple):
    bests: deque


@dataclass(slots=True)
class Tally:
    count: int = 0


class Pair:
    """Two parts that share what they remember in an object's attributes."""

    def __init__(self):
        self.calls, self.rng, self.scale = 0, np.random.default_rng(0), np.float32(1)

    def gate(self, state):
        self.calls += 1
        return self.calls % 3 == 0

    def mutate(self, rng, rule):
        self.latest, self.scale = rule, (self.scale * self.rng.random()).round(3)
        return f"{rule} + {self.calls}"


def windowed(state, fitness, *_):
    state.bests.append(fitness.min())
    return state, min(1, -sum(state.bests) / 4)


def by_tally(generation, memory):
    memory.setdefault("tally", Tally()).count += 1
    return generation.fitness * (-1) ** memory["tally"].count + random.random() * np.random.rand(len(generation.rules))


class Climber:
    """An optimiser that draws from Python's own generator."""

    def __init__(self):
        self.best = "length"

    def ask(self):
        return [f"{self.best} + {random.randint(1, 99)}" for _ in range(random.randint(2, 9))]

    def tell(self, fitness, generation):
        self.best = generation.rules[fitness.argmin()]


PAIR = Pair()
REMEMBERING = [
    Method(gates=[PAIR.gate], mutation=partial(PAIR.mutate)),
    Method(controller=windowed, controller_start=Window(deque(maxlen=2))),
    Method(fitness=by_tally),
    Method(optimiser=Climber),
    Method(optimiser=Climber()),
    "map-elites",
]


@pytest.mark.parametrize("method", REMEMBERING)
def test_what_is_remembered_is_each_runs_own_and_outlasts_resuming_and_a_change_of_length(method, tmp_path):
    config, drawn = replace(SMALL, method=method), (random.getstate(), np.random.get_state()[1].tolist())

    def anew(**changes):
        return replace(config, method=with_own_objects(method), **changes)

    unbroken, other = told(Trainer(anew())), Trainer(anew(seed=1))
    for generation in range(1, 7):
        run = Run(tmp_path, anew(generations=3 if generation <= 3 else 6))
        told(other, generation)
        told(run.trainer, generation)
        run.save()
    assert run.trainer.state == unbroken.state != other.state
    undone = told(Trainer(anew()), 2)
    undone.end_at(2)
    assert undone.state == told(Trainer(anew(generations=2))).state
    undone.end_at(6)
    assert told(undone).state == unbroken.state
    assert (PAIR.calls, (random.getstate(), np.random.get_state()[1].tolist())) == (0, drawn)


def test_an_objects_parts_share_its_attributes():
    trainer = told(Trainer(replace(SMALL, method=with_own_objects(REMEMBERING[0]), mutation=1, crossover=0)), 4)
    assert [record["archive_share"] for record in trainer.history] == [0, 0, 0.2, 0]
    assert {rule.nodes[-2] for rule in trainer.ask()[1:] if rule.depth < 8} == {4}


def test_an_attribute_that_no_checkpoint_can_keep_is_named_on_resuming():
    class Cycling:
        def __init__(self):
            self.turns = itertools.cycle([True, False])

        def __call__(self, state):
            return next(self.turns)

    trainer = told(Trainer(replace(SMALL, method=Method(gates=[Cycling()]))), 4)
    assert [record["archive_share"] for record in trainer.history] == [0.2, 0] * 2
    with pytest.warns(JaxglsWarning, match=r"cannot keep Cycling\.turns"):
        told(Trainer(trainer.config, state=trainer.state))


def test_a_lone_run_uses_the_users_own_object_configuration_and_subclasses():
    class Switch:
        def __init__(self):
            self.is_on, self.log = False, []

        def __call__(self, state):
            self.log.append(self.is_on)
            return self.is_on

    class Own(Method):
        def archive(self, fitness, sizes, descriptors, share, seed=0):
            return np.arange(3)

    trainer = told(Trainer(replace(SMALL, method=Own(gates=[switch := Switch()]))), 2)
    switch.is_on, trainer.config = True, replace(trainer.config, mutation=0, crossover=0)
    assert [(record["archive_share"], record["archive_size"]) for record in told(trainer, 4).history][1:3] == [
        (0, 3),
        (0.2, 3),
    ]
    assert (switch.log, set(trainer.latest.operators)) == ([False, False, True, True], {"elite", "copy"})


def test_a_methods_archive_as_an_archiver_draws_as_it_would_itself():
    drawing = Method(strata="random", representative="random")
    assert run_of(Method(archiver=drawing.archive)).history == run_of(drawing).history


def test_an_optimiser_that_does_not_repeat_itself_cannot_resume():
    class Unseeded(Climber):
        def ask(self):
            return [str(np.random.default_rng().random())]

    trainer = told(Trainer(replace(SMALL, method=Method(optimiser=Unseeded))), 2)
    with pytest.raises(InputError, match=r"the optimiser 'Unseeded': .*other rules in generation 0"):
        told(Trainer(trainer.config, state=trainer.state))


def test_a_trainer_can_be_an_optimiser():
    inner = Method(optimiser=lambda config: Trainer(replace(config, method="bn-fixed-0.5")))
    assert run_of(inner).ask() == run_of("bn-fixed-0.5").ask()


def out_of_bounds(rng, rule):
    return rule.nodes[999]


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (
            {"mutation": out_of_bounds},
            r"'out_of_bounds': IndexError.*\n .*test_parts.py, line \d+: return rule.nodes\[",
        ),
        ({"mutation": lambda rng, rule: Rule(("length", "+"))}, "not one tree in postfix order"),
        ({"mutation": lambda rng, rule: Rule(("lenght",))}, "did you mean 'length'"),
        (
            {"mutation": lambda rng, rule: None},
            r"must be a Rule, the text of one, or a function, not None\n.*lambda rng, rule: None",
        ),
        ({"mutation": lambda rng, rule, generatoin: rule}, "asks for 'generatoin', but .* generation, memory"),
        ({"crossover": lambda rng, mother, father: mother}, "must be two children"),
        ({"selection": lambda *_: ([0], [1])}, "1 elites and 1 parents for 12 places"),
        ({"selection": lambda *_: ([], [12] * 12)}, "list of population indices"),
        ({"screen": lambda children: [True] * len(children)}, "children that it was shown"),
        ({"screen": lambda children: children * 2}, "each at most once"),
        ({"fitness": lambda generation: generation.fitness * np.nan}, "finite number for each of the 12 rules"),
        ({"fitness": lambda generation: generation.fitness.sort()}, "read-only"),
        ({"controller": lambda state, *_: (state, 2)}, "its share must be a number from 0 to 1"),
        ({"controller": lambda state, *_: (state, [True])}, "three gates"),
        ({"gates": [lambda state, memory: memory.setdefault("f", len)]}, r"memory\['f'\]: a checkpoint cannot keep"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(parts, cause):
    trainer = Trainer(replace(SMALL, method=Method(**parts)))
    state = trainer.state
    with pytest.raises(InputError, match=cause):
        told(trainer)
    assert trainer.state is state


def test_terminals_and_functions_can_be_left_out():
    language = Language().with_terminal("mine", lambda edges: edges.tails)
    config = replace(SMALL, population=40, without=["mine", "/", "width"])
    names = [
        {node for rule in told(Trainer(c, language), 2).ask() for node in rule.nodes}
        for c in (config, replace(config, without=()))
    ]
    assert (set(config.without) & names[0], "/" in names[1]) == (set(), True)
    assert any("mine" in rule.nodes for rule in Trainer(replace(config, without=()), language).ask())
    with pytest.raises(InputError, match="did you mean 'width'"):
        Trainer(replace(SMALL, without=["widht"]))


HASHABLE = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False)
    | st.text()
    | testing.rules(st.floats(0, 2), dials=True),
    lambda inner: st.tuples(inner, inner) | st.frozensets(inner, max_size=3),
    max_leaves=4,
)


@given(
    st.recursive(
        HASHABLE,
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(HASHABLE, inner, max_size=3).flatmap(
                lambda d: st.sampled_from([d, Counter(d), defaultdict(list, d)])
            )
            | st.builds(Tally, inner)
            | st.builds(Window, st.lists(inner, max_size=2).map(lambda values: deque(values, 2)))
        ),
        max_leaves=6,
    )
)
def test_a_checkpoint_gives_back_what_was_remembered(value):
    codec = Codec(Language(), [Tally, Window])
    again = codec.decode(json.loads(json.dumps(codec.encode(value))))
    assert (again, type(again)) == (value, type(value))


def test_arrays_come_back_and_a_checkpoint_builds_no_class_of_its_own_choosing():
    codec, array = Codec(Language(), [Tally, dict]), np.array([[0.1, np.nan, np.inf]], np.float32)
    np.testing.assert_array_equal(codec.decode(json.loads(json.dumps(codec.encode(array)))), array, strict=True)
    key, values = codec.decode(json.loads(json.dumps(codec.encode([jax.random.key(3), jnp.ones(2)]))))
    assert (jax.random.uniform(key), values.at[0].set(2).sum()) == (jax.random.uniform(jax.random.key(3)), 3)
    for name in ("Popen", "dict"):
        with pytest.raises(InputError, match="no such class"):
            codec.decode({"object": [name, {"dict": []}]})
