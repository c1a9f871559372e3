"""What it costs to give rules as functions, as networks and as guides, and to record a search.

The prices of operations were fitted on four of its five networks. The largest seems overpriced, because its matrix
products can use an idle second core, and work counts the time of all cores.
"""

import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from common import Rows, parser, run_parts
from networks import TERMINALS, with_network

import jaxgls
from jaxgls.rules.tree import Node, Rule

FUNCTIONS, REPEATS = 1000, 5
MORE = ("abs", "sqrt", "exp", "log", "tanh", "**", "<", "where")
NETWORKS = [(3, [8]), (17, [16]), (12, [32, 32]), (12, [64, 64]), (12, [256, 256])]


def ratios(tasks: dict[str, Callable[[], object]]) -> dict[str, dict[str, float]]:
    """Each task's time over the first one's in the same turn. Turns go forwards and backwards."""
    seconds = {name: [] for name in tasks}
    for repeat in range(REPEATS):
        for name in list(tasks)[:: (-1) ** repeat]:
            started = time.perf_counter()
            tasks[name]()
            seconds[name].append(time.perf_counter() - started)
    shares = {name: np.divide(taken, next(iter(seconds.values()))) for name, taken in seconds.items()}
    return {
        name: {"seconds": np.median(seconds[name]), "time": np.median(share), "least": min(share), "most": max(share)}
        for name, share in shares.items()
    }


def as_function(rule: Rule, module: object) -> Callable[..., object]:
    def source(node: Node, *operands: str) -> str:
        if not operands:
            return str(node) if isinstance(node, str) else f"({node} + 0 * length)"
        if not str(node).isalpha():
            return f"({operands[0]} {node} {operands[1]})"
        return f"xp.{node}{'imum' * (node in ('min', 'max'))}({', '.join(operands)})"

    names = {"length", *(name for name in TERMINALS if name in rule.nodes)}
    return eval(f"lambda {', '.join(sorted(names))}: {rule.fold(source)}", {"xp": module})  # our own text


def functions(_: Path) -> Rows:
    """The trees of a first generation, as text and as functions. Each turn parses or traces them anew."""
    config = jaxgls.TrainConfig(population=2 * FUNCTIONS, max_initial_depth=5, more_functions=MORE)
    trees = list({jaxgls.simplify(rule): rule for rule in jaxgls.Trainer(config).ask()}.values())[:FUNCTIONS]
    given = {name: [as_function(tree, module) for tree in trees] for name, module in {"numpy": np, "jax": jnp}.items()}
    given = {"text": [str(jaxgls.parse_rule(function)) for function in given["numpy"]], **given}
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiled.append("compile" in event))
    for count, work in [(1, 10), (5, 30)]:
        instances, costs = jaxgls.generate_instances(200, 9200)[::19][:count], {}
        jaxgls.evaluate(given["jax"][:1], instances, work=work)
        compiled.clear()

        def search(name: str, instances: list = instances, work: int = work, costs: dict = costs) -> None:
            costs[name] = jaxgls.evaluate(given[name], instances, work=work).costs

        for name, found in ratios({name: lambda name=name: search(name) for name in given}).items():
            checks = {"compilations": sum(compiled), "same_costs": np.array_equal(costs[name], costs["text"])}
            yield {"given_as": name, "rules": len(trees), "instances": count, "work": work, **found, **checks}


def prices(_: Path) -> Rows:
    """Each rule picks as kgls does, so all make the same searches, and differ only in what they compute."""
    kgls, instances = jaxgls.parse_rule("kgls"), jaxgls.generate_instances(200, 9200)[::5]
    rules = {
        "kgls": kgls,
        "a guide": jaxgls.parse_rule(f"{kgls} + guide", jaxgls.Language().with_guide("guide", np.zeros_like)),
        "all inexact functions": f"{kgls} + (sqrt(exp(log(tanh(sin(cos(length) ** 1.5))))) < 0)",
    }
    for inputs, widths in NETWORKS:
        language = with_network(TERMINALS[:inputs], widths)
        rules["-".join(map(str, (inputs, *widths, 1)))] = jaxgls.parse_rule(f"{kgls} + net", language)

    def search(rule: object) -> jaxgls.Scores:
        return jaxgls.evaluate([rule], instances, 200, jaxgls.Fused(1))

    work = {name: search(rule).work.sum() for name, rule in rules.items()}
    for name, found in ratios({name: lambda rule=rule: search(rule) for name, rule in rules.items()}).items():
        yield {"rule": name, **found, "work": work[name] / work["kgls"]}


def recording(_: Path) -> Rows:
    instance = jaxgls.generate_instances(200, 9200)[40]
    tasks = {call.__name__: lambda call=call: call(instance, iterations=2000) for call in (jaxgls.solve, jaxgls.record)}
    for task in tasks.values():
        task()
    yield from ({"call": name, **found} for name, found in ratios(tasks).items())


def main() -> None:
    parts, arguments = {part.__name__: part for part in (functions, prices, recording)}, parser(__doc__, cvrplib=False)
    arguments.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    options = arguments.parse_args()
    run_parts(options.out, "terminals", [(name, parts[name]) for name in options.parts], 3)


if __name__ == "__main__":
    main()
