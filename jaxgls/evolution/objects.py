"""Parts that are objects, or methods of one. They may remember in their attributes."""

import copy
import inspect
import json
from contextlib import suppress
from functools import partial
from typing import Any

from jaxgls.base.errors import warn
from jaxgls.base.functions import attributes, name_of_function, owner_of
from jaxgls.evolution.values import CannotKeep, Codec
from jaxgls.niching.methods import Method, resolved

Stored = dict[str, Any]


def with_own_objects(method: Method | str) -> Method | str:
    """For one of several runs. Parts that are methods of one object still share it."""
    return method if isinstance(method, str) else resolved(method, partial(on_a_copy, copies={}))


def on_a_copy(function: Any, copies: dict[int, Any]) -> Any:
    if (owner := owner_of(function)) is None:
        return function
    if isinstance(function, partial):
        return partial(on_a_copy(function.func, copies), *function.args, **function.keywords)
    if id(owner) not in copies:
        copies[id(owner)] = _copied(owner)
    return function.__func__.__get__(copies[id(owner)]) if inspect.ismethod(function) else copies[id(owner)]


def _copied(owner: Any) -> Any:
    with suppress(Exception):  # in one go, attributes that share a value still do
        return copy.deepcopy(owner)
    mine = copy.copy(owner)
    for name, value in attributes(owner).items():
        with suppress(Exception):  # an open file or the like stays shared
            object.__setattr__(mine, name, copy.deepcopy(value, {id(owner): mine}))
    return mine


class Attributes:
    """Of one object: those that have changed since the run began are stored."""

    def __init__(self, owner: Any, codec: Codec) -> None:
        self._owner, self._codec = owner, codec
        self._start, self._changed = self._encoded(learning=True), set[str]()

    def stored(self) -> Stored:
        now = self._encoded()
        self._changed |= {name for name in now if now[name] != self._start.get(name)}
        lost = sorted(
            name for name, value in attributes(self._owner).items() if name not in now and not callable(value)
        )
        kept = {name: json.loads(now[name]) for name in sorted(self._changed & now.keys())}
        return ({"kept": kept} if kept else {}) | ({"lost": lost} if lost else {})

    def restore(self, stored: Stored) -> None:
        kept, now = {name: json.dumps(value) for name, value in stored.get("kept", {}).items()}, self._encoded()
        for name in stored.get("lost", ()):
            title = f"{name_of_function(self._owner)}.{name}"
            warn(f"a checkpoint cannot keep {title}; if the run changes it, a resumed run may end otherwise")
        for name in now.keys() - self._start.keys() - kept.keys():
            object.__delattr__(self._owner, name)
        for name, text in (self._start | kept).items():
            if now.get(name) != text and name not in stored.get("lost", ()):
                object.__setattr__(self._owner, name, self._codec.decode(json.loads(text)))
        self._changed = set(kept)

    def _encoded(self, learning: bool = False) -> dict[str, str]:
        texts = {}
        for name, value in attributes(self._owner).items():
            with suppress(CannotKeep):
                texts[name] = json.dumps(self._codec.encode(value, learning))
        return texts
