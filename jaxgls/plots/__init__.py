"""Pictures of routes, rules and training runs. Matplotlib is first imported here, whatever the user's set-up."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# A notebook hands its backend to commands, and matplotlib refuses to load if that is not installed. We need none.
_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)

import matplotlib.style  # noqa: E402
from matplotlib import rc_context  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.ticker import MaxNLocator  # noqa: E402
from matplotlib.transforms import ScaledTranslation  # noqa: E402

if _backend:
    os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend

__all__ = ["Axes", "Figure", "MaxNLocator", "ScaledTranslation", "own_style", "rc_context"]

_FONTS = ("font.family", "font.sans-serif", "font.serif")  # the user's names may need the user's fonts


@contextmanager
def own_style(parse_math: bool = True) -> Iterator[None]:
    """For drawing and for saving. A user's settings, such as `text.usetex`, could break both."""
    fonts = {key: matplotlib.rcParams[key] for key in _FONTS}  # type: ignore[index]
    ours = {"text.parse_math": parse_math, "pdf.fonttype": 42}  # publishers refuse the default, Type 3
    with matplotlib.style.context(["default", fonts | ours]):  # type: ignore[list-item]
        yield
