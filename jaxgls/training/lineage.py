"""`lineage.csv`: every rule of every generation, with its parents and its scores.

Its columns are `generation`, `index`, `operator`, `parent` and `other_parent` (indices in the generation before),
`size`, `depth`, the method's `fitness`, `in_archive`, `descriptor_0` and so on, `cost_0` and so on for the batch's
instances, and `rule`.
"""

from pathlib import Path

import pandas as pd
from jaxtyping import Float
from numpy import ndarray

from jaxgls.base.errors import warn
from jaxgls.base.files import write_atomic
from jaxgls.base.tables import csv_text, read_csv
from jaxgls.niching import Generation
from jaxgls.storage.folder import FORMAT

NAME = "lineage.csv"


class Lineage:
    """It is written before the checkpoint, so the file may be a generation ahead of it."""

    def __init__(self, folder: Path, generations: int) -> None:
        self._path, self._text, self._generations = folder / NAME, "", generations
        if generations and self._path.exists() and "generation" in (stored := read_csv(self._path)):
            self._text = csv_text(stored[stored["generation"] < generations])
        elif generations:
            warn(f"{self._path} is missing or damaged, and begins anew with generation {generations}")

    def add(self, generation: Generation) -> None:
        if generation.number >= self._generations:
            rows = csv_text(_table(generation))
            self._text += rows.partition("\n")[2] if self._text else rows
            self._generations = generation.number + 1
            write_atomic(self._path, self._text)


def _table(generation: Generation) -> pd.DataFrame:
    def numbered(name: str, values: Float[ndarray, "rules columns"] | None) -> dict[str, ndarray]:
        return {} if values is None else {f"{name}_{number}": column for number, column in enumerate(values.T)}

    indices, parents = range(len(generation.rules)), [(*pair, "", "") for pair in generation.parents]
    return pd.DataFrame(
        {
            "format": FORMAT,
            "generation": generation.number,
            "index": indices,
            "operator": generation.operators,
            "parent": [first for first, *_ in parents],
            "other_parent": [second for _, second, *_ in parents],
            "size": generation.sizes,
            "depth": [rule.depth for rule in generation.rules],
            "fitness": generation.fitness,
            "in_archive": [index in generation.archive for index in indices],
            **numbered("descriptor", generation.descriptors),
            **numbered("cost", generation.costs),
            "rule": list(map(str, generation.rules)),
        }
    )
