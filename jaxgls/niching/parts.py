"""A part of a method: how it is named, found and called."""

import inspect
from collections.abc import Callable, Collection, Container, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxgls.base.checks import checked_callable, checked_choice, checked_list
from jaxgls.base.errors import InputError
from jaxgls.base.functions import asked_for, blaming, extras, name_of_function
from jaxgls.base.references import Reference, WithArguments, is_reference, reference, with_arguments

# What each kind is always given, in this order. It gets more by naming further parameters.
FORMS = {
    "descriptor": ("scores",),
    "fitness": ("generation",),
    "controller": ("state", "fitness", "sizes", "descriptors", "previous_archive_sizes"),
    "gate": ("state",),
    "archiver": ("fitness", "sizes", "descriptors", "share"),
    "strata": ("fitness", "descriptors", "count", "rng"),
    "representative": ("members", "fitness", "sizes", "rng"),
    "selection": ("rng", "fitness", "archive", "slots"),
    "crossover": ("rng", "mother", "father"),
    "mutation": ("rng", "rule"),
    "screen": ("children",),
    "optimiser": (),
    "ask": (),
    "tell": ("fitness",),
}

Given = str | Mapping[str, Any] | Callable[..., Any]  # a name or a reference, such a one with arguments, or a function


class Part:
    """A function of one of the `FORMS`. It gets copies of arrays, and is named when it fails."""

    def __init__(self, kind: str, function: Callable[..., Any], title: str = "") -> None:
        self.kind, self.function = kind, function
        self.title = title or f"the {kind} function '{name_of_function(function)}'"

    @cached_property
    def asks_for(self) -> dict[str, bool]:
        return asked_for(self.function, len(FORMS[self.kind]))

    def __call__(self, *arguments: Any, offered: Mapping[str, Any], check: Callable[[Any], Any] | None = None) -> Any:
        """`check` makes its answer plain, or refuses it."""
        copies = (value.copy() if isinstance(value, np.ndarray) else value for value in arguments)
        with blaming(self.title, self.function):
            answer = self.function(*copies, **extras(self.asks_for, offered))
            return answer if check is None else check(answer)


def checked_part(kind: str, value: Any, known: Collection[str]) -> Any:
    """A function, or text. No module is imported for it yet."""
    if isinstance(value, type) and kind in (
        "fitness",
        "controller",
        "archiver",
        "selection",
        "crossover",
        "mutation",
        "screen",
    ):
        raise InputError(f"the {kind} {value.__name__} is a class; give an object of it")
    if callable(value) or isinstance(value, WithArguments):
        return value
    if isinstance(value, Mapping):
        if not isinstance(target := value.get("use"), str) and not callable(target):
            raise InputError(f'a table for the {kind} needs a name to use, as in {{ use = "ideas:mine", limit = 3 }}')
        target = target if callable(target) else checked_part(kind, target, known)
        return with_arguments(target, {key: part for key, part in value.items() if key != "use"})
    if is_reference(value):
        return reference(value)
    if not known:
        hint = (
            f"; its probability is the key {kind} beside method"
            if kind in ("crossover", "mutation") and isinstance(value, float)
            else ""
        )
        raise InputError(f'the {kind} must be a function, or name one as "module:function", not {value!r:.60}{hint}')
    return checked_choice(kind, value, known)


def found(kind: str, value: Any, shipped: Mapping[str, Any]) -> Callable[..., Any]:
    """The function that a checked part stands for. A class that is named stands for an object of it."""
    if callable(value):
        return value
    target, arguments = (value.target, value.arguments) if isinstance(value, WithArguments) else (value, {})
    function: Any = (
        target if callable(target) else target.found if isinstance(target, Reference) else shipped.get(target)
    )
    if function is None and not isinstance(target, Reference):
        raise InputError(f"the {kind} '{target}' takes no arguments")
    with blaming(f"the {kind} '{value}'", function):
        if isinstance(function, type) and kind != "optimiser":
            function, arguments = function(**arguments), {}
        if kind != "optimiser" or arguments:
            checked_callable("it", function)
        if arguments:
            inspect.signature(function).bind_partial(*FORMS[kind], **arguments)
        return partial(function, **arguments) if arguments else function


def among(allowed: Container[int], given: Any, complaint: str) -> Int[np.ndarray, " given"]:
    try:
        indices = np.array(checked_list("it", given))
    except ValueError:
        indices = np.array(None)
    if (
        indices.ndim != 1
        or (len(indices) and indices.dtype.kind not in "iu")
        or not all(index in allowed for index in indices.tolist())
    ):
        raise InputError(f"{complaint}, not {given!r:.60}")
    return indices.astype(int)
