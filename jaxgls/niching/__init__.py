"""Archives, the controller, selection, and methods made of them: independent of the search and of routing."""

from jaxgls.niching.archive import behaviour_scores, strata
from jaxgls.niching.controller import ControllerSettings, ControllerState, Gates, dispersion, observe
from jaxgls.niching.generation import Generation
from jaxgls.niching.methods import METHODS, NAMED_METHODS, POLICIES, Method, behaviour_archive, fitness_archive
from jaxgls.niching.policies import Policy, archive_share, breeding_slots
from jaxgls.niching.selection import Slots, select, select_with

__all__ = [
    "METHODS",
    "NAMED_METHODS",
    "POLICIES",
    "ControllerSettings",
    "ControllerState",
    "Gates",
    "Generation",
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
    "select_with",
    "strata",
]
