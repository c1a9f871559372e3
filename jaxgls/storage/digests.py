"""What a user's part is made of: the source of its functions, and the values that these are bound to or name.

Nothing is guessed about what the code does with them. A digest cannot see a change in an installed library or in one
of its objects, in a file that the function reads, in a module that is imported inside the function, or in a value that
the run itself alters. A function without a source file is known by its compiled code, and is not compared across
versions of Python.
"""

import ast
import dis
import hashlib
import inspect
import linecache
import platform
import sys
from argparse import Namespace
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cached_property, lru_cache, partial
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from jaxgls.base.functions import attributes, function_behind, is_installed, is_ours, name_of_function, owner_of

SOURCE, VALUE = "source", "value"
CALLED, ATTRIBUTE = "what is called", "the attribute"
PYTHON = "Python " + ".".join(platform.python_version_tuple()[:2])

Digests = dict[str, list[str]]  # for each function and value, how its digest was made, and the digest


def digests(part: Any) -> Digests:
    walk = _Walk(str(getattr(function_behind(part), "__module__", "")).partition(".")[0])
    function, bound, name = part, dict[str, Any](), name_of_function(part)
    while isinstance(function, partial):
        bound = {
            f"the argument {key!r}": value for key, value in (*enumerate(function.args), *function.keywords.items())
        } | bound
        function = function.func
    if (owner := owner_of(function)) is not None:
        walk.note(CALLED, VALUE, walk.described([type(owner), getattr(function, "__func__", None), *sorted(bound)]))
        bound |= {f"{ATTRIBUTE} '{key}'": value for key, value in attributes(owner).items()}
    else:
        walk.note(CALLED, VALUE, walk.described([function, *sorted(bound)]))
    for what, value in bound.items():
        walk.note(f"{what} of '{name}'", VALUE, walk.described(value))
    return walk.found


class _Walk:
    """It follows the user's own code: the part's package, and whatever is not installed."""

    def __init__(self, package: str) -> None:
        self.found: Digests = {}
        self._package, self._seen, self._open = package, set[Any](), set[int]()

    def note(self, what: str, how: str, text: str) -> None:
        """Two things may have one name, as two lambdas do."""
        earlier = self.found.get(what, [how, ""])[1]
        self.found[what] = [how, hashlib.sha256((earlier + text).encode(errors="replace")).hexdigest()[:16]]

    def described(self, value: Any) -> str:
        """Functions and classes stand here by name, and get digests of their own."""
        if isinstance(value, str | bytes | Number | range | Enum | PurePath | np.generic | None):
            return repr(value.item() if isinstance(value, np.generic) else value)
        if isinstance(value, FunctionType | type):
            self._follow(value)
            return value.__qualname__
        with suppress(TypeError, RuntimeError):  # a key of JAX's, or a tensor on another device, makes no array
            if hasattr(type(value), "__array__") and (array := np.asarray(value)).dtype != object:
                return f"{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"
        if id(value) in self._open:
            return "itself"
        self._open.add(id(value))
        parts = [self.described(part) for part in self._contents(value)]
        self._open.remove(id(value))
        is_unordered = isinstance(value, set | frozenset | Mapping)
        return f"{type(value).__name__}({','.join(sorted(parts) if is_unordered else parts)})"

    def _contents(self, value: Any) -> list[Any]:
        if isinstance(value, list | tuple | deque | set | frozenset | Mapping):
            return list(value.items() if isinstance(value, Mapping) else value)
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, staticmethod | classmethod | property):
            return [value.fget if isinstance(value, property) else value.__func__]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if is_dataclass(value) and type(value).__module__.startswith("jaxgls."):
            return [getattr(value, field.name) for field in fields(value)]
        if isinstance(value, SimpleNamespace | Namespace) or self._is_own(type(value)):
            return [type(value), attributes(value)]
        return [inspect.getattr_static(value, "__wrapped__", None) or getattr(value, "__name__", None)]

    def _is_own(self, value: FunctionType | type | ModuleType) -> bool:
        module = str(value.__name__ if isinstance(value, ModuleType) else value.__module__)
        file = getattr(sys.modules.get(module), "__file__", None)
        if (file := value.__code__.co_filename if isinstance(value, FunctionType) else file) is None:
            return module in ("__main__", "builtins") and "__module__" in vars(value)  # a class from a notebook
        return not is_ours(file) and (module.partition(".")[0] == self._package or not is_installed(file))

    def _follow(self, value: FunctionType | type) -> None:
        if value in self._seen:
            return
        self._seen.add(value)
        if not self._is_own(value):
            self.described(vars(value).get("__wrapped__"))
        elif isinstance(value, type):
            own = {name: part for name, part in vars(value).items() if _was_written(name, part)}
            self.note(f"the class '{value.__qualname__}'", VALUE, self.described([value.__bases__, own]))
        else:
            self.note(f"the function '{value.__qualname__}'", *_text(value.__code__))
            for name, named in self._named(value):
                self.note(f"the value '{name}'", VALUE, self.described(named))

    def _named(self, function: FunctionType) -> Iterator[tuple[str, Any]]:
        """Its defaults, what it closes over, the globals that it names, and those of the user's modules likewise."""
        code, defaults = function.__code__, function.__defaults__ or ()
        found = dict(zip(reversed(code.co_varnames[: code.co_argcount]), reversed(defaults), strict=False))
        found |= function.__kwdefaults__ or {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it is not yet assigned
                found[name] = cell.cell_contents
        names = sorted({name for inner in _with_inner(code) for name in inner.co_names})
        steps = (step for inner in _with_inner(code) for step in dis.get_instructions(inner))
        loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        found |= {name: function.__globals__[name] for name in names if name in loaded & function.__globals__.keys()}
        found |= {f"{function.__name__}.{name}": value for name, value in vars(function).items()}
        for name, value in found.items():
            yield name, value
            if isinstance(value, ModuleType) and self._is_own(value):
                yield from ((f"{name}.{inner}", vars(value)[inner]) for inner in names if inner in vars(value))


def _was_written(name: str, part: Any) -> bool:
    """Python and `dataclass` add entries of their own to a class."""
    if isinstance(part, FunctionType):
        return (
            not name.startswith("__") or name == "__call__" or inspect.unwrap(part).__code__.co_filename != "<string>"
        )
    return not name.startswith(("__", "_abc_"))


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        yield from _with_inner(inner) if isinstance(inner, CodeType) else ()


def _text(code: CodeType) -> tuple[str, str]:
    """Its source without comments and docstrings. Without a source, as at Python's prompt, its compiled code."""
    spans = {(line, first, last) for line, _, first, last in code.co_positions()}

    def fit(node: ast.AST) -> tuple[int, int]:
        """Of the lambdas in one line, it is the smallest that has all of the code's expressions."""
        parts = [
            (part.lineno, part.col_offset, part.end_col_offset) for part in ast.walk(node) if isinstance(part, ast.expr)
        ]
        return len(spans.intersection(parts)), -len(parts)

    linecache.checkcache(code.co_filename)
    found = [
        node
        for node in _definitions("".join(linecache.getlines(code.co_filename)))
        if getattr(node, "name", "<lambda>") == code.co_name
        and min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))) == code.co_firstlineno
    ]
    if found:
        return SOURCE, ast.unparse(max(found, key=fit))
    constants = (c for inner in _with_inner(code) for c in inner.co_consts if not isinstance(c, CodeType))
    steps = [(inner.co_code, inner.co_names) for inner in _with_inner(code)]
    return PYTHON, repr([steps, [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in constants]])


@lru_cache(8)
def _definitions(source: str) -> list[ast.FunctionDef | ast.Lambda]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError:
        return []
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    return [node for node in nodes if isinstance(node, ast.FunctionDef | ast.Lambda)]
