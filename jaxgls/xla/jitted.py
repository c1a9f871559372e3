"""A wrapper of a jitted function that can still be compiled ahead of time."""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any

from jaxgls.xla.runtime import usual_settings

AHEAD_OF_TIME = ("lower", "trace", "eval_shape", "clear_cache")


class AsJitted:
    """A function's own attributes would not do. `jit` and `vmap` copy them, and `lower` would then go past both."""

    def __init__(self, wrapper: Any) -> None:
        update_wrapper(self, wrapper)
        self._wrapper, self._jitted = wrapper, wrapper.__wrapped__

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._wrapper(*arguments, **keywords)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in AHEAD_OF_TIME:
            raise AttributeError(name)
        return usual_settings()(getattr(self._jitted, name))

    def __get__(self, *_: Any) -> "AsJitted":
        """With this, `help` and Sphinx take it for a function."""
        return self

    def __reduce__(self) -> str:
        return self._wrapper.__qualname__
