"""A method as a composition of parts, and the named methods as such compositions."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Real

from jaxgls.base.checks import (
    checked_choice,
    checked_flag,
    checked_list,
    checked_number,
    checked_optional,
    checked_type,
)
from jaxgls.base.errors import InputError
from jaxgls.base.references import Reference, WithArguments
from jaxgls.niching.archive import aligned, competitive_set, stratum_count
from jaxgls.niching.controller import ControllerState, Gates
from jaxgls.niching.double_tournament import double_tournament
from jaxgls.niching.generation import Generation
from jaxgls.niching.lexicase import lexicase
from jaxgls.niching.map_elites import map_elites, select_from_archive
from jaxgls.niching.parsimony import parsimony
from jaxgls.niching.parts import Given, Part, among, checked_part, found
from jaxgls.niching.policies import Policy, gated
from jaxgls.niching.stratified import REPRESENTATIVES, STRATA

DESCRIPTORS = ("shares", "rates", "time", "transitions", "decisions")
SHIPPED: dict[str, Mapping[str, Callable[..., Any]]] = {
    "strata": STRATA,
    "representative": REPRESENTATIVES,
    "fitness": {},
    "controller": {},
    "archiver": {"map-elites": map_elites},
    "selection": {
        "lexicase": lexicase,
        "double-tournament": double_tournament,
        "parsimony": parsimony,
        "from-archive": select_from_archive,
    },
    "crossover": {},
    "mutation": {},
    "screen": {},
    "optimiser": {},
}
_LISTS = {"gates": ("gate", Gates._fields), "descriptors": ("descriptor", DESCRIPTORS)}
_START = ControllerState()
_BREEDING = ("archiver", "selection", "crossover", "mutation", "screen")


@dataclass(frozen=True)
class Method:
    """A way of evolving rules, composed of parts, for `TrainConfig.method`. The defaults are BN-Fixed-0.2.

    The population is cut into strata. One representative of each forms the archive, which supplies a share of the
    parents. A part is a function, the name of one that jaxgls ships, or "module:function"; None means the paper's. A
    function gets more than its usual arguments by having parameters named `generation` or `memory`. A mistake in it
    raises an `InputError` that names it.

    **Memory** may hold numbers, text, rules and arrays; lists, tuples, sets, deques and dicts of those; and dataclasses
    or named tuples that your module defines. So may a controller's state. Numbers in `memory["log"]` get `log_` before
    their names. They are read once a generation's archive is built, so what breeding has logged stands in the next
    generation's row. Each run seeds Python's `random` and NumPy's global generator while its parts are called.

    **An object** may be a part, and the checkpoint then keeps its attributes; resuming warns of one that could not be
    kept. `train` uses the object itself, and each run of a study gets a copy.

    **Breeding.** If a controller gives gates and `gates` is empty, all three count. A selection need not divide its
    indices as `slots` does. Neighbours in the list of parents are crossed, and a child may be given as text or as a
    function. If a screen keeps too few, the same parents breed again, up to 20 times, and copies of them fill any
    places that are left.

    **A lasting archive** keeps its size while the gates are shut. Its survivors follow the population in every array.
    They can be archive parents or elites, but are never a generation's best, and do not reach the controller.

    **An optimiser's** class or function may ask for `config`, `language` and `rng` by name, and `tell` for `generation`
    and `descriptors`. An object that you give is copied, and then only the global generators differ between seeds. The
    last generation is not told, since nothing follows it.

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
        fitness: `(generation)` gives the number to minimise for each rule.
        controller: `(state, fitness, sizes, descriptors, previous_archive_sizes)` gives its next state, and either the
            three gates or a share.
        controller_start: Its first state.
        archiver: "map-elites"; or `(fitness, sizes, descriptors, share)` gives the archive's indices, in place of
            strata and representatives.
        selection: "lexicase", "double-tournament", "parsimony" or "from-archive"; or `(rng, fitness, archive, slots)`
            gives the indices of the elites and of the parents.
        crossover: `(rng, mother, father)` gives two children.
        mutation: `(rng, rule)` gives a changed rule.
        screen: `(children)` gives those that are worth searching, the most promising first.
        brood: How many children the screen is shown for each place.
        optimiser: A class or function that makes an object with `ask()` and `tell(fitness)`, or such an object. It
            replaces the archive and all breeding.
    """

    strata: Given = "behaviour"
    median_filter: bool = True
    representative: Given = "smallest"
    share: float = 0.2
    gates: tuple[Given, ...] = ()
    archive_elites: bool = False
    descriptors: tuple[Given, ...] = DESCRIPTORS[:2]
    lasting: bool = False
    fitness: Given | None = None
    controller: Given | None = None
    controller_start: Any = _START
    archiver: Given | None = None
    selection: Given | None = None
    crossover: Given | None = None
    mutation: Given | None = None
    screen: Given | None = None
    brood: int = 1
    optimiser: Any = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: checked_flag(name, getattr(self, name)) for name in ("median_filter", "archive_elites", "lasting")
        }
        checked |= {"share": checked_number("share", self.share, float, 0, 1)}
        checked |= {"brood": checked_number("brood", self.brood, int, 1, 1000)}
        for kind, known in SHIPPED.items():
            part, is_needed = getattr(self, kind), kind in ("strata", "representative")
            if (part is not None or is_needed) and not (kind == "optimiser" and hasattr(part, "ask")):
                checked[kind] = checked_part("kind of strata" if kind == "strata" else kind, part, known)
        for name, (kind, names) in _LISTS.items():
            checked[name] = tuple(checked_part(kind, part, names) for part in checked_list(name, getattr(self, name)))
        if self.optimiser is not None or checked["strata"] == "none":
            checked |= {"strata": "none", "share": 0.0, "archive_elites": False}
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._refuse_what_would_do_nothing()

    def _refuse_what_would_do_nothing(self) -> None:
        if not self.descriptors:
            raise InputError("descriptors must name at least one kind")
        for kind in (kind for kind in _BREEDING if self.optimiser is not None and getattr(self, kind) is not None):
            raise InputError(f"an optimiser does all its own breeding, so it cannot have a {kind}")
        if self.strata == "none" and (self.archiver is not None or self.controller is not None):
            raise InputError("with strata 'none' there is no archive to build or to control; start from another method")
        if self.brood > 1 and self.screen is None:
            raise InputError("a brood needs a screen to choose from it")
        if self.controller is None and not isinstance(self.controller_start, ControllerState):
            raise InputError("controller_start needs a controller")

    @classmethod
    def preset(cls, name: str) -> "Method":
        """One of `NAMED_METHODS`."""
        return NAMED_METHODS[checked_choice("method", name, NAMED_METHODS)]

    def archive(
        self,
        fitness: Float[Any, " population"],
        sizes: Real[Any, " population"],
        descriptors: Float[Any, "population descriptors"],
        share: float,
        seed: int = 0,
        *,
        generation: Generation | None = None,
        memory: dict[Any, Any] | None = None,
        rng: np.random.Generator | None = None,
    ) -> Int[np.ndarray, " strata"]:
        """As `behaviour_archive`, but with this method's parts. They draw from `seed`, or else from `rng`.

        `generation` and `memory` are for parts that ask for them.
        """
        fitness, sizes, descriptors = aligned(fitness=fitness, sizes=sizes, descriptors=descriptors)
        seed, everyone = checked_number("seed", seed, int, 0), range(len(fitness))
        rng = np.random.default_rng(seed) if seed or rng is None else checked_type("rng", rng, np.random.Generator)
        generation = None if generation is None else checked_type("generation", generation, Generation)
        offered = {"generation": generation, "memory": checked_optional("memory", memory, dict), "rng": rng}
        count = stratum_count(share, len(fitness))
        if self.archiver is not None:
            check = partial(among, everyone, complaint="an archive must be a list of population indices")
            return self._part("archiver")(fitness, sizes.astype(int), descriptors, share, offered=offered, check=check)

        def checked_strata(groups: Any) -> list[Int[np.ndarray, " members"]]:
            complaint = "a stratum must be a list of population indices"
            strata = [among(everyone, group, complaint) for group in checked_list("the strata", groups)]
            if not any(map(len, strata)) and self.strata != "none":
                raise InputError("the strata are all empty")
            return list(filter(len, strata))

        represent, archive = self._part("representative"), []
        for members in self._part("strata")(fitness, descriptors, count, rng, offered=offered, check=checked_strata):
            members = competitive_set(members, fitness) if self.median_filter else members
            archive.append(represent(members, fitness, sizes, rng, offered=offered, check=partial(_one_of, members)))
        return np.array(archive, int)

    def share_at(self, gates: Gates, state: ControllerState, **offered: Any) -> float:
        """Its share if all its gates hold, else 0. Keyword arguments are for gates that ask for them."""
        return gated(self.share, self.gates, gates, state, offered)

    def policy(self, label: str = "") -> Policy:
        """Its `Policy`, with this label."""
        strata: Any = None if self.strata == "none" else self.strata
        return Policy(checked_type("label", label, str), strata, self.share, self.archive_elites, self.gates)

    @property
    def functions(self) -> list[Callable[..., Any]]:
        """The parts that are functions, and not the names of those that jaxgls ships."""
        return [function for _, function in own_parts(self)]

    def _part(self, kind: str) -> Part:
        return Part(kind, found(kind, getattr(self, kind), SHIPPED[kind]))


def own_parts(method: Method) -> Iterator[tuple[str, Any]]:
    """The kind and the function of each part that is more than a name. This runs the modules that are referred to."""
    for name, value in vars(resolved(method)).items():
        kind = _LISTS[name][0] if name in _LISTS else name
        for part in value if name in _LISTS else [value] if name in SHIPPED else ():
            yield from [] if part is None or isinstance(part, str) else [(kind, part)]


def resolved(method: Method, change: Callable[[Any], Any] = lambda function: function) -> Method:
    """With a function, passed through `change`, in place of each part that is more than a name."""

    def each(kind: str, part: Any) -> Any:
        is_name = part is None or (isinstance(part, str) and not isinstance(part, Reference | WithArguments))
        return part if is_name else change(found(kind, part, SHIPPED.get(kind, {})) if isinstance(part, str) else part)

    lists: dict[str, Any] = {
        name: tuple(each(kind, part) for part in getattr(method, name)) for name, (kind, _) in _LISTS.items()
    }
    return replace(method, **{kind: each(kind, getattr(method, kind)) for kind in SHIPPED}, **lists)


def part_of(method: Method, kind: str) -> Part | None:
    """None stands for the paper's."""
    return None if getattr(method, kind) is None else method._part(kind)


def _one_of(members: Int[np.ndarray, " members"], chosen: Any) -> int:
    return among(members.tolist(), [chosen], "a representative must be one of the members given")[0]


METHODS = {
    "gpgls": Method(strata="none"),
    "fn-fixed": Method(strata="fitness", median_filter=False, share=0.5, archive_elites=True),
    "bn-fixed-0.2": Method(),
    "bn-fixed-0.5": Method(share=0.5, archive_elites=True),
    "bn-adaptive": Method(gates=("fitness", "behaviour")),
    "bn-size-aware": Method(gates=("fitness", "behaviour", "size")),
}
NAMED_METHODS = METHODS | {
    "lexicase": Method(strata="none", selection="lexicase"),
    "double-tournament": Method(strata="none", selection="double-tournament"),
    "parsimony": Method(strata="none", selection="parsimony"),
    "map-elites": Method(archiver="map-elites", selection="from-archive", share=1, lasting=True),
}
_LABELS = ("GPGLS control", "FN-Fixed", "BN-Fixed-0.2", "BN-Fixed-0.5", "BN-Adaptive", "BN-SizeAware")
POLICIES = {name: method.policy(label) for (name, method), label in zip(METHODS.items(), _LABELS, strict=True)}


def behaviour_archive(
    fitness: Float[Any, " population"],
    sizes: Real[Any, " population"],
    descriptors: Float[Any, "population descriptors"],
    share: float,
) -> Int[np.ndarray, " strata"]:
    """Indices into the population: from each stratum of like behaviour, the smallest rule of its fitter half.

    Args:
        fitness: `[population]`. Lower is better.
        sizes: `[population]`, in nodes.
        descriptors: `[population, descriptors]`.
        share: Times the population, it is the number of strata.

    Raises:
        InputError: If the lengths differ, or a value is not finite.
    """
    return METHODS["bn-fixed-0.2"].archive(fitness, sizes, descriptors, share)


def fitness_archive(
    fitness: Float[Any, " population"], sizes: Real[Any, " population"], share: float
) -> Int[np.ndarray, " strata"]:
    """As `behaviour_archive`, but from each stratum of like fitness its smallest rule, fit or not."""
    fitness, sizes = aligned(fitness=fitness, sizes=sizes)
    return METHODS["fn-fixed"].archive(fitness, sizes, fitness[:, None], share)
