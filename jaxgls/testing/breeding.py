"""The paper's reproduction as invariants of the choice of elites and parents."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from jaxgls.niching import Slots
from jaxgls.testing.checking import EXAMPLES, Breach, check, chosen, indices, on_copies
from jaxgls.testing.strategies import SEEDS
from jaxgls.testing.supplies import Supplied, generation_of

BREEDING_INVARIANTS = ("count", "elites", "pools", "pressure", "shuffled", "pure")
DRAWS = 20  # calls for one example, over which the statistical invariants are judged
ENOUGH = 400  # parents, for their mean rank to be known to 0.015


@st.composite
def _generations(draw: st.DrawFn, largest: int) -> dict[str, Any]:
    size, rng = draw(st.integers(2, largest)), np.random.default_rng(draw(SEEDS))
    archive, elites = rng.permutation(size)[: draw(st.integers(0, size))], draw(st.integers(0, min(5, size // 2)))
    archive_elites = draw(st.integers(0, min(elites, len(archive))))
    parents = size - elites - archive_elites
    archive_parents = round(parents * draw(st.sampled_from([0, 0.2, 0.5, 1]))) if len(archive) else 0
    slots = Slots(elites, archive_elites, parents - archive_parents, archive_parents)
    return {"fitness": -(1 + rng.permutation(size)) / 1000, "archive": archive, "slots": slots}


def check_breeding(
    f: Callable[..., Any], invariants: Iterable[str] | None = None, *, examples: int = EXAMPLES // 2
) -> None:
    """As `check_archive`, for a selection: `f(rng, fitness, archive, slots)` gives indices of elites and parents.

    - `count`: there are as many elites and parents as `slots` asks for.
    - `elites`: they are the fittest.
    - `pools`: the population and the archive can each have supplied their number of the parents.
    - `pressure`: fitter parents are favoured.
    - `shuffled`: the archive's parents are spread among the others.
    """
    supplied, wanted = Supplied("selection", f), chosen(invariants, BREEDING_INVARIANTS)

    def breaches(fitness: np.ndarray, archive: np.ndarray, slots: Slots) -> Iterator[Breach]:
        share = slots.archive_parents / max(1, sum(slots[2:]))
        f = supplied.given(cache(partial(generation_of, fitness, archive=archive, share=share)), tournament_size=3)

        def call(seed: int) -> tuple[list[Any], bool]:
            result, is_untouched = on_copies(f, np.random.default_rng(seed), fitness, archive, slots)
            return [indices(part, len(fitness)) for part in result], is_untouched

        ranked, ranked_archive = np.argsort(fitness).tolist(), sorted(archive.tolist(), key=fitness.__getitem__)
        best = ranked[: slots.population_elites] + ranked_archive[: slots.archive_elites]
        pool, archive_pool = ranked[slots.population_elites :], ranked_archive[slots.archive_elites :] or ranked_archive
        calls = [call(seed) for seed in range(DRAWS)]
        for seed, ((elites, parents), _) in enumerate(calls):
            gave = f"with seed {seed} it gave the elites {elites} and the parents {parents}"
            if elites is None or parents is None:
                yield wanted[0], "elites and parents must each be a list of population indices"
                return
            if len(elites) + len(parents) != sum(slots) and "count" not in wanted:
                yield wanted[0], f"{gave}, which training would refuse for {sum(slots)} places"
            if (len(elites), len(parents)) != (sum(slots[:2]), sum(slots[2:])):
                yield "count", gave
            if sorted(elites) != sorted(best):
                yield "elites", f"{gave}, where the fittest are {best}"
            only_there = [sum(parent not in other for parent in parents) for other in (archive_pool, pool)]
            if (
                only_there[0] > slots.population_parents
                or only_there[1] > slots.archive_parents
                or set(parents) - {*pool, *archive_pool}
            ):
                yield "pools", f"{gave}, which the pools {pool} and {archive_pool} cannot supply in these numbers"
        if not all(is_untouched for _, is_untouched in calls) or call(0) != calls[0]:
            yield "pure", "it changed its arguments, or gave another result with the same seed"
        yield from _statistical(np.array([parents for (_, parents), _ in calls]), pool, archive_pool, slots)

    check(_generations, breaches, wanted, examples)


def _statistical(parents: np.ndarray, pool: list[int], archive_pool: list[int], slots: Slots) -> Iterator[Breach]:
    """Each bound is five standard errors or more from what tournaments of two or more, and a shuffle, give."""
    if parents.size < ENOUGH:
        return
    source = archive_pool if slots.archive_parents else pool
    if not (slots.archive_parents and slots.population_parents) and len(source) >= 10:
        rank = np.mean([source.index(parent) / (len(source) - 1) for parent in parents.flat if parent in source] or [0])
        if rank > 0.42:
            yield "pressure", f"the parents' mean rank in their pool is {rank:.2f}, where a blind draw's is 0.5"
    # A tournament's winner tells its source when the archive is a small part of the population.
    if slots.archive_parents and slots.population_parents and len(archive_pool) <= len(pool) / 4:
        places = np.nonzero(np.isin(parents, archive_pool))[1] / (parents.shape[1] - 1)
        if len(places) and abs(places.mean() - 0.5) > 5 * 0.31 / np.sqrt(len(places)):
            yield "shuffled", f"the archive's parents stand at {places.mean():.2f} of the list on average, not at 0.5"
