"""What jaxgls raises and warns with when the cause lies outside it."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Input that jaxgls refuses. The message names the cause."""


class ClusterError(OSError):
    """A Dask cluster failed under a search. The message names the cause."""


class JaxglsWarning(UserWarning):
    """The work goes on, but the result may not be what was meant."""


def warn(message: str) -> None:
    warnings.warn(message, JaxglsWarning, stacklevel=3)


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    hint = f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"
    return InputError(f"unknown {kind} '{str(name)[:60]}': {hint}")
