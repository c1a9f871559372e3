"""Decision vectors: what a rule picks in fixed situations, also known as its phenotypic characterisation."""

import math
import threading
from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Float32, Int, Int32

from jaxgls.base.checks import checked_list
from jaxgls.base.errors import InputError
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.drivers.cpu.cpu_lane import executor_for, program_words
from jaxgls.drivers.jobs import lane_options
from jaxgls.problem.generator import generate_instances
from jaxgls.problem.instance import Instance, checked_instances
from jaxgls.rules.interpreter import tree_values
from jaxgls.rules.language import Language, as_compiled, tour_terminals
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.postfix import Program, compile_rule
from jaxgls.rules.schedule import scheduled
from jaxgls.rules.tree import Rule, data_of
from jaxgls.search.additions import ready_to_search
from jaxgls.search.features import Edges, feature_table
from jaxgls.search.guides import for_instance, in_search_language
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.perturbation import priority
from jaxgls.search.prepare import prepare
from jaxgls.xla.runtime import start_jax, usual_settings

REFERENCE = "kgls"
MOMENTS = (30, 61, 92)  # iterations, one in each phase
PLACES, CANDIDATES = 2, 20  # neighbourhoods at each moment, and edges in each: about those in a perturbation's focus
CUSTOMERS, SEED, STRIDE = 100, 2015, 11  # of the usual instances, which are every eleventh of a generated set


class Situations(NamedTuple):
    """Of one instance."""

    instance: Instance
    moments: list[Edges]
    candidates: Int[np.ndarray, "moments places candidates"]  # edges, in the order of the tour


@usual_settings()
def decision_vectors(
    rules: Sequence[RuleLike], instances: Sequence[Instance] | None = None
) -> Float[np.ndarray, "rules situations"]:
    """`[rules, situations]`: what each rule picks in fixed situations, without a search of its own.

    A situation is 20 neighbouring edges in the middle of a search by "kgls". Its entry is the place that "kgls" gives
    to the edge that the rule picks, from 0 for its own pick to 1 for its last. Dials play no part.

    Args:
        rules: Each is a name, an expression, a file, a function or a `Rule`.
        instances: Each gives six situations. Default: eight generated ones, always the same, which are tours
            if a rule's language has their terminals.
    """
    ready = ready_to_search([REFERENCE, *checked_list("rules", rules, "a list of rules")])
    usual = partial(usual_instances, any(tour_terminals(rule.language) for rule in ready))
    instances = usual() if instances is None else checked_instances("instances", instances)
    if not instances:
        raise InputError("decision vectors need at least one instance")
    start_jax()
    enable_compilation_cache()
    found = [_situations(instance) for instance in instances]
    tables: dict[Language, Float32[Array, "terminals edges"]] = {}

    def priorities(rule: Rule) -> Int[np.ndarray, "situations candidates"]:
        language = as_compiled(rule.language)
        features = None if data_of(rule) else tables.get(language)
        if features is None:
            features = tables[language] = jnp.asarray(np.hstack([_features(rule, one) for one in found]))
        program = compile_rule(Rule(rule.nodes, language))._replace(data={})
        return np.reshape(_priorities(program, features), (-1, CANDIDATES))

    reference, *others = map(cache(priorities), ready)
    places = np.argsort(np.argsort(-reference, kind="stable"))
    picks = np.array([one.argmax(axis=1) for one in others], int).reshape(-1, len(places))
    return places[np.arange(len(places)), picks] / (CANDIDATES - 1)


@cache
def usual_instances(are_tours: bool) -> list[Instance]:
    return generate_instances(CUSTOMERS, SEED, "tours" if are_tours else "paper")[::STRIDE][:8]


@lru_cache(16)
def _situations(instance: Instance) -> Situations:
    (problem, tour), rng = prepare(instance), np.random.default_rng(SEED)
    reference = in_search_language(parse_rule(REFERENCE), instance)
    executor, program = executor_for(reference.language, problem, tour), program_words(reference, problem.nodes)
    moments, candidates = [], []
    for iterations in MOMENTS:
        batch = [(program, lane_options(Budget(iterations), 0))]
        *_, last = executor.search(problem, batch, executor.begin(tour), math.inf, threading.Event())
        lane, penalties = last.lane, np.array(last.state.tables.penalties)
        moments.append(Edges(problem, lane.tour, lane.best, penalties, lane.history, lane.iteration, None))  # type: ignore[arg-type]
        tails, heads = np.asarray(lane.tour.nodes[:-1]), np.asarray(lane.tour.nodes[1:])
        real = np.flatnonzero(tails != heads)
        for customer in rng.integers(1, instance.customers + 1, PLACES):
            ends = np.stack([tails[real], heads[real]])
            nearness = np.where(ends > 0, instance.distance(customer, ends), np.inf).min(axis=0)
            candidates.append(np.resize(np.sort(real[np.argsort(nearness, kind="stable")[:CANDIDATES]]), CANDIDATES))
    return Situations(instance, moments, np.reshape(candidates, (len(MOMENTS), PLACES, CANDIDATES)))


def _features(rule: Rule, situations: Situations) -> Float32[np.ndarray, "terminals edges"]:
    data = compile_rule(for_instance(rule, situations.instance), situations.moments[0].problem.nodes).data
    tables = (np.asarray(_table(as_compiled(rule.language), edges, data)) for edges in situations.moments)
    return np.hstack([table[:, edges.ravel()] for table, edges in zip(tables, situations.candidates, strict=True)])


@partial(jax.jit, static_argnums=0)
def _table(language: Language, edges: Edges, data: Any) -> Float32[Array, "terminals edges"]:
    return feature_table(edges._replace(sweeper=Scanner()), language, jnp.ones(len(language.terminals), bool), data)


@jax.jit
def _priorities(program: Program, features: Float32[Array, "terminals edges"]) -> Int32[Array, " edges"]:
    return priority(tree_values(scheduled(program), features, program.language))
