"""All that a run's parts remember. Between generations it is JSON, so an unbroken run goes on as a resumed one does."""

import inspect
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np

from jaxgls.base.checks import checked_number, checked_type
from jaxgls.base.functions import blaming, function_behind, is_ours, owner_of
from jaxgls.evolution.objects import Attributes, Stored
from jaxgls.evolution.values import Codec
from jaxgls.rules.language import Language


@dataclass
class Memory:
    """Open for one half of a generation."""

    shared: dict[Any, Any]  # what parts get as `memory`
    controller: Any  # the state of a user's controller


class Keeper:
    """The way between what one run's parts remember and what is stored."""

    def __init__(self, functions: Sequence[Any], controller_start: Any, language: Language) -> None:
        self.codec = Codec(language, (kind for function in functions for kind in _classes_near(function)))
        self._functions = [function for function in functions if not _is_shipped(function)]
        owners = {id(owner): owner for owner in map(owner_of, self._functions) if owner is not None}
        self._objects = [Attributes(owner, self.codec) for owner in owners.values()]
        self._objects_at: list[Stored] | None = []  # as they were last kept; None while the parts run
        with blaming("controller_start", None):
            self._controller_start = self.codec.encode(controller_start, learning=True)

    def shared(self, stored: Stored) -> dict[Any, Any]:
        return self.codec.decode(stored.get("shared", {"dict": []}))

    def recall(self, stored: Stored) -> Memory:
        """Objects are left as they are, unless the run is resumed, taken back, or tried again after an error."""
        if (objects := stored.get("objects", [])) is not self._objects_at and (objects or self._objects_at != []):
            for each, its in zip(self._objects, chain(objects, repeat(Stored())), strict=False):
                each.restore(its)
        self._objects_at = None
        return Memory(self.shared(stored), self.codec.decode(stored.get("controller", self._controller_start)))

    def keep(self, memory: Memory) -> Stored:
        """Only what differs from the start, so a method that remembers nothing stores nothing."""
        shared = []
        for key, value in memory.shared.items():
            with blaming(f"memory[{key!r:.60}]", self._functions):  # any part may have put it there
                shared.append([self.codec.encode(key), self.codec.encode(value)])
        with blaming("the controller's state", self._functions):
            controller = self.codec.encode(memory.controller)
        objects = [each.stored() for each in self._objects]
        self._objects_at = objects if any(objects) else []
        stored: Stored = {"shared": {"dict": shared}} if shared else {}
        stored |= {"controller": controller} if controller != self._controller_start else {}
        return stored | ({"objects": objects} if any(objects) else {})

    def log(self, memory: Memory) -> dict[str, float]:
        with blaming("memory['log']", self._functions):
            table = checked_type("it", memory.shared.get("log", {}), Mapping, "a dict of numbers")
            return {str(name): checked_number(repr(name), value, float, -np.inf) for name, value in table.items()}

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


def _is_shipped(function: Any) -> bool:
    behind = function_behind(function)
    return not inspect.ismethod(function) and hasattr(behind, "__code__") and is_ours(behind.__code__.co_filename)


def _classes_near(function: Callable[..., Any]) -> Iterator[type]:
    behind = function_behind(function)
    values = [*getattr(behind, "__globals__", {}).values(), *vars(type(owner_of(function))).values()]
    for cell in getattr(behind, "__closure__", None) or ():
        with suppress(ValueError):  # it is not yet assigned
            values.append(cell.cell_contents)
    return (value for value in values if isinstance(value, type))
