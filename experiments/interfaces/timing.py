"""A case of the benchmark, and how it is timed."""

import resource
import time
from collections.abc import Callable
from typing import NamedTuple

import jax

FEWEST_TURNS, SECONDS = 3, 1.0  # of each case


class Case(NamedTuple):
    name: str  # of the function or command, and after a comma the way in which it is called
    input: str
    ours: Callable[[], object]
    baseline_name: str
    baseline: Callable[[], object]


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def seconds_of(function: Callable[[], object]) -> float:
    started = cpu_seconds()
    result = function()
    if not isinstance(result, list):  # JAX would look at every item
        jax.block_until_ready(result)
    return cpu_seconds() - started


def best_seconds(*functions: Callable[[], object]) -> list[float]:
    """Return the best time of each function, from calls in turns."""
    for function in functions:
        seconds_of(function)
    turns = []
    while len(turns) < FEWEST_TURNS or (len(turns) < 200 and sum(map(sum, turns)) < SECONDS):
        turns.append([seconds_of(function) for function in functions])
    return [min(times) for times in zip(*turns, strict=True)]
