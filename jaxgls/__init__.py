"""Solve capacitated vehicle routing problems by guided local search, and learn the rule that guides it.

Begin with `read_instance` or `read_stops`, then `solve`. `train` evolves a rule, and `compare` tests rules.
"""

import lazy_loader

from jaxgls.base import sources  # noqa: F401 (it notes the files before any more are loaded)
from jaxgls.xla.runtime import configure_xla

__version__ = "0.1.0"

configure_xla()

# The names in __init__.pyi are imported on first use, so that `jaxgls --help` does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
