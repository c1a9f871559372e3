"""Terminals with parameters and guides, and candidates that fail alone."""

import io
import json
import pickle
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgls
from jaxgls import InputError, JaxglsWarning, Language, TrainConfig, Trainer, evaluate, kernels, parse_rule
from jaxgls.drivers import starts
from jaxgls.drivers.starts import make_start
from jaxgls.evaluation import searches
from jaxgls.search.pricing import counted_price
from jaxgls.study.manifest import stored_language
from jaxgls.training import tuning
from jaxgls.training.state import TrainerState
from tests.compiling import unoptimised
from tests.support import DATA, NET_TWINS, NETS, compilations, guided, random_instance

INSTANCES = [random_instance(seed, customers) for seed, customers in enumerate((30, 45))]
RULE = NETS[0]


def assert_same_searches(ours, theirs):
    for name in ("costs", "evaluated", "executed"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))


def test_parameters_and_guides_are_data_and_search_as_the_same_formula_does():
    evaluate([RULE], INSTANCES, 1)
    with compilations() as events:
        found = evaluate(NETS, INSTANCES, 15)
    assert_same_searches(found, evaluate(NET_TWINS, INSTANCES, 15))
    assert (events, len({tuple(row.ravel()) for row in found.evaluated})) == ([], len(NETS))
    assert jaxgls.solve(INSTANCES[1], NETS[-1], iterations=15).routes == found.routes(len(NETS) - 1, 1)


def test_rules_of_different_languages_are_charged_for_one_and_the_same_start(monkeypatch):
    started = []
    monkeypatch.setattr(starts, "make_start", lambda *arguments: started.append(arguments[0]) or make_start(*arguments))
    evaluate(["kgls", RULE, "gls"], INSTANCES, time_limit=0.01)
    assert sorted(instance.customers for instance in started) == [30, 45]


def test_the_batched_driver_and_the_kernels_take_data():
    expected = evaluate(NETS, INSTANCES, 4)
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *map(kernels.prepare, INSTANCES))
    first, second = (kernels.compile_rules(NETS, instance) for instance in INSTANCES)
    programs = first._replace(data=first.data | {"guide": np.stack([first.data["guide"], second.data["guide"]], 1)})
    with unoptimised():
        assert_same_searches(evaluate(NETS, INSTANCES, 4, jaxgls.Batched(devices=jax.devices()[:1])), expected)
        np.testing.assert_array_equal(kernels.run_population(*stacked, programs, 4).evaluated, expected.evaluated)
    with pytest.raises(InputError, match="guide 'guide' needs matrices of shape"):
        kernels.run_population(*stacked, first, 4)


@pytest.mark.slow
def test_tiles_and_strategies_take_data():
    with unoptimised():
        tiled = evaluate(NETS, INSTANCES, 4, jaxgls.Batched(devices=jax.devices()[:1], tiled=True))
    assert_same_searches(tiled, evaluate(NETS, INSTANCES, 4))
    for strategy, count in {"population": len(NETS), "subproblems": 2}.items():
        assert_same_searches(*(evaluate(some[:count], INSTANCES, 200, strategy=strategy) for some in (NETS, NET_TWINS)))


def test_traced_parameters_go_through_a_search_and_have_gradients():
    prepared, program = kernels.prepare(INSTANCES[0]), kernels.compile_rule(RULE, INSTANCES[0])

    def with_weights(weights):
        return program._replace(data=program.data | {"net": weights})

    def utility(weights):
        features = kernels.edge_features(*prepared, DATA, with_weights(weights).data)
        return kernels.interpret(program, features)[1]

    population = jax.tree.map(lambda *leaves: np.stack(leaves), *(rule.parameters["net"] for rule in NETS[:2]))
    with unoptimised():
        lanes = jax.jit(jax.vmap(lambda weights: kernels.run_lane(*prepared, with_weights(weights), 8)))(population)
    np.testing.assert_array_equal(lanes.evaluated, evaluate(NETS[:2], INSTANCES[:1], 8).evaluated[:, 0])
    slopes = jax.grad(utility)(RULE.parameters["net"])
    np.testing.assert_allclose(slopes["weights"], kernels.edge_features(*prepared)[:2, 1], 1e-6)
    assert str(kernels.rule_of(with_weights(NETS[1].parameters["net"]))) == str(NETS[1])
    with pytest.raises(InputError, match=r"program\._replace\(data="):
        jax.vmap(lambda weights: RULE.with_parameters(net=weights))(population)
    with pytest.raises(InputError, match="computed for an instance"):
        kernels.compile_rule(RULE)


def test_a_rule_file_keeps_every_bit_of_the_parameters(tmp_path):
    rule = RULE.with_parameters(net={"weights": np.float32([1 / 3, -1e-30]), "bias": 3e38})
    jaxgls.write_rule(path := tmp_path / "net.rule", rule)
    assert path.read_text().startswith("# jaxgls rule, format 3\n")
    assert parse_rule(path, DATA) == parse_rule(str(rule), DATA) == rule != RULE
    assert rule.parameters["net"]["weights"].tolist() == np.float32([1 / 3, -1e-30]).tolist()
    words = [*([name, 0] for name in DATA.terminal_names), *DATA.arities.items()]
    assert str(jaxgls.simplify(parse_rule(path, stored_language({"config": {"language": words}})))) == str(rule)
    path.write_text(path.read_text().replace("-1e-30", "1, 2"))
    with pytest.raises(InputError, match=r"net\.rule: .*shapes \[\(\), \(2,\)\]"):
        parse_rule(path, DATA)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"net": {"weights": [np.ones(2)], "bias": 0}}, "like the terminal's first ones"),
        ({"net": {"weights": np.array([1, np.nan]), "bias": 0}}, "finite"),
        ({"net": {"weights": "12", "bias": 0}}, "shapes"),
        ({"guide": 1}, "no terminal 'guide' with parameters"),
    ],
)
def test_wrong_parameters_are_refused(parameters, cause):
    with pytest.raises(InputError, match=cause):
        RULE.with_parameters(**parameters)


def test_trees_bring_their_data_and_a_stack_has_one_meaning_for_a_name():
    joined = parse_rule("width").with_trees({"weight": NETS[1]})
    assert str(joined).split("; ")[-1] == str(NETS[1]).split("; ")[-1] != str(RULE).split("; ")[-1]
    assert RULE.with_trees({"weight": NETS[1]}).language == RULE.language
    other = parse_rule("net", Language().with_terminal("net", id, parameters=RULE.parameters["net"]))
    with pytest.raises(InputError, match="differ in the terminal 'net'"):
        kernels.compile_rules([RULE, other], INSTANCES[0])


def test_guides_that_come_from_another_process_stay_apart():
    sent = [pickle.dumps(Language().with_guide("guide", partial(np.power, k))) for k in range(20)]
    assert len(set(map(pickle.loads, sent))) == 20


def test_parameters_are_inherited_and_resume_from_a_checkpoint():
    config = TrainConfig(population=12, generations=6, mutation=0.6, initial_rules=NETS[:2], terminals=("penalty",))
    whole, resumed = Trainer(config, DATA), Trainer(config, DATA)
    while not whole.done:
        for trainer in (whole, resumed):
            trainer.tell([-len(rule.parameters) - (rule == NETS[1]) for rule in trainer.ask()], np.eye(12))
        resumed = Trainer(config, DATA, TrainerState.from_json(json.loads(json.dumps(resumed.state.as_json())), DATA))
        assert resumed.ask() == whole.ask()
    assert whole.best_rule == NETS[1]


def test_tune_learns_parameters_beside_constants(monkeypatch):
    def bowl(rules, instances, **_):
        found = [[rule.nodes[0], rule.parameters["net"]["bias"], *rule.parameters["net"]["weights"]] for rule in rules]
        fitness = ((np.array(found) - [3, -1, 2, 0.5]) ** 2).sum(axis=1)
        return SimpleNamespace(fitness=fitness, costs=1 + fitness[:, None] + np.arange(len(instances)))

    rule, sets = parse_rule("2 * net", DATA), (INSTANCES, [random_instance(seed, 9) for seed in range(8)])
    assert jaxgls.tune(rule, *sets, steps=1, iterations=3).candidate.language != DATA
    monkeypatch.setattr(tuning, "evaluate", bowl)
    assert bowl([jaxgls.tune(rule, *sets, steps=80).rule], []).fitness < 0.01


def test_a_function_of_the_distances_is_a_guide_and_gets_what_it_names():
    seen = []

    def heuristics(distance_matrix, coordinates, demands, capacity):
        seen.append((distance_matrix.copy(), coordinates.shape, demands.sum(), capacity))
        distance_matrix[:] = 0
        return np.arange(31 * 31).reshape(31, 31)

    instance, rule = INSTANCES[0], parse_rule(heuristics)
    (problem, tour), program = kernels.prepare(instance), kernels.compile_rule(rule, instance)
    row = kernels.edge_features(problem, tour, rule.language, program.data)[-1]
    assert (str(rule), row[1]) == ("guide / (1 + penalty)", 31 * tour.nodes[1] + tour.nodes[2])
    assert seen[0][1:] == ((31, 2), instance.demands.sum(), instance.capacity)
    assert seen[0][0][3, 5] == instance.distance(3, 5) > 0
    with pytest.raises(InputError, match=r"'subproblems' has no matrix.*guide 'guide'"):
        jaxgls.solve(instance, heuristics, strategy="subproblems")
    with pytest.raises(InputError, match="cannot hold a guide"):
        TrainConfig(initial_rules=[heuristics])


def test_a_candidates_failure_is_its_own(monkeypatch):
    def fails_late(distances):
        if len(distances) > 40:
            raise RuntimeError("too large")
        return distances

    broken = parse_rule("own", Language().with_terminal("own", lambda edges: edges.problem.demands))
    bad = ["width +", lambda width: width or 1, guided(fails_late), guided(lambda d: d[0]), broken, None]
    causes = ["cannot read", "np.where", "RuntimeError: too large", "and gave (31,)", "terminal 'own'", "not NoneType"]
    monkeypatch.setattr(searches, "GUIDE_BYTES", 1)
    told = []
    scores = evaluate(
        [*bad, "kgls", NETS[-1]], INSTANCES, 5, on_error="record", watch=jaxgls.Watch(on_finished=told.append)
    )
    assert [cause in failure for cause, failure in zip(causes, scores.failures, strict=False)] == [True] * 6
    assert (scores.failures[6:], sum(told)) == ([None, None], 16)
    assert_same_searches(scores.of_rules(6, 8), evaluate(["kgls", NETS[-1]], INSTANCES, 5))
    for table in (scores.fitness[:, None], scores.descriptors, scores.described_by(["time", lambda s: s.fitness])):
        assert np.isnan(table).all(axis=1).tolist() == np.isnan(table).any(axis=1).tolist() == [True] * 6 + [False] * 2
    assert pickle.loads(pickle.dumps(scores)).failures == scores.failures  # although a guide is a lambda
    with pytest.raises(InputError, match="rule 0 has failed"):
        scores.routes(0, 0)
    with pytest.raises(RuntimeError, match="too large"):
        evaluate(bad[2:3], INSTANCES, 5)

    config = TrainConfig(population=8, generations=2, method="lexicase")
    one, other = Trainer(config), Trainer(config)
    one.tell_scores(scores)
    other.tell(scores.fitness, [None] * 6 + list(scores.descriptors[6:]), costs=scores.costs, failures=scores.failures)
    assert one.ask() == other.ask()
    assert one.latest.fitness[:6].min() > one.latest.fitness[6:].max() == scores.fitness[6:].max()
    with pytest.raises(InputError, match="every rule has failed"):
        Trainer(config).tell_scores(evaluate(["?"] * 8, INSTANCES, on_error="record"))


def layers(width):
    def network(edges, weights=None):
        weights = jnp.ones((width, width)) if weights is None else weights
        return jnp.tanh(edges.feature("length")[:, None] * jnp.ones(width) @ weights).sum(axis=1)

    return network


def test_a_priced_terminal_pays_for_what_it_computes():
    languages = [Language().with_terminal("net", layers(n), parameters=np.ones((n, n))) for n in (4, 32, 256)]
    small, medium, large = (counted_price(language, language.terminals[-1]) for language in languages)
    assert 10 * small < medium < large / 5
    dear, cheap = evaluate([RULE, NET_TWINS[0]], INSTANCES, 300).work.sum(axis=1)
    assert dear > cheap


def test_a_heavy_terminal_keeps_its_flat_price_and_says_so():
    class Idle:
        def run(self, *_):
            raise KeyboardInterrupt

    rule = parse_rule("net", Language().with_terminal("net", layers(64)))
    with pytest.warns(JaxglsWarning, match="priced=True"), pytest.raises(KeyboardInterrupt):
        evaluate([rule], INSTANCES, driver=Idle(), work=5)


def test_a_study_keeps_parameters_and_reports_without_the_language(tmp_path, without_figures):
    train = TrainConfig(customers=10, population=4, generations=2, iterations=1, initial_rules=NETS[1:2] * 4)
    sets = {"baselines": [NETS[1]], "language": DATA, "instances": INSTANCES, "held_out": [random_instance(9, 20)]}
    jaxgls.run_study(
        jaxgls.StudyConfig(1, methods=["gpgls"], train=replace(train, mutation=0, crossover=0), **sets), tmp_path
    )
    assert parse_rule(pd.read_csv(tmp_path / "runs.csv")["rule"][0], DATA) == NETS[1]
    jaxgls.write_report(tmp_path)


def test_a_folder_refuses_another_guide(tmp_path):
    config = TrainConfig(customers=10, population=4, generations=1, iterations=1, verdict_pairs=2)
    jaxgls.train(config, tmp_path, language=DATA)
    with pytest.raises(InputError, match="of the guide 'guide', changed"):
        jaxgls.train(replace(config, generations=2), tmp_path, language=guided(lambda d: -d).language)
    jaxgls.write_rule(file := io.StringIO(), parse_rule(tmp_path / "best.rule", DATA))
    assert file.getvalue().splitlines()[1:] == (tmp_path / "best.rule").read_text().splitlines()[2:]
