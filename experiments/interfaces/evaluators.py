"""The cases of `jaxgls.kernels`, and of `solve` and `evaluate`."""

import ast
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path

import jax
import numpy as np
import peer_solvers
import plain
from scipy.spatial.distance import cdist
from timing import Case

import jaxgls
from jaxgls import kernels

SEED = 9100  # of instances that nothing was tuned on
CUSTOMERS, EDGES = (200, 1000), (240, 10_000)
SHORT, LONG = 30, 300  # iterations


def cases(_: Path) -> Iterator[Case]:
    rules = list(dict.fromkeys(map(jaxgls.simplify, jaxgls.Trainer(jaxgls.TrainConfig(seed=SEED)).ask())))
    for edges in EDGES:
        yield from interpreter_cases(jaxgls.Trainer().ask(), edges)
    for some in (rules[:1], rules):
        yield from program_cases(some)
    for customers in CUSTOMERS:
        instances = jaxgls.generate_instances(customers, SEED)[4::9]
        yield from tour_cases(instances[0])
        yield from search_cases(instances, rules)


def interpreter_cases(rules: list[jaxgls.Rule], edges: int) -> Iterator[Case]:
    features = np.random.default_rng(0).uniform(0.1, 2, (len(plain.NAMES), edges)).astype(np.float32)
    programs, size = kernels.compile_rules(rules), f"{len(rules)} rules, {edges} edges"
    by_numpy = partial(plain.population_values, rules, features)
    expected = [np.broadcast_to(row, edges) for row in by_numpy()]
    np.testing.assert_array_equal(kernels.interpret_population(programs, features), expected)

    mapped = jax.vmap(kernels.interpret, (0, None))
    for name, function in {
        "interpret_population": kernels.interpret_population,
        "interpret, under vmap": mapped,
    }.items():
        yield Case(name, size, partial(function, programs, features), "NumPy, node by node", by_numpy)
        jitted = partial(jax.jit(function), programs, features)
        yield Case(f"{name}, under jit", size, jitted, "NumPy, node by node", by_numpy)
    theirs, columns = [plain.in_gplearn(rule) for rule in rules], np.asfortranarray(features.T)
    ours = partial(kernels.interpret_population, programs, features)
    yield Case("interpret_population", size, ours, "gplearn", lambda: [program.execute(columns) for program in theirs])

    def total(constants: jax.Array, features: jax.Array) -> jax.Array:
        return kernels.interpret_population(programs._replace(constants=constants), features).sum()

    slopes = partial(jax.jit(jax.grad(total)), programs.constants, features)
    by_hand = partial(plain.population_slopes, rules, features)
    yield Case("interpret_population, gradient", size, slopes, "NumPy, in reverse mode", by_hand)
    largest = max(rules, key=lambda rule: rule.size)
    alone = partial(kernels.interpret, kernels.compile_rule(largest), features)
    one_by_numpy = partial(plain.population_values, [largest], features)
    yield Case("interpret", f"{largest.size} nodes, {edges} edges", alone, "NumPy, node by node", one_by_numpy)


def program_cases(rules: list[jaxgls.Rule]) -> Iterator[Case]:
    size, texts = f"{len(rules)} rule(s)", [str(rule) for rule in rules]
    programs, trees = [kernels.compile_rule(rule) for rule in rules], [ast.parse(text) for text in texts]

    def by_python() -> list:
        return [compile(text, "rule", "eval") for text in texts]

    yield Case("compile_rules", size, partial(kernels.compile_rules, rules), "Python's compile", by_python)
    yield Case("compile_rule", size, lambda: list(map(kernels.compile_rule, rules)), "Python's compile", by_python)
    unparsed = "ast.unparse", lambda: list(map(ast.unparse, trees))
    yield Case("rule_of", size, lambda: list(map(kernels.rule_of, programs)), *unparsed)
    yield Case("opcodes", size, kernels.opcodes, "a dict of the names", lambda: dict(zip(plain.NAMES, count())))


def tour_cases(instance: jaxgls.Instance) -> Iterator[Case]:
    size, points = f"{instance.customers} customers", instance.coordinates
    yield Case("prepare", size, partial(kernels.prepare, instance), "SciPy's cdist", partial(cdist, points, points))
    problem, tour = jax.device_put(kernels.prepare(instance))
    state = kernels.init(problem, tour)
    matrix, routes = cdist(points, points), kernels.routes_of(tour.nodes)
    nodes = np.concatenate([[0], *([*route, 0] for route in routes)])
    customers = np.arange(1, instance.customers + 1)
    gains = "2-opt gains in NumPy", partial(plain.reversal_gains, matrix, nodes)
    for operator in (kernels.best_lin_kernighan, kernels.best_cross_exchange, kernels.best_relocation_chain):
        for_all = partial(jax.jit(jax.vmap(operator, (None, None, 0))), problem, tour, customers)
        yield Case(f"{operator.__name__}, of all customers", size, for_all, *gains)

    moves = jax.vmap(kernels.best_lin_kernighan, (None, None, 0))(problem, tour, customers)
    move = jax.tree.map(lambda leaf: leaf[moves.gain.argmax()], moves)
    length = "a sum in NumPy", lambda: matrix[nodes[:-1], nodes[1:]].sum()
    check = "check_solution", partial(jaxgls.check_solution, instance, routes)
    for function, arguments, baseline in (
        (kernels.apply_move, (problem, tour, move), length),
        (kernels.tour_cost, (problem, tour), length),
        (kernels.edge_features, (problem, state), length),
        (kernels.with_solution, (problem, state, tour.nodes), check),
    ):
        yield Case(function.__name__, size, partial(function, *arguments), *baseline)
        yield Case(f"{function.__name__}, under jit", size, partial(jax.jit(function), *arguments), *baseline)
    split = "np.split", lambda: [part.tolist() for part in np.split(nodes, np.flatnonzero(nodes == 0))]
    yield Case("routes_of", size, partial(kernels.routes_of, tour.nodes), *split)


def search_cases(instances: list[jaxgls.Instance], rules: list[jaxgls.Rule]) -> Iterator[Case]:
    instance, size = instances[0], f"{instances[0].customers} customers"
    problem, tour = jax.device_put(kernels.prepare(instance))
    programs = kernels.compile_rules(rules)
    evaluated = "evaluate", partial(jaxgls.evaluate, rules, [instance], SHORT)
    for name, function in {
        "run_population": kernels.run_population,
        "run_population, under jit": jax.jit(kernels.run_population),
    }.items():
        yield Case(name, f"{len(rules)} rules, {size}", partial(function, problem, tour, programs, SHORT), *evaluated)
    solved = "solve", partial(jaxgls.solve, instance, "kgls", iterations=LONG)
    yield Case("run_lane", size, partial(kernels.run_lane, problem, tour, kernels.compile_rule("kgls"), LONG), *solved)
    begun = partial(jaxgls.solve, instance, iterations=0)
    yield Case("init", size, partial(kernels.init, problem, tour), "solve, without an iteration", begun)
    yield from step_cases(instance, "kgls", size)
    yield from step_cases(
        jaxgls.Instance.from_arrays(instance.coordinates), "tour", f"a tour of {instance.customers + 1}"
    )

    few = rules[:32]

    def one_by_one() -> list[jaxgls.Scores]:
        return [jaxgls.evaluate([rule], instances, SHORT) for rule in few]

    at_once = "all rules in one call", partial(jaxgls.evaluate, few, instances, SHORT)
    yield Case("evaluate, one rule at a time", f"10 instances, {size}", one_by_one, *at_once)
    yield Case("solve, without an iteration", size, begun, "PyVRP", partial(peer_solvers.pyvrp, instance, 0, 0))


def step_cases(instance: jaxgls.Instance, rule: str, size: str) -> Iterator[Case]:
    problem, tour = jax.device_put(kernels.prepare(instance))
    program = jax.device_put(kernels.compile_rule(rule))

    @jax.jit
    def scanned(problem: kernels.Problem, tour: kernels.Tour, program: kernels.Program) -> tuple:
        return jax.lax.scan(
            lambda state, _: kernels.step(problem, state, program), kernels.init(problem, tour), length=LONG
        )

    def looped(step: Callable) -> kernels.State:
        state = kernels.init(problem, tour)
        for _ in range(LONG):
            state, _ = step(problem, state, program)
        return state

    whole = partial(kernels.run_lane, problem, tour, program, LONG)
    np.testing.assert_array_equal(scanned(problem, tour, program)[0].evaluated, whole().evaluated)
    yield Case("step, in a scan", size, partial(scanned, problem, tour, program), "run_lane", whole)
    jitted = partial(jax.jit(kernels.run_lane), problem, tour, program, LONG)
    yield Case("step, in a scan", size, partial(scanned, problem, tour, program), "run_lane under jit", jitted)
    yield Case("step, jitted in a loop of Python", size, partial(looped, jax.jit(kernels.step)), "run_lane", whole)
    yield Case("step, in a loop of Python", size, partial(looped, kernels.step), "run_lane", whole)
