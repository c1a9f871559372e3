"""How a method divides the next generation."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from jaxgls.base.checks import checked_number, checked_type
from jaxgls.base.errors import InputError
from jaxgls.niching.archive import round_half_up, stratum_count
from jaxgls.niching.controller import ControllerState, Gates


class Policy(NamedTuple):
    """The parts of a method that divide the next generation. `POLICIES` has the paper's six.

    Attributes:
        label: Its name in reports.
        strata: What they are cut by, or None for no archive.
        share: Of the parents, that come from the archive.
        archive_elites: Whether the archive's fittest are copied too.
        gates: Names of `Gates`, all of which must hold for the share to be on.
    """

    label: str
    strata: Literal["behaviour", "fitness"] | None
    share: float
    archive_elites: bool = False
    gates: tuple[str | Callable[[ControllerState], Any], ...] = ()


_WANTED = "a Policy, such as POLICIES['bn-adaptive']"


class Slots(NamedTuple):
    """How many places of the next generation are filled in each way.

    Attributes:
        population_elites: By copies of the population's fittest.
        archive_elites: By copies of the archive's fittest.
        population_parents: By children of parents from the population.
        archive_parents: By children of parents from the archive.
    """

    population_elites: int
    archive_elites: int
    population_parents: int
    archive_parents: int


def archive_share(policy: Policy, gates: Gates) -> float:
    """The policy's share if all its gates hold, else 0."""
    checked_type("policy", policy, Policy, _WANTED)
    checked_type("gates", gates, Gates)
    if any(map(callable, policy.gates)):
        raise InputError("a gate that is a function needs the controller's state: use Method.share_at(gates, state)")
    return policy.share if all(getattr(gates, str(gate)) for gate in policy.gates) else 0.0


def breeding_slots(policy: Policy, share: float, population: int, elite_ratio: float = 0.05) -> Slots:
    """Divide a population of so many, with this share of parents from the archive and `elite_ratio` copied."""
    checked_type("policy", policy, Policy, _WANTED)
    share, population = checked_number("share", share, float, 0), checked_number("population", population, int, 1)
    elite_ratio = checked_number("elite_ratio", elite_ratio, float, 0)
    elites = min(round_half_up(elite_ratio * population), population - 1)
    archive_elites = min(elites, stratum_count(share, population), population - elites) if policy.archive_elites else 0
    parents = population - elites - archive_elites
    archive_parents = round_half_up(share * parents)
    return Slots(elites, archive_elites, parents - archive_parents, archive_parents)
