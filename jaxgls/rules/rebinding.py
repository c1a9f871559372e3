"""A copy of a Python function in which `jax.numpy`, `math`, `min` and `max` take symbols, as NumPy does.

JAX would take far longer to trace it, and could not follow a call of NumPy's.
"""

import builtins
import inspect
import math
from collections.abc import Callable
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from jaxgls.base.functions import is_installed
from jaxgls.rules.symbols import Symbol, applied, library_call, trace_among

_MODULES = ("numpy", "jax.numpy", "math")
_SCALAR_TYPES = ("float16", "float32", "float64", "int32", "int64")


def for_symbols(function: Any) -> Any:
    if isinstance(function, partial):
        return partial(for_symbols(function.func), *function.args, **function.keywords)
    if isinstance(function, MethodType):
        return MethodType(for_symbols(function.__func__), function.__self__)
    if not isinstance(function, type) and inspect.isfunction(type(function).__call__):
        return MethodType(for_symbols(type(function).__call__), function)
    if not _is_users(function):
        return function
    known = function.__globals__
    changed = {name: _stand_in(known[name]) for name in _names(function.__code__) if name in known}
    names, cells = known | changed | {"__builtins__": _BUILTINS}, tuple(map(_cell, function.__closure__ or ()))
    copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _is_users(value: Any) -> bool:
    return isinstance(value, FunctionType) and not is_installed(value.__code__.co_filename)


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
    if inspect.isbuiltin(value) and value.__self__ is math:
        return getattr(_Module(math), value.__name__)
    if _is_users(value):
        return lambda *arguments, **keywords: for_symbols(value)(*arguments, **keywords)
    return value


class _Module:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._module, name)
        if name in _SCALAR_TYPES:
            return _Either(value, lambda symbol: library_call("astype", symbol, name))
        if not callable(value) or isinstance(value, type | np.ufunc):  # NumPy hands a ufunc's symbols to us itself
            return value
        is_other = self._module is math and name == "remainder"  # than NumPy's of that name
        return _Either(value, partial(library_call, f"math.{name}" if is_other else name))


class _Either:
    """Ours where an operand is a symbol, and else the library's."""

    def __init__(self, theirs: Any, ours: Callable[..., Any]) -> None:
        self._theirs, self._ours = theirs, ours

    def __call__(self, *operands: Any, **keywords: Any) -> Any:
        return (self._ours if trace_among([*operands, *keywords.values()]) else self._theirs)(*operands, **keywords)

    def __getattr__(self, name: str) -> Any:
        return np.dtype(self._theirs) if name == "dtype" else getattr(self._theirs, name)


def _extreme(name: str, *operands: Any) -> Symbol:
    return applied(name, *(operands[0] if len(operands) == 1 else operands))


_BUILTINS = vars(builtins) | {
    **{name: _Either(getattr(builtins, name), partial(_extreme, name)) for name in ("min", "max")},
    "isinstance": lambda value, kind: isinstance(np.zeros(1) if isinstance(value, Symbol) else value, kind),
    "__import__": lambda *arguments, **keywords: _stand_in(__import__(*arguments, **keywords)),
}
