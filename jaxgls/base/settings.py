"""Frozen dataclasses as validated settings, filled from TOML tables."""

import dataclasses
import math
import tomllib
from collections.abc import Mapping
from typing import Any, TypeVar

from jaxgls.base.checks import checked_number
from jaxgls.base.errors import InputError, unknown
from jaxgls.base.files import PathLike, read_text

Settings = TypeVar("Settings")


def bounded(default: Any, low: float, high: float = math.inf, *, kind: type | None = None) -> Any:
    """A numeric field that `validate` keeps within [low, high]. A default of None makes it optional."""
    return dataclasses.field(default=default, metadata={"range": (kind or type(default), low, high)})


def validate(settings: Any) -> None:
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if "range" in field.metadata and not (value is None and field.default is None):
            object.__setattr__(settings, field.name, checked_number(field.name, value, *field.metadata["range"]))


def updated(settings: Settings, table: Mapping[str, Any]) -> Settings:
    """`settings` with the table's values; nested tables update nested settings."""
    current = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}  # type: ignore[arg-type]
    changes = {}
    for key, value in table.items():
        if key not in current:
            raise _unknown_key(key, current)
        if dataclasses.is_dataclass(current[key]):
            value = nested(key, current[key], value)
        elif type(current[key]) is tuple:
            if not isinstance(value, list | tuple):
                raise InputError(f"{key} must be a list, not {value!r}")
            value = tuple(value)
        changes[key] = value
    return dataclasses.replace(settings, **changes)  # type: ignore[type-var]


def nested(key: str, settings: Any, value: Any) -> Any:
    """From a table, which may name a `preset` to start from; or from a preset's name; or given whole."""
    if isinstance(value, type(settings)):
        return value
    if hasattr(settings, "preset") and isinstance(value, str):
        return settings.preset(value)
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table: [{key}]")
    table = dict(value)
    if hasattr(settings, "preset") and "preset" in table:
        settings = settings.preset(table.pop("preset"))
    return settings.overridden(table) if hasattr(settings, "overridden") else updated(settings, table)


def as_table(settings: Any) -> Any:
    """As JSON would give it back. A user's function, or any other object of theirs, is known by its name."""
    if dataclasses.is_dataclass(settings) and not callable(settings) and not hasattr(settings, "ask"):
        return {field.name: as_table(getattr(settings, field.name)) for field in dataclasses.fields(settings)}
    if isinstance(settings, tuple | list):
        return [as_table(part) for part in settings]
    if isinstance(settings, str | int | float | None):
        return settings
    return f"{'function' if callable(settings) else 'object'} {getattr(settings, '__name__', type(settings).__name__)}"


def _unknown_key(key: str, current: Mapping[str, Any]) -> InputError:
    for name, value in current.items():
        if dataclasses.is_dataclass(value) and key in {field.name for field in dataclasses.fields(value)}:
            return InputError(f"configuration key '{key}' belongs in the table [{name}]")
    return unknown("configuration key", key, current)


def read_toml(path: PathLike) -> dict[str, Any]:
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
