"""A key with a list of values stands for one arm for each value, and several such keys for every combination."""

import re
from collections.abc import Iterator, Mapping
from functools import partial, reduce
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

from jaxgls.base.errors import InputError
from jaxgls.base.functions import name_of_function

# One value of these is a list already, so it takes a list of lists to sweep them.
LIST_KEYS = ("terminals", "initial_rules", "dials", "without", "more_functions", "gates", "descriptors", "axes")
LONGEST_NAME = 60

Path = tuple[str, ...]


class Point(NamedTuple):
    """One arm of a sweep, or an arm that sweeps nothing."""

    of: str  # the name that the user gave
    table: Mapping[str, Any]
    values: dict[str, float | str]  # by dotted key


def swept(table: Mapping[str, Any], above: Path = ()) -> Iterator[tuple[Path, list[Any]]]:
    for key, value in table.items():
        if key == "controller_start":  # it may be anything
            continue
        if isinstance(value, Mapping):
            yield from swept(value, (*above, key))
        elif isinstance(value, list) and (key not in LIST_KEYS or _holds_lists(value)):
            yield (*above, key), value


def with_value(table: Any, path: Path, value: Any) -> Any:
    """A preset's name in place of a table stands for that preset's table."""
    if not path:
        return value
    table = {"preset": table} if isinstance(table, str) else dict(table or {})
    return table | {path[0]: with_value(table.get(path[0]), path[1:], value)}


def points(name: str, table: Mapping[str, Any]) -> dict[str, Point]:
    lists, found = dict(swept(table)), dict[str, Point]()
    for path in (path for path, values in lists.items() if not values):
        raise InputError(f"{'.'.join(path)} has an empty list of values")
    for values in product(*lists.values()):
        chosen = dict(zip(lists, values, strict=True))
        arm = " ".join([name, *(f"{path[-1]} {_label(value)}" for path, value in chosen.items())])
        arm = arm if len(arm) <= LONGEST_NAME else " ".join([name, *map(_label, values)])
        if arm in found:
            raise InputError(f"two values of its sweep would both be named '{arm}'; give them arms of their own")
        shown = {".".join(path): value if _is_number(value) else _label(value) for path, value in chosen.items()}
        found[arm] = Point(name, reduce(lambda table, item: with_value(table, *item), chosen.items(), table), shown)
    return found


def _holds_lists(values: list[Any]) -> bool:
    return bool(values) and all(isinstance(value, list | tuple) for value in values)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _label(value: Any) -> str:
    if isinstance(value, Mapping | list | tuple):
        return "+".join(map(_label, value.values() if isinstance(value, Mapping) else value)) or "none"
    if isinstance(value, partial):
        return _label([value.func, *value.args, *value.keywords.values()])
    if isinstance(value, bool | None):
        return str(value).lower()
    text = f"{value:.10g}" if isinstance(value, Real) else name_of_function(value) if callable(value) else str(value)
    return re.sub("[^A-Za-z0-9._+-]+", "-", text).rstrip("._+-")
