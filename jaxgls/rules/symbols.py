"""Stand-ins for terminals, which note what a Python function does with them."""

import builtins
import math
from collections.abc import Callable
from functools import partial, partialmethod
from numbers import Real
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NoReturn

import numpy as np

from jaxgls.base.errors import InputError
from jaxgls.base.functions import is_installed
from jaxgls.rules.language import Language
from jaxgls.rules.spellings import Term, call, is_spelling, number

ON_A_CONDITION = (
    "Python cannot branch on a terminal, which has a value for each edge: write np.where(condition, a, b) for an if, "
    "& and | for and and or, and np.minimum and np.maximum for min and max"
)
_MODULES = ("numpy", "jax.numpy", "math")


def not_elementwise(name: str) -> InputError:
    return InputError(
        f"a rule has no '{name}': it is made of elementwise functions of one edge's terminals. Add another such "
        "function with Language.with_function, and what looks at all edges, such as a mean, with Language.with_terminal"
    )


class Symbol:
    __array_priority__ = 1000

    def __init__(self, term: Term, language: Language) -> None:
        self.term, self.language = term, language

    def _applied(self, name: str, *others: Any) -> "Symbol":
        return applied(name, self, *others)

    def _reflected(self, name: str, other: Any) -> "Symbol":
        return applied(name, other, self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keywords: Any) -> "Symbol":
        if method != "__call__":
            raise not_elementwise(f"{ufunc.__name__}.{method}")
        return applied(ufunc.__name__, *operands, **keywords)

    def __array_function__(self, function: Any, types: Any, operands: Any, keywords: Any) -> "Symbol":
        return applied(function.__name__, *operands, **keywords)

    def __bool__(self) -> NoReturn:
        raise InputError(ON_A_CONDITION)

    def __float__(self) -> NoReturn:
        raise InputError("a terminal has a value for each edge, and is not one number: write np.sqrt, np.exp and so on")

    def __getitem__(self, key: Any) -> NoReturn:
        raise not_elementwise("indexing")

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        raise InputError("a rule cannot assign to some edges: write x = np.where(condition, value, x)")

    def __getattr__(self, name: str) -> Any:
        if name in ("clip", "astype", "copy"):
            return partial(applied, name, self)
        if not name.startswith("_") and callable(getattr(np.ndarray, name, None)):
            raise not_elementwise(name)
        raise AttributeError(f"a terminal in a rule has no '{name}'")


for _method, _name in {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "floordiv": "floor_divide"}.items() | {
    (_name, _name) for _name in ("pow", "mod", "and", "or", "xor")
}:
    setattr(Symbol, f"__{_method}__", partialmethod(Symbol._applied, _name))
    setattr(Symbol, f"__r{_method}__", partialmethod(Symbol._reflected, _name))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert"):
    setattr(Symbol, f"__{_name}__", partialmethod(Symbol._applied, _name))


def term_of(value: Any) -> Term:
    if isinstance(value, Symbol):
        return value.term
    if not isinstance(value, float | int | Real | np.bool_) and getattr(value, "shape", None) not in ((), (1,)):
        gave = f"an array of shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
        raise InputError(f"a rule is made of terminals and single numbers, not of {gave.replace('NoneType', 'None')}")
    # A constant of 32 bits gets its shortest digits, as if it had been typed.
    return number(float(str(np.ravel(value)[0]) if getattr(value, "dtype", None) == np.float32 else np.ravel(value)[0]))


def applied(name: str, *operands: Any, **keywords: Any) -> Symbol:
    language = next(one.language for one in (*operands, *keywords.values()) if isinstance(one, Symbol))
    if name in ("astype", "array", "asarray"):
        kind = np.dtype(keywords.pop("dtype", (*operands, float)[1])).kind
        is_flag = term_of(operands[0]).is_flag
        name, operands = "bool" if kind == "b" else "pos" if kind == "f" or is_flag else "trunc", operands[:1]
    elif name in ("zeros_like", "ones_like", "full_like"):
        return Symbol(term_of(operands[1] if name == "full_like" else float(name == "ones_like")), language)
    elif name == "clip":
        given = dict(zip(("min", "max"), operands[1:], strict=False)) | {
            k.removeprefix("a_"): v for k, v in keywords.items()
        }
        low, high = given.pop("min", None), given.pop("max", None)
        name = "clip" if low is not None and high is not None else "max" if high is None else "min"
        operands, keywords = (operands[0], *(bound for bound in (low, high) if bound is not None)), given
    if not is_spelling(name, language):
        raise not_elementwise(name)
    if keywords:
        raise InputError(f"in a rule, {name} takes no '{next(iter(keywords))}': write np.where(condition, a, b)")
    return Symbol(call(language, name, *map(term_of, operands)), language)


def for_symbols(function: Any) -> Any:
    """A copy of a Python function, in which `jax.numpy`, `math`, `min` and `max` take symbols as NumPy does.

    JAX would take a hundred times as long to trace it, and could not follow a call of NumPy's.
    """
    if isinstance(function, partial):
        return partial(for_symbols(function.func), *function.args, **function.keywords)
    if not isinstance(function, FunctionType) or is_installed(function.__code__.co_filename):
        return function
    known = {"min": builtins.min, "max": builtins.max} | function.__globals__
    changed = {name: _stand_in(known[name]) for name in _names(function.__code__) if name in known}
    cells = tuple(_cell(cell) for cell in function.__closure__ or ())
    copy = FunctionType(function.__code__, known | changed, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _cell(cell: CellType) -> CellType:
    try:
        return cell if (stand_in := _stand_in(cell.cell_contents)) is cell.cell_contents else CellType(stand_in)
    except ValueError:  # it is not yet bound
        return cell


def _stand_in(value: Any) -> Any:
    if isinstance(value, ModuleType) and value.__name__ in _MODULES:
        return _Module(value)
    if value is builtins.min or value is builtins.max or getattr(value, "__self__", None) is math:
        return _Either(value, value.__name__)
    if isinstance(value, FunctionType) and not is_installed(value.__code__.co_filename):
        return lambda *arguments, **keywords: for_symbols(value)(*arguments, **keywords)
    return value


class _Either:
    """Ours where an operand is a symbol, and else the library's."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self._function, self._name = function, name
        self.dtype = (
            np.dtype(name) if isinstance(function, type) and hasattr(np, name) and name in np.sctypeDict else None
        )

    def __call__(self, *operands: Any, **keywords: Any) -> Any:
        if not any(isinstance(operand, Symbol) for operand in (*operands, *keywords.values())):
            return self._function(*operands, **keywords)
        if self._name in ("min", "max") and self._function is not getattr(builtins, self._name):
            raise not_elementwise(self._name)
        return applied(self._name, *operands, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)


class _Module:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._module, name)
        return _Either(value, name) if callable(value) else value
