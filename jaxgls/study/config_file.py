"""A study's TOML file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxgls.base.checks import checked_list, checked_type
from jaxgls.base.errors import InputError
from jaxgls.base.files import PathLike, naming
from jaxgls.base.references import anchored
from jaxgls.base.settings import read_toml, updated
from jaxgls.niching import METHODS
from jaxgls.study.config import StudyConfig
from jaxgls.study.sweeps import swept, with_value


def read_study_config(path: PathLike) -> StudyConfig:
    """A `StudyConfig` from a TOML file. Folders, and modules with parts of your own, are looked for beside the file.

    Reading runs no such module. `run_study` does, so run only files that you would trust as programs.

    Raises:
        InputError: For an unknown key, or a value that is wrong.
    """
    table = anchored(read_toml(path), folder := Path(path).parent)
    with naming(path):
        for key in ("method", "seed"):
            if key in table or (isinstance(table.get("train"), dict) and key in table["train"]):
                raise InputError(f"a study takes '{key}s' at the top of the file, not '{key}'")
        table |= {key: folder / table[key] for key in ("instances", "held_out") if isinstance(table.get(key), str)}
        if isinstance(table.get("monitor"), list):
            table["monitor"] = [folder / entry if isinstance(entry, str) else entry for entry in table["monitor"]]
        table = _with_sweeps_in_arms(table) if isinstance(table.get("train"), dict) else table
        return updated(StudyConfig(), {"methods": [], **table} if table.get("arms") else table)


def _with_sweeps_in_arms(table: dict[str, Any]) -> dict[str, Any]:
    """A list in [train] sweeps every arm that does not set the key itself. Monitoring uses its first value."""
    if not (lists := dict(swept(table["train"]))):
        return table
    own = checked_type("arms", table.get("arms", {}), Mapping, "a table of tables, as in [arms.my-arm]")
    methods = checked_list("methods", table.get("methods", () if own else METHODS.keys()))
    arms, train = {str(name): {"method": name} for name in methods} | own, table["train"]
    for path, values in lists.items():
        train = with_value(train, path, values[0] if values else values)
        arms = {name: arm if _sets(arm, path) else with_value(arm, path, values) for name, arm in arms.items()}
    return table | {"methods": [], "arms": arms, "train": train}


def _sets(table: Any, path: tuple[str, ...]) -> bool:
    return not path or (isinstance(table, Mapping) and path[0] in table and _sets(table[path[0]], path[1:]))
