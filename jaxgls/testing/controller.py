"""Equations 8 to 11 as invariants. They are written anew here, and share no code with `jaxgls.niching`."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from hypothesis import strategies as st

from jaxgls.base.checks import checked_optional
from jaxgls.niching import ControllerSettings, ControllerState
from jaxgls.testing.checking import EXAMPLES, Breach, check, chosen, on_copies
from jaxgls.testing.strategies import SEEDS
from jaxgls.testing.supplies import Supplied, generation_of

CONTROLLER_INVARIANTS = ("fitness_gate", "behaviour_gate", "size_gate", "pure")
TIE = 1e-9  # a signal that is closer to its threshold may fall either way


class Observed(NamedTuple):
    fitness: np.ndarray
    sizes: np.ndarray
    descriptors: np.ndarray
    previous_archive_sizes: np.ndarray


@st.composite
def _runs(draw: st.DrawFn, largest: int) -> dict[str, Any]:
    """The best fitness stalls, creeps, leaps or falls back; outliers come and go; the archive is smaller or larger."""
    steps = st.tuples(
        st.sampled_from([0, 4e-5, 7e-5, 3e-4, 0.02, -0.02]), st.sampled_from([1, 3, 8]), st.integers(-2, 3)
    )
    size, rng, best = draw(st.integers(4, largest)), np.random.default_rng(draw(SEEDS)), -0.05
    generations: list[Observed] = []
    for gain, skew, gap in draw(st.lists(steps, min_size=1, max_size=14)):
        best, sizes = best * (1 + gain), rng.integers(5, 30, size)
        fitness = rng.permutation(best + np.r_[0, rng.random(size - 1).round(2) / 100])
        descriptors = (0.001 + rng.random((size, 6)) ** skew).round(6)
        generations.append(Observed(fitness, sizes, descriptors, sizes[: size if generations else 0] - gap))
    return {"generations": generations}


def check_controller(
    f: Callable[..., Any],
    invariants: Iterable[str] | None = None,
    *,
    start: Any = ControllerState(),
    settings: ControllerSettings | None = None,
    examples: int = EXAMPLES,
) -> None:
    """As `check_archive`, for `f(state, fitness, sizes, descriptors, previous_archive_sizes)`.

    It is first given `start`, and gives the next state and the three gates. `settings` are those that it should follow.
    Its state goes through a checkpoint after each generation, as in training.

    `fitness_gate`, `behaviour_gate` and `size_gate` hold if that gate opens as equations 8 to 11 say. A controller that
    gives a share can keep only `pure`.
    """
    supplied, wanted = Supplied("controller", f, start=start), chosen(invariants, CONTROLLER_INVARIANTS)
    settings = checked_optional("settings", settings, ControllerSettings)

    def run(generations: list[Observed]) -> Iterator[tuple[Any, bool]]:
        call = supplied.new_run()
        for number, generation in enumerate(generations):
            gates, is_untouched = on_copies(
                partial(call, partial(generation_of, *generation[:3], number=number)), *generation
            )
            yield gates, is_untouched

    def breaches(generations: list[Observed]) -> Iterator[Breach]:
        results = list(run(generations))
        for number, ((gates, _), margins) in enumerate(zip(results, _margins(generations, settings), strict=True)):
            if isinstance(gates, float):
                yield from (
                    (name, "it gives a share, which only 'pure' can check") for name in CONTROLLER_INVARIANTS[:3]
                )
                continue
            for name, is_open, margin in zip(CONTROLLER_INVARIANTS[:3], gates, margins, strict=True):
                if abs(margin) > TIE and is_open != (margin > 0):
                    yield name, f"in generation {number} it is {'open' if is_open else 'shut'}, and should not be"
        if not all(is_untouched for _, is_untouched in results) or list(run(generations)) != results:
            yield "pure", "it changed its arguments, or gave other gates the second time"

    check(_runs, breaches, wanted, examples)


def _margins(generations: list[Observed], settings: ControllerSettings) -> Iterator[tuple[float, float, float]]:
    """How far each signal is above its threshold."""
    reference, stagnation, dispersions, declines, gaps = np.inf, 0, [], [], []
    for fitness, sizes, descriptors, archive_sizes in generations:
        if reference == np.inf or max(0, (reference - fitness.min()) / abs(reference)) >= settings.fitness_threshold:
            reference, stagnation = fitness.min(), 0
        else:
            stagnation += 1
        low, median, high = np.percentile(descriptors, [25, 50, 75], axis=0)
        scaled = (descriptors - median) / np.where(high - low > 1e-14, high - low, 1) / 6
        dispersions.append(np.linalg.norm(scaled[:, None] - scaled, axis=2).sum() / len(scaled) / (len(scaled) - 1))
        declines.append(1 - dispersions[-1] / max(*dispersions, 1e-9))
        gaps.append(max(0, 1 - archive_sizes.mean() / sizes.mean()) if len(archive_sizes) else 0)
        yield (
            stagnation - settings.window + 0.5,
            np.mean(declines[-settings.window :]) - settings.dispersion_threshold,
            np.mean(gaps[-settings.window :]) - settings.size_threshold,
        )
