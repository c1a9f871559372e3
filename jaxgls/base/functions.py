"""A user's function: its name, the extras that it asks for, and the line at fault when it fails."""

import inspect
import linecache
import site
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

from jaxgls.base.errors import InputError

_MISTAKES = (TypeError, ValueError, LookupError, AttributeError, NameError, ArithmeticError, ImportError, SyntaxError)
_PACKAGE = Path(__file__).resolve().parent.parent


def name_of_function(function: Any) -> str:
    if isinstance(function, partial):
        return name_of_function(function.func)
    return getattr(function, "__name__", type(function).__name__)


def function_behind(function: Any) -> Any:
    """What runs when a partial, a method, a decorated function, a class or a callable object is called."""
    while isinstance(function, partial):
        function = function.func
    function = inspect.unwrap(function)
    if not inspect.isroutine(function):
        function = vars(function).get("__init__") if isinstance(function, type) else type(function).__call__
    return getattr(function, "__func__", function)


def owner_of(function: Any) -> Any:
    """The object in whose attributes it may remember, or None."""
    while isinstance(function, partial):
        function = function.func
    if inspect.ismethod(function):
        return None if isinstance(function.__self__, type) else function.__self__
    return function if inspect.isfunction(type(function).__call__) and not isinstance(function, type) else None


def attributes(value: Any) -> dict[str, Any]:
    """An object's own, with those in slots."""
    state: Any = vars(value) if type(value) is SimpleNamespace else object.__getstate__(value)
    tables = state if isinstance(state, tuple) else [state]
    return {name: part for table in tables for name, part in (table or {}).items()}


@cache
def is_ours(filename: str) -> bool:
    return Path(filename).resolve().is_relative_to(_PACKAGE)


@cache
def is_installed(filename: str) -> bool:
    """Whether it is a file of Python, of a library or of jaxgls."""
    places = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    is_inside = any(Path(filename).resolve().is_relative_to(Path(place).resolve()) for place in places)
    return is_inside or is_ours(filename) or filename.startswith("<frozen")


def own_modules() -> list[ModuleType]:
    """Those that have been imported from Python files that are not installed."""
    files = {
        module: vars(module).get("__file__")
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and module.__name__ == name
    }
    return [module for module, file in files.items() if str(file).endswith(".py") and not is_installed(file)]


def asked_for(function: Callable[..., Any], positional: int) -> dict[str, bool]:
    """Its parameters after so many positional ones, each with whether it is required.

    One with a default other than None is the function's own business, and is left out.
    """
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return {}
    later = [p for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD or p.kind == p.POSITIONAL_ONLY][positional:]
    later += [p for p in parameters if p.kind == p.KEYWORD_ONLY]
    return {p.name: p.default is p.empty for p in later if p.default is p.empty or p.default is None}


def extras(asked: Mapping[str, bool], offered: Mapping[str, Any]) -> dict[str, Any]:
    for name in (name for name, is_required in asked.items() if is_required and offered.get(name) is None):
        choices = ", ".join(key for key, value in offered.items() if value is not None) or "nothing"
        raise InputError(f"it asks for '{name}', but beyond its usual arguments it can have only {choices} here")
    return {name: offered[name] for name in asked if name in offered}


def culprits(error: BaseException) -> list[Any]:
    """The user's functions that it was raised in."""
    return getattr(error, "jaxgls_culprits", [])


@contextmanager
def blaming(part: str, function: Any) -> Iterator[None]:
    """Around a call of the user's own code. A mistake becomes an `InputError`; what it raises on purpose stays.

    `function` is the one called, or a list of those that may be at fault.
    """
    try:
        yield
    except Exception as error:
        blamed = error
        if not culprits(error) and isinstance(error, _MISTAKES):
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            cause = str(error).strip().partition("\n")[0][:300]
            blamed = InputError(f"{part}: {kind}{cause}{line_at_fault(error, function)}")
        elif not culprits(error):
            error.add_note(f"raised in {part}{line_at_fault(error, function)}")
        vars(blamed)["jaxgls_culprits"] = _Local(
            [*culprits(error), *(function if type(function) is list else [function])]
        )
        if blamed is error:
            raise
        raise blamed from error


class _Local(list):
    """An error may be sent to another process, where its functions mean nothing and might not arrive."""

    def __reduce__(self) -> tuple[type, tuple[list[None]]]:
        return list, ([None] * len(self),)


def line_at_fault(error: Exception, function: Any) -> str:
    """The last line of the user's that ran. If the function itself ended well, the line that defines it."""
    code: CodeType | None = getattr(function_behind(function), "__code__", None) if callable(function) else None
    home = None if code is None or is_ours(code.co_filename) else code.co_filename
    places = [(home, code.co_firstlineno)] if home and code else []
    for frame, number in traceback.walk_tb(error.__traceback__):
        name = frame.f_code.co_filename
        if name == home or (linecache.getlines(name) and not is_installed(name)):
            places.append((name, number))
    if not places:
        return ""
    name, number = places[-1]
    return f"\n  {name}, line {number}: {linecache.getline(name, number).strip()[:200]}".removesuffix(": ")
