"""When a method uses its archive, and the same for a `Policy`, which is a method's summary."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from jaxgls.base.checks import checked_number, checked_type
from jaxgls.base.errors import InputError
from jaxgls.niching.controller import ControllerState, Gates
from jaxgls.niching.parts import Given, Part, found
from jaxgls.niching.selection import Slots, divide

_WANTED = "a Policy, such as POLICIES['bn-adaptive']"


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
    gates: tuple[Given, ...] = ()


def gated(
    share: float, wanted: Iterable[Any], gates: Gates, state: ControllerState | None, offered: Mapping[str, Any]
) -> float:
    """Line 4 of Algorithm 1."""

    def is_open(gate: Any) -> bool:
        if gate in Gates._fields:
            return getattr(gates, gate)
        if state is None:
            raise InputError(
                "a gate that is a function needs the controller's state: use Method.share_at(gates, state)"
            )
        return Part("gate", found("gate", gate, {}))(state, offered=offered, check=_checked_answer)

    return share if all(map(is_open, wanted)) else 0.0


def _checked_answer(answer: Any) -> bool:
    if answer is None:
        raise InputError("it must return whether it is open, not None")
    return bool(answer)


def archive_share(policy: Policy, gates: Gates) -> float:
    """The policy's share if all its gates hold, else 0."""
    checked_type("policy", policy, Policy, _WANTED)
    return gated(policy.share, policy.gates, checked_type("gates", gates, Gates), None, {})


def breeding_slots(policy: Policy, share: float, population: int, elite_ratio: float = 0.05) -> Slots:
    """Divide a population of so many, with this share of parents from the archive and `elite_ratio` copied."""
    checked_type("policy", policy, Policy, _WANTED)
    share, population = checked_number("share", share, float, 0), checked_number("population", population, int, 1)
    elite_ratio = checked_number("elite_ratio", elite_ratio, float, 0)
    return divide(population, elite_ratio, share, policy.archive_elites, archived=population)
