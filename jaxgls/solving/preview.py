"""Which edges of a solution a rule would penalise first."""

from collections.abc import Sequence

import jax
import numpy as np
from jax import Array
from jaxtyping import Int32

from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.problem.instance import Instance
from jaxgls.rules.interpreter import tree_values
from jaxgls.rules.postfix import Program, compile_rule
from jaxgls.rules.schedule import scheduled
from jaxgls.rules.tree import Rule
from jaxgls.search.features import feature_table, first_edges
from jaxgls.search.guides import for_instance
from jaxgls.search.perturbation import priority
from jaxgls.search.prepare import Prepared, prepare
from jaxgls.xla.runtime import start_jax, usual_settings


@usual_settings()
def first_penalties(
    instance: Instance, routes: Sequence[Sequence[int]], rule: Rule, count: int
) -> list[tuple[int, int]]:
    """The edges of highest utility, highest first, as in the first iteration of a search from these routes."""
    start_jax()
    enable_compilation_cache()
    prepared = prepare(instance, routes=routes)
    program = compile_rule(for_instance(rule, instance), prepared.problem.nodes)
    nodes = np.asarray(prepared.tour.nodes).tolist()
    order = np.argsort(-np.asarray(_first_priorities(prepared, program)), kind="stable")
    return [(nodes[edge], nodes[edge + 1]) for edge in order if nodes[edge] != nodes[edge + 1]][:count]


@jax.jit
def _first_priorities(prepared: Prepared, program: Program) -> Int32[Array, " edges"]:
    features = feature_table(first_edges(*prepared), program.language, program.uses, program.data)
    return priority(tree_values(scheduled(program), features, program.language))
