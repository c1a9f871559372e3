"""A generation as a line of `history.jsonl`."""

from statistics import fmean
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgls.evolution.step import Info

HISTORY_FORMAT = 1
LOGGED = "log_"  # before the names of what a user's parts measure

Record = dict[str, Any]


def record_of(info: Info, told: Float[np.ndarray, " rules"]) -> Record:
    """A method's own fitness picks the best rule. The numbers are those that were told, so that methods compare."""
    generation, signals = info.generation, info.unbred.controller
    own = slice(generation.population)
    best, sizes = int(np.argmin(generation.fitness[own])), generation.sizes[own].tolist()
    return {
        "format": HISTORY_FORMAT,
        "generation": generation.number,
        "best_fitness": float(told[best]),
        "median_fitness": float(np.median(told[own])),
        "best_size": sizes[best],
        "median_size": float(np.median(sizes)),
        "mean_size": fmean(sizes),
        "archive_share": generation.share,
        "archive_size": len(generation.archive),
        "stagnation": signals.stagnation,
        "dispersion": signals.dispersion,
        "dispersion_decline": fmean(signals.declines),
        "size_gap": fmean(signals.size_gaps),
        **{f"{name}_gate": bool(is_open) for name, is_open in info.gates._asdict().items()},
        **{LOGGED + name: value for name, value in info.log.items()},
        "best_rule": str(generation.rules[best]),
    }
