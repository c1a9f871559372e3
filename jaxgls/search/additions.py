"""A user's own terminals and functions, as they are now: the values that they read from outside may have changed."""

import hashlib
import re
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgls.problem.instance import Instance
from jaxgls.rules.language import Language
from jaxgls.rules.library import RuleLike
from jaxgls.rules.simplify import simplify
from jaxgls.rules.tree import Rule
from jaxgls.search.features import first_edges
from jaxgls.search.prepare import Prepared, prepare
from jaxgls.xla.runtime import usual_settings


def ready_to_search(rules: Sequence[RuleLike]) -> list[Rule]:
    """Simplified, and in their languages as those are now."""
    simple = [simplify(rule) for rule in rules]
    now = {language: as_it_is_now(language) for language in {rule.language for rule in simple}}
    return [
        rule if now[rule.language] is rule.language else replace(rule, language=now[rule.language]) for rule in simple
    ]


def as_it_is_now(language: Language) -> Language:
    """Equal to an earlier one, and so not compiled anew, only if it is known to compute the same."""
    return replace(language, digest=traced_digest(language) or uuid.uuid4().hex) if language.additions else language


@usual_settings()
def traced_digest(language: Language) -> str | None:
    """None if an addition cannot be traced for a small instance. A real search then tells whether that is a mistake."""

    def additions(prepared: Prepared) -> list[Any]:
        edges = first_edges(*prepared)
        operand = edges.tails.astype(jnp.float32)
        terminals = [terminal.compute(edges) for terminal in language.terminals if terminal.compute]
        return terminals + [f.apply(*(operand, -operand)[: f.arity]) for f in language.functions if f.apply]

    try:
        traced = jax.make_jaxpr(additions)(_example())
        text = re.sub(" at 0x[0-9a-f]+", "", str(traced)).encode()
        return hashlib.sha256(b"".join([text, *_constants(traced)])).hexdigest()[:16]
    except Exception:
        return None


def _constants(traced: Any) -> Iterator[bytes]:
    """The text of a trace leaves out arrays."""
    steps = getattr(traced, "jaxpr", traced).eqns
    literals = [operand.val for step in steps for operand in step.invars if hasattr(operand, "val")]
    yield from (np.asarray(value).tobytes() for value in (*getattr(traced, "consts", ()), *literals))
    for inner in jax.tree.leaves([list(step.params.values()) for step in steps]):
        yield from _constants(inner) if hasattr(inner, "eqns") else ()


@cache
def _example() -> Prepared:
    return prepare(Instance.from_arrays([[0, 0], [0, 1000], [1000, 0]], [0, 1, 1], 2, route_limit=9000))
