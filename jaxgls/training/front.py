"""The front of size against cost: the rules that no smaller rule beats.

The last generation's fittest rule in each band of sizes is judged like the final one, and adds about half of the
verdict's time. `front.csv` has the `size`, `change`, `low`, `high`, `on_front`, `file` and `rule` of each.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from jaxgls.base.errors import InputError
from jaxgls.base.files import keep_aside
from jaxgls.base.tables import read_csv, write_csv
from jaxgls.evaluation.comparison import Contrast
from jaxgls.plots.front import front_figure
from jaxgls.plots.saving import save_figure
from jaxgls.rules.language import Language
from jaxgls.rules.library import parse_rule, write_rule
from jaxgls.rules.simplify import simplify
from jaxgls.rules.tree import Rule
from jaxgls.storage.folder import FORMAT
from jaxgls.training.run import rule_in
from jaxgls.training.trainer import Trainer

TABLE = "front.csv"
SIZE_STEP = 1.35  # from one band of sizes to the next


def candidates(trainer: Trainer) -> list[Rule]:
    """The final rule, and the last generation's fittest in each band of sizes. All are simplified, smallest first."""
    population, fittest = trainer.state.population, dict[int, Rule]()
    for index in np.argsort(trainer.state.evaluated.fitness[: len(population)], kind="stable"):
        rule = simplify(population[index])
        fittest.setdefault(int(np.log(rule.size) / np.log(SIZE_STEP)), rule)
    return sorted(dict.fromkeys([simplify(trainer.best_rule), *fittest.values()]), key=lambda rule: rule.size)


def is_whole(folder: Path, language: Language) -> bool:
    with suppress(InputError, KeyError):
        table = read_csv(folder / TABLE).fillna("")
        listed = ((name, rule) for name, rule in zip(table["file"], table["rule"], strict=True) if name)
        agree = (rule_in(folder / name, language) == str(parse_rule(rule, language)) for name, rule in listed)
        return is_picture(folder / "front.png") and all(agree)
    return False


def is_picture(path: Path) -> bool:
    """A whole PNG file."""
    return path.is_file() and path.read_bytes()[-8:-4] == b"IEND"


def write_front(folder: Path, rules: Sequence[Rule], contrasts: Sequence[Contrast]) -> None:
    """The table goes last, since it lists the other files."""
    rows, lowest = [], np.inf
    for rule, contrast in sorted(zip(rules, contrasts, strict=True), key=lambda pair: (pair[0].size, pair[1].change)):
        name = f"size-{rule.size:03}.rule" if contrast.change < lowest else ""
        if name:
            if rule_in(folder / name, rule.language) != str(rule):
                keep_aside(folder / name)  # it may be the user's work
            write_rule(folder / name, rule, f"{contrast.change:+.3f}% against {contrast.baseline}")
        numbers = {"change": contrast.change, "low": contrast.low, "high": contrast.high}
        rows.append(
            {"format": FORMAT, "size": rule.size, **numbers, "on_front": bool(name), "file": name, "rule": str(rule)}
        )
        lowest = min(lowest, contrast.change)
    table = pd.DataFrame(rows)
    save_figure(front_figure(table, contrasts[0].baseline), folder / "front.png")
    write_csv(folder / TABLE, table)
