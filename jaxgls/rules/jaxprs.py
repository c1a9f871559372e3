"""A function that only JAX can trace, such as one that is jitted or calls `jax.nn`, as terms."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxgls.base.errors import InputError
from jaxgls.rules.language import Language
from jaxgls.rules.spellings import Term
from jaxgls.rules.symbols import ON_A_CONDITION, Symbol, Trace, applied, library_call, not_elementwise, term_of
from jaxgls.xla.runtime import usual_settings

EDGES = (2, 1021)  # over a single one, a mean would pass for elementwise

Function = Callable[[dict[str, Any]], Any]


@usual_settings()
def traced_by_jax(function: Function, names: Sequence[str], language: Language) -> Any:
    """What it returns, with symbols or numbers for its arrays."""
    symbols = {name: Symbol(Term((name,)), Trace(language)) for name in sorted(names)}
    answers = [_answer(function, symbols, edges) for edges in EDGES]
    few, many = (list(map(term_of, jax.tree.leaves(answer))) for answer in answers)
    if few != many:
        raise InputError(not_elementwise("number of edges"))
    return answers[0]


def _answer(function: Function, symbols: Mapping[str, Symbol], edges: int) -> Any:
    arguments = dict.fromkeys(symbols, jax.ShapeDtypeStruct((edges,), np.float32))
    try:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(arguments)
    except jax.errors.TracerArrayConversionError as error:
        raise InputError("it calls both JAX and NumPy on the terminals: write jax.numpy throughout") from error
    except (jax.errors.TracerBoolConversionError, ValueError) as error:
        if isinstance(error, ValueError) and "truth value" not in str(error):
            raise
        raise InputError(ON_A_CONDITION) from error
    return jax.tree.unflatten(jax.tree.structure(shapes), _followed(traced, list(symbols.values())))


def _followed(traced: Any, operands: Sequence[Any]) -> list[Any]:
    code = getattr(traced, "jaxpr", traced)
    values = dict(zip((*code.constvars, *code.invars), (*getattr(traced, "consts", ()), *operands), strict=True))

    def read(variables: Sequence[Any]) -> list[Any]:
        return [variable.val if hasattr(variable, "val") else values[variable] for variable in variables]

    for step in code.eqns:
        values |= zip(step.outvars, _results(step, read(step.invars)), strict=True)
    return read(code.outvars)


def _results(step: Any, operands: list[Any]) -> list[Any]:
    name, options = step.primitive.name, step.params
    if name in ("jit", "pjit", "custom_jvp_call", "custom_vjp_call"):
        return _followed(options.get("jaxpr") or options["call_jaxpr"], operands)
    if name == "broadcast_in_dim" and len(options["shape"]) == 1:
        return operands[:1]
    if not any(isinstance(operand, Symbol) for operand in operands):
        result = step.primitive.bind(*operands, **options)
        return result if step.primitive.multiple_results else [result]
    match name, operands:
        case "convert_element_type", [value]:
            return [library_call("astype", value, options["new_dtype"])]
        case "integer_pow", [value]:
            return [applied("**", value, options["y"])]
        case "select_n", [condition, otherwise, then]:
            return [applied("where", condition, then, otherwise)]
        case "clamp", [low, value, high]:
            return [applied("clip", value, low, high)]
        case "div", _ if step.outvars[0].aval.dtype.kind != "f":
            return [applied("trunc", applied("/", *operands))]
        case "and" | "or" | "xor" | "not", _:
            return [applied("invert" if name == "not" else f"bitwise_{name}", *operands)]
        case "stop_gradient", _:
            return operands
        case _ if step.primitive.multiple_results:
            raise InputError(not_elementwise(name))
    return [applied(name, *operands)]
