"""All that a run's parts remember. Between generations it is JSON, so an unbroken run goes on as a resumed one does."""

import copy
import inspect
import json
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxgls.base.errors import warn
from jaxgls.base.functions import attributes, blaming, function_behind, is_ours, name_of_function
from jaxgls.evolution.values import CannotKeep, Codec
from jaxgls.rules.language import Language

Stored = dict[str, Any]


@dataclass
class Memory:
    """Open for one half of a generation."""

    shared: dict[Any, Any]  # what parts get as `memory`
    controller: Any  # the state of a user's controller


class Keeper:
    """One run's own copies of the parts that are objects, and the way to and from what is stored."""

    def __init__(self, functions: Sequence[Any], controller_start: Any, language: Language) -> None:
        self.codec = Codec(language, (kind for function in functions for kind in _classes_near(function)))
        self._functions = [function for function in functions if not _is_shipped(function)]
        owners = {id(owner): owner for owner in map(_owner, self._functions) if owner is not None}
        self._copies = {key: _copied(owner) for key, owner in owners.items()}
        self._given = [attributes(owner) for owner in self._copies.values()]
        self._starts = [self._encoded(given, learning=True) for given in self._given]
        self._controller_start = self.codec.encode(controller_start, learning=True)

    def own(self, function: Any) -> Any:
        """The function, or the same of this run's copy of its object."""
        if isinstance(function, partial):
            return partial(self.own(function.func), *function.args, **function.keywords)
        if (mine := self._copies.get(id(_owner(function)))) is None:
            return function
        return function.__func__.__get__(mine) if inspect.ismethod(function) else mine

    def recall(self, stored: Stored) -> Memory:
        changes = stored.get("objects") or [{}] * len(self._starts)
        for owner, start, changed in zip(self._copies.values(), self._starts, changes, strict=False):
            for name in self._encoded(attributes(owner)).keys() - start.keys() - changed.keys():
                object.__delattr__(owner, name)
            for name, value in (start | changed).items():
                object.__setattr__(owner, name, self.codec.decode(value))
        shared, controller = stored.get("shared", {"dict": []}), stored.get("controller", self._controller_start)
        return Memory(self.codec.decode(shared), self.codec.decode(controller))

    def keep(self, memory: Memory) -> Stored:
        """Only what differs from the start, so a method that remembers nothing stores nothing."""
        shared = []
        for key, value in memory.shared.items():
            with self._blaming(f"memory[{key!r:.60}]"):
                shared.append([self.codec.encode(key), self.codec.encode(value)])
        with self._blaming("the controller's state"):
            controller = self.codec.encode(memory.controller)
        objects = list(map(self._changes, self._copies.values(), self._given, self._starts))
        stored = {"shared": {"dict": shared}} if shared else {}
        stored |= {"controller": controller} if controller != self._controller_start else {}
        return stored | ({"objects": objects} if any(objects) else {})  # type: ignore[operator]

    @contextmanager
    def seeded(self, *seed: int) -> Iterator[None]:
        """Libraries such as DEAP draw from the process's generators, which all runs would otherwise share."""
        if not self._functions:
            yield
            return
        before, words = (random.getstate(), np.random.get_state()), np.random.SeedSequence(seed).generate_state(8)
        random.seed(words[:4].tobytes())
        np.random.seed(words[4:])
        try:
            yield
        finally:
            random.setstate(before[0])
            np.random.set_state(before[1])

    def _changes(self, owner: Any, given: dict[str, Any], start: Stored) -> Stored:
        now = self._encoded(found := attributes(owner))
        for name in found.keys() - now.keys():
            if name in start or found[name] is not given.get(name):
                warn(f"a checkpoint cannot keep {name_of_function(owner)}.{name}, so a resumed run starts it anew")
                start.pop(name, None)
        return {
            name: value
            for name, value in now.items()
            if json.dumps(value) != json.dumps(start.get(name, ...), default=str)
        }

    def _encoded(self, values: dict[str, Any], learning: bool = False) -> Stored:
        kept = {}
        for name, value in values.items():
            with suppress(CannotKeep):
                kept[name] = self.codec.encode(value, learning)
        return kept

    @contextmanager
    def _blaming(self, what: str) -> Iterator[None]:
        """Any part may have put it there, so any may be mended."""
        with blaming(what, self._functions):
            yield


def _is_shipped(function: Any) -> bool:
    behind = function_behind(function)
    return not inspect.ismethod(function) and hasattr(behind, "__code__") and is_ours(behind.__code__.co_filename)


def _owner(function: Any) -> Any:
    """The object in whose attributes a part may remember."""
    while isinstance(function, partial):
        function = function.func
    if inspect.ismethod(function):
        return None if isinstance(function.__self__, type) else function.__self__
    return function if inspect.isfunction(type(function).__call__) and not isinstance(function, type) else None


def _copied(owner: Any) -> Any:
    try:
        return copy.deepcopy(owner)
    except Exception:  # it holds an open file or the like
        return copy.copy(owner)


def _classes_near(function: Callable[..., Any]) -> Iterator[type]:
    behind = function_behind(function)
    values = [*getattr(behind, "__globals__", {}).values(), *vars(type(_owner(function))).values()]
    for cell in getattr(behind, "__closure__", None) or ():
        with suppress(ValueError):  # it is not yet assigned
            values.append(cell.cell_contents)
    return (value for value in values if isinstance(value, type))
