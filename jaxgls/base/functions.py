"""A user's function, known by what it would do: its code, and the values that it is bound to or reads from outside."""

import dis
import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_WRITING = ("append", "extend", "add", "update", "setdefault", "pop", "write")
_DEEPEST = 8  # levels of values within values


def name_of_function(function: Any) -> str:
    if isinstance(function, partial):
        return name_of_function(function.func)
    return getattr(function, "__name__", type(function).__name__)


def function_digest(function: Callable[..., Any]) -> str:
    """Equal in processes of one Python version. Libraries, and functions of other modules, count by name alone."""
    return hashlib.sha256("\0".join(_described(function, None, _DEEPEST)).encode()).hexdigest()[:16]


def _described(value: Any, home: str | None, depth: int) -> Iterator[str]:
    """`home` is the module of the function that reads the value."""
    parts: list[Any] = []
    if isinstance(value, str | bytes | int | float | complex | range | None):
        yield repr(value)
    elif isinstance(value, ModuleType | type):
        yield value.__name__
    elif hasattr(value, "__array__"):
        yield repr(np.asarray(value).tolist())
    elif isinstance(value, set | frozenset):
        yield from sorted("".join(_described(part, home, depth - 1)) for part in value)
    elif isinstance(value, Mapping):
        parts = sorted(value.items(), key=lambda item: str(item[0]))
    elif isinstance(value, list | tuple):
        parts = list(value)
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, MethodType):
        written = _written(getattr(value.__func__, "__code__", None))
        state = {name: part for name, part in getattr(value.__self__, "__dict__", {}).items() if name not in written}
        parts = [value.__func__, state]
    elif isinstance(value, FunctionType):
        if home in (None, value.__module__):
            parts, home = [value.__code__, value.__defaults__, value.__kwdefaults__, _read(value)], value.__module__
        else:
            yield value.__name__
    elif callable(value) and isinstance(value.__call__, MethodType):
        parts = [value.__call__]
    else:
        yield name_of_function(value)
        parts = [getattr(value, "__dict__", None)] if home in (type(value).__module__, None) else []
        parts = [vars(value)] if type(value).__name__.endswith("Namespace") else parts
    for part in parts if depth else []:
        yield from _described(part, home, depth - 1)


def _read(function: FunctionType) -> dict[str, Any]:
    """What it only keeps a record in, such as a list of its calls, is left out."""
    loaded = {step.argval for step in _steps(function.__code__) if step.opname == "LOAD_GLOBAL"}
    values = {name: function.__globals__[name] for name in loaded & function.__globals__.keys()}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is not yet assigned
            values[name] = cell.cell_contents
    return {name: values[name] for name in values.keys() - _written(function.__code__)}


def _written(code: CodeType | None) -> set[str]:
    steps = [step for step in _steps(code) if isinstance(step.argval, str)] if code else []
    assigned = {step.argval for step in steps if step.opname in ("STORE_DEREF", "STORE_GLOBAL", "STORE_ATTR")}
    return assigned | {step.argval for step, after in pairwise(steps) if after.argval in _WRITING}


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        yield from _steps(inner) if isinstance(inner, CodeType) else ()
