"""Search for an example that breaks an invariant, shrink it, and say what it broke."""

import copy
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from random import Random
from typing import Any

import numpy as np
from hypothesis import HealthCheck, Phase, find, settings
from hypothesis.errors import NoSuchExample
from hypothesis.strategies import SearchStrategy

from jaxgls.base.checks import checked_choice, checked_list, checked_number
from jaxgls.base.errors import InputError
from jaxgls.base.functions import culprits, line_at_fault

EXAMPLES = 300
FEWEST = 10  # for each size of population: the first few are so simple that anything passes
POPULATIONS = (6, 20, 100)  # tried in turn, since a large one that fails seldom still fails without some individuals

Breach = tuple[str, str]  # an invariant's name, and what went wrong


def chosen(invariants: Iterable[str] | None, known: Sequence[str]) -> list[str]:
    names = checked_list("invariants", known if invariants is None else invariants, "a list of names")
    if not names:
        raise InputError("invariants must name at least one")
    return [checked_choice("invariant", name, known) for name in names]


def options(examples: int, **more: Any) -> settings:
    """Whatever profile the user has loaded."""
    quiet: dict[str, Any] = {"database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
    return settings(max_examples=examples, derandomize=False, phases=[Phase.generate, Phase.shrink], **quiet, **more)


def check(
    examples: Callable[[int], SearchStrategy[dict[str, Any]]],
    breaches: Callable[..., Iterator[Breach]],
    wanted: Collection[str],
    count: int,
) -> None:
    """`examples` is given the largest population, and `breaches` the entries of an example."""

    def complaint(example: dict[str, Any]) -> str | None:
        try:
            return next(
                (f"'{name}' does not hold: {what}" for name, what in breaches(**example) if name in wanted), None
            )
        except Exception as error:
            return f"it raised {type(error).__name__}: {error}{'' if culprits(error) else line_at_fault(error, None)}"

    each = options(max(FEWEST, -(-checked_number("examples", count, int, 1) // len(POPULATIONS))))
    last: list[tuple[dict[str, Any], str]] = []

    def fails(example: dict[str, Any]) -> bool:
        last[:] = [(example, found)] if (found := complaint(example)) else last
        return found is not None

    for largest in POPULATIONS:
        try:
            find(examples(largest), fails, settings=each, random=Random(0))
        except NoSuchExample:
            continue
        except Exception:  # a function that fails only now and then cannot be shrunk, but it has failed
            if not last:
                raise
        break
    if not last:
        return
    example, found = last[0]
    lines = "".join(f"\n    {name} = {_shown(value)}" for name, value in example.items())
    raise AssertionError(f"{found}\nSmallest example found:{lines}")


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return "[" + "".join(f"\n        {_shown(part)}," for part in value) + "\n    ]"
    if hasattr(value, "_asdict"):
        return (
            f"{type(value).__name__}({', '.join(f'{name}={_shown(part)}' for name, part in value._asdict().items())})"
        )
    return f"np.array({value.round(10).tolist()})" if isinstance(value, np.ndarray) else repr(value)


def on_copies(function: Callable[..., Any], *arguments: Any) -> tuple[Any, bool]:
    """Its result, and whether it left its arrays as they were."""
    copies = copy.deepcopy(arguments)
    result = function(*copies)
    pairs = zip(arguments, copies, strict=True)
    return result, all(np.array_equal(old, new) for old, new in pairs if isinstance(old, np.ndarray))


def indices(values: Any, size: int) -> list[int] | None:
    """None unless they are a list of whole numbers below `size`."""
    array = np.asarray(values)
    is_valid = array.ndim == 1 and (not len(array) or array.dtype.kind in "iu") and np.isin(array, range(size)).all()
    return array.tolist() if is_valid else None


def roundings(value: float) -> set[int]:
    """The paper does not say which way a half goes."""
    return {math.floor(value + 0.5 + 1e-9), math.ceil(value - 0.5 - 1e-9)}


def rescaled(descriptors: np.ndarray) -> np.ndarray:
    """Each column in another unit. Powers of two round nothing."""
    return descriptors * 4.0 ** (np.arange(descriptors.shape[1]) % 3)
