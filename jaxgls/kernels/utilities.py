"""What rules see of a solution's edges, and what they make of it."""

# A kernel names the arguments that its base class takes as any.
# mypy: disable-error-code="override"

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Float32, Int32

from jaxgls.base.checks import checked_choice, checked_type
from jaxgls.base.errors import InputError
from jaxgls.kernels.checks import check_pair, check_readable, checked_numbers, checked_program, language_for
from jaxgls.rules.interpreter import Values, or_neutral, tree_values
from jaxgls.rules.language import STANDARD, Language, guides_of
from jaxgls.rules.postfix import Program, spans_of
from jaxgls.rules.schedule import scheduled
from jaxgls.rules.slopes import constants_slopes, features_slopes
from jaxgls.rules.tiers import Tiers, extent_for, interpret_tiers, tiers_of
from jaxgls.rules.tree import EDGE, TREES
from jaxgls.search.additions import as_it_is_now
from jaxgls.search.features import feature_table, first_edges
from jaxgls.search.problem import Problem
from jaxgls.search.state import State
from jaxgls.search.tour import Tour
from jaxgls.xla.arrays import Flag
from jaxgls.xla.lane_kernels import Differentiable, Stack, vectorised
from jaxgls.xla.runtime import usual_settings

Opcodes = Int32[Array, " steps"]
Constants = Float[Array, " steps"]
Features = Float[Array, "terminals edges"]


@usual_settings()
def edge_features(
    problem: Problem, tour: Tour | State, language: Language = STANDARD, data: Mapping[str, Any] | None = None
) -> Float32[Array, "terminals edges"]:
    """`[terminals, edges]`: what rules see of each edge. Rows follow `language.terminal_names`.

    Edge e joins `tour.nodes[e]` and the next node. Those from the depot to itself are padding.

    Args:
        problem: From `prepare`.
        tour: A `State`, whose `tour` is seen with its penalties and its past; or a `Tour`, as at the start of a search.
        language: It is static under `jit`.
        data: A program's, for terminals with parameters or guides. Default: the language's parameters.
    """
    check_pair(problem, tour.tour if isinstance(tour, State) else tour)
    check_readable(checked_type("language", language, Language), problem)
    data = _data_for(language, dict(checked_type("data", data, Mapping | None) or {}))
    return _feature_table(as_it_is_now(language), problem, tour, data)


def _data_for(language: Language, given: dict[str, Any]) -> dict[str, Any]:
    if unknown := sorted(given.keys() - dict(language.data).keys()):
        raise InputError(
            f"data is given for '{unknown[0]}', and the language has no terminal of that name that takes any"
        )
    if lacking := sorted(guides_of(language).keys() - given.keys()):
        raise InputError(f"the guide '{lacking[0]}' needs its matrix: give data=compile_rule(rule, instance).data")
    return {name: given[name] if name in given else data.arrays() for name, data in language.data}


@partial(jax.jit, static_argnums=0)
def _feature_table(language: Language, problem: Problem, state: Tour | State, data: dict[str, Any]) -> Features:
    if isinstance(state, State):
        seeded = problem._replace(controls=problem.controls._replace(seed=state.seed))
        edges = first_edges(seeded, state.tour)._replace(
            best=state.best, penalties=state.penalties, history=state.history, iteration=state.iteration
        )
    else:
        edges = first_edges(problem, state)
    return feature_table(edges, language, jnp.ones(len(language.terminals), bool), data)


def interpret(
    program: Program, features: Features, language: Language | None = None, tree: str = EDGE
) -> Float32[Array, " edges"]:
    """`[edges]`: a program's value for each edge. `jax.grad` works through it, for the constants and the features.

    Where a division is protected, or the true slope would be infinite, the slope is 0.

    Args:
        program: From `compile_rule`, or of your own making.
        features: `[terminals, edges]`, as from `edge_features`.
        language: Default: the program's. It is static under `jit`.
        tree: "edge", or the dial "weight", "threshold" or "chain". It is static too.
    """
    program = checked_program("program", program)
    kernel, features = _interpreter(program, features, language, tree)
    return kernel(program.opcodes, program.constants, features)


def interpret_population(
    programs: Program, features: Features, language: Language | None = None, tree: str = EDGE
) -> Float32[Array, "rules edges"]:
    """`[rules, edges]`: `interpret` for a stack of programs, as from `compile_rules`."""
    programs = checked_program("programs", programs, dimensions=2)
    kernel, features = _interpreter(programs, features, language, tree)
    return kernel.mapped((True, True, False), programs.opcodes, programs.constants, features)


def _interpreter(program: Program, features: Any, language: Language | None, tree: str) -> tuple["_Interpreter", Any]:
    features = checked_numbers("features", features, 2, "an array of terminals by edges")
    number = TREES.index(checked_choice("tree", tree, TREES))
    return _Interpreter(language_for(program, language, len(features)), number), features


@dataclass(frozen=True)
class _Interpreter(Differentiable):
    language: Language
    tree: int

    def result_like(self, opcodes: Opcodes, constants: Constants, features: Features) -> Any:
        return jax.ShapeDtypeStruct(features.shape[1:], np.float32)

    def alone(self, opcodes: Opcodes, constants: Constants, features: Features) -> Values:
        program = Program(opcodes, constants, language=self.language)
        schedule = scheduled(program)
        values = tree_values(schedule, features.astype(jnp.float32), self.language, jnp.int32(self.tree))
        return self._finished(program, schedule.is_valid, values)

    def on_accelerator(self, opcodes: Stack, constants: Stack, features: Stack) -> Float32[Array, "lanes edges"]:
        programs = Program(opcodes.for_each_lane(), constants.for_each_lane(), language=self.language)
        tiers = jax.vmap(tiers_of)(programs)
        extent = extent_for(tiers)

        def in_tiers(code: tuple[Program, Tiers], features: Features) -> Values:
            program, tiers = code
            values = interpret_tiers(tiers, features.astype(jnp.float32), self.language, jnp.int32(self.tree), extent)
            return self._finished(program, tiers.is_valid, values)

        return vectorised(in_tiers, Stack.of_lanes((programs, tiers)), features)

    def pulled_back(
        self, place: int, opcodes: Opcodes, constants: Constants, features: Features, weights: Values
    ) -> Array:
        program = Program(opcodes, constants, language=self.language)
        schedule = scheduled(program)
        arguments = schedule, features.astype(jnp.float32), self.language, jnp.int32(self.tree)
        (weights,) = jax.vjp(partial(self._finished, program, schedule.is_valid), tree_values(*arguments))[1](weights)
        return {1: constants_slopes, 2: features_slopes}[place](*arguments, weights)

    def _finished(self, program: Program, is_valid: Flag, values: Values) -> Values:
        if self.tree:
            values = or_neutral(jnp.int32(self.tree - 1), spans_of(program).lengths[self.tree] > 0, values)
        return jnp.where(is_valid, values, jnp.nan)
