"""Hypothesis strategies, and checks of invariants to run on a method's parts of your own. See docs/checks.md."""

from importlib.util import find_spec

if find_spec("hypothesis") is None:
    raise ImportError("jaxgls.testing needs the [testing] extra: pip install hypothesis")

from jaxgls.testing.archive import ARCHIVE_INVARIANTS, check_archive
from jaxgls.testing.breeding import BREEDING_INVARIANTS, check_breeding
from jaxgls.testing.controller import CONTROLLER_INVARIANTS, check_controller
from jaxgls.testing.evolution import EVOLUTION_INVARIANTS, check_evolution
from jaxgls.testing.strategies import Population, descriptors, instances, populations, rules, shares
from jaxgls.testing.variation import (
    SCREEN_INVARIANTS,
    VARIATION_INVARIANTS,
    check_crossover,
    check_mutation,
    check_screen,
)

__all__ = [
    "ARCHIVE_INVARIANTS",
    "BREEDING_INVARIANTS",
    "CONTROLLER_INVARIANTS",
    "EVOLUTION_INVARIANTS",
    "SCREEN_INVARIANTS",
    "VARIATION_INVARIANTS",
    "Population",
    "check_archive",
    "check_breeding",
    "check_controller",
    "check_crossover",
    "check_evolution",
    "check_mutation",
    "check_screen",
    "descriptors",
    "instances",
    "populations",
    "rules",
    "shares",
]
