"""Hold the package to its jaxtyping annotations while the tests run.

A general type checker would slow every call, and would refuse the bad input that tests give on purpose. So only
functions with arrays in their signatures are wrapped, and a call is judged once it has returned. Shapes and dtypes
count, and the class of an array does not: JAX takes NumPy's arrays and Python's numbers in place of its own. As in
Python's own annotations, whole numbers pass for floats.
"""

import dataclasses
import inspect
from collections import defaultdict
from contextlib import suppress
from functools import cache, wraps
from types import SimpleNamespace, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import jaxtyping
import numpy as np
from jaxtyping import AbstractArray, AnnotationError, Float, Real, Shaped, jaxtyped

MOST_CALLS = 8  # that are judged for one function in one file of tests, each with other shapes

mismatches = set()
judged = defaultdict(set)
_hints_of_code = {}


def install():
    """Before jaxgls is imported. jaxtyping's hook puts `jaxtyping.jaxtyped` on each function, nested ones too."""
    jaxtyping.jaxtyped = lambda typechecker: checked
    jaxtyping.install_import_hook("jaxgls", None)


def checked(function):
    if not inspect.isfunction(function):
        return function
    code = function.__code__
    if code not in _hints_of_code:
        _hints_of_code[code] = {name: hint for name, hint in _hints(function).items() if _has_arrays(hint)}
    if not (hints := _hints_of_code[code]):
        return function

    @wraps(function)
    def call(*arguments, **keywords):
        result = function(*arguments, **keywords)
        if len(seen := judged[code]) < MOST_CALLS:
            shapes = tuple(map(_outline, (*arguments, *keywords.values(), result)))
            if shapes not in seen:
                seen.add(shapes)
                values = inspect.signature(function).bind(*arguments, **keywords).arguments | {"return": result}
                _judge(f"{function.__module__}.{function.__qualname__}", hints, values)
        return result

    return call


def _outline(value):
    return shape if isinstance(shape := getattr(value, "shape", None), tuple) else type(value)


def _hints(function):
    """Each on its own, since some name a class that is yet to be defined."""
    hints, signature = {}, inspect.signature(function).parameters
    for name, hint in function.__annotations__.items():
        with suppress(NameError):
            hint = get_type_hints(SimpleNamespace(__annotations__={name: hint}), function.__globals__)[name]
            is_starred = name in signature and signature[name].kind is inspect.Parameter.VAR_POSITIONAL
            hints[name] = tuple[hint, ...] if is_starred else hint
    return hints


@cache
def _fields(hint):
    if isinstance(hint, type) and (hasattr(hint, "_fields") or dataclasses.is_dataclass(hint)):
        with suppress(NameError):
            return get_type_hints(hint)
    return {}


def _is_array(hint):
    return isinstance(hint, type) and issubclass(hint, AbstractArray)


@cache
def _has_arrays(hint, depth=3):
    inner = get_args(hint) if get_origin(hint) else _fields(hint).values() if isinstance(hint, type) else ()
    return _is_array(hint) or (
        depth > 0 and any(_has_arrays(part, depth - 1) for part in inner if not isinstance(part, list))
    )


def _judge(owner, hints, values, stacked=0):
    """The names of axes hold across one call, or across one record."""
    with jaxtyped("context"):
        for name, hint in hints.items():
            if name in values and not _fits(values[name], hint, stacked):
                mismatches.add(f"{owner}: {name} is {_described(values[name])}, and is annotated {hint}")


def _fits(value, hint, stacked):
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        arrays = [part for part in parts if _has_arrays(part)]
        is_other = any(isinstance(part, type) and isinstance(value, part) for part in parts if part not in arrays)
        return is_other or not arrays or any(_fits(value, part, stacked) for part in arrays)
    if origin is tuple and isinstance(value, tuple):
        parts = [parts[0]] * len(value) if parts[-1:] == (...,) else parts
        return len(parts) == len(value) and all(_fits(*pair, stacked) for pair in zip(value, parts, strict=True))
    if _is_array(hint):
        return _array_fits(value, hint, stacked)
    if isinstance(hint, type) and (fields := _fields(hint)) and isinstance(value, hint):
        values = {name: getattr(value, name, None) for name in fields}
        if (key := (stacked, *map(_outline, values.values()))) not in judged[hint]:
            judged[hint].add(key)
            _judge(f"{hint.__module__}.{hint.__name__}", fields, values, _stacked(fields, values, stacked))
    return True


def _stacked(fields, values, outer):
    """A record may be many, with the same leading axes on each of its arrays."""
    for name, hint in fields.items():
        if _is_array(hint) and hint.index_variadic is None and hasattr(values[name], "shape"):
            return max(len(values[name].shape) - len(hint.dims), 0)
    return outer


def _array_fits(value, hint, stacked):
    value = np.asarray(value) if (is_number := isinstance(value, int | float | np.generic)) else value
    if not hasattr(value, "shape") or not hasattr(value, "dtype"):
        return True
    kind = Shaped if is_number or getattr(value, "weak_type", False) else Real if hint.dtype is Float else hint.dtype
    array = SimpleNamespace(shape=value.shape[stacked:], dtype=value.dtype)
    with suppress(AnnotationError):  # an axis such as "2*operators", where nothing else tells the operators
        return isinstance(array, kind[Any, hint.dim_str])
    return True


def _described(value):
    if isinstance(value, tuple):
        return f"({', '.join(map(_described, value))})"
    return f"{value.dtype}{list(value.shape)}" if hasattr(value, "dtype") else type(value).__name__
