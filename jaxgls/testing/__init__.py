"""Hypothesis strategies, and checks of the paper's invariants to run on niching of your own. See docs/ideas.md."""

from importlib.util import find_spec

if find_spec("hypothesis") is None:
    raise ImportError("jaxgls.testing needs the [testing] extra: pip install hypothesis")

from jaxgls.testing.archive import ARCHIVE_INVARIANTS, check_archive
from jaxgls.testing.breeding import BREEDING_INVARIANTS, check_breeding
from jaxgls.testing.controller import CONTROLLER_INVARIANTS, check_controller
from jaxgls.testing.strategies import Population, descriptors, instances, populations, rules, shares

__all__ = [
    "ARCHIVE_INVARIANTS",
    "BREEDING_INVARIANTS",
    "CONTROLLER_INVARIANTS",
    "Population",
    "check_archive",
    "check_breeding",
    "check_controller",
    "descriptors",
    "instances",
    "populations",
    "rules",
    "shares",
]
