"""Pure JAX functions for programs of your own. All of them work under `jit`, `vmap` and `shard_map`.

Each does what suits the platform that it is compiled for. Under `vmap`, a CPU takes the lanes one after another, and a
GPU takes them together.

`prepare`, `compile_rule`, `compile_rules`, `opcodes`, `rule_of` and `routes_of` run on the host, and lead into and out
of the others. JAX's strict and debugging settings, such as `jax_numpy_rank_promotion`, do not apply inside any of them.
"""

from jaxgls.kernels.moves import apply_move, best_cross_exchange, best_lin_kernighan, best_relocation_chain, tour_cost
from jaxgls.kernels.programs import compile_rule, compile_rules, opcodes, rule_of
from jaxgls.kernels.searches import LaneResult, run_lane, run_population
from jaxgls.kernels.steps import StepInfo, init, step, with_solution
from jaxgls.kernels.utilities import edge_features, interpret, interpret_population
from jaxgls.rules.postfix import Program
from jaxgls.search.features import Edges
from jaxgls.search.prepare import prepare
from jaxgls.search.problem import Problem
from jaxgls.search.state import State
from jaxgls.search.tour import Move, Tour
from jaxgls.search.walks import routes_of

__all__ = [
    "Edges", "LaneResult", "Move", "Problem", "Program", "State", "StepInfo", "Tour", "apply_move",
    "best_cross_exchange", "best_lin_kernighan", "best_relocation_chain", "compile_rule", "compile_rules",
    "edge_features", "init", "interpret", "interpret_population", "opcodes", "prepare", "routes_of", "rule_of",
    "run_lane", "run_population", "step", "tour_cost", "with_solution",
]  # fmt: skip
