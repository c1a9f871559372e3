"""A result table as a versioned CSV file. People open these in spreadsheets, so what comes back is checked."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxgls.base.errors import InputError
from jaxgls.base.files import naming
from jaxgls.base.tables import TEXT_COLUMNS, read_csv, write_csv
from jaxgls.niching import Gates
from jaxgls.storage.folder import FORMAT

WHOLE_COLUMNS = ("format", "seed", "generation", "stratum")
GATES = [f"{name}_gate" for name in Gates._fields]
FLAG_COLUMNS = (*GATES, "representative")
# As spreadsheets write them in several languages.
FLAGS = dict.fromkeys(("true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "1"), True)
FLAGS |= dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar", "0"), False)


def write_table(path: Path, table: pd.DataFrame) -> None:
    write_csv(path, table.copy().assign(format=FORMAT)[["format", *table]])


def read_table(path: Path, columns: str) -> pd.DataFrame:
    """`columns` are those that are needed, unless it has no rows. Others are costs if it ends in '...', else notes."""
    table, needed = read_csv(path), ["format", *columns.removesuffix("...").split()]
    with naming(path):
        for name in needed if len(table) else needed[:1]:
            if name not in table:
                raise InputError(f"its first line names no column '{name}'")
        known = [name for name in table if name in needed or columns.endswith("...")]
        table = pd.DataFrame({name: _checked(name, cells) if name in known else cells for name, cells in table.items()})
        if (table["format"] > FORMAT).any():
            raise InputError(f"format {table['format'].max()} needs a newer jaxgls")
    return table.drop(columns="format")


def _checked(name: str, cells: pd.Series) -> pd.Series:
    if name in TEXT_COLUMNS:
        values, wanted = cells.where(cells != ""), "text"
    elif name in FLAG_COLUMNS:
        values, wanted = cells.astype(str).str.lower().map(FLAGS), "True or False"
    else:
        values, wanted = pd.to_numeric(cells, errors="coerce").replace([np.inf, -np.inf], np.nan), "a number"
        if name in WHOLE_COLUMNS:
            values, wanted = values.where(values % 1 == 0), "a whole number"
    if values.isna().any():
        row = int(values.isna().argmax())
        raise InputError(f"row {row + 2} has '{cells.iloc[row]!s:.40}' as {name}, where {wanted} is needed")
    return values.astype(int) if name in WHOLE_COLUMNS else values
