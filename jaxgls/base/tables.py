"""Tables as CSV and LaTeX, in which text stays text."""

import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from jaxgls.base.errors import InputError
from jaxgls.base.files import PathLike, read_text, write_atomic

TEXT_COLUMNS = ("rule", "method", "set")
# Later versions read floats exactly by themselves, and deprecate the option.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}",
    **{character: "\\" + character for character in "&%$#_{}"},
}  # fmt: skip


def _quoted(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe stops that."""
    is_formula = (
        isinstance(cell, str)
        and cell.startswith(_FORMULA_START)
        and not re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?%?", cell)
    )
    return f"'{cell}" if is_formula else cell


def write_csv(path: PathLike, table: pd.DataFrame) -> None:
    write_atomic(path, table.map(_quoted).to_csv(index=False, lineterminator="\n"))


def read_csv(path: Path) -> pd.DataFrame:
    text = read_text(path)
    try:
        table = pd.read_csv(io.StringIO(text), dtype=dict.fromkeys(TEXT_COLUMNS, str), keep_default_na=False, **_EXACT)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return table.map(lambda cell: cell.removeprefix("'") if isinstance(cell, str) else cell)


def latex_table(table: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package."""

    def row(cells: Any) -> str:
        return " & ".join("".join(_LATEX.get(c, c) for c in " ".join(str(cell).split())) for cell in cells) + r" \\"

    head = [
        rf"\begin{{tabular}}{{l{'r' * (table.shape[1] - 1)}}}",
        r"\toprule",
        row(table.columns),
        r"\midrule",
    ]
    return "\n".join([*head, *map(row, table.itertuples(index=False)), r"\bottomrule", r"\end{tabular}", ""])
