"""What a part remembers, as JSON and back. Reading runs no code, and builds only classes that the part has itself."""

import json
import random
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgls.base.errors import InputError
from jaxgls.base.functions import attributes
from jaxgls.niching import ControllerSettings, ControllerState, Gates, Generation, Slots
from jaxgls.rules.language import Language
from jaxgls.rules.parser import parse_expression
from jaxgls.rules.tree import Rule, parameters_of

_OURS = (ControllerSettings, ControllerState, Gates, Generation, Slots, SimpleNamespace)
_COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (tuple, set, frozenset)}
_MAPPINGS: dict[str, Any] = {kind.__name__: kind for kind in (dict, Counter, OrderedDict)}
_FACTORIES: dict[str, Any] = {kind.__name__: kind for kind in (int, float, list, set, dict)}


class CannotKeep(InputError):
    pass


class Codec:
    def __init__(self, language: Language, classes: Iterable[type] = ()) -> None:
        self._language, self._classes = language, {kind.__qualname__: kind for kind in (*_OURS, *classes)}

    def encode(self, value: Any, learning: bool = False) -> Any:
        """`learning` is for a value that every process has at the start, and so has the classes of."""
        try:
            return self._encoded(value, learning)
        except RecursionError:
            raise CannotKeep("a checkpoint cannot keep a value that contains itself") from None

    def _encoded(self, value: Any, learning: bool) -> Any:
        def each(parts: Iterable[Any]) -> list[Any]:
            return [self._encoded(part, learning) for part in parts]

        kind, name = type(value), type(value).__qualname__
        if value is None or kind in (bool, int, float, str):
            return value
        if kind is list:
            return each(value)
        if kind is Rule and parameters_of(value):
            return {"rule with parameters": str(value)}
        if kind is Rule:
            return {"rule": [each(value.nodes), [[dial, each(nodes)] for dial, nodes in value.dials]]}
        if kind in _COLLECTIONS.values():
            return {name: each(value) if kind is tuple else sorted(each(value), key=json.dumps)}
        if kind is deque:
            return {name: [each(value), value.maxlen]}
        if kind in _MAPPINGS.values():
            return {name: [each(item) for item in value.items()]}
        if kind is defaultdict:
            if value.default_factory not in _FACTORIES.values():
                raise CannotKeep(f"a checkpoint keeps a defaultdict only of {', '.join(_FACTORIES)}")
            return {name: [value.default_factory.__name__, self._encoded(dict(value), learning)]}
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            return {"key": [self._encoded(jax.random.key_data(value), learning), str(jax.random.key_impl(value))]}
        if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype.kind in "biufU":
            form = "scalar" if isinstance(value, np.generic) else "array" if isinstance(value, np.ndarray) else "jax"
            return {form: [np.ravel(value).tolist(), value.dtype.str, list(value.shape)]}
        if kind is np.random.Generator and type(value.bit_generator) is np.random.PCG64:
            return {"generator": self._encoded(value.bit_generator.state, learning)}
        if kind is random.Random:
            return {"random": self._encoded(value.getstate(), learning)}
        is_named_tuple = isinstance(value, tuple) and hasattr(kind, "_fields")
        if (is_named_tuple or _is_plain(kind)) and (learning or self._classes.get(name) is kind):
            self._classes[name] = kind
            return {"object": [name, self._encoded(tuple(value) if is_named_tuple else attributes(value), learning)]}
        raise CannotKeep(
            f"a checkpoint cannot keep a {name}: use numbers, text, rules, arrays, and lists, tuples, sets and dicts "
            "of them, or a dataclass of your module"
        )

    def decode(self, stored: Any) -> Any:
        if isinstance(stored, list):
            return [self.decode(part) for part in stored]
        if not isinstance(stored, dict):
            return stored
        ((name, content),) = stored.items()
        match name, content:
            case "rule", [nodes, dials]:
                return Rule(tuple(nodes), self._language, dials)
            case "rule with parameters", text:
                return parse_expression(text, self._language)
            case "array" | "scalar" | "jax", [values, kind, shape]:
                array = np.array(values, kind).reshape(shape)
                return array if name == "array" else array[()] if name == "scalar" else jnp.asarray(array)
            case "key", [words, algorithm]:
                return jax.random.wrap_key_data(self.decode(words), impl=algorithm)
            case "generator", state:
                (generator := np.random.default_rng()).bit_generator.state = self.decode(state)
                return generator
            case "random", state:
                (pythons := random.Random()).setstate(self.decode(state))
                return pythons
            case "deque", [values, longest]:
                return deque(self.decode(values), longest)
            case "defaultdict", [factory, items]:
                return defaultdict(_FACTORIES[factory], self.decode(items))
            case "object", [kind, parts]:
                return self._built(kind, self.decode(parts))
        values = self.decode(content)
        return _MAPPINGS[name](dict(values)) if name in _MAPPINGS else _COLLECTIONS[name](values)

    def _built(self, name: str, parts: Any) -> Any:
        kind = self._classes.get(name)
        if kind is None or not (issubclass(kind, tuple) if isinstance(parts, tuple) else _is_plain(kind)):
            raise InputError(f"the checkpoint holds a {name:.60}, and the method's module has no such class")
        if issubclass(kind, tuple):
            return tuple.__new__(kind, parts)
        built = SimpleNamespace() if kind is SimpleNamespace else object.__new__(kind)
        for attribute, value in parts.items():
            object.__setattr__(built, attribute, value)
        return built


def _is_plain(kind: Any) -> bool:
    """Whether its attributes are all that there is to an object of this class."""
    return kind is SimpleNamespace or (kind.__new__ is object.__new__ and kind is not object)
