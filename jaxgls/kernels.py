"""Pure JAX functions for programs of your own. All of them work under `jit` and `vmap`.

`prepare`, `compile_rule`, `compile_rules`, `rule_of` and `routes_of` run on the host and lead into and out of them.

JAX's strict and debugging settings, such as `jax_numpy_rank_promotion`, do not apply inside any function of this
module.
"""

import inspect
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial, wraps
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float32

from jaxgls.base.checks import checked_list, checked_number, checked_type, wrong_type
from jaxgls.base.errors import InputError
from jaxgls.drivers.gpu.lane_pool import Entrants, new_pool
from jaxgls.drivers.gpu.pool_size import MAX_ENTRIES
from jaxgls.drivers.gpu.rounds import next_ranking, next_round, rows
from jaxgls.problem.instance import Instance, checked_instance
from jaxgls.rules import interpreter, postfix
from jaxgls.rules.language import (
    STANDARD,
    Language,
    able_to_read,
    as_compiled,
    beyond_standard,
    guides_of,
    tour_terminals,
    with_data,
)
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.postfix import Program
from jaxgls.rules.tiers import Extent
from jaxgls.rules.tree import Rule, data_of
from jaxgls.search import features, loop
from jaxgls.search.additions import as_it_is_now, traced_terminals
from jaxgls.search.features import Edges
from jaxgls.search.guides import for_instance
from jaxgls.search.lane import COUNTER_BITS, Lane, LaneOptions, Setup, Stage, new_lane, new_tables
from jaxgls.search.operators.costs import Costs
from jaxgls.search.operators.cross_exchange import cross_exchange
from jaxgls.search.operators.lin_kernighan import lin_kernighan
from jaxgls.search.operators.relocation_chain import relocation_chain
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.operators.tiles import Tiles
from jaxgls.search.prepare import MAX_NODES, Prepared, padded_size, prepare
from jaxgls.search.problem import Problem
from jaxgls.search.settings import MAX_ITERATIONS
from jaxgls.search.tour import Move, Tour, apply_swap
from jaxgls.search.walks import routes_of
from jaxgls.xla.arrays import Scalar, iota
from jaxgls.xla.fusion import fuses_loops_of, warn_of_loose_loops
from jaxgls.xla.jitted import AsJitted
from jaxgls.xla.runtime import refuse_if_forked, usual_settings
from jaxgls.xla.shards import in_each_shard

__all__ = [
    "Edges", "LaneResult", "Move", "Problem", "Program", "Tour", "apply_move", "best_cross_exchange",
    "best_lin_kernighan", "best_relocation_chain", "compile_rule", "compile_rules", "edge_features",
    "interpret", "interpret_population", "prepare", "routes_of", "rule_of", "run_lane", "run_population",
    "tour_cost",
]  # fmt: skip

_TILES = Tiles(exhaustive=True)
_KINDS = {
    "problem": Problem,
    "tour": Tour,
    "move": Move,
    "program": Program,
    "programs": Program,
    "language": Language,
    "tree": str,
    "data": Mapping | tuple | None,
}

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def _checked(kernel: Kernel) -> Kernel:
    """Refuse arguments of the wrong type by name, before JAX does so from deep within a trace."""
    signature = inspect.signature(kernel)
    names = list(signature.parameters)

    @wraps(kernel, updated=())  # with the attributes of a jitted function, JAX would go past us to it
    def call(*arguments: Any, **keywords: Any) -> Any:
        refuse_if_forked()
        for name, value in (*zip(names, arguments, strict=False), *keywords.items()):
            if name in _KINDS:
                checked_type(name, value, _KINDS[name])
            elif name in names and not _is_numeric(value, dimensions=2 if name == "features" else 0):
                raise wrong_type(name, "an array of terminals by edges" if name == "features" else "a number", value)
        given = signature.bind(*arguments, **keywords).arguments
        if "language" in names:
            language = _language_for(given)
            if tour_terminals(language) and "problem" in given and not given["problem"].is_tour:
                raise InputError(f"only tours have the language's terminal '{tour_terminals(language)[0]}'")
            if given.get("data") or ("data" in names and language.data):
                given["data"] = _data_for(language, dict(given.get("data") or {}))
            given["language"] = as_it_is_now(language)
        static = {name: given.pop(name) for name in ("language", "tree") if name in given}
        with usual_settings():
            try:
                return in_each_shard(lambda arrays: kernel(**arrays, **static), given)
            except (AssertionError, NotImplementedError, jax.errors.UnexpectedTracerError):
                for name in traced_terminals(static.get("language", STANDARD)):
                    raise InputError(
                        f"the terminal '{name}' reads a traced value from outside itself. Give with_terminal "
                        f"parameters=, and pass the traced ones as program._replace(data={{'{name}': parameters}})"
                    ) from None
                raise

    return cast(Kernel, AsJitted(call) if hasattr(kernel, "lower") else call)


def _language_for(arguments: dict[str, Any]) -> Language:
    """The one that is given, or else the program's. Opcodes only number names, so another's would be misread."""
    program = arguments.get("program", arguments.get("programs"))
    own = getattr(program, "language", STANDARD)
    language = arguments.get("language", own)
    if program is None:
        return language
    known = len(arguments.get("features", language.terminals)) if beyond_standard(own) else len(own.terminals)
    uses_more = known < len(own.terminals) and (
        isinstance(program.uses, jax.core.Tracer) or program.uses[..., known:].any()
    )
    are_alike = all(map(operator.eq, own.terminal_names, language.terminal_names))
    lacks_data = "features" not in arguments and not dict(language.data).keys() <= dict(program.data).keys()
    if uses_more or lacks_data or not are_alike or list(own.arities.items()) != list(language.arities.items()):
        raise InputError(
            f"the program's language adds {', '.join(sorted(beyond_standard(own))) or 'nothing'}, which does not "
            "match: give one language to parse_rule, edge_features and this function"
        )
    return language


def _data_for(language: Language, given: dict[str, Any]) -> dict[str, Any]:
    for name in given.keys() - dict(language.data).keys():
        raise InputError(f"data is given for '{name}', and the language has no terminal of that name that takes any")
    for name in guides_of(language).keys() - given.keys():
        raise InputError(f"the guide '{name}' needs its matrix: give data=compile_rule(rule, instance).data")
    return {name: given[name] if name in given else data.arrays() for name, data in language.data}


def _is_numeric(value: Any, dimensions: int) -> bool:
    if isinstance(value, list | tuple) and dimensions:
        return bool(value) and all(_is_numeric(part, dimensions - 1) for part in value)
    if hasattr(value, "dtype"):
        return jnp.issubdtype(value.dtype, jnp.number) and value.ndim == dimensions
    return isinstance(value, int | float) and not dimensions


edge_features = _checked(features.edge_features)
interpret = _checked(interpreter.interpret)
interpret_population = _checked(interpreter.interpret_population)


@cache
def _programs_of(language: Language) -> type[Program]:
    """JAX keeps a named tuple's class through every transformation, so the class can carry the language."""
    return (
        type("Program", (postfix.program_type(language),), {"language": language})
        if beyond_standard(language)
        else Program
    )


def compile_rule(rule: RuleLike, instance: Instance | None = None, *, nodes: int | None = None) -> Program:
    """A rule, its name, its text, its file or a function as a `Program`. It runs on the host, and compiles nothing.

    A rule with a guide needs the instance, and the `nodes` that `prepare` was given, if any.
    """
    return jax.tree.map(lambda leaf: leaf[0], compile_rules([rule], instance, nodes=nodes))


def compile_rules(rules: Sequence[RuleLike], instance: Instance | None = None, *, nodes: int | None = None) -> Program:
    """Programs stacked along a first axis, in the one of their languages that holds all the others."""
    instance = None if instance is None else checked_instance(instance)
    nodes = None if nodes is None else checked_number("nodes", nodes, int, 0, MAX_NODES)
    parsed = [parse_rule(rule) for rule in checked_list("rules", rules, "a list of rules")]
    language = max((rule.language for rule in parsed), key=lambda language: len(language.additions), default=STANDARD)
    language = able_to_read(language, [name for rule in parsed for name in tour_terminals(rule.language)])
    if any(not beyond_standard(rule.language) <= beyond_standard(language) for rule in parsed):
        raise InputError("a stack of programs has one language, and none of these rules' holds all the others")
    for own, name in ((rule.language, name) for rule in parsed for name in data_of(rule)):
        if _definition(own, name) != _definition(language, name):
            raise InputError(f"a stack of programs has one language, and these rules' differ in the terminal '{name}'")
    parsed, size = [replace(rule, language=with_data(language, dict(rule.language.data))) for rule in parsed], 0
    if guides := guides_of(language):
        if instance is None:
            raise InputError(f"the guide '{next(iter(guides))}' is computed for an instance, so give that too")
        parsed = [for_instance(rule, instance) for rule in parsed]
        size = padded_size(instance, nodes)
    return _programs_of(as_compiled(language))(*postfix.compile_rules(parsed, size))


def _definition(language: Language, name: str) -> tuple[Any, Any]:
    return language.terminals[language.terminal_names.index(name)], dict(as_compiled(language).data).get(name)


def rule_of(program: Program) -> Rule:
    """The rule that one program computes, such as after its `constants` or `data` were optimised.

    It runs on the host. The rule has the program's parameters, but no function for a guide.
    """
    if np.ndim(checked_type("program", program, Program).length):
        raise InputError("rule_of takes one program, not a stack of them")
    return postfix.decompiled(program, getattr(program, "language", STANDARD))


def _best_move(
    best_of: Callable[[Costs, Tour, Scalar, Scanner], Move], problem: Problem, tour: Tour, customer: Scalar
) -> Move:
    return best_of(Costs(problem), tour, jnp.asarray(customer, jnp.int32), _TILES)


@_checked
@jax.jit
def best_lin_kernighan(problem: Problem, tour: Tour, customer: Scalar) -> Move:
    """The best exchange of up to four edges inside a route that begins at a customer, from 1 to n."""
    return _best_move(lin_kernighan, problem, tour, customer)


@_checked
@jax.jit
def best_cross_exchange(problem: Problem, tour: Tour, customer: Scalar) -> Move:
    """The best swap of two segments between routes that begins at a customer, from 1 to n."""
    return _best_move(cross_exchange, problem, tour, customer)


@_checked
@jax.jit
def best_relocation_chain(problem: Problem, tour: Tour, customer: Scalar) -> Move:
    """The best move of a customer, from 1 to n, into another route, with up to two more that make room."""
    return _best_move(relocation_chain, problem, tour, customer)


@_checked
@jax.jit
def apply_move(problem: Problem, tour: Tour, move: Move) -> Tour:
    """The tour after the move: cheaper by `move.gain * problem.scales.unit`."""
    return jax.lax.fori_loop(
        jnp.int32(0), move.swap_count, lambda i, tour: apply_swap(problem, tour, move.swap(i)), tour
    )


@_checked
@jax.jit
def tour_cost(problem: Problem, tour: Tour) -> Float32[Array, ""]:
    """In the instance's units and single precision; `instance.cost(routes_of(tour.nodes))` is exact."""
    return problem.distance(tour.nodes[:-1], tour.nodes[1:]).astype(jnp.float32).sum() * problem.scales.unit


class LaneResult(NamedTuple):
    """The end of one search. `run_population` adds axes in front.

    Attributes:
        tour: The best one.
        cost: Its length in the instance's units, in single precision.
        evaluated: `[3]`: moves whose gain was computed, by Lin-Kernighan, cross-exchange and relocation chains; or on
            a tour, by Lin-Kernighan, segment exchange and Or-opt.
        executed: `[3]`: moves that they made.
    """

    tour: Tour
    cost: Float32[Array, ""]
    evaluated: Float32[Array, "3"]
    executed: Float32[Array, "3"]


def _result(problem: Problem, lane: Lane) -> LaneResult:
    counters = lane.counter_carries.astype(jnp.float32) * 2**COUNTER_BITS + lane.counters.astype(jnp.float32)
    return LaneResult(lane.best, tour_cost(problem, lane.best), counters[:OPERATORS], counters[OPERATORS:])


@_checked
@partial(jax.jit, static_argnames="language")
def run_lane(
    problem: Problem, tour: Tour, program: Program, iterations: Scalar, language: Language = STANDARD
) -> LaneResult:
    """A whole search from a tour, guided by one program, for so many iterations. It gives what `solve` gives.

    It is made for a CPU. Under `vmap` its searches run one after another; in `run_population` they do not.
    """
    # The program around it is the user's, so its compiled code cannot be looked at.
    if jax.default_backend() == "cpu" and not fuses_loops_of(problem.nodes):
        warn_of_loose_loops(problem.nodes)

    @jax.custom_batching.sequential_vmap
    def search(problem: Problem, tour: Tour, program: Program, iterations: Scalar) -> LaneResult:
        tables = new_tables(language, problem.nodes, len(tour.nodes))
        lane = new_lane(tour, LaneOptions(iterations, jnp.int32(MAX_ITERATIONS), problem.controls.seed))
        return _result(problem, loop.advance(Setup(language, Scanner()), problem, program, lane, tables, None)[0])

    return search(problem, tour, program, iterations)


@_checked
@partial(jax.jit, static_argnames="language")
def run_population(
    problem: Problem, tour: Tour, programs: Program, iterations: Scalar, language: Language = STANDARD
) -> LaneResult:
    """`run_lane` for each of a stack of programs, all in the same rounds, for an accelerator.

    Results have a first axis of rules. If `problem` and `tour` are stacked over instances, those are the second,
    and must be the second axis of a guide's matrices too.

    Stack the instances rather than `vmap` over them. It cannot know the rules' depth when it compiles, so unlike in
    `evaluate`, a GPU waits for the CPU five to seven times a round.
    """
    if jnp.ndim(programs.length) != 1:
        raise InputError("run_population takes a stack of programs, from compile_rules")
    if jnp.shape(problem.capacity) != jnp.shape(tour.cost) or jnp.ndim(tour.cost) > 1:
        raise InputError("run_population takes one problem and its tour, or a stack of each over the same instances")
    shape = (len(programs.opcodes), *jnp.shape(tour.cost))  # type: ignore[arg-type]
    library = Prepared(problem, tour)
    library = library if len(shape) == 2 else jax.tree.map(lambda leaf: leaf[None], library)
    instances, lanes = len(library.tour.cost), math.prod(shape)
    if lanes * max(problem.nodes**2, len(language.terminals) * tour.nodes.shape[-1]) > MAX_ENTRIES:
        raise InputError(
            f"{lanes:,} lanes of {problem.nodes:,} nodes are more than 32 bits can index; run fewer at once"
        )
    rule, instance = jnp.divmod(iota(lanes), instances)
    limit, no_limit = (jnp.full(lanes, value, jnp.int32) for value in (iterations, MAX_ITERATIONS))
    options = LaneOptions(limit, no_limit, rows(library.problem.controls.seed, instance))
    guides = {name: programs.data[name] for name in guides_of(language)}
    for name in (name for name, matrices in guides.items() if matrices.shape != (*shape, problem.nodes, problem.nodes)):
        raise InputError(f"the guide '{name}' needs matrices of shape {(*shape, problem.nodes, problem.nodes)}")
    entrants = rows(programs, rule)
    by_lane = {name: matrices.reshape(lanes, *matrices.shape[-2:]) for name, matrices in guides.items()}
    entrants = postfix.with_other_data(entrants, dict(entrants.data) | by_lane)
    pool = new_pool(language, library, Entrants(instance, entrants, options))
    extent = Extent(pool.tiers.depth.max(), jnp.any(jnp.asarray(programs.opcodes) < 0))
    pool = jax.lax.while_loop(
        lambda pool: (pool.lanes.stage != Stage.DONE).any(),
        lambda pool: next_ranking(
            language, extent, next_round(language, extent, pool, library.problem), library.problem
        ),
        pool,
    )
    by_instance = jax.tree.map(lambda leaf: leaf.reshape(-1, instances, *leaf.shape[1:]), pool.lanes)
    results = jax.vmap(jax.vmap(_result), (None, 0))(library.problem, by_instance)
    return jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[2:]), results)
