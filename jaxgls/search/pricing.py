"""What a terminal costs in work: ticks for each customer, whenever edges are ranked. See `work` for the rest."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import Any

import jax

from jaxgls.base.errors import warn
from jaxgls.base.functions import blaming
from jaxgls.problem.instance import Instance
from jaxgls.rules.language import Language, Terminal, as_compiled, guides_of, has_own_code, tour_terminals
from jaxgls.rules.tree import Rule, nodes_of
from jaxgls.search.features import computed, first_edges
from jaxgls.search.prepare import Prepared, prepare
from jaxgls.xla.runtime import usual_settings

TERMINAL_PRICES = {"width": 45, "depth": 45, "penalty": 15, "age": 15, "border": 15, "regret": 105, "extra": 0}
TERMINAL_PRICES |= {"rank": 15, "alpha": 15}
OTHER_TERMINAL_PRICE = 4
ADDED_TERMINAL_PRICE = 20  # of a user's terminal that is not priced by what it computes
UNDERPRICED_FROM = 250  # where it adds a sixth to an iteration's time
MOST = 50_000  # so that a ranking's ticks fit 32 bits

# Ticks for one element of a result. experiments/terminals.py checks them.
OPERATION_PRICES = {"gather": 1.0, "div": 0.5, "rem": 0.5, "sqrt": 0.5, "sort": 20.0, "pow": 10.0}
OPERATION_PRICES |= dict.fromkeys(("exp", "log", "log1p", "expm1", "tanh", "logistic", "erf", "sin", "cos"), 3.0)
OPERATION_PRICES |= dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "slice", "convert_element_type"), 0.0)
OTHER_OPERATION_PRICE = 0.15
# For each multiplication of a matrix product: in a plain loop, or in a library, whose call has a price of its own.
PRODUCT = "dot_general"
LOOP_PRICE, LIBRARY_PRICE, CALL_PRICE = 0.5, 0.08, 500


def counted_price(language: Language, terminal: Terminal) -> int:
    operations = _operations(language, terminal)
    products = min(LOOP_PRICE * operations[PRODUCT], CALL_PRICE + LIBRARY_PRICE * operations[PRODUCT])
    rest = sum(
        OPERATION_PRICES.get(name, OTHER_OPERATION_PRICE) * n for name, n in operations.items() if name != PRODUCT
    )
    return min(MOST, OTHER_TERMINAL_PRICE + round(products + rest))


def has_small_products(language: Language) -> bool:
    """Whether plain loops are the faster for its terminals. One that is not priced must round as it always has."""
    own = [t for t in language.terminals if t.compute and t.name not in guides_of(language)]
    if not own or any(terminal.name not in language.priced for terminal in own):
        return False
    return (LOOP_PRICE - LIBRARY_PRICE) * sum(_operations(language, terminal)[PRODUCT] for terminal in own) < CALL_PRICE


@lru_cache(256)
@usual_settings()
def _operations(language: Language, terminal: Terminal) -> defaultdict[str, float]:
    """For each customer, from its trace on a small instance: so the same on every machine."""

    def compute(prepared: Prepared, data: dict[str, Any]) -> Any:
        return computed(terminal, first_edges(*prepared), data)

    with blaming(f"the terminal '{terminal.name}'", terminal.compute):
        traced = jax.make_jaxpr(compute)(example(language), example_data(language))
    totals = defaultdict[str, float](float)
    for name, elements in _steps(traced):
        totals[name] += elements / example(language).problem.nodes
    return totals


def _steps(traced: Any) -> Iterator[tuple[str, int]]:
    """Each with the elements that it computes. A loop of unknown length counts one trip."""
    for step in _needed(getattr(traced, "jaxpr", traced)):
        inner = [part for part in jax.tree.leaves(list(step.params.values())) if hasattr(part, "eqns")]
        elements = max((math.prod(variable.aval.shape) for variable in step.outvars), default=0)
        if (name := step.primitive.name) == PRODUCT:
            (summed, _), _ = step.params["dimension_numbers"]
            elements *= math.prod(step.invars[0].aval.shape[axis] for axis in summed)
        elif name.startswith(("reduce", "arg")):
            elements = math.prod(step.invars[0].aval.shape)
        if inner and not name.startswith(("reduce", "scatter")):
            yield from ((what, step.params.get("length", 1) * n) for part in inner for what, n in _steps(part))
        else:
            yield name, elements


def _needed(code: Any) -> Iterator[Any]:
    """XLA drops the steps that no result depends on."""
    read = set(map(id, code.outvars))
    for step in reversed(code.eqns):
        if not read.isdisjoint(map(id, step.outvars)):
            read.update(map(id, step.invars))
            yield step


def warn_of_underpriced(rules: Iterable[Rule], work: int | None) -> None:
    """A terminal keeps its flat price unless told otherwise, since stored runs resume through that."""
    own = [rule for rule in rules if work is not None and has_own_code(rule.language)]
    for language in {as_compiled(rule.language) for rule in own}:
        unpriced = set(language.additions) - {*language.priced, *guides_of(language)}
        for terminal in (
            t for t in language.terminals if t.name in unpriced and any(t.name in nodes_of(r) for r in own)
        ):
            try:
                price = counted_price(language, terminal)
            except Exception:  # the search says what is wrong with it
                continue
            if price >= UNDERPRICED_FROM:
                warn(
                    f"the terminal '{terminal.name}' computes about {price / ADDED_TERMINAL_PRICE:.0f} times what it "
                    "pays for, so equal work favours it: give with_terminal priced=True, or compare at equal time"
                )


@cache
def _example(is_tour: bool) -> Prepared:
    if is_tour:
        return prepare(Instance.from_arrays([[0, 0], [0, 1000], [1000, 0]]))
    return prepare(Instance.from_arrays([[0, 0], [0, 1000], [1000, 0]], [0, 1, 1], 2, route_limit=9000))


def example(language: Language) -> Prepared:
    return _example(bool(tour_terminals(language)))


def example_data(language: Language) -> dict[str, Any]:
    return {name: data.blank.arrays(example(language).problem.nodes) for name, data in language.data}
