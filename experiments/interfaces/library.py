"""The cases of `jaxgls` itself, of `jaxgls.niching` and of `jaxgls.testing`."""

import ast
import tempfile
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import sympy
import vrplib
from evaluators import SEED, SHORT
from matplotlib.figure import Figure
from timing import Case

import jaxgls
from jaxgls import niching, testing

EXPERIMENTS = Path(__file__).parent.parent


def cases(scratch: Path) -> Iterator[Case]:
    for customers in (200, 5000):
        yield from file_cases(scratch, customers)
    rules = sorted(jaxgls.Trainer(jaxgls.TrainConfig(seed=SEED)).ask(), key=lambda rule: rule.size)
    for rule in (rules[len(rules) // 2], rules[-1]):
        yield from rule_cases(scratch, rule)
    for customers, population in ((50, 20), (200, 100)):
        yield from learning_cases(scratch, customers, rules[:: len(rules) // population])
    for population in (100, 5000):
        yield from niching_cases(population)
    for examples in (10, 100):
        yield from checking_cases(examples)


def file_cases(scratch: Path, customers: int) -> Iterator[Case]:
    size, rng = f"{customers} customers", np.random.default_rng(SEED)
    yield Case(
        "generate_instances",
        size,
        partial(jaxgls.generate_instances, customers, SEED),
        "random points",
        partial(rng.random, (90, customers, 3)),
    )
    instance = jaxgls.generate_instances(customers, SEED)[4]
    routes = jaxgls.solve(instance, iterations=0, strategy="subproblems").routes
    cost, walk = instance.cost(routes), np.concatenate([[0], *([*route, 0] for route in routes)])
    x, y = instance.coordinates.T
    stops = pd.DataFrame({"x": x, "y": y, "demand": instance.demands})
    vrp, sol, table, driven, picture = (scratch / name for name in ("a.vrp", "a.sol", "a.csv", "routes.csv", "a.png"))
    jaxgls.write_instance(vrp, instance)
    jaxgls.write_solution(sol, routes, cost)
    jaxgls.write_routes(driven, instance, routes)
    stops.to_csv(table, index=False)
    sections = {"NODE_COORD_SECTION": instance.coordinates, "DEMAND_SECTION": instance.demands}

    def draw() -> None:
        figure = Figure()
        figure.subplots().plot(x[walk], y[walk], ".-")
        figure.savefig(picture)

    for function, arguments, baseline_name, baseline in (
        (jaxgls.read_instance, [vrp], "vrplib", partial(vrplib.read_instance, vrp, compute_edge_weights=False)),
        (jaxgls.write_instance, [vrp, instance], "vrplib", partial(vrplib.write_instance, scratch / "b.vrp", sections)),
        (jaxgls.read_solution, [sol], "vrplib", partial(vrplib.read_solution, sol)),
        (
            jaxgls.write_solution,
            [sol, routes, cost],
            "vrplib",
            partial(vrplib.write_solution, scratch / "b.sol", routes),
        ),
        (jaxgls.read_stops, [table, instance.capacity], "pandas", partial(pd.read_csv, table)),
        (jaxgls.read_routes, [driven, instance], "pandas", partial(pd.read_csv, driven)),
        (jaxgls.write_routes, [driven, instance, routes], "pandas", partial(stops.to_csv, scratch / "b.csv")),
        (jaxgls.check_solution, [instance, routes], "Instance.cost", partial(instance.cost, routes)),
        (jaxgls.plot_routes, [instance, routes, picture], "one line in matplotlib", draw),
    ):
        yield Case(function.__name__, size, partial(function, *arguments), baseline_name, baseline)


def rule_cases(scratch: Path, rule: jaxgls.Rule) -> Iterator[Case]:
    text, path = str(rule), scratch / "a.rule"
    symbols = {name: sympy.Symbol(name) for name in rule.language.terminal_names}
    expression = sympy.sympify(text, symbols)
    for function, arguments, baseline_name, baseline in (
        (jaxgls.parse_rule, [text], "ast.parse", partial(ast.parse, text)),
        (jaxgls.simplify, [text], "sympy.sympify", partial(sympy.sympify, text, symbols)),
        (jaxgls.to_latex, [rule], "sympy.latex", partial(sympy.latex, expression)),
        (jaxgls.to_python, [rule], "sympy.pycode", partial(sympy.pycode, expression)),
        (jaxgls.write_rule, [path, rule], "Path.write_text", partial(path.write_text, text)),
    ):
        yield Case(function.__name__, f"{rule.size} nodes", partial(function, *arguments), baseline_name, baseline)


def learning_cases(scratch: Path, customers: int, rules: list[jaxgls.Rule]) -> Iterator[Case]:
    """Each stands beside about as many searches in one call of `evaluate`."""
    size, instances = f"{len(rules)} rules, {customers} customers", jaxgls.generate_instances(customers, SEED)

    def searches(count: int) -> tuple[str, partial]:
        seeds = list(range(count // len(rules)))
        columns = [instances[seed % len(instances)] for seed in seeds]
        return f"evaluate, {count} searches", partial(jaxgls.evaluate, rules, columns, SHORT, seeds=seeds)

    yield Case(
        "compare", size, partial(jaxgls.compare, rules, instances[:8], iterations=SHORT), *searches(8 * len(rules))
    )
    yield Case("decision_vectors", size, partial(jaxgls.decision_vectors, rules), *searches(len(rules)))
    tuned = partial(
        jaxgls.tune,
        "width + 0.5 * length - penalty",
        instances[:10],
        instances[10:20],
        steps=4,
        pairs=5,
        batch_size=5,
        iterations=SHORT,
    )
    yield Case("tune", f"{customers} customers", tuned, *searches(200))
    recorded, solved = (
        partial(run, instances[0], "kgls", iterations=10 * SHORT) for run in (jaxgls.record, jaxgls.solve)
    )
    yield Case("record", f"{customers} customers", recorded, "solve", solved)
    config = jaxgls.TrainConfig(customers=customers, population=len(rules), generations=2, iterations=SHORT)
    yield Case("train", size, partial(jaxgls.train, config), *searches(10 * len(rules) + 200))
    study = jaxgls.StudyConfig(1, methods=["bn-adaptive"], baselines=["kgls"], train=config)
    yield Case(
        "run_study",
        size,
        lambda: jaxgls.run_study(study, tempfile.mkdtemp(dir=scratch)),
        *searches(10 * len(rules) + 300),
    )

    folder = EXPERIMENTS / "results" / ("study" if len(rules) > 20 else "longer")
    tables = "reading its tables", lambda: [pd.read_csv(path) for path in folder.glob("*.csv")]
    yield Case(
        "write_report", f"the folder {folder.name}", partial(jaxgls.write_report, folder, scratch / "report"), *tables
    )
    path = EXPERIMENTS / "studies" / ("ablations.toml" if len(rules) > 20 else "minute.toml")
    yield Case(
        "read_study_config",
        path.name,
        partial(jaxgls.read_study_config, path),
        "tomllib",
        lambda: tomllib.loads(path.read_text()),
    )


def niching_cases(population: int) -> Iterator[Case]:
    rng = np.random.default_rng(SEED)
    fitness, sizes, descriptors = (
        rng.normal(size=population),
        rng.integers(1, 99, population),
        rng.random((population, 6)),
    )
    policy, archive = niching.POLICIES["bn-fixed-0.2"], niching.behaviour_archive(fitness, sizes, descriptors, 0.2)
    slots = niching.breeding_slots(policy, 0.2, population)
    for function, arguments in (
        (niching.archive_share, [policy, niching.Gates(True, True, True)]),
        (niching.behaviour_archive, [fitness, sizes, descriptors, 0.2]),
        (niching.behaviour_scores, [descriptors]),
        (niching.breeding_slots, [policy, 0.2, population]),
        (niching.dispersion, [descriptors]),
        (niching.fitness_archive, [fitness, sizes, 0.2]),
        (niching.observe, [niching.ControllerState(), fitness, sizes, descriptors, []]),
        (niching.select, [rng, fitness, archive, slots]),
        (niching.select_with, [np.resize, rng, fitness, archive, slots]),
        (niching.strata, [fitness, 0.2]),
    ):
        decomposed = partial(np.linalg.svd, descriptors, full_matrices=False)
        yield Case(
            function.__name__,
            f"{population} rules",
            partial(function, *arguments),
            "an SVD of the descriptors",
            decomposed,
        )


def checking_cases(examples: int) -> Iterator[Case]:
    from hypothesis import given, settings

    @settings(max_examples=examples, database=None, derandomize=True)
    @given(testing.populations())
    def draw(population: testing.Population) -> None:
        pass

    for check, part in (
        (testing.check_archive, niching.behaviour_archive),
        (testing.check_breeding, niching.select),
        (testing.check_controller, niching.observe),
        (testing.check_crossover, lambda rng, mother, father, variation: variation.crossover(rng, mother, father)),
        (testing.check_mutation, lambda rng, rule, variation: variation.mutate(rng, rule)),
        (testing.check_screen, lambda children: children),
        (testing.check_evolution, "bn-adaptive"),
    ):
        yield Case(
            check.__name__, f"{examples} examples", partial(check, part, examples=examples), "drawing populations", draw
        )
