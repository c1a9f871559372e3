"""Equations 4 to 7 as invariants. They are written anew here, and share no code with `jaxgls.niching`."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from hypothesis import strategies as st

from jaxgls.base.checks import checked_callable
from jaxgls.testing.checking import EXAMPLES, Breach, check, chosen, indices, on_copies, rescaled, roundings
from jaxgls.testing.strategies import populations, shares
from jaxgls.testing.supplies import Supplied, generation_of

ARCHIVE_INVARIANTS = ("distinct", "count", "strata", "competitive", "compact", "scale_free", "pure")
_OF_STRATA = {
    "strata": "no even cut of the population, in order of score, has one representative in each stratum",
    "competitive": "a representative is less fit than the median of its stratum",
    "compact": "a representative is not the smallest that qualifies, with ties going to the fitter and then the first",
}
WIDTHS = (6, 6, 6, 6, 6, 1, 2, 3, 4, 7, 10, 19)  # of the descriptors
TIE = 1e-7  # scores that are closer may be sorted either way


def check_archive(
    f: Callable[..., Any],
    invariants: Iterable[str] | None = None,
    *,
    scores: Callable[..., Any] | None = None,
    examples: int = EXAMPLES,
) -> None:
    """Try a few hundred populations on a function that picks an archive, the same ones on each run of a program.

    Every check has the invariant `pure`: the part leaves its arrays alone, and gives the same again. The others are:

    - `distinct`: no rule is picked twice.
    - `count`: there are `share` times the population of them (equation 5).
    - `strata`: one comes from each even cut of the population, in order of mean standardised descriptor (equation 4).
    - `competitive`: each is in the fitter half of its stratum (equation 6).
    - `compact`: each is the smallest that qualifies (equation 7).
    - `scale_free`: the descriptors' units do not matter.

    Where the paper is silent, any choice passes: how halves round, which strata are one larger, and how equal scores
    are ordered. Where a tie spans two strata, only their representatives' scores are checked. Strata that follow no
    order, as those of k-means, can keep only `distinct`, `count`, `scale_free` and `pure`. An archive is also tried
    with other numbers of descriptors than six, and may raise an error for those.

    Args:
        f: `(fitness, sizes, descriptors, share)` gives indices into the population. It is what a `Method` takes
            as its `archiver`, and may ask for the same extras.
        invariants: Those of `ARCHIVE_INVARIANTS` to check. Default: all.
        scores: `(fitness, sizes, descriptors)` orders the strata, if the paper's equation 4 does not.
        examples: How many to try; at least 30 are.

    Raises:
        AssertionError: With the smallest example found that breaks an invariant.
    """
    supplied, wanted = Supplied("archiver", f), chosen(invariants, ARCHIVE_INVARIANTS)
    score = _behaviour_scores if scores is None else checked_callable("scores", scores)

    def breaches(fitness: np.ndarray, sizes: np.ndarray, descriptors: np.ndarray, share: float) -> Iterator[Breach]:
        def f(*arguments: Any) -> Any:
            return supplied.given(partial(generation_of, *arguments[:3], share=share))(*arguments)

        try:
            result, is_untouched = on_copies(f, fitness, sizes, descriptors, share)
            values = np.asarray(score(fitness, sizes, descriptors), float)
        except (IndexError, ValueError, AssertionError):
            if descriptors.shape[1] != WIDTHS[0]:
                return  # it may insist on the paper's descriptors, but not answer wrongly for others
            raise
        archive = indices(result, len(fitness))
        if archive is None:
            yield wanted[0], f"it gave {result!r:.200}, which is no list of population indices"
            return
        gave = f"it gave {archive}"
        if len(set(archive)) < len(archive):
            yield "distinct", gave
        counts = {min(len(fitness), max(1, count)) for count in roundings(share * len(fitness))}
        if len(archive) not in counts:
            yield "count", f"{gave}, where the share times the population makes {max(counts)} strata"
        if not is_untouched or sorted(on_copies(f, fitness, sizes, descriptors, share)[0]) != sorted(archive):
            yield "pure", "it changed its arguments, or gave another archive the second time"
        if values.shape != fitness.shape or not np.isfinite(values).all():
            raise ValueError("scores must give a finite number for each individual")
        for kept in (
            ["strata", *(name for name in list(_OF_STRATA)[1 : last + 1] if name in wanted)] for last in range(3)
        ):
            if set(kept) & set(wanted) and not _can_be_cut(values, archive, fitness, sizes, kept):
                yield next(name for name in reversed(kept) if name in wanted), f"{gave}, but {_OF_STRATA[kept[-1]]}"
        # Rounding could reorder scores that tie, unless the units leave them exactly as they were.
        is_fragile = (np.diff(np.sort(values)) < TIE).any()
        is_fragile &= not np.array_equal(values, score(fitness, sizes, rescaled(descriptors)))
        if not is_fragile and sorted(on_copies(f, fitness, sizes, rescaled(descriptors), share)[0]) != sorted(archive):
            yield "scale_free", f"{gave}, and another archive with the descriptors in other units"

    def drawn(largest: int) -> st.SearchStrategy[dict[str, Any]]:
        parts = st.tuples(populations(st.integers(1, largest), st.sampled_from(WIDTHS)), shares())
        return parts.map(lambda pair: {**pair[0]._asdict(), "share": pair[1]})

    check(drawn, breaches, wanted, examples)


def _behaviour_scores(fitness: np.ndarray, sizes: np.ndarray, descriptors: np.ndarray) -> np.ndarray:
    columns = [(column - column.mean()) / (column.std() if column.std() >= 1e-9 else 1) for column in descriptors.T]
    return np.mean(columns, axis=0)


def _can_be_cut(
    scores: np.ndarray, archive: list[int], fitness: np.ndarray, sizes: np.ndarray, kept: Sequence[str]
) -> bool:
    """The paper does not say which strata get the individuals left over, so any cut into nearly equal ones will do."""
    order = np.argsort(scores)
    levels = np.cumsum(np.diff(scores[order], prepend=-np.inf) >= TIE).tolist()  # equal among those that tie

    def is_represented(start: int, stop: int, level: int) -> bool:
        """Of a stratum that parts a tie, the members are open, and only the score of its representative is known."""
        members = order[start:stop].tolist()
        if bisect_right(levels, levels[stop - 1]) - bisect_left(levels, levels[start]) > len(members):
            return levels[start] <= level <= levels[stop - 1]
        found = [index for index in archive if index in members]
        if len(found) != 1:
            return False
        middle = median(fitness[members].tolist())
        fitter = [index for index in members if fitness[index] <= middle]
        smallest = [min(group, key=lambda i: (sizes[i], fitness[i], i)) for group in (fitter, members)]
        return (found[0] in fitter or "competitive" not in kept) and (found[0] in smallest or "compact" not in kept)

    ends, least = {0}, len(order) // max(len(archive), 1)
    for level in sorted(levels[place] for place in np.argsort(order)[archive]):
        cuts = ((start, start + size) for start in ends for size in (least, least + 1))
        ends = {stop for start, stop in cuts if start < stop <= len(order) and is_represented(start, stop, level)}
    return len(order) in ends
