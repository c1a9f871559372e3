"""Which edges of a solution a rule would penalise first."""

from collections.abc import Sequence

import numpy as np

from jaxgls.problem.instance import Instance
from jaxgls.rules.interpreter import interpret
from jaxgls.rules.language import as_compiled
from jaxgls.rules.postfix import compile_rule
from jaxgls.rules.tree import Rule
from jaxgls.search.features import edge_features
from jaxgls.search.guides import for_instance
from jaxgls.search.perturbation import priority
from jaxgls.search.prepare import prepare
from jaxgls.xla.runtime import start_jax, usual_settings


@usual_settings()
def first_penalties(
    instance: Instance, routes: Sequence[Sequence[int]], rule: Rule, count: int
) -> list[tuple[int, int]]:
    """The edges of highest utility, highest first, as in the first iteration of a search from these routes."""
    start_jax()
    problem, tour = prepare(instance, routes=routes)
    program, language = compile_rule(for_instance(rule, instance), problem.nodes), as_compiled(rule.language)
    utilities = interpret(program, edge_features(problem, tour, language, program.data), language)
    nodes = np.asarray(tour.nodes).tolist()
    order = np.argsort(-np.asarray(priority(utilities)), kind="stable")
    return [(nodes[edge], nodes[edge + 1]) for edge in order if nodes[edge] != nodes[edge + 1]][:count]
