"""Stand-ins for terminals, which note what a Python function does with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, partialmethod
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from jaxgls.base.errors import InputError, warn
from jaxgls.rules.language import PROTECTED_BELOW, Language
from jaxgls.rules.spellings import Term, call, is_spelling, number

ON_A_CONDITION = (
    "Python cannot branch on a terminal, which has a value for each edge: write np.where(condition, a, b) for an if, "
    "& and | for and and or, and np.minimum and np.maximum for min and max"
)
NOT_ONE_NUMBER = "a terminal has a value for each edge, and is not one number: write np.sqrt, np.floor and so on"
_CASTS = ("astype", "array", "asarray")
_FILLED = {"zeros_like": 0.0, "ones_like": 1.0, "full_like": None, "zeros": 0.0, "ones": 1.0, "full": None}


def not_elementwise(name: str) -> str:
    return (
        f"a rule has no '{name}': it is made of elementwise functions of one edge's terminals. Add another such "
        "function with Language.with_function, and what looks at all edges, such as a mean, with Language.with_terminal"
    )


@dataclass
class Trace:
    """What the symbols of one call share. The function may catch an error, so what caused one is kept here."""

    language: Language
    refusal: InputError | None = None
    needs_jax: bool = False

    def refuse(self, cause: str) -> NoReturn:
        self.refusal = self.refusal or InputError(cause)
        raise self.refusal


class _Refusing:
    trace: Trace

    def _refuse(self, cause: str, *_: Any, **__: Any) -> NoReturn:
        self.trace.refuse(cause)


class EdgeCount(_Refusing):
    """It is equal only to itself, and can give `np.zeros` and the like their shape."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EdgeCount) or (other != 0 and self._refuse(not_elementwise("number of edges")))


class Symbol(_Refusing):
    __array_priority__ = 1000
    ndim, dtype = 1, np.dtype(np.float32)

    def __init__(self, term: Term, trace: Trace) -> None:
        self._term: Term | None = term
        self.trace = trace

    @property
    def term(self) -> Term:
        return self._term or self._refuse(
            "it reads an array after changing that in place under another name: write x = x + y for x += y, and no out"
        )

    @property
    def size(self) -> EdgeCount:
        return EdgeCount(self.trace)

    @property
    def shape(self) -> tuple[EdgeCount]:
        return (self.size,)

    def _applied(self, name: str, *others: Any) -> "Symbol":
        return applied(name, self, *others)

    def _reflected(self, name: str, other: Any) -> "Symbol":
        return applied(name, other, self)

    def _in_place(self, name: str, other: Any) -> "Symbol":
        """NumPy would change this array, and JAX would not. They agree as long as nothing reads it again."""
        return applied(name, self, other, out=self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keywords: Any) -> "Symbol":
        return applied(ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}", *operands, **keywords)

    def __array_function__(self, function: Any, types: Any, operands: Any, keywords: Any) -> "Symbol":
        return library_call(function.__name__, *operands, **keywords)

    def __index__(self) -> NoReturn:
        """The trace does not keep this refusal: NumPy 2.0 asks it of every exponent, and goes on."""
        raise InputError(NOT_ONE_NUMBER)

    def __getattr__(self, name: str) -> Any:
        if name == "__jax_array__":  # JAX asks this of whatever it is given
            self.trace.needs_jax = True
        if name.startswith("_") or not callable(getattr(np.ndarray, name, None)):
            raise AttributeError(f"a terminal in a rule has no '{name}'")
        return partial(library_call, name, self)


for _name in ("add", "sub", "mul", "truediv", "floordiv", "pow", "mod", "and", "or", "xor"):
    _known_as = f"bitwise_{_name}" if _name in ("and", "or", "xor") else _name
    for _prefix, _method in {"": Symbol._applied, "r": Symbol._reflected, "i": Symbol._in_place}.items():
        setattr(Symbol, f"__{_prefix}{_name}__", partialmethod(_method, _known_as))
    for _prefix in ("", "r"):
        setattr(
            EdgeCount, f"__{_prefix}{_name}__", partialmethod(EdgeCount._refuse, not_elementwise("number of edges"))
        )
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert", "round"):
    setattr(Symbol, f"__{_name}__", partialmethod(Symbol._applied, _name))
for _name in ("lt", "le", "gt", "ge", "index", "float"):
    setattr(EdgeCount, f"__{_name}__", partialmethod(EdgeCount._refuse, not_elementwise("number of edges")))
for _names, _cause in {
    "bool hash": ON_A_CONDITION,
    "float int": NOT_ONE_NUMBER,
    "len iter": not_elementwise("len"),
    "getitem": not_elementwise("indexing"),
    "setitem": "a rule cannot assign to some edges: write x = np.where(condition, value, x)",
    "array": "a terminal cannot become part of an array: write the formula out, with np.where for a choice",
}.items():
    for _name in _names.split():
        setattr(Symbol, f"__{_name}__", partialmethod(Symbol._refuse, _cause))


def trace_among(values: Sequence[Any]) -> Trace | None:
    """That of any symbol among them, or in their lists."""
    flat = (one for value in values for one in (value if isinstance(value, list | tuple) else [value]))
    return next((one.trace for one in flat if isinstance(one, _Refusing)), None)


def term_of(value: Any) -> Term:
    if isinstance(value, Symbol):
        return value.term
    if isinstance(value, float | int):
        return number(float(value))
    if not isinstance(value, Real) and getattr(value, "shape", None) not in ((), (1,)):
        gave = f"an array of shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
        cause = f"a rule is made of terminals and single numbers, not of {gave.replace('NoneType', 'None')}"
        raise InputError(not_elementwise("number of edges") if isinstance(value, EdgeCount) else cause)
    # A constant of 32 bits gets its shortest digits, as if it had been typed.
    return number(float(str(np.ravel(value)[0]) if getattr(value, "dtype", None) == np.float32 else np.ravel(value)[0]))


def library_call(name: str, *operands: Any, **keywords: Any) -> Symbol:
    """By the name and the arguments of a function of NumPy's."""
    trace = trace_among([*operands, *keywords.values()])
    assert trace
    if name in _CASTS:
        kind = np.dtype(keywords.get("dtype") or (*operands, float)[1]).kind
        is_same = isinstance(operands[0], Symbol) and (kind == "f" or operands[0].term.is_flag)
        cast = "pos" if is_same else "bool" if kind == "b" else "trunc"
        return operands[0] if is_same and name == "asarray" else applied(cast, operands[0])
    if name in _FILLED:
        value = keywords.get("fill_value", (*operands, None)[1]) if _FILLED[name] is None else _FILLED[name]
        filled = Symbol(term_of(value), trace)
        return library_call("astype", filled, keywords["dtype"]) if keywords.get("dtype") else filled
    if name == "select":
        conditions, choices, result = (*operands, keywords.get("default", 0))[:3]
        for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
            result = applied("where", Symbol(term_of(condition), trace), choice, result)
        return result
    if name == "clip":
        given = dict(zip(("min", "max", "out"), operands[1:], strict=False))
        given |= {key.removeprefix("a_"): value for key, value in keywords.items()}
        low, high = given.pop("min", None), given.pop("max", None)
        name = "clip" if low is not None and high is not None else "maximum" if high is None else "minimum"
        operands, keywords = (operands[0], *(bound for bound in (low, high) if bound is not None)), given
    elif name == "nan_to_num":
        largest = np.finfo(np.float32).max
        values = {"nan": 0, "posinf": largest, "neginf": -largest} | {
            k: v for k, v in keywords.items() if v is not None
        }
        operands, keywords = (operands[0], values["nan"], values["posinf"], values["neginf"]), {}
    elif name in ("round", "around"):
        operands = (*operands, keywords.pop("decimals", 0))[:2]
    elif name in ("min", "max"):  # NumPy's are over all edges, and take an axis
        trace.refuse(not_elementwise(name))
    return applied(name, *operands, **keywords)


def applied(name: str, *operands: Any, out: Any = None, where: Any = True, **keywords: Any) -> Symbol:
    trace, out = trace_among([*operands, out, where]), out[0] if isinstance(out, tuple) else out
    assert trace
    if not is_spelling(name, trace.language):
        trace.refuse(not_elementwise(name))
    if keywords or (where is not True and out is None):
        trace.refuse(f"in a rule, {name} takes no '{next(iter(keywords), 'where')}'")
    try:
        terms = list(map(term_of, operands))
        if name.startswith(("bitwise", "invert")) and not all(term.is_flag for term in terms):
            raise InputError("& | ^ and ~ are for comparisons, such as (depot > 0) & (best > 0)")
        term = call(trace.language, name, *terms)
        term = term if where is True else call(trace.language, "where", term_of(where), term, term_of(out))
    except InputError as error:
        trace.refuse(str(error))
    if term.nodes[-2:] == ("+", "/") and isinstance(tiny := term.nodes[-3], float) and 0 < tiny <= PROTECTED_BELOW:
        warn("in a rule, a / b is 1 where b is at most 1e-9, so adding as little as that to b does nothing; add 1e-6")
    if isinstance(out, Symbol):
        out._term = None
    return Symbol(term, trace)
