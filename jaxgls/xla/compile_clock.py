"""How much of a stretch of time JAX spent on tracing and compiling, in any thread."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax


@contextmanager
def compile_clock() -> Iterator[Callable[[], float]]:
    """Gives a function for the seconds so far. Spans that overlap count once."""
    spans: list[tuple[float, float]] = []

    def listen(event: str, start_time: float, end_time: float, **_: Any) -> None:
        spans.extend([(start_time, end_time)] if "/compile/" in event else [])

    def seconds() -> float:
        total = reached = 0.0
        for start, end in sorted(spans):
            total, reached = total + max(0, end - max(start, reached)), max(reached, end)
        return total

    jax.monitoring.register_event_time_span_listener(listen)
    try:
        yield seconds
    finally:
        jax.monitoring.unregister_event_time_span_listener(listen)
