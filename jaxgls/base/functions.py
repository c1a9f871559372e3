"""A user's function, known by what it would do: its code, and the values that it is bound to or reads from outside."""

import dis
import hashlib
import inspect
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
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
        if isinstance(value, type) and home in (None, value.__module__):
            parts, home = [_attributes(value, value)], value.__module__
    elif hasattr(value, "__array__"):
        yield repr(np.asarray(value).tolist())
    elif isinstance(value, set | frozenset):
        yield from sorted("".join(_described(part, home, depth - 1)) for part in value)
    elif isinstance(value, Mapping):
        parts = [part for item in sorted(value.items(), key=lambda item: str(item[0])) for part in item]
    elif isinstance(value, list | tuple):
        parts = list(value)
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, staticmethod | classmethod | property):
        parts = [value.fget if isinstance(value, property) else value.__func__]
    elif isinstance(value, FunctionType):
        if home in (None, value.__module__):
            parts, home = [value.__code__, value.__defaults__, value.__kwdefaults__, _read(value)], value.__module__
        else:
            yield value.__name__
    else:
        yield name_of_function(value)
        if home in (None, type(value).__module__) or isinstance(value, SimpleNamespace | Namespace):
            parts = [_attributes(value, type(value))]
    for part in parts if depth else []:
        yield from _described(part, home, depth - 1)


def _attributes(value: Any, kind: type) -> dict[str, Any]:
    """With its methods, and without what those only keep a record in."""
    names = {name for name in dir(value) if not name.startswith(("__", "_abc_")) or name == "__call__"}
    found = {name: inspect.getattr_static(value, name, None) for name in names}
    found |= {name: getattr(value, name, None) for name in names if isinstance(found[name], MemberDescriptorType)}
    methods = (part for _, part in inspect.getmembers_static(kind, inspect.isfunction) if part.__name__[:2] != "__")
    written = set().union(*(_written(getattr(part, "__code__", None)) for part in (*methods, found.get("__call__"))))
    return {name: found[name] for name in names - written}


def _read(function: FunctionType) -> dict[str, Any]:
    """What it only keeps a record in, such as a list of its calls, is left out."""
    loaded = {step.argval for step in _steps(function.__code__) if step.opname == "LOAD_GLOBAL"}
    values = {name: function.__globals__[name] for name in loaded & function.__globals__.keys()}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is not yet assigned
            values[name] = cell.cell_contents
    return {name: values[name] for name in values.keys() - _written(function.__code__)}


def _written(code: CodeType | None) -> set[str]:
    steps = list(_steps(code)) if code else []
    named = [step for step in steps if isinstance(step.argval, str)]
    assigned = {step.argval for step in named if step.opname in ("STORE_DEREF", "STORE_GLOBAL", "STORE_ATTR")}
    # As in `calls[key] = 1` and `calls[key] += 1`.
    indexed = {step.argval for at, step in enumerate(steps) if _store_an_item(steps[at + 2 : at + 4])}
    return assigned | indexed | {step.argval for step, after in pairwise(named) if after.argval in _WRITING}


def _store_an_item(steps: list[dis.Instruction]) -> bool:
    names = [step.opname for step in steps]
    return names[:1] == ["STORE_SUBSCR"] or names == ["COPY", "COPY"]


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        yield from _steps(inner) if isinstance(inner, CodeType) else ()
