"""Archives, the controller, selection, and methods made of them: independent of the search and of routing."""

from jaxgls.niching.archive import behaviour_archive, behaviour_scores, fitness_archive, strata
from jaxgls.niching.controller import ControllerSettings, ControllerState, Gates, dispersion, observe
from jaxgls.niching.methods import METHODS, POLICIES, Method
from jaxgls.niching.policies import Policy, Slots, archive_share, breeding_slots
from jaxgls.niching.selection import select

__all__ = [
    "METHODS",
    "POLICIES",
    "ControllerSettings",
    "ControllerState",
    "Gates",
    "Method",
    "Policy",
    "Slots",
    "archive_share",
    "behaviour_archive",
    "behaviour_scores",
    "breeding_slots",
    "dispersion",
    "fitness_archive",
    "observe",
    "select",
    "strata",
]
