"""A method as a composition of parts, and the paper's six as such compositions."""

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxgls.base.checks import checked_choice, checked_flag, checked_list, checked_number, checked_type
from jaxgls.base.errors import InputError, blaming
from jaxgls.base.functions import name_of_function
from jaxgls.niching.archive import aligned, competitive_set, stratum_count
from jaxgls.niching.controller import ControllerState, Gates
from jaxgls.niching.parts import REPRESENTATIVES, STRATA, Members, Represent, Stratify
from jaxgls.niching.policies import Policy

DESCRIPTORS = ("shares", "rates", "time", "transitions")
PAPERS_DESCRIPTORS = DESCRIPTORS[:2]


@dataclass(frozen=True)
class Method:
    """A way of niching, composed of parts, for `TrainConfig.method`. The defaults are BN-Fixed-0.2.

    The population is cut into strata. One representative of each forms the archive, which supplies a share of the
    parents. A mistake in a function of yours raises an `InputError` that names it.

    Attributes:
        strata: "behaviour", "fitness", "kmeans", "random" or "none"; or a function `(fitness, descriptors, count, rng)`
            that gives lists of indices.
        median_filter: Whether only a stratum's fitter half can represent it.
        representative: "smallest", "fittest" or "random"; or a function `(members, fitness, sizes, rng)` that gives one
            of the members.
        share: Of the parents, that come from the archive. Times the population, it is the number of strata.
        gates: Any of "fitness", "behaviour" and "size", or functions of a `ControllerState`. The share is 0 unless all
            hold.
        archive_elites: Whether the archive's fittest are copied too.
        descriptors: As for `Scores.described_by`.
        lasting: Whether the archive lasts across generations.
    """

    strata: str | Stratify = "behaviour"
    median_filter: bool = True
    representative: str | Represent = "smallest"
    share: float = 0.2
    gates: tuple[str | Callable[[ControllerState], Any], ...] = ()
    archive_elites: bool = False
    descriptors: tuple[str | Callable[[Any], Any], ...] = PAPERS_DESCRIPTORS
    lasting: bool = False

    def __post_init__(self) -> None:
        checked = {
            "strata": _part("kind of strata", self.strata, STRATA),
            "representative": _part("representative", self.representative, REPRESENTATIVES),
            "share": checked_number("share", self.share, float, 0, 1),
            "gates": tuple(_part("gate", gate, Gates._fields) for gate in checked_list("gates", self.gates)),
            "descriptors": tuple(
                _part("descriptor", kind, DESCRIPTORS) for kind in checked_list("descriptors", self.descriptors)
            ),
            **{
                name: checked_flag(name, getattr(self, name)) for name in ("median_filter", "archive_elites", "lasting")
            },
        }
        if not checked["descriptors"]:
            raise InputError("descriptors must name at least one kind")
        if checked["strata"] == "none":
            checked |= {"share": 0.0, "archive_elites": False}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def preset(cls, name: str) -> "Method":
        """One of the paper's six, by its name in `METHODS`."""
        return METHODS[checked_choice("method", name, METHODS)]

    def archive(
        self,
        fitness: Float[Any, " population"],
        sizes: Int[Any, " population"],
        descriptors: Float[Any, "population descriptors"],
        share: float,
        seed: int = 0,
    ) -> Int[np.ndarray, " strata"]:
        """As `behaviour_archive`, but with this method's parts. The seed is for those that draw at random."""
        fitness, sizes, descriptors = aligned(fitness=fitness, sizes=sizes, descriptors=descriptors)
        rng, everyone = np.random.default_rng(checked_number("seed", seed, int, 0)), np.arange(len(fitness))
        stratify = STRATA[self.strata] if isinstance(self.strata, str) else self.strata
        represent = (
            REPRESENTATIVES[self.representative] if isinstance(self.representative, str) else self.representative
        )
        count, archive = stratum_count(share, len(fitness)), []
        with _blaming("strata", self.strata):
            groups = checked_list("the strata", stratify(fitness.copy(), descriptors.copy(), count, rng))
            groups = [
                _among(everyone, group, "a stratum must be a list of population indices")
                for group in filter(len, (checked_list("a stratum", group) for group in groups))
            ]
        for members in groups:
            members = competitive_set(members, fitness) if self.median_filter else members
            with _blaming("representative", self.representative):
                chosen = represent(members.copy(), fitness.copy(), sizes.copy(), rng)
                archive += _among(members, [chosen], "a representative must be one of the members given").tolist()
        if not archive and self.strata != "none":
            raise InputError("the strata are all empty")
        return np.array(archive, int)

    def share_at(self, gates: Gates, state: ControllerState) -> float:
        """Its share if all its gates hold, else 0."""
        is_open = (getattr(gates, gate) if isinstance(gate, str) else _is_open(gate, state) for gate in self.gates)
        return self.share if all(is_open) else 0.0

    def policy(self, label: str = "") -> Policy:
        """Its `Policy`, with this label."""
        strata: Any = None if self.strata == "none" else self.strata
        return Policy(checked_type("label", label, str), strata, self.share, self.archive_elites, self.gates)

    @property
    def functions(self) -> list[Callable[..., Any]]:
        """The parts that are the user's own."""
        return [part for part in (self.strata, self.representative, *self.gates, *self.descriptors) if callable(part)]


def _blaming(kind: str, part: Any) -> AbstractContextManager[None]:
    return blaming(f"the {kind} function '{name_of_function(part)}'") if callable(part) else nullcontext()


def _is_open(gate: Callable[[ControllerState], Any], state: ControllerState) -> bool:
    with _blaming("gate", gate):
        if (answer := gate(state)) is None:
            raise InputError("it must return whether it is open, not None")
        return bool(answer)


def _part(kind: str, value: Any, known: Collection[str]) -> Any:
    return value if callable(value) else checked_choice(kind, value, known)


def _among(allowed: Members, given: list[Any], complaint: str) -> Members:
    indices = np.array(given)
    if indices.ndim != 1 or indices.dtype.kind not in "iu" or not np.isin(indices, allowed).all():
        raise InputError(f"{complaint}, not {given!r:.60}")
    return indices


METHODS = {
    "gpgls": Method(strata="none"),
    "fn-fixed": Method(strata="fitness", median_filter=False, share=0.5, archive_elites=True),
    "bn-fixed-0.2": Method(),
    "bn-fixed-0.5": Method(share=0.5, archive_elites=True),
    "bn-adaptive": Method(gates=("fitness", "behaviour")),
    "bn-size-aware": Method(gates=("fitness", "behaviour", "size")),
}
_LABELS = ("GPGLS control", "FN-Fixed", "BN-Fixed-0.2", "BN-Fixed-0.5", "BN-Adaptive", "BN-SizeAware")
POLICIES = {name: method.policy(label) for (name, method), label in zip(METHODS.items(), _LABELS, strict=True)}
