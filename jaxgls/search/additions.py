"""A user's own terminals and functions, as they are now: the values that they read from outside may have changed."""

import hashlib
import re
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgls.base.errors import InputError
from jaxgls.problem.instance import Instance
from jaxgls.rules.arithmetic import applied
from jaxgls.rules.interpreter import tree_values
from jaxgls.rules.language import Function, Language, Terminal, as_compiled, has_own_code
from jaxgls.rules.library import RuleLike
from jaxgls.rules.postfix import Program, compile_rule
from jaxgls.rules.schedule import scheduled
from jaxgls.rules.simplify import simplify
from jaxgls.rules.tree import Rule
from jaxgls.search.features import computed, feature_table, first_edges
from jaxgls.search.prepare import NODE_BUCKETS, Prepared, prepare
from jaxgls.search.pricing import example, example_data
from jaxgls.xla.runtime import usual_settings


def ready_to_search(rules: Sequence[RuleLike]) -> list[Rule]:
    """Simplified, and in their languages as those are now."""
    return as_they_are_now([simplify(rule) for rule in rules])


def as_they_are_now(rules: Sequence[Rule]) -> list[Rule]:
    digest_of = cache(lambda language: as_it_is_now(language).digest)
    return [
        replace(rule, language=replace(rule.language, digest=digest_of(as_compiled(rule.language))))
        if has_own_code(rule.language)
        else rule
        for rule in rules
    ]


def as_it_is_now(language: Language) -> Language:
    """Equal to an earlier one, and so not compiled anew, only if it is known to compute the same."""
    language = as_compiled(language)
    if not has_own_code(language):
        return language
    digest = traced_digest(language)
    for function in (function for function in language.functions if function.apply):
        _check_elementwise(function, digest)
    return replace(language, digest=digest or uuid.uuid4().hex)


@lru_cache(256)
@usual_settings()
def _check_elementwise(function: Function, digest: str | None) -> None:
    """It is given all edges with their padding in a ranking, and one edge after a penalty. Both must agree."""
    sizes = np.repeat([1, 1, 0.01, 10, 100, 10_000], 6) * ([1, 1, -1] * 12)
    values = (np.random.default_rng(0).uniform(0.1, 3, (2, 36)) * sizes).astype(np.float32)

    def both_ways() -> tuple[Any, Any]:
        return applied(function, *jnp.asarray(values)), jax.vmap(partial(applied, function))(*values[..., None])

    try:
        with jax.ensure_compile_time_eval():
            together, alone = map(np.ravel, map(np.asarray, both_ways()))
    except Exception:  # a search says what is wrong with it
        return
    if not np.allclose(together, alone, rtol=1e-3, atol=1e-4, equal_nan=True):
        raise InputError(
            f"the function '{function.name}' is not elementwise: its value for an edge depends on other edges. "
            "Make it a terminal, in which `edges.real` tells the edges from the padding"
        )


def traced_terminals(language: Language) -> list[str]:
    """Those that read a value which a transformation of JAX is tracing."""

    def reads_one(terminal: Terminal) -> bool:
        trace = jax.make_jaxpr(lambda prepared, data: computed(terminal, first_edges(*prepared), data))
        traced = trace(example(language), example_data(language))
        return any(isinstance(value, jax.core.Tracer) for value in getattr(traced, "consts", ()))

    return [terminal.name for terminal in language.terminals if terminal.compute and reads_one(terminal)]


@usual_settings()
def traced_digest(language: Language) -> str | None:
    """None if an addition cannot be traced for a small instance. A real search then tells whether that is a mistake."""

    def additions(prepared: Prepared, data: dict[str, Any]) -> list[Any]:
        edges = first_edges(*prepared)
        operand = edges.tails.astype(jnp.float32)
        terminals = [computed(terminal, edges, data) for terminal in language.terminals if terminal.compute]
        return terminals + [f.apply(*(operand, -operand)[: f.arity]) for f in language.functions if f.apply]

    try:
        traced = jax.make_jaxpr(additions)(example(language), example_data(language))
        text = re.sub(" at 0x[0-9a-f]+", "", str(traced)).encode()
        values = (data.content for _, data in language.data)
        return hashlib.sha256(
            b"".join([text, *_constants(traced), *map(str.encode, language.priced), *values])
        ).hexdigest()[:16]
    except Exception:
        return None


@usual_settings()
def check_traceable(language: Language, instance: Instance) -> None:
    """Raises what a search of the instance would, for a mistake in an addition."""

    def utilities(prepared: Prepared, program: Program) -> Any:
        features = feature_table(first_edges(*prepared), language, program.uses, program.data)
        return tree_values(scheduled(program), features, language)

    prepared = prepare(instance) if instance.customers < NODE_BUCKETS[-1] else example(language)
    jax.eval_shape(utilities, prepared, compile_rule(Rule((0.0,), language), prepared.problem.nodes))


def _constants(traced: Any) -> Iterator[bytes]:
    """The text of a trace leaves out arrays."""
    steps = getattr(traced, "jaxpr", traced).eqns
    literals = [operand.val for step in steps for operand in step.invars if hasattr(operand, "val")]
    yield from (np.asarray(value).tobytes() for value in (*getattr(traced, "consts", ()), *literals))
    for inner in jax.tree.leaves([list(step.params.values()) for step in steps]):
        yield from _constants(inner) if hasattr(inner, "eqns") else ()
