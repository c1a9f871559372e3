"""The adaptive controller: three signals, each behind a gate."""

from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real
from scipy.spatial.distance import pdist
from sklearn.preprocessing import RobustScaler

from jaxgls.base.checks import checked_array, checked_type
from jaxgls.niching.archive import checked_rows


@dataclass(frozen=True)
class ControllerSettings:
    """When the adaptive methods' gates open. The defaults are the paper's.

    Attributes:
        window: Generations that each signal looks back over.
        fitness_threshold: The relative gain in best fitness below which a generation has stagnated.
        dispersion_threshold: The mean decline of dispersion from its peak, as a share, that opens the behaviour gate.
        size_threshold: The mean share by which the archive's trees are smaller that opens the size gate.
    """

    window: int = field(default=3, metadata={"range": (int, 1, 1000)})
    fitness_threshold: float = field(default=1e-4, metadata={"range": (float, 0, 1)})
    dispersion_threshold: float = field(default=0.12, metadata={"range": (float, 0, 1)})
    size_threshold: float = field(default=0.06, metadata={"range": (float, 0, 1)})


class ControllerState(NamedTuple):
    """What the controller remembers. The defaults are its start.

    Attributes:
        best_fitness: At the last gain that counted.
        stagnation: Generations since then.
        dispersion: Of the last generation's descriptors.
        peak_dispersion: The highest so far.
        declines: From that peak, for the generations in the window.
        size_gaps: The share by which the archive's trees were smaller, likewise.
    """

    best_fitness: float | None = None
    stagnation: int = 0
    dispersion: float = 0.0
    peak_dispersion: float = 0.0
    declines: tuple[float, ...] = ()
    size_gaps: tuple[float, ...] = ()


class Gates(NamedTuple):
    """Which of the controller's three conditions for using the archive hold.

    Attributes:
        fitness: The best fitness has stagnated.
        behaviour: The descriptors' dispersion has declined.
        size: The archive's trees are smaller than the population's.
    """

    fitness: bool
    behaviour: bool
    size: bool


def relative_improvement(reference: float, best_fitness: float) -> float:
    """Equation 8."""
    return max(0.0, (reference - best_fitness) / max(abs(reference), 1e-12))


def dispersion(descriptors: Float[Any, "population descriptors"]) -> float:
    """Equation 9: the mean pairwise distance of `[population, descriptors]` values, once robustly scaled."""
    values = checked_array("descriptors", descriptors)
    if values.shape[:1] == (0,) or len(checked_rows("descriptors", values, 2)) < 2:
        return 0.0
    return float(pdist(RobustScaler().fit_transform(values) / values.shape[1]).mean())


def dispersion_decline(current: float, peak: float) -> float:
    """Equation 10."""
    return float(np.clip(1 - current / max(peak, 1e-9), 0, 1))


def size_gap(sizes: Real[Any, " population"], archive_sizes: Int[Any, " strata"]) -> float:
    """Equation 11, and 0 before there is an archive."""
    population, archive = checked_rows("sizes", sizes, 1), checked_array("the archive's sizes", archive_sizes)
    if not archive.size:
        return 0.0
    return float(np.clip((population.mean() - archive.mean()) / max(population.mean(), 1e-9), 0, 1))


def observe(
    state: ControllerState,
    fitness: Float[Any, " population"],
    sizes: Real[Any, " population"],
    descriptors: Float[Any, "population descriptors"],
    previous_archive_sizes: Int[Any, " strata"],
    settings: ControllerSettings = ControllerSettings(),
) -> tuple[ControllerState, Gates]:
    """The controller's next state and its gates, after one evaluated generation: lines 1 to 3 of Algorithm 1.

    Args:
        state: `ControllerState()` at first.
        fitness: `[population]`. Lower is better.
        sizes: `[population]`, in nodes.
        descriptors: `[population, descriptors]`.
        previous_archive_sizes: Those of the last generation's archive; empty at first.
        settings: The thresholds.
    """
    checked_type("state", state, ControllerState)
    checked_type("settings", settings, ControllerSettings)
    best = float(checked_rows("fitness", fitness, 1).min())
    if state.best_fitness is None or relative_improvement(state.best_fitness, best) >= settings.fitness_threshold:
        reference, stagnation = best, 0
    else:
        reference, stagnation = state.best_fitness, state.stagnation + 1
    current = dispersion(descriptors)
    peak = max(state.peak_dispersion, current)
    declines = (*state.declines, dispersion_decline(current, peak))[-settings.window :]
    size_gaps = (*state.size_gaps, size_gap(sizes, previous_archive_sizes))[-settings.window :]
    gates = Gates(
        fitness=stagnation >= settings.window,
        behaviour=fmean(declines) >= settings.dispersion_threshold,
        size=fmean(size_gaps) >= settings.size_threshold,
    )
    return ControllerState(reference, stagnation, current, peak, declines, size_gaps), gates
