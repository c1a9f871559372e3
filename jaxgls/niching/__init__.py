"""The paper's archives, controller and policies: pure NumPy, and independent of the search and of routing."""

from jaxgls.niching.archive import behaviour_archive, behaviour_scores, fitness_archive, strata
from jaxgls.niching.controller import ControllerSettings, ControllerState, Gates, dispersion, observe
from jaxgls.niching.policies import POLICIES, Policy, Slots, archive_share, breeding_slots

__all__ = [
    "POLICIES",
    "ControllerSettings",
    "ControllerState",
    "Gates",
    "Policy",
    "Slots",
    "archive_share",
    "behaviour_archive",
    "behaviour_scores",
    "breeding_slots",
    "dispersion",
    "fitness_archive",
    "observe",
    "strata",
]
